"""From a user's data to the sample that a model observes, with a record of what was taken out."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hcest.data import ReadOptions, Recipe, load_data, period_labels, select_columns, select_sample
from hcest.data.frequency import Aggregation
from hcest.data.periods import span, spans
from hcest.data.select import excluded_periods, find_column
from hcest.errors import HcestWarning, InputError
from hcest.models.model import Model, Observables
from hcest.posterior.mixed_frequency import transformed_aggregates, without_early_values
from hcest.solver.structure import structure

DataSource: TypeAlias = pd.DataFrame | str | Path | None
# These reading options also apply to a table that has been read already.
OPTIONS_OF_ANY_TABLE = {"start", "names", "frequency", "aggregate"}
# A record holds these fields of a `Sample` only where they are used.
IRREGULARITIES = ("excluded", "aggregated", "rows_before")


@dataclass(frozen=True, eq=False)
class Sample:
    """The series whose density is the likelihood, and how they relate to the user's data.

    Attributes:
        observed: One column for each series, in the model's order, after every transformation.
        trend_start: How many periods a linear trend has already run in the first period.
        means: The sample mean that was subtracted from each series, if any was.
        excluded: The spans of periods whose values were blanked.
        aggregated: How each series of a lower frequency is aggregated.
        rows_before: The rows of the data before the sample, if the model's scales count rows.
    """

    observed: pd.DataFrame
    trend_start: float = 0.0
    means: dict[str, float] = field(default_factory=dict)
    excluded: list[str] = field(default_factory=list)
    aggregated: dict[str, Aggregation] = field(default_factory=dict)
    rows_before: int = 0

    def to_dict(self) -> dict[str, Any]:
        """All but the series, for a run's record."""
        return {"trend_start": self.trend_start, "means": self.means, **self.irregularities()}

    def irregularities(self) -> dict[str, Any]:
        """Those of the `IRREGULARITIES` that are not empty, as plain data."""
        rules = {name: rule._asdict() for name, rule in self.aggregated.items()}
        fields = vars(self) | {"aggregated": rules}
        return {key: fields[key] for key in IRREGULARITIES if fields[key]}

    @classmethod
    def from_dict(cls, observed: pd.DataFrame, record: Mapping[str, Any]) -> "Sample":
        """The reverse of `to_dict`."""
        rules = {name: Aggregation(**rule) for name, rule in record.get("aggregated", {}).items()}
        return cls(observed, **{**record, "aggregated": rules})


def read_sample(
    model: Model,
    observables: Observables,
    data: DataSource = None,
    sample: str | None = None,
    read: ReadOptions | None = None,
    recipe: Recipe | None = None,
    exclude: Sequence[str] = (),
) -> Sample:
    """Reads the data, cuts the sample and transforms it as the model asks.

    The sample is the first that is given of `sample`, the recipe's and the model's own. However it
    is cut, trends count their periods from the first row of the data. The observed series are
    blanked in the spans of `exclude`, which then have no part in any mean either.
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
        table = recipe.build(data, read, sample, exclude)

    excluded = _excluded_in_sample(exclude, periods, table.index)
    transform = partial(_transformed, model, observables, excluded)
    rules = recipe.aggregated if recipe else {}
    if rules and (observables.from_data or observables.take_logs):
        observed, rules = transformed_aggregates(transform, table, rules)
    else:
        observed = transform(table)
        columns = {name: find_column(name, table.columns) for name in observed} if rules else {}
        rules = {name: rules[column] for name, column in columns.items() if column in rules}
    observed = without_early_values(observed, rules)
    for name, rule in rules.items():
        observed.loc[rule.covering(excluded, observed.index), name] = np.nan

    rows_before = periods.get_loc(table.index[0])
    found = Sample(observed, excluded=spans(excluded), aggregated=rules)
    if any(scale.in_rows for scale in model.scales):
        found = replace(found, rows_before=rows_before)
    if observables.demean:
        # A trend is taken about its own mean too, as in Dynare.
        means, kept = observed.mean(), np.flatnonzero(~observed.index.isin(excluded))
        start = -float(kept.mean()) if observables.drift else 0.0
        return replace(found, observed=observed - means, trend_start=start, means=means.to_dict())
    has_run = rows_before and observables.drift and not observables.with_trend
    if has_run and not _is_relative_to_sample(transform, table):
        return replace(found, trend_start=float(rows_before))
    return found


def _excluded_in_sample(exclude: Sequence[str], periods: pd.Index, sample: pd.Index) -> pd.Index:
    for each in exclude:
        if not sample.isin(excluded_periods([each], periods)).any():
            warnings.warn(
                f"The excluded periods {each} are outside the sample, {span(sample)}, so that "
                "excludes nothing. To take in more of the data, choose a --sample.",
                HcestWarning,
                stacklevel=3,
            )
    excluded = sample[sample.isin(excluded_periods(exclude, periods))]
    if len(excluded) == len(sample):
        raise InputError(f"The whole sample, {span(sample)}, is excluded. Exclude fewer periods.")
    return excluded


def _table(observables: Observables, data: DataSource, read: ReadOptions | None) -> pd.DataFrame:
    return load_data(_own_file(observables, read) if data is None else data, read)


def _own_file(observables: Observables, read: ReadOptions | None) -> DataSource:
    """The model's data, read as its file says unless the user says how to lay that file out."""
    if observables.read_data and (not read or read.given().keys() <= OPTIONS_OF_ANY_TABLE):
        return observables.read_data(observables.data)
    return observables.data


def _transformed(
    model: Model, observables: Observables, excluded: pd.Index, table: pd.DataFrame
) -> pd.DataFrame:
    if observables.from_data:
        table = observables.from_data(table.copy())
    observed = select_columns(table, list(structure(model, observables).series))
    if len(excluded):
        observed = observed.drop(excluded, errors="ignore").reindex(observed.index)
    if not observables.take_logs:
        return observed
    for name in observed.columns[(observed <= 0).any()]:
        raise InputError(
            f"loglinear takes the logarithm of the data, but {name} is not positive throughout. "
            "If the data are in logs already, add the option logdata."
        )
    return observed.map(np.log)


def _is_relative_to_sample(
    transform: Callable[[pd.DataFrame], pd.DataFrame], table: pd.DataFrame
) -> bool:
    """Whether the model's own transformation measures the series from the sample's start.

    Such series begin anew with every sample, so their trend must begin there too.
    """
    if len(table) < 2:
        return True
    observed, later = transform(table), transform(table.iloc[1:])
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
