"""Bounds on a function's arguments: coordinates that remove them, and the curvature within them."""

from typing import NamedTuple

import numpy as np

from hcest.arrays import NumpyArray
from hcest.samplers.optimum import SMALLEST_EIGENVALUE, Objective, negative_hessian

# Differences are taken over this share of a conditional standard deviation.
DIFFERENCE = 1e-3


class Box(NamedTuple):
    """Bounds on x, whose typical change is `size`. In the free coordinates u, a maximum on a bound
    is an ordinary one at a finite point: x is sin(u)^2 between two bounds, and u^2 beside one."""

    lower: NumpyArray
    upper: NumpyArray
    size: NumpyArray

    def _parts(self) -> tuple[list[NumpyArray], NumpyArray, NumpyArray]:
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        origin = np.select([below, above], [self.lower, self.upper], 0.0)
        unit = np.select([below & above, above], [self.upper - origin, -self.size], self.size)
        return [below & above, below | above], origin, unit

    def point(self, u: NumpyArray) -> tuple[NumpyArray, NumpyArray]:
        """x and dx/du."""
        kinds, origin, unit = self._parts()
        x = origin + unit * np.select(kinds, [np.sin(u) ** 2, u**2], u)
        slope = unit * np.select(kinds, [np.sin(2 * u), 2 * u], 1.0)
        return np.clip(x, self.lower, self.upper), slope

    def coordinates(self, x: NumpyArray) -> NumpyArray:
        """The u of x, moved just inside the box, because on a bound the gradient in u is zero."""
        kinds, origin, unit = self._parts()
        share = (x - origin) / unit
        inside = [np.arcsin(np.clip(share, 1e-6, 1 - 1e-6) ** 0.5), np.maximum(share, 1e-6) ** 0.5]
        return np.select(kinds, inside, share)

    def unbounded(self, objective: Objective) -> Objective:
        """The objective as a function of u."""

        def of_u(u: NumpyArray) -> tuple[float, NumpyArray]:
            x, slope = self.point(u)
            value, gradient = objective(x)
            return value, gradient * slope if np.isfinite(gradient).all() else gradient

        return of_u


class Curvature(NamedTuple):
    """`covariance` is minus the inverse Hessian. It holds the arguments that are `on_bound` fixed,
    and leaves out the `flat` directions, which are columns of unit length in units of `scale`."""

    covariance: NumpyArray
    on_bound: NumpyArray
    flat: NumpyArray
    scale: NumpyArray
    log_determinant: float


def curvature(
    objective: Objective, x: NumpyArray, box: Box, held: NumpyArray | bool = False
) -> Curvature:
    """A first Hessian gives each argument's scale, and so the steps for an accurate second one.
    The arguments that are `held` count as on a bound."""

    def inside(point: NumpyArray) -> tuple[float, NumpyArray]:
        within = np.all((point >= box.lower) & (point <= box.upper))
        return objective(point) if within else (-np.inf, point)

    gradient = objective(x)[1]
    rough = np.abs(np.diag(negative_hessian(inside, x, 1e-6 * box.size, gradient)))
    scale = np.minimum(1 / np.sqrt(np.maximum(rough, 1e-300)), 100 * box.size)
    room = np.minimum(x - box.lower, box.upper - x)
    on_bound = (room < 10 * DIFFERENCE * scale) | (room < 1e-9 * box.size) | held
    free = np.flatnonzero(~on_bound)
    hessian = negative_hessian(inside, x, DIFFERENCE * scale * ~on_bound, gradient)
    roots, axes = np.linalg.eigh((hessian * np.outer(scale, scale))[np.ix_(free, free)])
    directions = np.zeros((len(x), len(free)))
    directions[free] = axes
    curved = roots > SMALLEST_EIGENVALUE
    root = directions[:, curved] * scale[:, None] / np.sqrt(roots[curved])
    log_determinant = 2 * np.log(scale[free]).sum() - np.log(roots[curved]).sum()
    return Curvature(root @ root.T, on_bound, directions[:, ~curved], scale, log_determinant)
