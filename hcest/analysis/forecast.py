"""Forecasts: the law of the periods after the sample, and paths simulated from it."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from hcest.analysis.fitted import Equation, FittedModel
from hcest.analysis.quantiles import BAND, band_table, stacked
from hcest.arrays import NumpyArray
from hcest.errors import InputError
from hcest.statespace.smoother import Disturbances, propagate, random_disturbances, space_ahead
from hcest.statespace.state_space import StateSpace

FORECAST_HORIZON = 20
LONGEST_FORECAST = 400
# About this many simulated paths stand behind a forecast, however many draws there are.
FORECAST_PATHS = 4000
FAN = {**BAND, "q25": 0.25, "q75": 0.75}


class Future(NamedTuple):
    """The periods after the sample, given the data, at each parameter draw.

    Attributes:
        space: Its first period is the one after the sample.
        observed: The observed series, to which the white errors are still to be added.
        level: The model's variables.
    """

    space: StateSpace
    observed: Equation
    level: Equation

    @property
    def horizon(self) -> int:
        return self.observed.constant.shape[1]


def future_of(fitted: FittedModel, horizon: int) -> Future:
    length = len(fitted.observed)
    space = space_ahead(fitted.space, fitted.filtered, length, horizon)
    equations = fitted.series_equation(horizon, length), fitted.level_equation(horizon, length)
    return Future(space, *equations)


def free_disturbances(future: Future, seed: int) -> Disturbances:
    """Each path comes with its opposite, so the mean of a linear series has no simulation error."""
    draws, rng = len(future.space.T), np.random.default_rng(seed)
    no_presample = np.empty((draws, 0, 0, -(-FORECAST_PATHS // (2 * draws))))
    drawn = random_disturbances(future.space, future.horizon, no_presample, rng)
    drawn = Disturbances(*(np.concatenate([part, -part], axis=-1) for part in drawn))
    return drawn._replace(initial=drawn.initial + np.asarray(future.space.mean)[..., None])


def forecast(fitted: FittedModel, horizon: int = FORECAST_HORIZON, seed: int = 0) -> pd.DataFrame:
    """Columns kind, variable, period, horizon, mean, median, lower, upper, q25 and q75.

    The kinds are "observed", measurement errors included, and "level", the model's variables in
    their own units. Horizon 1 is the period after the sample.
    """
    check_forecast_horizon(horizon)
    future = future_of(fitted, horizon)
    return forecast_table(fitted, future, free_disturbances(future, seed))


def forecast_table(fitted: FittedModel, future: Future, drawn: Disturbances) -> pd.DataFrame:
    """The table of `forecast`, for the paths that these disturbances give."""
    states, index = propagate(future.space, drawn), fitted.observed.index
    tables = {
        "observed": fan_table(future.observed.at(states, drawn.noise), fitted.series, index),
        "level": fan_table(future.level.at(states), fitted.model.shown_variables, index),
    }
    return stacked("kind", tables)


def fan_table(paths: NumpyArray, names: Sequence[str], sample: pd.Index) -> pd.DataFrame:
    """Bands of paths that follow the sample, by draw, time, name and path.

    The paths may go on past `names`, with a model's auxiliary variables.
    """
    draws, horizon, _, count = paths.shape
    shape = (draws * count, len(names), horizon)
    pooled = paths[:, :, : len(names)].transpose(0, 3, 2, 1).reshape(shape)
    axes = {"variable": names, "period": periods_after(sample, horizon)}
    table = band_table(pooled, axes, quantiles=FAN)
    table.insert(2, "horizon", np.tile(np.arange(1, horizon + 1), len(names)))
    return table


def check_forecast_horizon(horizon: int) -> None:
    if not isinstance(horizon, Integral) or not 1 <= horizon <= LONGEST_FORECAST:
        raise InputError(f"A forecast reaches 1 to {LONGEST_FORECAST} periods, not {horizon!r}.")


def periods_after(index: pd.Index, count: int) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count)
    step = index[-1] - index[-2] if len(index) > 1 else 1
    return pd.Index([index[-1] + step * ahead for ahead in range(1, count + 1)])
