"""From a user's data to the sample that a model observes, with a record of what was taken out."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hcest.data import ReadOptions, Recipe, load_data, period_labels, select_columns, select_sample
from hcest.errors import HcestWarning, InputError
from hcest.models.model import Model, Observables
from hcest.solver.structure import structure

DataSource: TypeAlias = pd.DataFrame | str | Path | None
# These reading options also apply to a table that has been read already.
OPTIONS_OF_ANY_TABLE = {"start", "names", "frequency", "aggregate"}


@dataclass(frozen=True, eq=False)
class Sample:
    """The series whose density is the likelihood, and how they relate to the user's data.

    Attributes:
        observed: One column for each series, in the model's order, after every transformation.
        trend_start: How many periods a linear trend has already run in the first period.
        means: The sample mean that was subtracted from each series, if any was.
    """

    observed: pd.DataFrame
    trend_start: float = 0.0
    means: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """All but the series, for a run's record."""
        return {"trend_start": self.trend_start, "means": self.means}


def read_sample(
    model: Model,
    observables: Observables,
    data: DataSource = None,
    sample: str | None = None,
    read: ReadOptions | None = None,
    recipe: Recipe | None = None,
) -> Sample:
    """Reads the data, cuts the sample and transforms it as the model asks.

    The sample is the first that is given of `sample`, the recipe's and the model's own. However it
    is cut, trends count their periods from the first row of the data.
    """
    if recipe is None:
        table = select_sample(_table(observables, data, read), None)
        periods = table.index
        table = select_sample(table, sample or _default_sample(periods, observables))
    else:
        names_a_file = data is not None or recipe.main.source is not None or recipe.files
        if not names_a_file and observables.data:
            read = recipe.main.options.overridden_by(read)
            data = _own_file(observables, read)
        periods = recipe.periods(data, read)
        sample = sample or recipe.sample or _default_sample(periods, observables)
        table = recipe.build(data, read, sample)

    observed = _transformed(model, observables, table)
    if observables.demean:
        # A trend is taken about its own mean too, as in Dynare.
        means, start = observed.mean(), (1 - len(observed)) / 2 if observables.drift else 0.0
        return Sample(observed - means, start, means.to_dict())
    rows_before = periods.get_loc(table.index[0]) if observables.drift else 0
    if rows_before and _is_relative_to_sample(model, observables, table, observed):
        rows_before = 0
    return Sample(observed, float(rows_before))


def _table(observables: Observables, data: DataSource, read: ReadOptions | None) -> pd.DataFrame:
    return load_data(_own_file(observables, read) if data is None else data, read)


def _own_file(observables: Observables, read: ReadOptions | None) -> DataSource:
    """The model's data, read as its file says unless the user says how to lay that file out."""
    if observables.read_data and (not read or read.given().keys() <= OPTIONS_OF_ANY_TABLE):
        return observables.read_data(observables.data)
    return observables.data


def _transformed(model: Model, observables: Observables, table: pd.DataFrame) -> pd.DataFrame:
    if observables.from_data:
        table = observables.from_data(table.copy())
    observed = select_columns(table, list(structure(model, observables).series))
    if not observables.take_logs:
        return observed
    for name in observed.columns[(observed <= 0).any()]:
        raise InputError(
            f"loglinear takes the logarithm of the data, but {name} is not positive throughout. "
            "If the data are in logs already, add the option logdata."
        )
    return observed.map(np.log)


def _is_relative_to_sample(
    model: Model, observables: Observables, table: pd.DataFrame, observed: pd.DataFrame
) -> bool:
    """Whether the model's own transformation measures the series from the sample's start.

    Such series begin anew with every sample, so their trend must begin there too.
    """
    if observables.with_trend or len(table) < 2:
        return True
    later = _transformed(model, observables, table.iloc[1:])
    return bool(((later - observed).abs() > 1e-12 * observed.abs().max()).any(axis=None))


def _default_sample(periods: pd.Index, observables: Observables) -> str | None:
    """The model's usual sample if the data cover it, and then the rows that its file asks for."""
    chosen = periods
    try:
        chosen = select_sample(pd.DataFrame(index=periods), observables.sample).index
        sample = observables.sample
    except InputError:
        labels, sample = period_labels(periods), None
        warnings.warn(
            f"The data do not cover the model's usual sample, {observables.sample}; using all of "
            f"them, {labels[0]}:{labels[-1]}. Choose another with --sample.",
            HcestWarning,
            stacklevel=2,
        )
    first, count = observables.rows(chosen) if callable(observables.rows) else observables.rows
    if (first, count) == (1, None):
        return sample
    last = len(chosen) if count is None else first + count - 1
    if not 1 <= first <= last <= len(chosen):
        raise InputError(
            f"The model's file asks for rows {first} to {max(first, last)} (first_obs and nobs), "
            f"but the data have {len(chosen)}. Change those options, or choose a --sample."
        )
    return ":".join(period_labels(chosen[[first - 1, last - 1]]))
