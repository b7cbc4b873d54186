"""Normal and t densities fitted to draws, which estimators use because they integrate to one."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from hcest.arrays import NumpyArray
from hcest.target import Points, Target

TOO_FEW_DRAWS = (
    "The chains hold too few distinct draws to estimate the posterior's covariance. "
    "Take more draws."
)


class Elliptical(NamedTuple):
    mean: Annotated[NumpyArray, "coordinate"]
    root: Annotated[NumpyArray, "coordinate coordinate"]  # Cholesky factor of the covariance

    @property
    def log_det(self) -> float:
        return float(np.log(np.diag(self.root)).sum())

    def squared_distance(self, points: NumpyArray) -> NumpyArray:
        centred = (points - self.mean).reshape(-1, len(self.mean))
        white = solve_triangular(self.root, centred.T, lower=True)
        return np.sum(white**2, axis=0).reshape(points.shape[:-1])

    def log_normal(self, points: NumpyArray) -> NumpyArray:
        constant = len(self.mean) * np.log(2 * np.pi)
        return -(constant + self.squared_distance(points)) / 2 - self.log_det

    def log_student(self, points: NumpyArray, nu: float) -> NumpyArray:
        """The t density with this mean and covariance."""
        n = len(self.mean)
        constant = gammaln((nu + n) / 2) - gammaln(nu / 2) - n / 2 * np.log((nu - 2) * np.pi)
        decay = (nu + n) / 2 * np.log1p(self.squared_distance(points) / (nu - 2))
        return constant - self.log_det - decay

    def draw_student(self, rng: np.random.Generator, count: int, nu: float) -> Points:
        stretch = np.sqrt((nu - 2) / rng.chisquare(nu, (count, 1)))
        return self.mean + stretch * rng.standard_normal((count, len(self.mean))) @ self.root.T


def fit_elliptical(target: Target, positions: NumpyArray) -> Elliptical | None:
    """The moments of the draws on one side of the mirror, or None if they span no volume."""
    points = positions.reshape(-1, target.dimension)
    if len(np.unique(points, axis=0)) < 2 * (target.dimension + 1):
        return None
    points = target.fold(points)
    try:
        return Elliptical(points.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(points.T))))
    except np.linalg.LinAlgError:
        return None


def mirrored(
    target: Target, log_density: Callable[[NumpyArray], NumpyArray], points: NumpyArray
) -> NumpyArray:
    """The log density of the equal mixture of a density and its mirror image."""
    images = [log_density(image) for image in target.images(points)]
    return np.logaddexp.reduce(images) - np.log(len(images))
