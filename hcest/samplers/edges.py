"""Edges of a density's support, such as the edge of determinacy, at which the density drops to 0.

Nothing is known of an edge but which points have a density, so everything here works by bisection.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from hcest.arrays import NumpyArray
from hcest.samplers.optimum import (
    REMAINING_GAIN,
    Maximum,
    Objective,
    is_usable,
    maximise,
    newton_step,
    objective_of,
)
from hcest.target import Points, Target

Inside: TypeAlias = Callable[[NumpyArray], bool]
# A row (a, b) is the plane a'x = b. The normal a points out of the support.
Planes: TypeAlias = Annotated[NumpyArray, "plane coordinate+1"]
NO_PLANES: Planes = np.empty((0, 0))

HALVINGS = 32
# An edge is sought within this many times the distance that was moved along it.
STEEPEST = 30.0
# The next three are in standard deviations of the draws.
PROBE_DISTANCE = 0.25
TANGENT_DISTANCE = 0.01
SAME_PLANE = 0.05
MAX_PLANES = 8
MOST_CROSSINGS = 32
# A point is on an edge if it is this near in some coordinate. Coordinates have priors of scale 1.
TOUCHING = 1e-5
MAX_SLIDES = 30
# This is more than at an ordinary maximum, because the normal is known only by differences.
REMAINING_GAIN_ON_EDGE = 1e-3


def has_value(objective: Objective, x: NumpyArray) -> bool:
    return is_usable(*objective(x))


def last_inside(inside: Inside, start: NumpyArray, end: NumpyArray) -> NumpyArray:
    """Where the line from a point inside to a point outside meets the edge."""
    for _ in range(HALVINGS):
        middle = (start + end) / 2
        start, end = (middle, end) if inside(middle) else (start, middle)
    return start


def _onto_edge(inside: Inside, point: NumpyArray, reach: NumpyArray) -> NumpyArray | None:
    """The point of the edge between point - reach and point + reach, if there is one."""
    if inside(point - reach) and not inside(point + reach):
        return last_inside(inside, point - reach, point + reach)
    return None


def normal_at(
    inside: Inside, point: NumpyArray, outward: NumpyArray, steps: NumpyArray
) -> NumpyArray | None:
    """The edge's normal a at one of its points, scaled so that a'outward = 1; None at a corner.

    The columns of `steps` are short, about as long as `outward`, and span the space. If the edge
    passes through point + step + t outward, then a'step = -t.
    """
    slopes = []
    for step in steps.T:
        if (found := _onto_edge(inside, point + step, STEEPEST * outward)) is None:
            return None
        slopes.append((point + step - found) @ outward / (outward @ outward))
    return np.linalg.solve(steps.T, slopes)


class Probes(NamedTuple):
    """Points scattered a short way from draws. root root' is the covariance of the draws."""

    origins: Points
    points: Points
    root: Annotated[NumpyArray, "coordinate coordinate"]

    def take(self, chosen: NumpyArray) -> "Probes":
        return Probes(self.origins[chosen], self.points[chosen], self.root)


def scatter(target: Target, draws: Points, count: int, rng: np.random.Generator) -> Probes:
    """The share of these probes beyond an edge measures how much of the posterior is beside it."""
    draws = target.fold(draws)
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(draws.T)))
    # Draws that have not moved in some direction must still give a regular root.
    root = (vectors * np.sqrt(np.maximum(values, 1e-14))) @ vectors.T
    origins = draws[rng.integers(len(draws), size=count)]
    return Probes(
        origins, origins + PROBE_DISTANCE * rng.standard_normal(origins.shape) @ root, root
    )


def tangent_planes(target: Target, outside: Probes) -> Planes:
    """Planes that touch the edges which these probes crossed. A flat edge needs just one."""
    inside = partial(has_value, objective_of(target))
    planes, root = np.empty((0, target.dimension + 1)), outside.root
    for origin, beyond in zip(outside.origins[:MOST_CROSSINGS], outside.points, strict=False):
        point = last_inside(inside, origin, beyond)
        if (np.abs(planes @ np.append(point, -1.0)) < SAME_PLANE).any():
            continue
        outward = (beyond - origin) / np.linalg.norm(np.linalg.solve(root, beyond - origin))
        normal = normal_at(inside, point, TANGENT_DISTANCE * outward, TANGENT_DISTANCE * root)
        if normal is not None and normal.any():
            plane = np.append(normal, normal @ point) / np.linalg.norm(normal @ root)
            planes = np.vstack([planes, plane])
        if len(planes) == MAX_PLANES:
            break
    return planes


def way_out(objective: Objective, x: NumpyArray) -> NumpyArray:
    """For each coordinate, the sign of a tiny move that leaves the support, or 0 if none does."""
    inside = partial(has_value, objective)
    return np.array([inside(x - h) - inside(x + h) for h in TOUCHING * np.eye(len(x))], float)


def maximise_along_edge(objective: Objective, found: Maximum) -> Maximum:
    """Continues a search that an edge has stopped, by a reduced gradient method (Nocedal and Wright
    2006, section 15.3). Any other result is returned as it is.

    Each round holds the edge's normal a and an outward direction d fixed, with a'd = 1. It moves
    every trial point along d onto the edge, where the gradient g reduces to g - (g'd) a.
    """
    inside, (x, value, _) = partial(has_value, objective), found
    if found.converged:
        return found
    for _ in range(MAX_SLIDES):
        outward, before = 10 * TOUCHING * way_out(objective, x), value
        if not outward.any():
            return found if x is found.position else maximise(objective, x)
        point = _onto_edge(inside, x, outward)
        steps = 10 * TOUCHING * np.eye(len(x))
        if point is None or (normal := normal_at(inside, point, outward, steps)) is None:
            break
        reduced = partial(_on_edge, objective, outward, normal)
        end = maximise(reduced, point, max_iterations=50, precise=False).position
        if (point := _projected(inside, end, outward)) is None:
            break
        # If the density rises inwards from here, this leaves the edge again.
        x, value, _ = maximise(objective, point, max_iterations=50, precise=False)
        if value - before < REMAINING_GAIN:
            # The search also stops where two edges meet, but the reduced gradient remains.
            return Maximum(x, value, newton_step(reduced, x, 1e-2)[1] < REMAINING_GAIN_ON_EDGE)
    return Maximum(x, value, False) if value > found.value else found


def _projected(inside: Inside, x: NumpyArray, outward: NumpyArray) -> NumpyArray | None:
    """The nearest point of the edge in the direction `outward` or against it."""
    for reach in 10.0 ** np.arange(5):
        if (point := _onto_edge(inside, x, reach * outward)) is not None:
            return point
    return None


def _on_edge(
    objective: Objective, outward: NumpyArray, normal: NumpyArray, x: NumpyArray
) -> tuple[float, NumpyArray]:
    if (point := _projected(partial(has_value, objective), x, outward)) is None:
        return -np.inf, x
    value, gradient = objective(point)
    return value, gradient - (gradient @ outward) * normal
