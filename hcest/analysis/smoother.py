"""What the data say of states, shocks and errors; where each movement came from; forecasts.

Bands hold the uncertainty about the parameters and, given those, about the states. Means are
exact given the parameters. Whatever was taken out of the data on the way in is put back, so the
observed series are in the units of the user's data.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import exprel

from hcest.analysis.fitted import FittedModel
from hcest.analysis.quantiles import BAND, band_table, stacked
from hcest.arrays import NumpyArray
from hcest.errors import InputError, unknown_name
from hcest.statespace import smoother
from hcest.statespace.smoother import Disturbances, propagate

FORECAST_HORIZON = 20
LONGEST_FORECAST = 400
# About this many simulated paths stand behind a forecast, however many draws there are.
FORECAST_PATHS = 4000
FAN = {**BAND, "q25": 0.25, "q75": 0.75}


def _disturbances(fitted: FittedModel, seed: int) -> Disturbances:
    """Two paths: the mean given the data, and a draw given the data."""
    space, d = fitted.space, fitted.deviations
    expected = smoother.smoothed_disturbances(space, fitted.filtered, d)
    sampled = smoother.sampled_disturbances(space, d, fitted.seen, np.random.default_rng(seed))
    return Disturbances(*(np.concatenate(two, -1) for two in zip(expected, sampled, strict=True)))


def _errors(fitted: FittedModel, disturbances: Disturbances, states: NumpyArray) -> NumpyArray:
    """All measurement errors: the model's own white ones, and those that were added."""
    of_errors = np.asarray(fitted.space.Z) - fitted.loadings.model_Z
    return of_errors[:, None] @ states + disturbances.noise


def _summary(paths: NumpyArray, names: Sequence[str], periods: pd.Index) -> pd.DataFrame:
    """`paths` is by draw, time, name and the two paths of `_disturbances`. It may go on past
    `names`, with a model's auxiliary variables."""
    paths = paths.swapaxes(1, 2)[:, : len(names)]
    axes = {"variable": names, "period": periods}
    return band_table(paths[..., 1], axes, mean=paths[..., 0].mean(axis=0))


def smooth(fitted: FittedModel, seed: int = 0) -> pd.DataFrame:
    """Columns kind, variable, period, mean, median, lower and upper. The kinds are:

    deviation: a variable less its steady state, in logs if the model takes it in logs.
    level: the variable in the model's own units. An observed variable of a .mod file includes the
        mean and the trend of its series.
    trend: the log of the stochastic trend, steady growth included; 0 in the first period.
    shock: in standard deviations.
    fitted, error: the model's part of an observed series and its measurement error, which add
        up to the data.
    """
    model, periods = fitted.model, fitted.observed.index
    disturbances = _disturbances(fitted, seed)
    states = propagate(fitted.space, disturbances)
    own = fitted.model_part(states)
    paths = {
        "deviation": (fitted.variable_deviations(states), model.shown_variables),
        "level": (fitted.variable_levels(states), model.shown_variables),
        "shock": (disturbances.shocks[:, :, : len(model.shocks)], model.shocks),
        "fitted": (fitted.in_data_units(own), fitted.series),
    }
    if model.growth:
        growth = np.log(paths["level"][0][:, :, [model.variables.index(model.growth)]])
        paths["trend"] = (np.cumsum(growth, axis=1) - growth, ["trend"])
    if fitted.has_errors:
        whole = fitted.in_data_units(own + _errors(fitted, disturbances, states))
        paths["error"] = (whole - paths["fitted"][0], fitted.series)
    return stacked("kind", {kind: _summary(*path, periods) for kind, path in paths.items()})


