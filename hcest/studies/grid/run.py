"""Running a study: it does the missing fits, and then writes the table and the page."""

import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import pandas as pd

from hcest.data import to_csv
from hcest.files import to_json, write_text
from hcest.report.style import save_figure
from hcest.studies.cluster.jobs import run_jobs
from hcest.studies.cluster.settings import Cluster
from hcest.studies.cluster.worker import Failure
from hcest.studies.grid.fit import job_of, run_fit
from hcest.studies.grid.folder import INDEX_FILE, Summary, finished_fits, locked_study, save_fit
from hcest.studies.grid.page import bayes_factor_figure, study_page
from hcest.studies.grid.plan import PlannedFit
from hcest.studies.grid.table import Outcomes, study_table, table_content


def run_study(
    title: str, fits: Sequence[PlannedFit], cluster: Cluster, folder: Path
) -> pd.DataFrame:
    """Does the fits that `folder` lacks, saves the results, and returns a row for each fit."""
    with locked_study(folder):
        outcomes: dict[str, Summary | Failure] = dict(finished_fits(folder, fits))
        missing = {fit.name: fit for fit in fits if fit.name not in outcomes}
        print(f"{len(missing)} of {len(fits)} fits to do, in {folder}", file=sys.stderr)
        jobs = {name: job_of(fit) for name, fit in missing.items()}
        with closing(run_jobs(run_fit, jobs, cluster, lambda job: job.kind)) as results:
            for name, result in results:
                failed = isinstance(result, Failure)
                outcomes[name] = result if failed else save_fit(folder, missing[name], result)
                progress = _progress_text(outcomes[name])
                print(f"[{len(outcomes)}/{len(fits)}] {name}: {progress}", file=sys.stderr)
        return _save_results(title, fits, outcomes, folder)


def _progress_text(outcome: Summary | Failure) -> str:
    if isinstance(outcome, Failure):
        return f"FAILED. {outcome.message}"
    return f"{'converged' if outcome['converged'] else 'NOT converged'}, {outcome['seconds']:.0f} s"


def _save_results(
    title: str, fits: Sequence[PlannedFit], outcomes: Outcomes, folder: Path
) -> pd.DataFrame:
    table = study_table(fits, outcomes)
    write_text(folder / INDEX_FILE, to_json(table_content(table)))
    write_text(folder / "study.csv", to_csv(table, index=False))
    if figure := bayes_factor_figure(fits, table):
        save_figure(figure, folder / "bayes_factors")
    else:
        # An earlier run of a larger grid may have left a figure that no longer applies.
        for suffix in ("pdf", "png"):
            (folder / f"bayes_factors.{suffix}").unlink(missing_ok=True)
    study_page(title, table, outcomes, figure).save(folder / "study.html")
    return table
