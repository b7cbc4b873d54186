"""Where chains begin: a normal at each mode that matters, and a point near one of them."""

from functools import partial

import numpy as np
from scipy.stats import iqr

from hcest.arrays import NumpyArray
from hcest.samplers.edges import TOUCHING
from hcest.samplers.mixture import MAX_COMPONENTS, GaussianMixture, make_mixture
from hcest.samplers.modes import Modes, precision_at
from hcest.samplers.optimum import negative_hessian
from hcest.samplers.steps import StepRunner
from hcest.target import Target, value_and_gradient

NEGLIGIBLE_LOG_MASS = -8.0  # of a mode, against the heaviest
SAME_MODE_DISTANCE = 4.0  # standard deviations
PRIOR_DRAWS = 500
START_TRIES = 20


def mixture_of_modes(
    target: Target, modes: Modes, rng: np.random.Generator, runner: StepRunner
) -> GaussianMixture:
    """Laplace's approximation at each mode, made nowhere wider than the prior."""
    scales = iqr(target.draw_prior(rng, PRIOR_DRAWS), axis=0, scale="normal")
    means: list[NumpyArray] = []
    precisions: list[NumpyArray] = []
    log_masses = []
    for index, mode in enumerate(modes.position):
        if modes.lp[index] - modes.lp[0] < 2 * NEGLIGIBLE_LOG_MASS:
            break
        if any(
            (image - mean) @ precision @ (image - mean) < SAME_MODE_DISTANCE**2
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


def _precision_on_edge(target: Target, mode: NumpyArray) -> NumpyArray:
    """Inwards from an edge the density falls like an exponential one, whose precision is the square
    of its slope. That is added to the Hessian from the inner side."""
    objective = partial(value_and_gradient, target.log_terms)
    gradient = objective(mode)[1]
    hessian = negative_hessian(objective, mode, np.full(len(mode), TOUCHING), gradient)
    return hessian + np.outer(gradient, gradient)


def start_near(
    target: Target, mixture: GaussianMixture, k: int, rng: np.random.Generator
) -> tuple[NumpyArray, float]:
    """A point drawn from component k, and its log density. Draws are pulled towards the mode
    until one is about as probable as a typical draw from the posterior."""
    mode = mixture.means[k]
    peak = value_and_gradient(target.log_terms, mode)[0]
    for attempt in range(START_TRIES):
        point = mode + 0.8**attempt * mixture.roots[k] @ rng.standard_normal(target.dimension)
        lp = value_and_gradient(target.log_terms, point)[0]
        if lp > peak - target.dimension - 2:
            return point, lp
    return mode, peak
