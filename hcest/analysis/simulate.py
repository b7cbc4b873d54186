"""Simulating a solved model, to first order or to second order with pruning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr

from hcest.analysis.moments import PathMoments, hp_cycle
from hcest.analysis.responses import (
    NEGLIGIBLE_SD,
    labelled_responses,
    response_names,
    rule_responses,
)
from hcest.arrays import NumpyArray
from hcest.errors import InputError, unknown_name
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.solver.second_order import DecisionRule, decision_rule

Shocks = Annotated[NumpyArray, "time shock path"]
Deviations = Annotated[NumpyArray, "variable path time"]

FEWEST_PERIODS = 8
MOST_VALUES = 50_000_000  # 400 MB


def simulate_paths(
    rule: DecisionRule,
    shocks: Shocks,
    variables: Sequence[str] | None = None,
    initial: Mapping[str, Any] | None = None,
) -> Deviations:
    """Deviations from the steady state, given standard normal shocks.

    `initial` holds deviations in the period before the first; the others are zero. At second
    order the squares are those of the first-order path (the pruning of Kim, Kim, Schaumburg and
    Sims, 2008), so a path cannot explode unless that one does.
    """
    names = list(rule.model.variables)
    kept = [names.index(name) for name in variables or names]
    rows, m = [*rule.lagged, *kept], len(rule.lagged)
    periods, _, count = shocks.shape
    first = rule.first[rows]
    linear, correction = np.zeros((m, count)), np.zeros((m, count))
    for name, deviation in (initial or {}).items():
        linear[rule.state_names.index(f"{name}(-1)")] = deviation
    second = None if rule.second is None else rule.second[rows]
    paths = np.empty((periods, len(kept), count))
    for t, e in enumerate(shocks):
        w = np.vstack([linear, e])
        x = first @ w + rule.constant[rows, None]
        linear, paths[t] = x[:m], x[m:]
        if second is not None:
            squares = np.einsum("vip,ip->vp", second @ w, w)
            x = first[:, :m] @ correction + (squares + rule.risk[rows, None]) / 2
            correction = x[:m]
            paths[t] += x[m:]
    return np.ascontiguousarray(paths.transpose(1, 2, 0))


def impulse_paths(
    rule: DecisionRule, shock: str, periods: int, variables: Sequence[str] | None = None
) -> Annotated[NumpyArray, "variable time"]:
    """The responses of some variables to one standard deviation of `shock`."""
    model = rule.model
    kept = [model.variables.index(name) for name in variables or model.variables]
    return np.array(list(rule_responses(rule, periods))).T[model.shocks.index(shock), kept]


def mean_responses(rule: DecisionRule, horizon: int) -> xr.DataArray:
    """All the rule's responses, by shock, variable and horizon."""
    return labelled_responses(rule.model, rule_responses(rule, horizon))


def trend_before(growth: Annotated[NumpyArray, "... time"]) -> Annotated[NumpyArray, "... time"]:
    """The log of a stock when each period opens, from its log growth during each period."""
    return np.cumsum(growth, axis=-1) - growth


def _source(model: Model, name: str) -> str:
    return name if name in model.variables else name.removesuffix("_level")


