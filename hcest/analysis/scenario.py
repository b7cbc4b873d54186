"""A scenario: the future values that a forecast is to take as given, read from a user's table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from hcest.analysis.forecast import LONGEST_FORECAST, periods_after
from hcest.data import ReadOptions, load_data, period_labels
from hcest.data.periods import FREQUENCIES, frequency_of
from hcest.data.reading.spellings import YEARS
from hcest.data.select import folded
from hcest.errors import InputError, unknown_name
from hcest.models.model import Model

Given: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, Any] | str | Path
# Before a column's name, this asks for the model's variable where a series has the same name.
LEVEL = "level:"


class Condition(NamedTuple):
    """One given value. `kind` and `horizon` are as in the table of a forecast."""

    horizon: int
    kind: str
    variable: str
    value: float


@dataclass(frozen=True)
class Scenario:
    """What a conditional forecast takes as given.

    Attributes:
        by: The shocks that may move to meet the conditions. If none is named, everything may.
        reweight: Whether the conditions also count as evidence on the parameters. They never do
            if shocks are named, because everything but those shocks then keeps its law.
    """

    conditions: Sequence[Condition]
    by: Sequence[str] = ()
    reweight: bool = True

    @property
    def length(self) -> int:
        """The horizon of the last condition."""
        return max(condition.horizon for condition in self.conditions)

    def check(self, model: Model, series: Sequence[str]) -> None:
        """Refuses a name that the model does not have, and a horizon out of reach."""
        place = f"the model '{model.name}'"
        for shock in self.by:
            if shock not in model.shocks:
                raise unknown_name("shock", shock, model.shocks, place)
        for horizon, kind, name, value in self.conditions:
            known = series if kind == "observed" else model.shown_variables
            if name not in known:
                raise unknown_name("variable", name, known, place)
            if not np.isfinite(value):
                raise InputError(f"A given value of {name} is {value}. Correct or blank it.")
            if not 1 <= horizon <= LONGEST_FORECAST:
                raise InputError(
                    f"A value of {name} is given {horizon} periods after the sample, but a "
                    f"forecast reaches 1 to {LONGEST_FORECAST} periods. Check its date."
                )


def stated_scenario(model: Model) -> Scenario | None:
    """That of a .mod file's `conditional_forecast`, whose paths are the variables' own."""
    if (stated := model.conditional_forecast) is None:
        return None
    conditions = [
        Condition(horizon, "level", name, value)
        for name, path in stated.paths.items()
        for horizon, value in path.items()
    ]
    return Scenario(tuple(sorted(conditions, key=lambda each: each.horizon)), tuple(stated.by))


def read_scenario(
    given: Given,
    by: Sequence[str] | str | None,
    model: Model,
    observed: pd.DataFrame,
    read: ReadOptions | None = None,
    reweight: bool = True,
) -> Scenario:
    """From a table or a file with a column for each name. `observed` is the fit's sample."""
    table = _table(given, read).dropna(how="all").dropna(how="all", axis="columns")
    if table.empty:
        raise InputError("The scenario holds no values. Give at least one future value.")
    series = list(observed.columns)
    meant = [_meaning(str(column), series, model) for column in table.columns]
    if all(kind == "observed" for kind, _ in meant):
        table = _dated_as(observed[[name for _, name in meant]], table)
    horizons = _horizons(table.index, observed.index)
    for kind, name in meant:
        if meant.count((kind, name)) > 1:
            raise InputError(f"Two columns of the scenario both stand for {name}. Keep one.")
    conditions = [
        Condition(int(horizon), kind, name, float(value))
        for horizon, row in zip(horizons, table.to_numpy(), strict=True)
        for (kind, name), value in zip(meant, row, strict=True)
        if not np.isnan(value)
    ]
    shocks = [by] if isinstance(by, str) else () if by is None else by
    scenario = Scenario(tuple(conditions), tuple(dict.fromkeys(shocks)), bool(reweight))
    scenario.check(model, series)
    return scenario


