"""Ranks of true values among posterior draws, and an exact test that they are uniform.

The test is that of Säilynoja, Bürkner and Vehtari (2022). Under uniformity the number of ranks
below each level is binomial. The statistic is the smallest tail probability over the levels, and
its law follows from the Markov chain of those counts, with no simulation.
"""

from typing import Annotated

import numpy as np
from scipy.stats import binom

from hcest.arrays import NumpyArray

# Each true value is ranked among this many draws, so a rank is one of 0 to RANKED_DRAWS.
RANKED_DRAWS = 49
LEVELS = np.arange(1, RANKED_DRAWS + 1) / (RANKED_DRAWS + 1)

Counts = Annotated[NumpyArray, "level"]


def rank(truth: float, draws: Annotated[NumpyArray, "chain draw"], rng: np.random.Generator) -> int:
    """Ranks the true value among `RANKED_DRAWS` draws, breaking ties at random.

    The draws are spread evenly over the chains, so that they are as nearly independent as can be.
    """
    thinned = draws.ravel()[(np.arange(RANKED_DRAWS) * 2 + 1) * draws.size // (2 * RANKED_DRAWS)]
    return int((thinned < truth).sum() + rng.integers((thinned == truth).sum() + 1))


def counts_below(ranks: NumpyArray) -> Counts:
    """The ranks' empirical distribution function at `LEVELS`, times their number."""
    return np.cumsum(np.bincount(ranks, minlength=RANKED_DRAWS + 1))[:-1]


def p_value(ranks: NumpyArray) -> float:
    """The probability that uniform ranks stray at least as far, at any level."""
    tails = _tails(len(ranks))
    return _exit_probability(tails, tails[np.arange(RANKED_DRAWS), counts_below(ranks)].min())


def band(fits: int, significance: float) -> tuple[Counts, Counts]:
    """Returns the lower and the upper limit of the count at each level.

    Ranks leave this band at some level if and only if their `p_value` is at most `significance`.
    """
    tails = _tails(fits)
    # The limit is found by bisection among the tail probabilities. One above the significance is
    # no candidate, since it would be reached too often even at a single level.
    candidates = np.unique(tails[tails <= significance])
    passed = int(np.searchsorted(candidates, significance / (2 * RANKED_DRAWS)))
    failed = len(candidates)
    while passed < failed:
        middle = (passed + failed) // 2
        if _exit_probability(tails, candidates[middle]) <= significance:
            passed = middle + 1
        else:
            failed = middle
    inside = tails > (candidates[passed - 1] if passed else -1.0)
    return inside.argmax(axis=1), fits - inside[:, ::-1].argmax(axis=1)


def _tails(fits: int) -> Annotated[NumpyArray, "level count"]:
    """The smaller of each count's two binomial tails."""
    below = binom.cdf(np.arange(fits + 1), fits, LEVELS[:, None])
    # The upper tails come from the lower ones by symmetry, so that mirrored counts tie exactly.
    return np.minimum(below, below[::-1, ::-1])


def _exit_probability(tails: NumpyArray, limit: float) -> float:
    """Returns the probability that some count of uniform ranks has a tail of at most `limit`.

    With N fits and K = RANKED_DRAWS + 1 possible ranks, the counts form a Markov chain,

        c_0 = 0,   c_(k+1) - c_k | c_k ~ Binomial(N - c_k, 1 / (K - k)),

    as in Säilynoja, Bürkner and Vehtari (2022). The loop carries the probabilities of the counts
    that have stayed inside the band so far. It adds up the mass that leaves the band, and does not
    subtract what stays from 1, so that a small result keeps its digits.
    """
    fits = tails.shape[1] - 1
    counts, chances, left = np.zeros(1, int), np.ones(1), 0.0
    for level, inside in enumerate(tails > limit):
        allowed = np.flatnonzero(inside)
        if not len(allowed):
            return 1.0
        # A rank that has not been counted yet is uniform on the remaining values.
        law = (fits - counts, 1 / (RANKED_DRAWS + 1 - level))
        added = allowed[:, None] - counts
        left += chances @ (binom.cdf(added[0] - 1, *law) + binom.sf(added[-1], *law))
        counts, chances = allowed, binom.pmf(added, *law) @ chances
    return min(float(left), 1.0)
