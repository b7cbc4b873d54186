from itertools import product

import numpy as np
import pytest
from scipy import stats

from hcest.studies.sbc.ranks import LEVELS, RANKED_DRAWS, band, counts_below, p_value, rank


def smallest_tail(ranks):
    """Säilynoja, Bürkner and Vehtari's statistic, halved, for each row."""
    counts = (ranks[..., None] < np.arange(1, RANKED_DRAWS + 1)).sum(axis=-2)
    law = stats.binom(ranks.shape[-1], LEVELS)
    return np.minimum(law.cdf(counts), law.sf(counts - 1)).min(axis=-1)


@pytest.mark.parametrize("ranks", [(0, 0), (0, 49), (3, 11), (20, 30), (47, 48)])
def test_the_p_value_of_two_ranks_is_a_count_of_all_pairs(ranks):
    every = smallest_tail(np.array(list(product(range(RANKED_DRAWS + 1), repeat=2))))
    share = np.mean(every <= smallest_tail(np.array(ranks)) * (1 + 1e-9))
    assert p_value(np.array(ranks)) == pytest.approx(share, rel=1e-9)


def test_a_tiny_p_value_keeps_its_digits():
    assert p_value(np.zeros(30, int)) == pytest.approx(2 / 50**30, rel=1e-9)


def test_uniform_ranks_leave_the_band_as_often_as_it_says():
    ranks = np.random.default_rng(0).integers(RANKED_DRAWS + 1, size=(20_000, 100))
    counts = np.array([counts_below(row) for row in ranks])
    least, most = band(100, 0.05)
    outside = ((counts < least) | (counts > most)).any(axis=1)
    assert outside.mean() == pytest.approx(0.05, abs=0.006)
    for row in [*np.flatnonzero(outside)[:4], *np.flatnonzero(~outside)[:4]]:
        assert (p_value(ranks[row]) <= 0.05) == outside[row]


def test_one_fit_can_never_be_rejected_at_a_strict_level():
    least, most = band(1, 0.001)
    assert (least == 0).all() and (most == 1).all()


def test_thinning_undoes_autocorrelation_and_ties_fall_at_random():
    rng = np.random.default_rng(1)
    sticky = np.repeat(rng.standard_normal((1000, 2, 25)), 8, axis=2)
    ranks = [rank(rng.standard_normal(), draws, rng) for draws in sticky]
    assert stats.chisquare(np.bincount(ranks, minlength=50)).pvalue > 0.001
    tied = [rank(1.0, np.ones((1, 49)), rng) for _ in range(1000)]
    assert stats.chisquare(np.bincount(tied, minlength=50)).pvalue > 0.001
    assert (rank(-9, sticky[0], rng), rank(9, sticky[0], rng)) == (0, RANKED_DRAWS)