def _table(given: Given, read: ReadOptions | None) -> pd.DataFrame:
    """The table as the reader of data gives it, but with any numbers that label its rows kept."""
    if isinstance(given, Mapping):
        try:
            paths = {name: pd.Series(path) for name, path in given.items()}
            given = pd.DataFrame(paths).sort_index()
        except (TypeError, ValueError):
            raise InputError(
                "Give every path of the scenario in the same way: as a list of numbers, or as "
                'numbers by date, such as {"2010Q1": 2.0}.'
            ) from None
    if isinstance(given, pd.Series):
        given = given.to_frame()
    if isinstance(given, pd.DataFrame) and given.isna().all(axis=None):
        return pd.DataFrame()
    numbers = None
    if isinstance(given, pd.DataFrame) and given.index.dtype.kind in "iu":
        if given.index.isin(YEARS).all():
            given = given.rename_axis("year")
        else:
            # The row labels of pandas count from 0, and horizons from 1.
            numbers, given = given.index + int(0 in given.index), given.reset_index(drop=True)
    table = load_data(given, read)
    if isinstance(table.index, pd.PeriodIndex):
        return table
    if numbers is not None and len(numbers) == len(table):
        table = table.set_axis(numbers)
    for column in table.columns:
        if folded(column) in ("horizon", "period") and (table[column] % 1 == 0).all():
            return table.set_index(table[column].astype(int)).drop(columns=column)
    return table


def _dated_as(observed: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Annual values of series that the sample holds once a year move to the year's last period,
    where the sample has them. The same goes for quarterly series in a monthly sample."""
    seen, own = observed.dropna(how="all").index, table.index
    if isinstance(seen, pd.PeriodIndex) and isinstance(own, pd.PeriodIndex):
        is_coarser = own[0].asfreq(seen.freq, "start") != own[0].asfreq(seen.freq, "end")
        if is_coarser and seen.asfreq(own.freq).asfreq(seen.freq, "end").equals(seen):
            return table.set_axis(own.asfreq(seen.freq, "end"))
    return table


def _horizons(periods: pd.Index, sample: pd.Index) -> Any:
    """How far each period lies after the sample. Numbers are horizons, unless they continue the
    numbers of an undated sample."""
    first = period_labels(periods_after(sample, 1))[0]
    if not isinstance(periods, pd.PeriodIndex):
        continues = not isinstance(sample, pd.PeriodIndex) and periods.min() > sample[-1]
        horizons = periods - sample[-1] if continues else periods
    elif not isinstance(sample, pd.PeriodIndex):
        raise InputError(
            "The scenario has dates, but the fit's data have none. Leave the dates out, so that "
            "the first row is the period after the sample, or date the sample with --start."
        )
    else:
        horizons = _at_frequency_of(sample, periods).asi8 - sample[-1].ordinal
    if horizons.min() < 1:
        early = period_labels(periods[horizons < 1])[-1]
        raise InputError(
            f"The scenario gives a value for {early}, which is not after the sample. Its first "
            f"period can be {first}: delete the earlier rows, or estimate on a shorter sample."
        )
    if len(set(horizons)) < len(horizons):
        raise InputError("The scenario has two rows for one period. Keep one.")
    return horizons


def _at_frequency_of(sample: pd.PeriodIndex, periods: pd.PeriodIndex) -> pd.PeriodIndex:
    """A few dates such as 2010-01-01 do not show their frequency, so each stands for its period."""
    own, wanted = frequency_of(periods), frequency_of(sample)
    converted, order = periods.asfreq(sample.freq), list(FREQUENCIES)
    if order.index(str(own)) < order.index(str(wanted)) or converted.has_duplicates:
        example = period_labels(periods_after(sample, 1))[0]
        raise InputError(
            f"The scenario is {own}, but the fit's data are {wanted}. Give one row for each "
            f"period, dated as in {example}."
        )
    return converted


def _meaning(column: str, series: Sequence[str], model: Model) -> tuple[str, str]:
    """The kind and the name. An exact spelling goes first, and a series before a variable."""
    known = [("level", name) for name in model.shown_variables]
    if not column.startswith(LEVEL):
        known = [("observed", name) for name in series] + known
    column = column.removeprefix(LEVEL).strip()
    matches = [each for each in known if each[1] == column]
    matches = matches or [each for each in known if folded(each[1]) == folded(column)]
    names = list(dict.fromkeys(name for _, name in matches))
    if len(names) > 1:
        raise InputError(f"The scenario's '{column}' could be {' or '.join(names)}. Rename it.")
    if column in model.shocks and not matches:
        raise InputError(
            f"{column} is a shock, and a scenario gives values of series or variables. To have "
            f"that shock bring them about, add --by {column}."
        )
    if not matches:
        choices = dict.fromkeys(name for _, name in known)
        raise unknown_name("series or variable", column, choices, "the scenario")
    return matches[0]
