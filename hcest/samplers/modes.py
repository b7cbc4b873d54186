"""A search for the modes of a density from many starts."""

import numpy as np
from scipy.optimize import minimize

from hcest.arrays import NumpyArray
from hcest.samplers.workshop import Record, SamplerError, Workshop
from hcest.target import Target, value_and_gradient

MODES_STEP = "modes"
STARTS = 24
TRIES_PER_START = 20
MAX_ITERATIONS = 400
# Two maxima are one if they are within a tenth of a standard deviation at the best.
SAME_MODE = 0.1
# The curvature that is assumed where the density has less: coordinates have priors of scale 1.
LEAST_CURVATURE = 0.3


def find_modes(target: Target, seed: int, workshop: Workshop, starts: int = STARTS) -> Record:
    """`position` and `lp` of the distinct modes, best first, and minus the `hessian` at the best.

    Mirror images count as one.
    """
    workshop.stage("searching for modes", starts)

    def draw_starts() -> Record:
        found = []
        for point in target.draw_starts(np.random.default_rng([seed, 1]), starts * TRIES_PER_START):
            value, gradient = value_and_gradient(target.log_terms, point)
            if np.isfinite(value) and np.isfinite(gradient).all():
                found.append(point)
            if len(found) == starts:
                break
        found += list(target.known_starts)
        if not found:
            raise SamplerError(
                f"The density is zero at all of {starts * TRIES_PER_START} starting points. "
                "Check that the priors cover values at which the model can be solved."
            )
        return {"position": np.array(found)}

    # One after another: the optimiser is Python code, which threads would only slow down.
    maxima = [
        workshop.step(f"mode-{index}", lambda start=start: maximise(target, start), 1)  # type: ignore[misc]
        for index, start in enumerate(workshop.step("starts", draw_starts)["position"])
    ]
    return workshop.step(MODES_STEP, lambda: _distinct(target, maxima))


def _distinct(target: Target, maxima: list[Record]) -> Record:
    maxima = sorted(maxima, key=lambda found: -found["lp"])
    best = maxima[0]["position"]
    hessian = curvature(target, best)
    precision = np.linalg.inv(covariance_from(hessian))
    distinct: list[Record] = []
    for found in maxima:
        images = [found["position"]]
        if target.mirror is not None:
            images.append(found["position"] * target.mirror)
        position = min(images, key=lambda image: (image - best) @ precision @ (image - best))
        gaps = [position - other["position"] for other in distinct]
        if all(gap @ precision @ gap > SAME_MODE**2 for gap in gaps):
            distinct.append({"position": position, "lp": found["lp"]})
    return {
        "position": np.array([mode["position"] for mode in distinct]),
        "lp": np.array([mode["lp"] for mode in distinct]),
        "hessian": hessian,
    }


def maximise(target: Target, start: NumpyArray) -> Record:
    def loss(point: NumpyArray) -> tuple[float, NumpyArray]:
        value, gradient = value_and_gradient(target.log_terms, point)
        return -value, -gradient

    # A line search that steps to zero density backs off, with arithmetic on infinity.
    with np.errstate(invalid="ignore", over="ignore"):
        options = {"maxiter": MAX_ITERATIONS, "gtol": 1e-3}
        result = minimize(loss, start, jac=True, method="BFGS", options=options)
    if not np.isfinite(result.fun):
        return {"position": start, "lp": np.asarray(-loss(start)[0])}
    return {"position": result.x, "lp": np.asarray(-result.fun)}


def curvature(target: Target, point: NumpyArray, step: float = 1e-5) -> NumpyArray:
    """Minus the Hessian, by central differences of the exact gradient; NaN beside a wall."""

    def gradient(at: NumpyArray) -> NumpyArray:
        value, slope = value_and_gradient(target.log_terms, at)
        return slope if np.isfinite(value) else np.full_like(slope, np.nan)

    rows = np.array([gradient(point - h) - gradient(point + h) for h in step * np.eye(len(point))])
    return (rows + rows.T) / (4 * step)


def covariance_from(hessian: NumpyArray) -> NumpyArray:
    """A first guess at the posterior covariance, positive definite whatever the Hessian is."""
    values, vectors = np.linalg.eigh(np.where(np.isfinite(hessian), hessian, 0.0))
    return (vectors / np.maximum(np.abs(values), LEAST_CURVATURE)) @ vectors.T
