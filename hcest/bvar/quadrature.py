"""Integrating a smooth density with one mode, by randomised quasi-Monte Carlo.

Sobol points are mapped to a Student t that has been fitted to the density, and weighted by the
ratio of the two. Independent scramblings of the points give the integral's standard error.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from scipy.special import logsumexp, ndtri, softmax

from hcest.arrays import NumpyArray
from hcest.samplers.optimum import maximise, negative_hessian
from hcest.target import Points

LogDensity = Callable[[Points], Annotated[NumpyArray, "point"]]

SCRAMBLINGS = 8
FEWEST_POINTS, MOST_POINTS = 256, 8192  # in each scrambling
# The points are doubled until their weights leave this effective number.
WANTED_POINTS = 1000
FEWEST_DEGREES_OF_FREEDOM = 6
DIFFERENCE_STEP = 1e-4
# The Student t is at first no wider than this curvature implies, in any direction.
LEAST_CURVATURE = 0.1
# The weight of a point beyond this many units from the start is zero to the last digit.
FARTHEST = 200.0


class Quadrature(NamedTuple):
    """Weighted points that stand for the density, and the logarithm of its integral."""

    points: Points
    log_weights: Annotated[NumpyArray, "point"]
    log_integral: float
    se: float

    @property
    def effective_points(self) -> float:
        return float(1 / np.sum(softmax(self.log_weights) ** 2))


def integrate(log_density: LogDensity, start: NumpyArray, rng: np.random.Generator) -> Quadrature:
    """`start` lies near the mode, and the coordinates have scales of about 1 or less."""

    def nearby(points: Points) -> NumpyArray:
        """Keeps a wild trial step of the search from overflowing."""
        values = np.full(len(points), -np.inf)
        if (near := np.abs(points - start).max(axis=1) < FARTHEST).any():
            values[near] = log_density(points[near])
        return values

    objective = partial(_value_and_gradient, nearby)
    mean = maximise(objective, start, precise=False).position
    steps = np.full(len(start), 10 * DIFFERENCE_STEP)
    curvatures, axes = np.linalg.eigh(negative_hessian(objective, mean, steps))
    covariance = (axes / np.maximum(curvatures, LEAST_CURVATURE)) @ axes.T
    count = FEWEST_POINTS
    found = _weighted_points(nearby, mean, covariance, count // 2, rng)
    while True:
        # The former fit counts as a few points, which keeps the covariance regular.
        weights = softmax(found.log_weights)
        share = found.effective_points / (found.effective_points + 5 * len(start))
        mean = mean + share * (weights @ found.points - mean)
        centred = found.points - mean
        covariance = covariance + share * ((centred.T * weights) @ centred - covariance)
        found = _weighted_points(nearby, mean, covariance, count, rng)
        if found.effective_points >= WANTED_POINTS or count == MOST_POINTS:
            return found
        count *= 2


def _value_and_gradient(log_density: LogDensity, point: NumpyArray) -> tuple[float, NumpyArray]:
    """By central differences, all in one batch."""
    steps = DIFFERENCE_STEP * np.eye(len(point))
    values = log_density(np.vstack([point, point + steps, point - steps]))
    if not np.isfinite(values).all():
        return -math.inf, np.zeros(len(point))
    above, below = np.split(values[1:], 2)
    return float(values[0]), (above - below) / (2 * DIFFERENCE_STEP)


def _weighted_points(
    log_density: LogDensity,
    mean: NumpyArray,
    shape: NumpyArray,
    count: int,
    rng: np.random.Generator,
) -> Quadrature:
    dimension = len(mean)
    df = max(FEWEST_DEGREES_OF_FREEDOM, 2 * dimension)
    # With 52 bits no coordinate is exactly zero, which has no quantile.
    sobols = (scipy.stats.qmc.Sobol(dimension + 1, bits=52, seed=rng) for _ in range(SCRAMBLINGS))
    uniform = np.vstack([sobol.random(count) for sobol in sobols])
    standard = ndtri(uniform[:, 1:]) * np.sqrt(df / scipy.stats.chi2.ppf(uniform[:, :1], df))
    root = np.linalg.cholesky(shape)
    points = mean + standard @ root.T
    proposal = scipy.stats.multivariate_t(np.zeros(dimension), df=df).logpdf(standard)
    log_weights = log_density(points) - proposal + np.log(np.diag(root)).sum()
    each = logsumexp(log_weights.reshape(SCRAMBLINGS, count), axis=1) - math.log(count)
    log_integral = float(logsumexp(each) - math.log(SCRAMBLINGS))
    se = float(np.std(np.exp(each - log_integral), ddof=1) / math.sqrt(SCRAMBLINGS))
    return Quadrature(points, log_weights, log_integral, se)
