"""How good a forecast was, and whether one model's were better than another's."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr, ndtri

from hcest.analysis.forecast import FAN
from hcest.arrays import LOG_2PI, NumpyArray

# A forecast's distribution function is evaluated at its mean plus sinh(u) typical standard
# deviations. The nodes lie close where it rises, and reach far into heavy tails.
NODES = np.linspace(-6.0, 6.0, 97)
FEWEST_FORECASTS = 8


class Predictive(NamedTuple):
    """A forecast: a mixture of normal laws, one for each draw of the parameters.

    The weights sum to one in each group, and the groups are independent and count equally.
    """

    weights: Annotated[NumpyArray, "group draw"]
    means: Annotated[NumpyArray, "group draw horizon obs"]
    covariances: Annotated[NumpyArray, "group draw horizon obs obs"]


def score_forecast(
    forecast: Predictive, actual: Annotated[NumpyArray, "horizon obs"]
) -> dict[str, NumpyArray]:
    """The forecast's mean and quantiles, and its scores, which are NaN without an actual value.

    All are by horizon and series, but for `joint_log_score`, which is of all series at a horizon.
    `pit` is the probability of a value below the actual one. The entries that end in `_se` are
    Monte Carlo standard errors, from the spread of the groups.
    """
    groups, means = len(forecast.weights), forecast.means
    weights = forecast.weights[..., None, None] / groups
    sd = np.sqrt(np.diagonal(forecast.covariances, axis1=-2, axis2=-1))
    z = (actual - means) / sd

    def average(values: NumpyArray) -> NumpyArray:
        return np.sum(weights * values, axis=(0, 1))

    log_density = -(LOG_2PI + z**2) / 2 - np.log(sd)
    by_group = logsumexp(log_density, b=np.broadcast_to(weights, z.shape), axis=1)
    mean, log_score = average(means), logsumexp(by_group, axis=0)
    # CRPS = E|X - y| - E|X - X'| / 2 (Gneiting and Raftery 2007). The first term has a closed form,
    # and the second is the integral of F (1 - F).
    distance = average(sd * (z * (2 * ndtr(z) - 1) + 2 * sd * np.exp(log_density)))
    unit = np.exp(average(np.log(np.hypot(sd, means - mean))))
    x = mean + np.sinh(NODES)[:, None, None] * unit
    F = np.stack([average(ndtr((each - means) / sd)) for each in x])
    spread = unit * np.tensordot(np.cosh(NODES), F * (1 - F), 1) * (NODES[1] - NODES[0])
    return {
        "actual": actual,
        "mean": mean,
        **_quantiles(x, F),
        "pit": average(ndtr(z)),
        "log_score": log_score,
        "crps": distance - spread,
        "mean_se": standard_error(groups * np.sum(weights * means, axis=1)),
        "log_score_se": standard_error(groups * np.exp(by_group - log_score)),
        "joint_log_score": np.array([_joint(forecast, h, y) for h, y in enumerate(actual)]),
    }


def standard_error(by_group: NumpyArray) -> NumpyArray:
    """Of the mean over the first axis, which runs over independent groups of draws."""
    return by_group.std(axis=0, ddof=1) / math.sqrt(len(by_group))


def _quantiles(x: NumpyArray, F: NumpyArray) -> dict[str, NumpyArray]:
    """Interpolates between the nodes on the probit scale, on which a normal law is a line."""
    probits, wanted = ndtri(np.minimum(F, 1.0)), ndtri(list(FAN.values()))
    found = np.empty((len(FAN), *x.shape[1:]))
    for h, j in np.ndindex(x.shape[1:]):
        finite = np.isfinite(probits[:, h, j])
        found[:, h, j] = np.interp(wanted, probits[finite, h, j], x[finite, h, j])
    return dict(zip(FAN, found, strict=True))


def _joint(forecast: Predictive, h: int, actual: NumpyArray) -> float:
    """The log density of those series that have a value."""
    seen = np.flatnonzero(~np.isnan(actual))
    if not len(seen):
        return math.nan
    root = np.linalg.cholesky(forecast.covariances[:, :, h][..., seen[:, None], seen])
    z = np.linalg.solve(root, (actual - forecast.means[:, :, h])[..., seen, None])[..., 0]
    terms = -(LOG_2PI + z**2) / 2 - np.log(np.diagonal(root, axis1=-2, axis2=-1))
    return float(logsumexp(terms.sum(axis=-1), b=forecast.weights / len(forecast.weights)))


def diebold_mariano(advantage: Annotated[NumpyArray, "time"], horizon: int) -> tuple[float, float]:
    """The statistic and the two-sided p-value for the hypothesis that the mean advantage is zero.

    This is the test of Diebold and Mariano (1995). The variance is Newey and West's, over
    max(horizon - 1, n^(1/3)) lags, and the factor and the Student t for small samples are those of
    Harvey, Leybourne and Newbold (1997). An origin with NaN is left out, but keeps its place in
    time. Both results are NaN if there are too few forecasts, or if the advantage never varies.
    """
    seen = ~np.isnan(advantage)
    n = int(seen.sum())
    if n < max(FEWEST_FORECASTS, 2 * horizon) or np.ptp(advantage[seen]) == 0:
        return math.nan, math.nan
    mean, lags = advantage[seen].mean(), max(horizon - 1, math.ceil(n ** (1 / 3)))
    d = np.where(seen, advantage - mean, 0.0)
    sums = d @ d + 2 * sum((1 - s / (lags + 1)) * (d[s:] @ d[:-s]) for s in range(1, lags + 1))
    statistic = mean * math.sqrt((n - horizon) * (n - horizon + 1) / sums)
    return float(statistic), float(2 * stats.t.sf(abs(statistic), n - 1))
