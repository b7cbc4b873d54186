"""Where chains begin: a normal at each mode that matters, and a point near one of them."""

import numpy as np

from hcest.arrays import NumpyArray
from hcest.samplers.edges import TOUCHING
from hcest.samplers.mixture import MAX_COMPONENTS, GaussianMixture, make_mixture
from hcest.samplers.modes import Modes, precision_at
from hcest.samplers.optimum import negative_hessian, objective_of
from hcest.samplers.steps import StepRunner
from hcest.target import Target

NEGLIGIBLE_LOG_MASS = -8.0  # of a mode, against the heaviest
SAME_MODE_DISTANCE = 4.0  # standard deviations
SHALLOW_VALLEY = 1.0  # log points
PRIOR_DRAWS = 500
START_TRIES = 20


def mixture_of_modes(
    target: Target, modes: Modes, rng: np.random.Generator, runner: StepRunner
) -> GaussianMixture:
    """Laplace's approximation at each mode, made nowhere wider than the prior."""
    low, high = np.quantile(target.draw_prior(rng, PRIOR_DRAWS), [0.25, 0.75], axis=0)
    scales = (high - low) / 1.349  # For a normal prior this is its standard deviation.
    means: list[NumpyArray] = []
    precisions: list[NumpyArray] = []
    log_masses = []
    for index, mode in enumerate(modes.position):
        if modes.lp[index] - modes.lp[0] < 2 * NEGLIGIBLE_LOG_MASS:
            break
        if any(
            (image - mean) @ precision @ (image - mean) < SAME_MODE_DISTANCE**2
            or not _is_valley_between(target, image, mean)
            for mean, precision in zip(means, precisions, strict=True)
            for image in target.images(mode)
        ):
            continue
        hessian = precision_at(target, mode) if index else modes.precision
        if on_edge := not np.isfinite(hessian).all():
            hessian = _precision_on_edge(target, mode)
        values, vectors = np.linalg.eigh(hessian * np.outer(scales, scales))
        if index == 0 and values.min() < 1e-3 and not on_edge:
            runner.note(
                "The Hessian at the mode is singular or not negative definite. Along its flat "
                "directions the warm-up starts from the prior's spread."
            )
        values = np.maximum(np.abs(values), 1.0)
        means.append(mode)
        precisions.append((vectors * values) @ vectors.T / np.outer(scales, scales))
        log_masses.append(modes.lp[index] - np.log(values).sum() / 2)

    relative = np.array(log_masses) - max(log_masses)
    kept = [i for i in np.argsort(-relative)[:MAX_COMPONENTS] if relative[i] > NEGLIGIBLE_LOG_MASS]
    covariances = np.linalg.inv(np.array(precisions)[kept])
    return make_mixture(np.exp(relative[kept]), np.array(means)[kept], covariances, target.mirror)


def _is_valley_between(target: Target, first: NumpyArray, second: NumpyArray) -> bool:
    """Searches that an edge has stopped end at different points, which are no separate modes."""
    lp = np.add(*target.terms_at(np.linspace(first, second, 7)))
    return bool(lp.min() < min(lp[0], lp[-1]) - SHALLOW_VALLEY)


def _precision_on_edge(target: Target, mode: NumpyArray) -> NumpyArray:
    """Inwards from an edge the density falls like an exponential one, whose precision is the square
    of its slope. That is added to the Hessian from the inner side."""
    objective = objective_of(target)
    gradient = objective(mode)[1]
    hessian = negative_hessian(objective, mode, np.full(len(mode), TOUCHING), gradient)
    return hessian + np.outer(gradient, gradient)


def start_near(
    target: Target, mixture: GaussianMixture, k: int, rng: np.random.Generator, spread: float = 1.0
) -> tuple[NumpyArray, float]:
    """A point drawn from component k widened by `spread`, and its log density. Draws are pulled
    towards the mode until one is about as probable as it would be if the posterior were normal."""
    mode = mixture.means[k]
    objective = objective_of(target)
    peak = objective(mode)[0]
    for attempt in range(START_TRIES):
        shift = mixture.roots[k] @ rng.standard_normal(target.dimension)
        point = mode + spread * 0.8**attempt * shift
        lp = objective(point)[0]
        if lp > peak - spread**2 * (target.dimension + 2):
            return point, lp
    return mode, peak
