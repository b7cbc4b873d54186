"""Does the model look like the data? Moments, predictive checks and one-step residuals.

These describe the series as the model measures them, so in logs if it takes the data in logs.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from hcest.analysis.fitted import FittedModel
from hcest.analysis.quantiles import band_table, stacked
from hcest.arrays import NumpyArray
from hcest.statespace import smoother

REPLICATIONS = 1000
LJUNG_BOX_LAGS = 8
# Changes have finite moments even beside unit roots, which would magnify rounding error in a
# longer sum. What is left out after 2^20 periods is below 1e-6 of a shock's variance.
CHANGE_DOUBLINGS = 20
# A level has a unit root if its variance is still growing after 2^31 periods.
LEVEL_DOUBLINGS = 31


@contextmanager
def _undefined_is_nan() -> Iterator[None]:
    """A statistic of a constant series, or of one that is nearly all gaps, is left empty."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        yield


def _centred(x: NumpyArray) -> NumpyArray:
    """Here and below, `x` is by sample, time and series, and NaN in the gaps."""
    return x - np.nanmean(x, axis=1, keepdims=True)


def _autocorrelation(x: NumpyArray, lag: int = 1) -> NumpyArray:
    x = _centred(x)
    return np.nanmean(x[:, lag:] * x[:, :-lag], 1) / np.nanmean(x**2, 1) * (1 - lag / x.shape[1])


def _standardised_moment(x: NumpyArray, order: int) -> NumpyArray:
    x = _centred(x)
    # NumPy takes a third or fourth power far more slowly than a square.
    return np.nanmean(x**2 * x ** (order - 2), axis=1) / np.nanmean(x**2, axis=1) ** (order / 2)


def _sample_moments(x: NumpyArray) -> dict[str, NumpyArray]:
    gaps = np.isnan(x + x[..., :1])
    own, first = (_centred(np.where(gaps, np.nan, part)) for part in (x, x[..., :1]))
    scale = np.sqrt(np.nanmean(own**2, axis=1) * np.nanmean(first**2, axis=1))
    return {
        "mean": np.nanmean(x, axis=1),
        "sd": np.nanstd(x, axis=1),
        "autocorrelation": _autocorrelation(x),
        "correlation": np.nanmean(own * first, axis=1) / scale,
    }


def _population_moments(
    mean: NumpyArray, covariance: NumpyArray, lagged: NumpyArray
) -> dict[str, NumpyArray]:
    variance = covariance.diagonal(axis1=1, axis2=2)
    return {
        "mean": mean,
        "sd": np.sqrt(variance),
        "autocorrelation": lagged.diagonal(axis1=1, axis2=2) / variance,
        "correlation": covariance[:, 0] / np.sqrt(variance * variance[:, :1]),
    }


def _against_data(
    found: dict[str, NumpyArray], data: dict[str, NumpyArray], series: list[str]
) -> pd.DataFrame:
    values = np.stack(list(found.values()), axis=1)
    table = band_table(values, {"statistic": list(found), "variable": series})
    table.insert(2, "data", np.concatenate([data[name][0] for name in found]))
    return table


def _without_own_correlation(table: pd.DataFrame, series: list[str]) -> pd.DataFrame:
    trivial = (table["statistic"] == "correlation") & (table["variable"] == series[0])
    return table[~trivial].reset_index(drop=True)


def _variance_sums(T: NumpyArray, Q: NumpyArray, doublings: int) -> tuple[NumpyArray, NumpyArray]:
    """The sums of T^j Q T'^j over 2^doublings periods, and over half as many."""
    earlier = Q
    for _ in range(doublings):
        earlier, Q, T = Q, Q + T @ Q @ T.mT, T @ T
        T = np.where(np.abs(T) < 1e-100, 0.0, T)  # subnormal numbers are slow
    return Q, earlier


def moments(fitted: FittedModel) -> pd.DataFrame:
    """Population moments beside the sample's: columns kind, transform, statistic, variable, data,
    mean, median, lower and upper.

    The kind is "model" without the measurement errors and "observed" with them. The transform is
    "level" or "change". The correlation is with the first series. A level with a unit root or a
    drift has no moments, and its cells are empty. The model's moments are those of the usual
    variances, whatever scales some periods have.
    """
    space, observed = fitted.space, fitted.observed.to_numpy()[None]
    T, whole_Z = map(np.asarray, (space.T, space.Z))
    shocks, change = smoother.state_noise(space), T - np.eye(T.shape[-1])
    # The change in the state is u_(t-1) + R e_t, where u = (T - I) x is the expected change.
    expected, earlier_expected = _variance_sums(T, change @ shocks @ change.mT, CHANGE_DOUBLINGS)
    level, earlier_level = _variance_sums(T, shocks, LEVEL_DOUBLINGS)
    first, second, third = np.moveaxis(fitted.baseline(3)[..., 0], 1, 0)
    rounding = 1e-12 * (1 + np.abs(first))
    trends, bends = np.abs(second - first) > rounding, np.abs(third - 2 * second + first) > rounding
    # For each transform: the mean, the state's autocovariances, and white noise's share in them.
    laws = {
        "level": (first, level, T @ level, (1, 0)),
        "change": (second - first, expected + shocks, T @ expected + change @ shocks, (2, -1)),
    }
    growth = {"level": level - 1.5 * earlier_level, "change": expected - 1.5 * earlier_expected}
    no_noise = np.zeros((*first.shape, first.shape[1]))
    parts = {"model": (fitted.loadings.model_Z, no_noise)}
    if fitted.has_errors:
        parts["observed"] = (whole_Z, no_noise if space.H is None else np.asarray(space.H))
    tables = {}
    with _undefined_is_nan():
        data = {
            "level": _sample_moments(observed),
            "change": _sample_moments(np.diff(observed, axis=1)),
        }
        for kind, (Z, H) in parts.items():
            found, is_unbounded = {}, bends
            for transform in ("change", "level"):
                mean, now, lagged, (own, shared) = laws[transform]
                variance = (Z @ now @ Z.mT).diagonal(axis1=1, axis2=2)
                grows = (Z @ growth[transform] @ Z.mT).diagonal(axis1=1, axis2=2) > 1e-3 * variance
                is_unbounded = is_unbounded | grows | (trends & (transform == "level"))
                exists = np.where(is_unbounded, np.nan, 1.0)
                W = Z * exists[..., None]
                covariances = W @ now @ W.mT + own * H, W @ lagged @ W.mT + shared * H
                of_model = _population_moments(mean * exists, *covariances)
                found[transform] = _against_data(of_model, data[transform], fitted.series)
            tables[kind] = stacked("transform", {transform: found[transform] for transform in laws})
    return _without_own_correlation(stacked("kind", tables), fitted.series)