def decomposition(
    fitted: FittedModel, variables: Sequence[str] = (), seed: int = 0
) -> pd.DataFrame:
    """Columns kind, source, variable, period, mean, median, lower and upper.

    An "observed" series is the sum of the means of its sources: each shock, "initial" (the state
    before the sample), "errors" and "steady state" (with any mean, trend or drift). If the model
    takes the data in logs, the series' distance from that last part is shared among the others in
    proportion to their contributions in logs. Of kind "model" are the deviations of the model's
    `variables`, which have the shocks, "initial" and, if the model drifts, "steady state".

    A model with groups of shocks has a last column, group: each source's group, or its own name.
    """
    model, space, periods = fitted.model, fitted.space, fitted.observed.index
    variables = list(dict.fromkeys([variables] if isinstance(variables, str) else variables))
    for name in variables:
        if name not in model.variables:
            raise unknown_name("variable", name, model.variables, f"the model '{model.name}'")
    disturbances = _disturbances(fitted, seed)
    whole = propagate(space, disturbances)
    errors, baseline = _errors(fitted, disturbances, whole), fitted.baseline(len(periods))
    model_Z, places = fitted.loadings.model_Z[:, None], list(map(model.variables.index, variables))
    weight: NumpyArray | float = 1.0
    if fitted.likelihood.observables.take_logs:
        weight = np.exp(baseline) * exprel(model_Z @ whole + errors)
    of_series, of_variables = {}, {}
    for place, source in enumerate([*model.shocks, "initial"]):
        is_shock = place < len(model.shocks)
        only = is_shock & (np.arange(disturbances.shocks.shape[2]) == place)[:, None]
        initial, shocks = disturbances.initial * (not is_shock), disturbances.shocks * only
        states = propagate(space, Disturbances(initial, shocks, errors, errors[:, :0]))
        of_series[source] = _summary(weight * (model_Z @ states), fitted.series, periods)
        if variables:
            chosen = fitted.loadings.variable_Z[:, None, places] @ states
            of_variables[source] = _summary(chosen, variables, periods)
    if fitted.has_errors:
        of_series["errors"] = _summary(weight * errors, fitted.series, periods)
    steady = fitted.in_data_units(baseline).repeat(2, axis=-1)
    of_series["steady state"] = _summary(steady, fitted.series, periods)
    if variables and (drift := fitted.variable_deviations(0 * whole)[:, :, places]).any():
        of_variables["steady state"] = _summary(drift, variables, periods)
    kinds = {"observed": of_series, "model": of_variables}
    table = stacked("kind", {kind: stacked("source", part) for kind, part in kinds.items() if part})
    if group_of := {shock: name for name, group in model.shock_groups.items() for shock in group}:
        table["group"] = table["source"].map(lambda source: group_of.get(source, source))
    return table


def forecast(fitted: FittedModel, horizon: int = FORECAST_HORIZON, seed: int = 0) -> pd.DataFrame:
    """Columns kind, variable, period, horizon, mean, median, lower, upper, q25 and q75.

    The kinds are "observed", measurement errors included, and "level", the model's variables in
    their own units. Horizon 1 is the period after the sample.
    """
    check_forecast_horizon(horizon)
    filtered, length = fitted.filtered, len(fitted.observed)
    ahead = fitted.space._replace(
        covariance=filtered.next_covariance, presample_gain=None, shock_scale=None, first_scale=None
    )
    draws, rng = len(ahead.T), np.random.default_rng(seed)
    pairs = -(-FORECAST_PATHS // (2 * draws))
    drawn = smoother.random_disturbances(ahead, horizon, np.empty((draws, 0, 0, pairs)), rng)
    # With each path comes its opposite, so the mean of a linear series has no simulation error.
    drawn = Disturbances(*(np.concatenate([part, -part], axis=-1) for part in drawn))
    drawn = drawn._replace(initial=drawn.initial + np.asarray(filtered.next_mean)[..., None])
    states = propagate(ahead, drawn)
    observed = fitted.model_part(states, length) + _errors(fitted, drawn, states)
    paths = {
        "observed": (fitted.in_data_units(observed), fitted.series),
        "level": (fitted.variable_levels(states, length), fitted.model.shown_variables),
    }
    periods = _periods_after(fitted.observed.index, horizon)
    tables = {}
    for kind, (values, names) in paths.items():
        pooled = values[:, :, : len(names)].transpose(0, 3, 2, 1).reshape(-1, len(names), horizon)
        tables[kind] = band_table(pooled, {"variable": names, "period": periods}, quantiles=FAN)
        tables[kind].insert(2, "horizon", np.tile(np.arange(1, horizon + 1), len(names)))
    return stacked("kind", tables)


def check_forecast_horizon(horizon: int) -> None:
    if not 1 <= horizon <= LONGEST_FORECAST:
        raise InputError(f"A forecast reaches 1 to {LONGEST_FORECAST} periods, not {horizon}.")


def _periods_after(index: pd.Index, count: int) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count)
    step = index[-1] - index[-2] if len(index) > 1 else 1
    return pd.Index([index[-1] + step * ahead for ahead in range(1, count + 1)])
