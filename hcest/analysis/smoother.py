"""What the data say of states, shocks and errors, and where each movement came from.

Bands hold the uncertainty about the parameters and, given those, about the states. Means are
exact given the parameters. Whatever was taken out of the data on the way in is put back, so the
observed series are in the units of the user's data.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import exprel

from hcest.analysis.fitted import FittedModel
from hcest.analysis.quantiles import band_table, stacked
from hcest.arrays import NumpyArray
from hcest.errors import unknown_name
from hcest.statespace import smoother
from hcest.statespace.smoother import Disturbances, propagate


def _disturbances(fitted: FittedModel, seed: int) -> Disturbances:
    """Two paths: the mean given the data, and a draw given the data."""
    given = fitted.space, fitted.filtered, fitted.deviations
    expected = smoother.smoothed_disturbances(*given)
    sampled = smoother.sampled_disturbances(*given, fitted.seen, np.random.default_rng(seed))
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
    shock: in its usual standard deviations, whatever scale the period has.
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
