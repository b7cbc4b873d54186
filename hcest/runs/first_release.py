"""What the first release did not record, so that its runs open with the posterior they sampled."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hcest.data import ReadOptions, period_labels
from hcest.errors import HcestWarning, InputError
from hcest.models.model import Model, Observables
from hcest.posterior.sample import Sample, read_sample


def first_release_trend_start(observables: Observables) -> float:
    """That release began a .mod file's trends at `first_obs`, whatever the sample was."""
    if not (observables.drift and observables.are_variables) or callable(observables.rows):
        return 0.0
    first, count = observables.rows
    return (1 - (count or 1)) / 2 if observables.demean else first - 1.0


def first_release_sample(
    model: Model, observables: Observables, observed: pd.DataFrame, source: dict[str, Any]
) -> Sample:
    """The stored series, with any means that were taken out read again from the data file."""
    trend_start = first_release_trend_start(observables)
    if not (source and (observables.demean or (observables.drift and not observables.with_trend))):
        return Sample(observed, trend_start)
    today = _read_again(model, observables, observed, source)
    if today is None and observables.demean:
        _warn(
            "This fit does not record the means that prefilter took out, and its data file has "
            "changed or moved. Its results are therefore deviations from those means. Restore the "
            "file, or estimate again."
        )
    if today is not None and observables.drift and today.trend_start != trend_start:
        _warn(
            "This fit was made by a release that moved the trends when the sample was cut. Its "
            "results keep those trends; estimate again to correct them."
        )
    return Sample(observed, trend_start, today.means if today else {})


def _read_again(
    model: Model, observables: Observables, observed: pd.DataFrame, source: dict[str, Any]
) -> Sample | None:
    """The sample as it is read today; None unless that gives the stored series."""
    if source.get("data") == "object" or "recipe" in source:
        return None
    span = ":".join(period_labels(observed.index[[0, -1]]))
    with suppress(InputError, OSError):
        read = ReadOptions.from_mapping(source.get("read") or {})
        today = read_sample(model, observables, source.get("data"), span, read)
        if np.allclose(today.observed, observed, rtol=1e-9, atol=1e-9, equal_nan=True):
            return today
    return None


def _warn(message: str) -> None:
    warnings.warn(message, HcestWarning, stacklevel=3)
