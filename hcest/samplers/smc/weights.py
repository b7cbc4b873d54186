"""SMC's arithmetic of weights: the next temperature, and resampling."""

import numpy as np
import scipy

from hcest.arrays import NumpyArray

SMALLEST_RISE = 1e-300


def effective_share(log_weights: NumpyArray) -> float:
    """The effective sample size over the number of particles."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))


def next_temperature(temperature: float, log_likelihood: NumpyArray, share: float) -> float:
    """The temperature at which the effective share falls to `share`, or 1 if it never does.
    The search is in logs, as the first rise may be many orders of magnitude below the last."""

    def excess(log_rise: float) -> float:
        return effective_share(np.exp(log_rise) * (log_likelihood - log_likelihood.max())) - share

    lowest, highest = np.log(SMALLEST_RISE), np.log(1 - temperature)
    if excess(highest) >= 0:
        return 1.0
    if excess(lowest) <= 0:
        return temperature + SMALLEST_RISE
    return min(temperature + float(np.exp(scipy.optimize.brentq(excess, lowest, highest))), 1.0)


def resample(rng: np.random.Generator, log_weights: NumpyArray, count: int) -> NumpyArray:
    """Systematic resampling. Copies stay side by side, so that diagnostics made for chains see
    their dependence as autocorrelation."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    marks = (1 - rng.random() + np.arange(count)) / count
    return np.searchsorted(cumulative / cumulative[-1], marks)