def replicated_data(fitted: FittedModel, copies: int, seed: int = 0) -> NumpyArray:
    """Samples like the data, by draw, time, series and copy: as long, with the same gaps, and
    under VECM errors with the same first two periods."""
    space, periods = fitted.space, len(fitted.observed)
    first = fitted.deviations[:, : smoother.presample_length(space)].repeat(copies, axis=-1)
    drawn = smoother.random_disturbances(space, periods, first, np.random.default_rng(seed))
    if space.diffuse is not None:
        # A flat prior cannot be drawn from, so the trends start where the data say they did.
        drawn = drawn._replace(
            initial=drawn.initial + np.asarray(fitted.filtered.first_mean)[..., None]
        )
    samples = smoother.observe(space, drawn) + fitted.baseline(periods)
    return np.where(fitted.seen[..., None], samples, np.nan)


def _test_statistics(x: NumpyArray) -> dict[str, dict[str, NumpyArray]]:
    change = np.diff(x, axis=1)
    early, late = np.array_split(change, 2, axis=1)
    return {
        "level": {"mean": np.nanmean(x, axis=1), "sd": np.nanstd(x, axis=1)},
        "change": {
            **_sample_moments(change),
            "kurtosis": _standardised_moment(change, 4),
            "late sd / early sd": np.nanstd(late, axis=1) / np.nanstd(early, axis=1),
        },
    }


def predictive_check(fitted: FittedModel, seed: int = 0) -> pd.DataFrame:
    """Statistics of replicated samples beside the data's: columns transform, statistic, variable,
    data, mean, median, lower, upper and `share_above`, the share of samples at or above the data.

    With draws from the prior it is the prior predictive check.
    """
    samples = replicated_data(fitted, -(-REPLICATIONS // len(fitted.space.T)), seed)
    samples = samples.transpose(0, 3, 1, 2).reshape(-1, *fitted.seen.shape)
    tables = {}
    with _undefined_is_nan():
        data = _test_statistics(fitted.observed.to_numpy()[None])
        for transform, found in _test_statistics(samples).items():
            excess = np.concatenate([found[name] - data[transform][name] for name in found], axis=1)
            tables[transform] = _against_data(found, data[transform], fitted.series)
            tables[transform]["share_above"] = np.heaviside(excess, 1).mean(axis=0)
    return _without_own_correlation(stacked("transform", tables), fitted.series)


def _standardised_residuals(fitted: FittedModel) -> NumpyArray:
    filtered = fitted.filtered
    sd = np.sqrt(np.diagonal(filtered.error_covariance, axis1=2, axis2=3))
    residuals = np.where(filtered.is_forecast, filtered.errors / sd, np.nan)
    return residuals[:, fitted.likelihood.presample :]


def residuals(fitted: FittedModel) -> pd.DataFrame:
    """Each one-step forecast error over its standard deviation: columns variable, period, mean,
    median, lower and upper. If the model is right they are independent standard normals."""
    axes = {
        "variable": fitted.series,
        "period": fitted.observed.index[fitted.likelihood.presample :],
    }
    return band_table(_standardised_residuals(fitted).swapaxes(1, 2), axes)


def _ljung_box(x: NumpyArray) -> NumpyArray:
    count, length = (~np.isnan(x)).sum(axis=1), x.shape[1]
    lags = range(1, min(LJUNG_BOX_LAGS, length - 1) + 1)
    # A series of a lower frequency has autocorrelations only at some of the lags.
    terms = np.array([_autocorrelation(x, lag) ** 2 / (length - lag) for lag in lags])
    defined = np.isfinite(terms).sum(axis=0)
    return np.where(
        defined, chdtrc(defined, count * (length + 2) * np.nansum(terms, axis=0)), np.nan
    )


def residual_tests(fitted: FittedModel) -> pd.DataFrame:
    """Columns statistic, variable, mean, median, lower and upper, over the posterior.

    The p-values are Ljung and Box's at 8 lags, of the residuals ("independence") and of their
    squares ("constant variance"), and Jarque and Bera's ("normality").
    """
    x = _standardised_residuals(fitted)
    with _undefined_is_nan():
        shape = _standardised_moment(x, 3) ** 2 + (_standardised_moment(x, 4) - 3) ** 2 / 4
        found = {
            "mean": np.nanmean(x, axis=1),
            "sd": np.nanstd(x, axis=1),
            "autocorrelation": _autocorrelation(x),
            "p, independence": _ljung_box(x),
            "p, constant variance": _ljung_box(x**2),
            "p, normality": chdtrc(2, (~np.isnan(x)).sum(axis=1) / 6 * shape),
        }
        axes = {"statistic": list(found), "variable": fitted.series}
        return band_table(np.stack(list(found.values()), axis=1), axes)
