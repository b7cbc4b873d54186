"""The data as a forecaster would have prepared them at each origin.

Means, trends and the model's own transformations can depend on the whole sample, so cutting the
finished series would hand the future to the past. They are made again for every origin instead.
"""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd

from hcest.arrays import NumpyArray
from hcest.data import ReadOptions, Recipe, period_labels
from hcest.data.periods import spans
from hcest.data.select import excluded_periods
from hcest.errors import HcestWarning, InputError
from hcest.models.model import Model, Observables
from hcest.posterior.sample import DataSource, Sample, read_sample
from hcest.runs.config import read_config
from hcest.runs.estimate_bvar import read_columns

# Values that differ by less than this share of the series' largest are the same.
SAME_VALUE = 1e-9
# The highest degree that a recipe's detrend() takes.
HIGHEST_DEGREE = 4
_WHOLE_SAMPLE = re.compile(r"\b(mean|demean|detrend|hp)\s*\(")
_LEAD = re.compile(r"\blead\s*\(")


class Vintage(NamedTuple):
    """What is known at an origin, and what followed, in the units of `levels`."""

    sample: Sample
    actual: Annotated[NumpyArray, "horizon obs"]

    @property
    def length(self) -> int:
        return len(self.sample.observed)

    @property
    def label(self) -> str:
        return period_labels(self.sample.observed.index[-1:])[0]


def levels(sample: Sample) -> pd.DataFrame:
    """The observed series with any sample mean added back."""
    return sample.observed + [sample.means.get(name, 0.0) for name in sample.observed]


@dataclass(frozen=True, eq=False)
class DataReader:
    """Reads any sample of a user's data, as a model observes it. Without one, every column."""

    model: Model | None
    observables: Observables | None
    data: DataSource
    read: ReadOptions | None
    recipe: Recipe | None
    exclude: Sequence[str]

    def __call__(self, sample: str | None) -> Sample:
        sources = (self.data, sample, self.read, self.recipe, self.exclude)
        if self.model is None or self.observables is None:
            return read_columns(*sources)
        return read_sample(self.model, self.observables, *sources)


def recorded_reader(model: Model | None, observables: str, source: dict[str, Any]) -> DataReader:
    """The reader that a run's record describes. Its files may since have changed or gone."""
    config = source.get("config") if "recipe" in source else None
    return DataReader(
        model,
        model.observables_named(observables)[1] if model else None,
        source.get("data"),
        ReadOptions.from_mapping(source.get("read", {})),
        read_config(Path(config)).recipe if config and Path(config).is_file() else None,
        source.get("sample", {}).get("excluded", ()),
    )


def vintages(
    name: str,
    final: Sample,
    source: dict[str, Any],
    reader: DataReader | None,
    lengths: Sequence[int],
    horizon: int,
) -> tuple[list[Vintage], list[str]]:
    """The vintage for each length of the sample, and any warning.

    Args:
        name: The model's, for messages.
        final: The whole sample.
        source: The record of where it came from.
        reader: What should give `final` again. If it does not, the stored series are cut.
        lengths: The numbers of periods that are known at the origins.
        horizon: The number of periods to score after each.
    """
    formulas = source.get("recipe", {}).get("series", {})
    for series in (series for series, formula in formulas.items() if _LEAD.search(formula)):
        raise InputError(
            f"The recipe makes '{series}' with lead(), so each of its values is from the future. "
            "Write the recipe with lag() or diff(), or evaluate without that series."
        )
    labels, notes = period_labels(final.observed.index), []
    with warnings.catch_warnings():
        # Whatever there is to say of the data has been said when the whole sample was read.
        warnings.simplefilter("ignore", HcestWarning)
        if reader and _gives(reader, final):
            samples = [reader(f"{labels[0]}:{labels[length - 1]}") for length in lengths]
        else:
            notes = _unchecked(name, formulas, reader)
            samples = [_cut(final, length) for length in lengths]
    return [Vintage(each, _actual(name, each, final, horizon)) for each in samples], notes


def _gives(reader: DataReader, final: Sample) -> bool:
    with suppress(InputError, OSError):
        again = levels(reader(":".join(period_labels(final.observed.index[[0, -1]]))))
        whole = levels(final)
        return again.shape == whole.shape and np.allclose(again, whole, SAME_VALUE, 0, True)
    return False


def _unchecked(name: str, formulas: dict[str, str], reader: DataReader | None) -> list[str]:
    """Refuses stored series that are known to hold the future, and warns of those that might."""
    problem = f"The data of {name} cannot be read again as they were"
    remedy = "Name the model and its data, in place of a fit or a posterior"
    for series in (series for series, formula in formulas.items() if _WHOLE_SAMPLE.search(formula)):
        raise InputError(
            f"{problem}, and its recipe makes '{series}' from the whole sample. Forecasts from "
            f"the stored series would know the future. {remedy}."
        )
    if reader and not (reader.observables and reader.observables.from_data):
        return []
    return [
        f"{problem}, so its stored series were cut at each origin. That is right only if the "
        f"model's transformation of the data uses no later values. {remedy}, to have that checked."
    ]


def _cut(final: Sample, length: int) -> Sample:
    """The first periods of a finished sample, about their own mean if that was subtracted."""
    observed = levels(final).iloc[:length]
    is_excluded = observed.index.isin(excluded_periods(final.excluded, final.observed.index))
    cut = replace(final, observed=observed, excluded=spans(observed.index[is_excluded]))
    if not final.means:
        return cut
    start = -float(np.flatnonzero(~is_excluded).mean()) if final.trend_start else 0.0
    means = observed.mean()
    return replace(cut, observed=observed - means, means=means.to_dict(), trend_start=start)


def _actual(name: str, known: Sample, final: Sample, horizon: int) -> NumpyArray:
    """The later values, with the mean or the trend that was taken out at the origin.

    The two versions of a series differ by the two means or trends, which is a polynomial in time.
    Carrying that polynomial forward puts the later values in the origin's units.
    """
    length, whole = len(known.observed), levels(final)
    values = np.vstack([whole.to_numpy(), np.full((horizon, whole.shape[1]), np.nan)])
    actual, time = values[length : length + horizon], np.arange(length + horizon)
    for j, gap in enumerate((levels(known).to_numpy() - values[:length]).T):
        seen, allowed = ~np.isnan(gap), SAME_VALUE * np.nanmax(np.abs(values[:, j]))
        if not (np.abs(gap[seen]) > allowed).any():
            continue
        for degree in range(min(HIGHEST_DEGREE + 1, seen.sum() - 1)):
            trend = np.polynomial.Polynomial.fit(time[:length][seen], gap[seen], degree)(time)
            if np.nanmax(np.abs(trend[:length] - gap)) <= allowed:
                actual[:, j] += trend[length:]
                break
        else:
            raise InputError(
                f"The past of '{whole.columns[j]}' in {name} changes when later data arrive, by "
                "more than a mean or a trend, as it does under hp(). So there is no one value to "
                "forecast. Make the series with diff(), demean() or detrend() instead."
            )
    return actual
