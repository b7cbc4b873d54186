"""Bridge sampling (Meng and Wong 1996) between the posterior and a fitted t density."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import log_expit

from hcest.arrays import NumpyArray
from hcest.evidence.averages import (
    ByDraw,
    Positions,
    effective_size,
    halves,
    log_mean,
    variance_of_mean,
)
from hcest.evidence.elliptical import TOO_FEW_DRAWS, Elliptical, fit_elliptical, mirrored
from hcest.evidence.estimate import Estimate
from hcest.target import Target

DEGREES_OF_FREEDOM = (4.0, 8.0, 15.0, 30.0, 100.0)
FEWEST_PROPOSALS = 400
MOST_PROPOSALS = 10_000
# Proposals are doubled until they add less error than the posterior's draws do, or less than this.
NEGLIGIBLE_ERROR = 0.05
# The delta method needs this many effective draws in the region that both densities share.
FEWEST_SHARED_DRAWS = 25
LARGEST_SOUND_ERROR = 0.5


class Half(NamedTuple):
    value: float
    posterior_se: float
    proposal_se: float
    overlap: float  # 1 if the proposal is the posterior, 0 if they share nothing
    shared_draws: float


def bridge(target: Target, positions: Positions, lp: ByDraw, rng: np.random.Generator) -> Estimate:
    """Each half of the chains fits the proposal that is bridged to the other half."""
    parts = halves(positions)
    results = []
    for fitted, used, used_lp in zip(parts[::-1], parts, halves(lp), strict=True):
        fit = fit_elliptical(target, fitted)
        if fit is None:
            return Estimate(None, warning=TOO_FEW_DRAWS)
        half = _bridged(target, fit, fitted, used, used_lp, rng)
        if half is None:
            return Estimate(None, warning="No draw of the bridge's proposal has a likelihood.")
        results.append(half)

    first, second = results
    # Each half's draws shape the other's proposal, so their errors may be fully correlated.
    posterior_se = (first.posterior_se + second.posterior_se) / 2
    se = float(np.hypot(posterior_se, np.hypot(first.proposal_se, second.proposal_se) / 2))
    details = {
        "by_half": [first.value, second.value],
        "overlap": (first.overlap + second.overlap) / 2,
    }
    return Estimate((first.value + second.value) / 2, se, _warning(first, second, se), details)


def _bridged(
    target: Target,
    fit: Elliptical,
    fitted: Positions,
    used: Positions,
    lp: ByDraw,
    rng: np.random.Generator,
) -> Half | None:
    """From ln(target / proposal) at the posterior's draws and at new draws from the proposal."""

    def log_proposal(points: NumpyArray, nu: float) -> NumpyArray:
        return mirrored(target, partial(fit.log_student, nu=nu), points)

    nu = max(DEGREES_OF_FREEDOM, key=lambda nu: log_proposal(fitted, nu).mean())
    # Both densities are symmetric, so draws from one image of the proposal serve for both.
    at_draws, at_proposals = lp - log_proposal(used, nu), np.empty(0)
    half, most = None, np.clip(lp.size, 4 * FEWEST_PROPOSALS, MOST_PROPOSALS)
    while 2 * len(at_proposals) <= most:
        proposals = fit.draw_student(rng, max(len(at_proposals), FEWEST_PROPOSALS), nu)
        ratios = np.add(*target.terms_at(proposals)) - log_proposal(proposals, nu)
        at_proposals = np.append(at_proposals, ratios)
        if np.isfinite(at_proposals).any():
            half = _solve(at_draws, at_proposals)
            if half.proposal_se < max(half.posterior_se, NEGLIGIBLE_ERROR):
                break
    return half


def _solve(at_draws: ByDraw, at_proposals: NumpyArray) -> Half:
    """The fixed point of Meng and Wong's iteration, found as the root of a monotone function.

    With ratios l = target / proposal at n effective draws and at m proposals, the evidence Z solves
    n mean_draws(m Z / (m Z + n l)) = m mean_proposals(n l / (m Z + n l)).
    """
    draws, proposals = effective_size(at_draws), len(at_proposals)
    log_odds = np.log(draws / proposals)

    def sides(value: float) -> tuple[tuple[float, ByDraw], tuple[float, ByDraw]]:
        return (
            log_mean(log_expit(value - at_draws - log_odds)),
            log_mean(log_expit(at_proposals + log_odds - value)[None]),
        )

    def imbalance(value: float) -> float:
        (from_draws, _), (from_proposals, _) = sides(value)
        return from_draws + log_odds - from_proposals

    ends = [at_draws.min(), at_draws.max(), at_proposals.max()]
    value = scipy.optimize.brentq(
        imbalance, min(ends) - 50, max(ends) + 50, xtol=1e-10, maxiter=2000
    )
    (log_share, draw_terms), (_, proposal_terms) = sides(value)
    shared = float(draws * np.exp(log_share))
    return Half(
        value=float(value),
        posterior_se=variance_of_mean(draw_terms) ** 0.5,
        proposal_se=float(proposal_terms.std() / np.sqrt(proposals)),
        overlap=shared * (1 / draws + 1 / proposals),
        shared_draws=shared,
    )


def _warning(first: Half, second: Half, se: float) -> str | None:
    if first.shared_draws + second.shared_draws < FEWEST_SHARED_DRAWS or se > LARGEST_SOUND_ERROR:
        return (
            "The bridge's proposal and the posterior overlap too little for the value or its "
            "standard error to be trusted. Take more draws, or use the SMC sampler."
        )
    gap = abs(first.value - second.value)
    if gap > max(8 * se, 0.1):  # the gap has about twice the error of the mean
        return (
            f"The two halves of the chains give values {gap:.2f} apart, far more than the "
            "standard error allows. Take more draws."
        )
    return None
