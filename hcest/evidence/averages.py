"""Averages over Markov chains, and their numerical errors."""

from typing import Annotated, TypeAlias

import numpy as np

from hcest.arrays import NumpyArray
from hcest.samplers import mixing

ByDraw: TypeAlias = Annotated[NumpyArray, "chain draw"]
Positions: TypeAlias = Annotated[NumpyArray, "chain draw coordinate"]


def effective_size(values: ByDraw) -> float:
    """The number of independent draws whose mean would be as precise, at most the actual number."""
    if values.shape[1] < 4 or np.ptp(values) == 0:
        return float(values.size)
    size = float(mixing.effective_size(values[..., None] / np.abs(values).max())[0])
    return min(size, values.size) if size > 0 else float(values.size)


def variance_of_mean(values: ByDraw) -> float:
    return float(values.var() / effective_size(values))


def log_mean(log_values: ByDraw) -> tuple[float, ByDraw]:
    """ln mean(exp(log_values)), and each value over the mean. By the delta method the first has
    the variance of the mean of the second."""
    top = log_values.max()
    if top == -np.inf:
        return -np.inf, np.ones_like(log_values)
    values = np.exp(log_values - top)
    return float(top + np.log(values.mean())), values / values.mean()


def halves(draws: NumpyArray) -> tuple[NumpyArray, NumpyArray]:
    """The first and the last half of every chain, of equal length."""
    half = draws.shape[1] // 2
    return draws[:, :half], draws[:, draws.shape[1] - half :]
