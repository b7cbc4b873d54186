"""Periods that a fitted model finds wildly improbable.

A few extreme periods inflate the estimated variances, and so look milder than they are. Each
series' largest forecast errors are therefore measured against its other ones, as in Rosner's (1983)
test for many outliers.
"""

from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hcest.analysis.draws import fitted_at, points_at
from hcest.arrays import NumpyArray
from hcest.data import period_labels
from hcest.data.periods import spans
from hcest.posterior.posterior import Posterior
from hcest.statespace.kalman import Filtered

# An outlier is at least this many standard deviations from its forecast. Ordinary data have fat
# tails: in Smets and Wouters' sample, the interest rate of 1980Q4 reaches 6.6.
OUTLIER_SD = 7.0
# In a short series the limit is higher, so that a normal error passes it with this probability.
FALSE_ALARM = 1e-6
# At most this share of a series can be outliers, or three values if that is more.
LARGEST_SHARE = 0.1
# An error below this is probable even under the fitted variance, however small the others are.
PROBABLE_SD = 2.5
FEWEST_VALUES = 8
DRAWS = 16
LISTED_PERIODS = 8


class Outlier(NamedTuple):
    """`size` is the series' forecast error, in standard deviations of its ordinary errors."""

    period: str
    series: str
    size: float


def find_outliers(
    posterior: Posterior,
    positions: Annotated[NumpyArray, "draw coordinate"],
    terms: Annotated[NumpyArray, "time"],
) -> list[Outlier]:
    """The outliers by period. `terms` is the posterior mean of each period's log-likelihood.

    The filter is run, and compiled, only if the terms give cause.
    """
    observed = posterior.observed.iloc[-len(terms) :]
    if not is_suspicious(terms, observed.notna().to_numpy()):
        return []
    chosen = positions[np.linspace(0, len(positions) - 1, DRAWS).astype(int)]
    filtered = fitted_at(posterior, points_at(posterior, chosen)).filtered
    sizes, periods = outlier_sizes(filtered, len(terms)), period_labels(observed.index)
    return [
        Outlier(periods[t], observed.columns[i], float(sizes[t, i])) for t, i in np.argwhere(sizes)
    ]


def is_suspicious(
    terms: Annotated[NumpyArray, "time"], seen: Annotated[NumpyArray, "time obs"]
) -> bool:
    """Whether any periods are improbable enough that they might be outliers.

    An error of z standard deviations lowers a period's term by z^2 / 2. If m of n errors are c
    times the usual size, the estimated variance grows so that each has z^2 = c^2 / (1 + c^2 m / n).
    """
    # Terms compare only between periods in which the same series are observed.
    for pattern in np.unique(seen[seen.any(axis=1)], axis=0):
        own = np.sort(terms[(seen == pattern).all(axis=1)])
        if len(own) < FEWEST_VALUES:
            return True
        m = np.arange(1, _most_outliers(len(own)) + 1)
        masked = OUTLIER_SD**2 / (1 + OUTLIER_SD**2 * m / len(own))
        # The margin allows for the errors of the other series.
        if (2 * (np.median(own) - own[: len(m)]) > 0.75 * masked).any():
            return True
    return False


def outlier_sizes(filtered: Filtered, periods: int) -> Annotated[NumpyArray, "time obs"]:
    """For the last periods of many draws' filters: the size of each outlier, and otherwise 0.

    If no series stands out by itself in a period, each is judged given the others of that period.
    That finds a break in the relation between series that usually move together.
    """
    v, F = np.asarray(filtered.errors), np.asarray(filtered.error_covariance)
    known, precision = np.asarray(filtered.is_forecast).all(axis=0), np.linalg.inv(F)
    standardised = (
        v / np.sqrt(F.diagonal(axis1=2, axis2=3)),
        (precision @ v[..., None])[..., 0] / np.sqrt(precision.diagonal(axis1=2, axis2=3)),
    )
    alone, given_others = (
        np.apply_along_axis(_unmasked, 0, np.where(known, z.mean(axis=0), np.nan)[-periods:])
        for z in standardised
    )
    return np.where(alone.any(axis=1, keepdims=True), alone, given_others)


def _unmasked(z: Annotated[NumpyArray, "time"]) -> Annotated[NumpyArray, "time"]:
    """The most errors of one series that stand out from the rest, in units of the rest."""
    sizes = np.zeros(len(z))
    order = np.argsort(-np.abs(z))[: np.isfinite(z).sum()]
    for m in range(_most_outliers(len(order)) * (len(order) >= FEWEST_VALUES), 0, -1):
        largest, rest = order[:m], z[order[m:]]
        unit = np.clip(np.sqrt(np.mean(rest**2)), np.finfo(float).eps, 1.0)
        limit = max(OUTLIER_SD, -special.stdtrit(len(rest), FALSE_ALARM / 2))
        if abs(z[largest[-1]]) > max(limit * unit, PROBABLE_SD):
            sizes[largest] = z[largest] / unit
            break
    return sizes


def _most_outliers(count: int) -> int:
    return max(3, int(LARGEST_SHARE * count))


def outlier_warning(outliers: list[Outlier], index: pd.Index) -> str:
    """Names the worst periods and the remedies. `index` holds the periods of the sample."""
    worst = dict.fromkeys(each.period for each in sorted(outliers, key=lambda x: -abs(x.size)))
    shown = index[np.isin(period_labels(index), list(worst)[:LISTED_PERIODS])]
    listed = []
    for period in period_labels(shown):
        sizes = (f"{each.series} {each.size:+.0f}" for each in outliers if each.period == period)
        listed.append(f"{period} ({', '.join(sizes)})")
    others = f", and {len(worst) - len(shown)} more" * (len(worst) > len(shown))
    flags = " ".join(f"--exclude {each}" for each in spans(shown))
    return (
        f"The model finds these periods wildly improbable: {', '.join(listed)}{others}. The "
        "numbers are forecast errors in standard deviations of the other periods. Such outliers "
        "can dominate the estimates and the evidence. If the data are right, treat the periods as "
        f"missing ({flags}), give them larger variances ([scales] in a config file, or "
        "heteroskedastic_shocks in a .mod file), or choose a --sample without them."
    )
