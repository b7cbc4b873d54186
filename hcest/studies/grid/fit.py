"""One fit of a study as a job for a worker, which sends back the files of a run folder."""

import tempfile
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hcest.models.model import Model
from hcest.report.run_folder import save_fit_figures
from hcest.runs.estimate import estimate
from hcest.runs.fit import write_fit
from hcest.runs.record import posterior_as_recorded
from hcest.studies.cluster.pickling import unpack_model
from hcest.studies.grid.plan import PlannedFit

DATA_FILES = ("posterior.nc", "irf.csv", "fevd.csv", "summary.json")
FILES = ("irf.pdf", "irf.png", "fevd.pdf", "fevd.png", *DATA_FILES)


@dataclass(frozen=True, eq=False)
class FitJob:
    """All that a worker needs for one fit. Jobs of the same `kind` run the same compiled code."""

    model: Model | bytes
    observed: pd.DataFrame
    source: dict[str, Any]
    definition: dict[str, Any]
    options: dict[str, Any]
    kind: Hashable


def job_of(fit: PlannedFit) -> FitJob:
    observed = fit.posterior.observed
    kind = (fit.model, fit.variant, len(observed), fit.posterior.density.likelihood.has_gaps)
    return FitJob(fit.portable, observed, fit.posterior.source, fit.definition, fit.options, kind)


def run_fit(job: FitJob) -> dict[str, bytes]:
    """Estimates the model, and returns the files of its run folder, which has no checkpoint."""
    model = unpack_model(job.model)
    posterior = posterior_as_recorded(job.definition, model, job.observed, job.source)
    fit = estimate(posterior, **job.options, progress=False)
    with tempfile.TemporaryDirectory(prefix="hcest-") as scratch:
        write_fit(fit, Path(scratch))
        save_fit_figures(fit, Path(scratch))
        return {name: Path(scratch, name).read_bytes() for name in FILES}