@dataclass(frozen=True, eq=False)
class Simulation:
    """`deviations` is by variable, path and period, in logs for the model's `log_variables`.

    A variable that was divided by a stochastic trend comes again as `NAME_level`, with the
    trend's surprises since the first period put back.
    """

    model: Model
    steady_state: pd.Series
    deviations: xr.DataArray

    def _in_logs(self) -> NumpyArray:
        logged = {*self.model.log_variables, *(f"{name}_level" for name in self.model.trending)}
        return np.array([name in logged for name in self.steady_state.index])

    def levels(self) -> xr.DataArray:
        """In the model's own units."""
        levels = self.deviations.copy()
        for x, steady, logged in zip(
            levels.values, self.steady_state, self._in_logs(), strict=True
        ):
            x[:] = steady * np.exp(x) if logged else steady + x
        return levels.rename("levels")

    def moments(self, hp: float | None = None, reference: str | None = None) -> pd.DataFrame:
        """Each statistic is taken path by path, then averaged. `sd_se` is the mean's error.

        `hp` is the Hodrick-Prescott smoothing, which does not apply to `mean`. `relative_sd` and
        `correlation` refer to `reference`, by default the first variable.
        """
        names = list(self.steady_state.index)
        if reference is not None and reference not in names:
            raise unknown_name("variable", reference, names, "the simulation")
        if hp is not None and not 0 < hp < np.inf:
            raise InputError(f"The HP smoothing must be positive, such as 1600, not {hp:g}.")
        x = self.deviations.values
        spread = np.ptp(x, axis=-1).max(axis=1)
        moves = spread > NEGLIGIBLE_SD * spread.max()
        found = PathMoments((hp_cycle(x, hp) if hp else x) * moves[:, None, None])
        base, sd, count = names.index(reference or names[0]), found.sd(), x.shape[1]
        columns = {
            "steady_state": self.steady_state.to_numpy(),
            "mean": self.levels().values.mean(axis=(1, 2)),
            "sd": sd.mean(axis=1),
            "sd_se": sd.std(axis=1, ddof=1) / np.sqrt(count) if count > 1 else np.nan,
            "relative_sd": found.relative_sd(base).mean(axis=1),
            "autocorrelation": found.autocorrelation().mean(axis=1),
            "correlation": found.correlation(base).mean(axis=1),
        }
        return pd.DataFrame(columns, pd.Index(names, name="variable"))


def simulate(
    model: Model | str | Path,
    parameters: Mapping[str, Any] | None = None,
    *,
    periods: int = 200,
    paths: int = 500,
    burn_in: int = 200,
    order: int = 1,
    seed: int = 0,
    variables: Sequence[str] | None = None,
) -> Simulation:
    """Simulates paths that start at the steady state. A model with a drift keeps it.

    Args:
        model: A `Model`, the name of a built-in one, or the path of a `.py` or `.mod` file.
        parameters: Values that replace the model's defaults.
        periods: The length of each path.
        paths: The number of paths.
        burn_in: The number of further periods that are simulated first and then dropped.
        order: 1, or 2 for the pruned second order.
        seed: The seed of the shocks.
        variables: The variables to keep; by default all.

    Returns:
        The paths, whose `moments` method gives the business-cycle statistics.

    Raises:
        InputError: If the model has no unique stable solution, or the paths would be too large.

    Example:
        >>> hcest.simulate("ar.mod", periods=100, paths=20).moments().index.tolist()
        ['y']
    """
    model = load_model(model)
    known = response_names(model)
    names = list(dict.fromkeys(variables or known))
    for name in names:
        if name not in known:
            raise unknown_name("variable", name, known, f"the model '{model.name}'")
    _check_size(periods, paths, burn_in, seed, len(names) + len(model.shocks))
    rule = decision_rule(model, parameters, order)

    shape = (burn_in + periods, len(model.shocks), paths)
    shocks = np.random.default_rng(seed).standard_normal(shape)
    sources = [_source(model, name) for name in names]
    x = simulate_paths(rule, shocks, [*sources, *filter(None, [model.growth])])[..., burn_in:]
    if model.growth:
        x, growth = x[:-1], x[-1]
        x[np.array(names) != np.array(sources)] += trend_before(growth)
    coords = {"variable": names, "path": np.arange(paths), "period": np.arange(1, periods + 1)}
    steady = [rule.steady_state[model.variables.index(name)] for name in sources]
    deviations = xr.DataArray(x, coords, list(coords), name="deviations")
    return Simulation(model, pd.Series(steady, names), deviations)


def _check_size(periods: int, paths: int, burn_in: int, seed: int, series: int) -> None:
    least = {
        "number of periods": (periods, FEWEST_PERIODS),
        "number of paths": (paths, 1),
        "burn-in": (burn_in, 0),
        "seed": (seed, 0),
    }
    for name, (value, lowest) in least.items():
        if not isinstance(value, int | np.integer) or value < lowest:
            raise InputError(f"The {name} must be a whole number from {lowest} up, not {value}.")
    if (size := (periods + burn_in) * paths * series) > MOST_VALUES:
        raise InputError(
            f"This simulation would hold {size:,} values, and the limit is {MOST_VALUES:,}. Ask "
            "for fewer paths, periods or variables."
        )
