"""Effective sample sizes and R-hat (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

The numbers are ArviZ's. They are computed here for all quantities at once, because a run asks for
them many times. Arrays have the axes (chain, draw, quantity).
"""

import math

import numpy as np
from scipy import fft, special

from hcest.arrays import NumpyArray


def effective_size(draws: NumpyArray) -> NumpyArray:
    """The number of independent draws whose mean would be as precise.

    The autocorrelations are summed in pairs while those are positive, and no pair may exceed an
    earlier one (Geyer 1992).
    """
    chains, n, count = draws.shape
    means, length = draws.mean(axis=1), fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(draws - means[:, None], length, axis=1)
    covariances = fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=0), length, axis=0)[:n] / n
    between = means.var(axis=0, ddof=1) if chains > 1 else 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        rho = 1 - (covariances[0] * n / (n - 1) - covariances) / (covariances[0] + between)
    rho[0] = 1.0
    most = max(math.ceil((n - 4) / 2), 0)
    pairs = rho[0 : 2 * most + 2 : 2] + rho[1 : 2 * most + 2 : 2]
    used, each = np.cumprod(pairs[:most] > 0, axis=0), np.arange(count)
    stop = used.sum(axis=0)
    last = rho[2 * stop, each]
    tau = 2 * np.sum(np.minimum.accumulate(pairs[:most]) * used, axis=0) - 1
    tau += np.where((last > 0) | (pairs[stop, each] >= 0), last, 0.0)
    size = chains * n / np.maximum(tau, 1 / np.log10(chains * n))
    return np.where(np.ptp(draws, axis=(0, 1)) == 0, chains * n, size)


def convergence(draws: NumpyArray) -> dict[str, NumpyArray]:
    """The bulk and tail effective sample sizes, and the rank-normalised split R-hat."""
    halves = _split(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    tails = [1.0 * (halves <= q) for q in np.quantile(draws, [0.05, 0.95], axis=(0, 1))]
    found = {
        "ess_bulk": effective_size(scores),
        "ess_tail": np.minimum(*map(effective_size, tails)),
        "r_hat": np.maximum(_r_hat(scores), _r_hat(folded)),
    }
    return {key: np.where(np.isnan(draws).any(axis=(0, 1)), np.nan, x) for key, x in found.items()}


def _split(draws: NumpyArray) -> NumpyArray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: NumpyArray) -> NumpyArray:
    """Normal quantiles of the ranks among all chains. Tied draws share their mean rank."""
    columns = draws.reshape(-1, draws.shape[-1]).T
    ranks = np.empty(columns.shape)
    for row, column in enumerate(columns):
        _, where, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks[row] = (np.cumsum(counts) - (counts - 1) / 2)[where]
    return special.ndtri((ranks.T - 3 / 8) / (columns.shape[1] + 1 / 4)).reshape(draws.shape)


def _r_hat(draws: NumpyArray) -> NumpyArray:
    n, within = draws.shape[1], draws.var(axis=1, ddof=1).mean(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(draws.mean(axis=1).var(axis=0, ddof=1) / within + (n - 1) / n)
