"""The Hodrick-Prescott filter and business-cycle moments, for many short paths at once."""

from functools import lru_cache
from typing import Annotated

import numpy as np
import scipy.linalg

from hcest.arrays import NumpyArray

Paths = Annotated[NumpyArray, "... time"]
# Up to this length the filter is applied as one matrix, which is faster for many paths.
LONGEST_DENSE_FILTER = 400


def hp_cycle(series: Paths, smoothing: float) -> Paths:
    """What the Hodrick-Prescott trend leaves of each path."""
    periods = series.shape[-1]
    rows = series.reshape(-1, periods)
    if periods <= LONGEST_DENSE_FILTER:
        return (rows @ _filter_matrix(periods, smoothing)).reshape(series.shape)
    return _banded_cycle(rows, smoothing).reshape(series.shape)


@lru_cache(maxsize=4)
def _filter_matrix(periods: int, smoothing: float) -> NumpyArray:
    return _banded_cycle(np.eye(periods), smoothing)


def _banded_cycle(rows: NumpyArray, smoothing: float) -> NumpyArray:
    """D' (I / smoothing + D D')^-1 D x, where D takes second differences."""
    bands = np.repeat([[1.0], [-4.0], [6 + 1 / smoothing]], rows.shape[1] - 2, axis=1)
    weights = scipy.linalg.solveh_banded(bands, np.diff(rows, 2).T).T
    return np.diff(np.pad(weights, [(0, 0), (2, 2)]), 2)


class PathMoments:
    """Sample moments of each path. A correlation with a series that never moves is NaN."""

    def __init__(self, series: Annotated[NumpyArray, "variable path time"]) -> None:
        self._centred = series - series.mean(axis=-1, keepdims=True)
        self._squares = _inner(self._centred, self._centred)

    def sd(self) -> Annotated[NumpyArray, "variable path"]:
        return np.sqrt(self._squares / (self._centred.shape[-1] - 1))

    def correlation(self, variable: int) -> Annotated[NumpyArray, "variable path"]:
        """Each series' correlation with the one at that index, in the same period."""
        products = _inner(self._centred, self._centred[variable])
        return _ratio(products, np.sqrt(self._squares * self._squares[variable]))

    def relative_sd(self, variable: int) -> Annotated[NumpyArray, "variable path"]:
        return np.sqrt(_ratio(self._squares, self._squares[variable]))

    def autocorrelation(self) -> Annotated[NumpyArray, "variable path"]:
        """The correlation of periods 2 to T with periods 1 to T - 1, each about its own mean."""
        x = self._centred
        first, last, pairs = x[..., 0], x[..., -1], x.shape[-1] - 1
        # The whole path sums to zero, so dropping one end leaves a sum of minus that end.
        products = _inner(x[..., 1:], x[..., :-1]) - first * last / pairs
        late, early = (self._squares - end**2 * (1 + 1 / pairs) for end in (first, last))
        return _ratio(products, np.sqrt(late * early))


def _inner(a: Paths, b: Paths) -> NumpyArray:
    return np.einsum("...t,...t->...", a, b)


def _ratio(top: NumpyArray, bottom: NumpyArray) -> NumpyArray:
    return top / np.where(bottom > 0, bottom, np.nan)
