"""Points at which the fast filter fails by rounding: counting them, and sampling without them.

The fast filter gives such a point zero density, although the plain filter has a value for it. In
case it gave a wrong value instead, the two are also compared at some of the draws.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hcest.arrays import NumpyArray
from hcest.posterior.posterior import Posterior
from hcest.runs.samplers import Sampling, sample
from hcest.samplers.protocol import Sampler
from hcest.samplers.steps import Arrays, RenamedSteps, StepRunner
from hcest.status import Status
from hcest.target import Points

PRIOR_DRAWS = 256
# Failures matter if they take this share of the points around the posterior's draws.
MATTERS_NEAR_DRAWS = 0.002
# If they take this share of the prior, the fast filter is not tried at all.
MATTERS_IN_PRIOR = 0.5
COMPARED_DRAWS = 32
# A log density that is wrong by more than this changes a draw's probability by over 1%.
TOLERANCE = 0.01


class Failures(NamedTuple):
    """Of the points that have a likelihood, how many were tried and at how many the fast filter
    failed. `plain_filter` says that the draws were therefore made with the plain one.
    `largest_error` is that of its log density at the draws where the two were compared."""

    tried_in_prior: int
    failed_in_prior: int
    tried_near_draws: int = 0
    failed_near_draws: int = 0
    plain_filter: bool = False
    largest_error: float = 0.0


def sample_despite_rounding(
    posterior: Posterior,
    sampler: Sampler,
    chains: int,
    count: int | None,
    seed: int,
    runner: StepRunner,
) -> tuple[Sampling, Failures, StepRunner]:
    """`sample`, repeated with the plain filter if the fast one's failures matter. Any later steps
    that use the draws must go through the runner that is returned."""
    prior = posterior.target.draw_prior(np.random.default_rng(0), PRIOR_DRAWS)
    tried, missed = _missed(posterior, prior, ~np.isfinite(posterior.target.terms_at(prior)[1]))
    failures = Failures(tried, len(missed), plain_filter=len(missed) > MATTERS_IN_PRIOR * tried)
    if not failures.plain_filter:
        sampling = sample(posterior, sampler, chains, count, seed, runner)
        # This is a step so that a run which is extended keeps its filter, and so its draws.
        failures = runner.record(Failures, "rounding", lambda: _near(sampling, failures, missed))
    counted = f"{failures.failed_in_prior} of {failures.tried_in_prior} draws from the prior"
    if failures.tried_near_draws:
        near = f"{failures.failed_near_draws} of {failures.tried_near_draws} points"
        counted += f" and {near} near the posterior's draws"
    if failures.largest_error > TOLERANCE:
        counted += f", and was wrong by {failures.largest_error:.2g} log points at a draw"
    if failures.plain_filter:
        runner.note(
            f"The fast filter failed by rounding at {counted}. That could change the results, so "
            "the draws were made with the plain Kalman filter, which is slower."
        )
        runner, posterior = RenamedSteps(runner, "plain-"), replace(posterior, plain_filter=True)
        sampling = sample(posterior, sampler, chains, count, seed, runner)
    elif failures.failed_near_draws:
        runner.note(
            f"The fast filter failed by rounding at {counted}. Such points got zero density, but "
            "they hold too little of the posterior to matter."
        )
    return sampling, failures, runner


def _missed(posterior: Posterior, points: Points, failed: NumpyArray) -> tuple[int, NumpyArray]:
    """The number of points with a likelihood, and the true log density where the fast one fails."""
    if not failed.any():
        return len(points), np.empty(0)
    lp = _by_plain_filter(posterior, points[failed])
    missed = lp[np.isfinite(lp)]
    return int(np.sum(~failed) + len(missed)), missed


def _by_plain_filter(posterior: Posterior, points: Points) -> NumpyArray:
    point, terms = posterior.describe(points)
    log_prior = point.log_prior - np.log(posterior.density.structural.admissible_share())
    return np.where(point.status == Status.OK, log_prior + terms.sum(axis=-1), -np.inf)


def _largest_error(posterior: Posterior, draws: Arrays) -> float:
    """At draws of all ranks in density. A false peak would draw a chain to itself."""
    lp, positions = draws["lp"].ravel(), np.concatenate(draws["position"])
    chosen = np.argsort(lp)[np.linspace(0, len(lp) - 1, COMPARED_DRAWS).astype(int)]
    errors = np.abs(_by_plain_filter(posterior, positions[chosen]) - lp[chosen])
    return float(errors[np.isfinite(errors)].max(initial=0.0))


def _near(sampling: Sampling, failures: Failures, missed_in_prior: NumpyArray) -> Failures:
    """A failure counts towards the decision only if its point is as probable as some draw."""
    posterior, draws = sampling.draws.posterior, sampling.draws.sampled
    probes, failed = sampling.surroundings
    tried, missed = _missed(posterior, probes.points, failed)
    lowest, error = draws["lp"].min(), _largest_error(posterior, draws)
    matter = np.sum(missed > lowest) > MATTERS_NEAR_DRAWS * tried or any(missed_in_prior > lowest)
    return failures._replace(
        tried_near_draws=tried,
        failed_near_draws=len(missed),
        plain_filter=bool(matter or error > TOLERANCE),
        largest_error=error,
    )
