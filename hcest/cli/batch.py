"""`hcest batch`."""

from pathlib import Path
from typing import Annotated

import typer

from hcest.cli import options as flags
from hcest.cli.cluster import ClusterFlag, SchedulerFlag, WorkersFlag, chosen_cluster, interruptible


def batch(
    study: Annotated[
        Path,
        typer.Argument(metavar="STUDY.toml", help="The models, samples, variants and seeds."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The study's folder; by default results/STUDY."),
    ] = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    cluster: ClusterFlag = None,
    device: flags.DeviceFlag = "auto",
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Check and list the fits, and print any job script."),
    ] = False,
    as_json: flags.JsonFlag = False,
) -> None:
    """Run a grid of fits, here or on a cluster. Run again, it does only those that are missing."""
    from hcest.files import to_json
    from hcest.studies.fits import CONVERGED
    from hcest.studies.grid.folder import check_study_folder, finished_fits
    from hcest.studies.grid.page import study_text
    from hcest.studies.grid.plan import plan
    from hcest.studies.grid.run import run_study
    from hcest.studies.grid.study import read_study
    from hcest.studies.grid.table import study_table, table_content

    where = chosen_cluster(workers, scheduler, cluster, device)
    folder = out or Path("results", study.stem.lstrip(".") or "study")
    grid = read_study(study)
    check_study_folder(folder)
    fits = plan(grid, pack=not where.serial)
    if dry_run:
        table, script = study_table(fits, finished_fits(folder, fits)), None
        if where.queue:
            from hcest.studies.cluster.queues import job_script

            script = job_script(where.queue, where.tls)
        text = study_text(table) + (f"\n\nEach worker's job:\n\n{script}" if script else "\n")
        print(to_json(table_content(table) | {"job_script": script}) if as_json else text, end="")
        return
    with interruptible():
        table = run_study(study.stem, fits, where, folder)
    text = f"{study_text(table)}\nSaved in {folder}; see {folder / 'study.html'}\n"
    print(to_json(table_content(table)) if as_json else text, end="")
    if (table["status"] != CONVERGED).any():
        raise typer.Exit(flags.NOT_CONVERGED)
