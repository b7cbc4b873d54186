"""Runs of the first release, which open and resume with the posterior that they sampled.

That release recorded no sample means, restarted trends in a cut sample, and measured a diffuse
start in the model's lagged variables. Its records have no "sample" in their source.
"""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hcest.data import ReadOptions, period_labels
from hcest.errors import HcestWarning, InputError
from hcest.models.model import Model, Observables
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import Sample, read_sample

MOVED_TRENDS = (
    "This run was begun by a release that moved the trends when a sample was cut. Its results keep "
    "those trends. Estimate again to correct them."
)
DIFFUSE_SCALE = (
    "This run was begun by a release whose diffuse likelihood depended on how the model was "
    "written. Its results keep that likelihood. Estimate again before you compare it with new fits."
)


def is_of_first_release(source: dict[str, Any]) -> bool:
    return "model" in source and "sample" not in source


def as_in_first_release(posterior: Posterior) -> Posterior:
    """The posterior that the first release made of the same model and series."""
    likelihood = posterior.density.likelihood
    roots = likelihood.unit_roots
    earlier = replace(
        likelihood,
        trend_start=_trend_start(likelihood.observables),
        unit_roots=roots._replace(in_lagged_variables=True) if roots and roots.dimension else roots,
    )
    source = {key: value for key, value in posterior.source.items() if key != "sample"}
    return replace(posterior, density=replace(posterior.density, likelihood=earlier), source=source)


def restored_from_first_release(posterior: Posterior) -> Posterior:
    """With any means that were taken out read again from the data file, and with a warning of
    whatever has been corrected since."""
    posterior = as_in_first_release(posterior)
    likelihood = posterior.density.likelihood
    observables, today = likelihood.observables, None
    if observables.demean or (observables.drift and not observables.with_trend):
        today = _read_again(posterior.model, observables, posterior.observed, posterior.source)
    if today is None and observables.demean:
        _warn(
            "This fit does not record the means that prefilter took out, and its data file has "
            "changed or moved. Its results are therefore deviations from those means. Restore the "
            "file, or estimate again."
        )
    if today and observables.drift and today.trend_start != likelihood.trend_start:
        _warn(MOVED_TRENDS)
    if likelihood.unit_roots and likelihood.unit_roots.dimension:
        _warn(DIFFUSE_SCALE)
    return replace(posterior, means=today.means if today else {})


def _trend_start(observables: Observables) -> float:
    """A .mod file's trends began at `first_obs`, whatever the sample was."""
    if not (observables.drift and observables.are_variables) or callable(observables.rows):
        return 0.0
    first, count = observables.rows
    return (1 - (count or 1)) / 2 if observables.demean else first - 1.0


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
