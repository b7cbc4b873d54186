from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest

from hcest.posterior.posterior import Posterior
from hcest.runs.rounding import sample_despite_rounding
from hcest.samplers.protocol import Run, Sampler
from hcest.target import Target
from tests.runs import conjugate
from tests.samplers.known_targets import MemoryRunner

MEAN, SD = conjugate.POSTERIOR_MEAN[0], conjugate.POSTERIOR_COVARIANCE[0, 0] ** 0.5


def failing_above(limit, error=-np.inf):
    """The conjugate posterior, with a fast filter that errs where the first mean exceeds that."""

    class Failing(Target):
        def terms_at(self, points):
            log_prior, log_likelihood = super().terms_at(points)
            fails = conjugate.PRIOR_SD * points[:, 0] > limit
            return log_prior, log_likelihood + np.where(fails, error, 0.0)

    class WithFailures(Posterior):
        @cached_property
        def target(self):
            sound = Posterior.target.func(self)
            return sound if self.plain_filter else Failing(**vars(sound))

    whole = conjugate.posterior()
    return WithFailures(whole.density, whole.observables, whole.observed, whole.source)


@dataclass(frozen=True)
class Exact(Sampler):
    """Independent draws from the posterior, wherever the target has a density."""

    def start(self, target, chains, draws, seed, runner):
        def draw():
            moments = conjugate.POSTERIOR_MEAN, conjugate.POSTERIOR_COVARIANCE
            points = np.random.default_rng(0).multivariate_normal(*moments, 600) / 2
            lp = np.add(*target.terms_at(points))
            return {"position": points[None, lp > -np.inf], "lp": lp[None, lp > -np.inf]}

        return Run(draws=runner.step("draws", draw))


@pytest.mark.parametrize(
    ("distance", "plain", "passes"), [(4.5, False, 1), (1.0, True, 2), (-6.0, True, 1)]
)
def test_failures_are_counted_and_avoided_if_they_matter(distance, plain, passes):
    runner, posterior = MemoryRunner(), failing_above(MEAN + distance * SD)
    sampling, failures, _ = sample_despite_rounding(posterior, Exact(), 1, 600, 0, runner)
    assert failures.failed_in_prior > 0 and failures.plain_filter == plain
    assert (failures.failed_near_draws > 0) == (passes == 2)
    assert ["plain Kalman filter" in note for note in runner.notes] == [True] * plain
    assert sum(name.endswith("draws") for name in runner.worked) == passes
    assert sampling.count == 600
    assert sampling.draws.values["m0"].mean() == pytest.approx(MEAN, abs=4 * SD / 600**0.5)


@pytest.mark.parametrize(("error", "plain"), [(5.0, True), (1e-4, False)])
def test_a_wrong_value_at_the_draws_is_found(error, plain):
    runner, posterior = MemoryRunner(), failing_above(MEAN + SD, error)
    failures = sample_despite_rounding(posterior, Exact(), 1, 600, 0, runner)[1]
    assert (failures.failed_near_draws, failures.plain_filter) == (0, plain)
    assert failures.largest_error == pytest.approx(error, rel=1e-5)
    assert ["wrong by 5 log points" in note for note in runner.notes] == [True] * plain


def test_the_plain_filter_gives_the_same_density():
    posterior, points = conjugate.posterior(), np.random.default_rng(0).standard_normal((5, 3))
    plain = replace(posterior, plain_filter=True).target
    assert plain.log_terms.func != posterior.target.log_terms.func
    np.testing.assert_allclose(plain.terms_at(points), posterior.target.terms_at(points), 1e-10)
