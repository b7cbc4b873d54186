"""Every estimate of the marginal likelihood that a run's draws allow, for stable errors."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hcest.evidence.averages import variance_of_mean
from hcest.evidence.bridge import bridge
from hcest.evidence.chib_jeliazkov import chib_jeliazkov
from hcest.evidence.estimate import Estimate
from hcest.evidence.geweke import geweke
from hcest.evidence.harmonic import harmonic
from hcest.evidence.laplace import laplace
from hcest.evidence.smc import smc_evidence
from hcest.runs.draws import Draws
from hcest.runs.samplers import Sampling
from hcest.samplers.modes import Modes
from hcest.samplers.steps import StepRunner

# A coordinate beyond this puts its parameter within 0.003% of its range from a bound.
ON_BOUND = 4.0


def estimate_evidence(sampling: Sampling, seed: int, runner: StepRunner) -> dict[str, Estimate]:
    """Applies each estimator for which the run has left what it needs."""
    run, draws, target = sampling.run, sampling.draws, sampling.draws.posterior.target
    chains = target, run.draws["position"], run.draws["lp"]
    own = {"smc": smc_evidence(run.tempering)} if run.tempering else {}
    if run.block_sampler:
        own["chib_jeliazkov"] = chib_jeliazkov(*chains, seed, runner, run.block_sampler)
    runner.stage("computing the evidence and the responses", 0)
    if run.failure:
        return {"bridge": Estimate(None, warning=run.failure), **own}
    rng = np.random.default_rng([seed, 3])
    estimates = {"bridge": bridge(*chains, rng), **own, "geweke": geweke(*chains)}
    if run.modes:
        estimates["laplace"] = _flag_bounds(laplace(target, run.modes), draws, run.modes)
    shift, se = _stability_correction(draws)
    estimates = {method: _shifted(each, shift, se) for method, each in estimates.items()}
    stable_terms = draws.kept(sampling.count).values["log_likelihood"]
    return {**estimates, "harmonic": harmonic(stable_terms.sum(axis=-1))}


def _stability_correction(draws: Draws) -> tuple[float, float]:
    """ln P(stable | data) - ln P(stable), and its standard error."""
    prior = draws.measurement
    prior_share, prior_se = prior.stable_share()
    if not prior.covers_unstable:
        return 0.0, prior_se
    stable, share = draws.stable.astype(float), draws.stable.mean()
    se = math.sqrt(variance_of_mean(stable)) / share
    return math.log(share / prior_share), math.hypot(prior_se, se)


def _shifted(estimate: Estimate, shift: float, se: float) -> Estimate:
    def moved(values: Any) -> Any:
        if isinstance(values, dict):
            return {key: moved(value) for key, value in values.items()}
        if isinstance(values, list | tuple | np.ndarray):
            return [moved(value) for value in values]
        return None if values is None else values + shift

    # Details named by_... are estimates too, from parts of the draws.
    details = {k: moved(v) if k.startswith("by_") else v for k, v in estimate.details.items()}
    total_se = None if estimate.se is None else math.hypot(estimate.se, se)
    return replace(estimate, value=moved(estimate.value), se=total_se, details=details)


def _flag_bounds(estimate: Estimate, draws: Draws, modes: Modes) -> Estimate:
    """The coordinates keep every mode inside the bounds, but far out the normal fits badly."""
    sampled = draws.posterior.density.structural.sampled
    ends = [
        f"{name} at {prior.support[int(z > 0)]:.6g}"
        for (name, prior), z in zip(sampled.items(), modes.position[0], strict=False)
        if abs(z) > ON_BOUND and np.isfinite(prior.support).all()
    ]
    if not ends or estimate.value is None:
        return estimate
    warning = f"The mode is on a bound ({', '.join(ends)}), so the Laplace value is unreliable."
    return replace(estimate, warning=f"{warning} {estimate.warning or ''}".strip())
