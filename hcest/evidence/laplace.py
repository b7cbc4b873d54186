"""Laplace's approximation: the integral of the normal that matches the best mode."""

import numpy as np

from hcest.arrays import NumpyArray
from hcest.evidence.estimate import Estimate
from hcest.samplers.modes import Modes
from hcest.samplers.optimum import SMALLEST_EIGENVALUE
from hcest.target import Target

# A coordinate is named in a flat direction if it has this share of the largest loading.
NAMED_LOADING = 0.2
RIVAL_MODE_GAP = 3.0  # log points
ON_EDGE = "The mode is on an edge beyond which the density is zero, so there is no Laplace value."


def laplace(target: Target, modes: Modes) -> Estimate:
    mode, precision = modes.position[0], modes.precision
    if not np.isfinite(precision).all():
        return Estimate(None, warning=ON_EDGE)
    flat = flat_coordinates(precision)
    if flat.any():
        names = [name for name, is_flat in zip(target.names, flat, strict=True) if is_flat]
        warning = (
            "The Hessian at the mode is singular or not negative definite, so there is no Laplace "
            f"value. The posterior is flat along a direction in {', '.join(names)}."
        )
        return Estimate(None, warning=warning, details={"flat_direction": names})

    log_det = np.linalg.slogdet(precision)[1]
    value = modes.lp[0] + (target.dimension * np.log(2 * np.pi) - log_det) / 2
    if target.mirror is not None:
        # The mode's mirror image adds ln 2 if it is far away, and nothing if the two coincide.
        gap = mode - mode * target.mirror
        value += np.log(2) - np.log1p(np.exp(-gap @ precision @ gap / 2))
    return Estimate(float(value), warning=_rival_warning(modes.lp))


def flat_coordinates(precision: NumpyArray) -> NumpyArray:
    """Which coordinates take part in a direction without curvature, whatever their units."""
    diagonal = np.diag(precision)
    broken = diagonal <= 0
    if broken.any():
        return broken
    eigenvalues, vectors = np.linalg.eigh(precision / np.sqrt(np.outer(diagonal, diagonal)))
    loadings = np.linalg.norm(vectors[:, eigenvalues < SMALLEST_EIGENVALUE], axis=1)
    return loadings > NAMED_LOADING * loadings.max()


def _rival_warning(lp: NumpyArray) -> str | None:
    if len(lp) < 2 or lp[0] - lp[1] > RIVAL_MODE_GAP:
        return None
    return (
        f"Another mode is only {lp[0] - lp[1]:.1f} log points lower, and the Laplace value leaves "
        "out its mass."
    )
