"""`batch` and `calibrate`: the two studies that run many fits, here or on a cluster."""

from pathlib import Path
from typing import Unpack

import pandas as pd

from hcest.models.model import Model
from hcest.runs.point_estimates import SampleOptions, stated_options
from hcest.studies.cluster.chosen import cluster_of
from hcest.studies.grid.folder import check_study_folder, finished_fits
from hcest.studies.grid.plan import plan
from hcest.studies.grid.run import run_study
from hcest.studies.grid.study import read_study
from hcest.studies.grid.table import study_table
from hcest.studies.sbc.result import SbcResult
from hcest.studies.sbc.run import run_sbc, template_posterior


def batch(
    study: str | Path,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    dry_run: bool = False,
) -> pd.DataFrame:
    """Runs a grid of fits. Called again, it does only those that are missing.

    Args:
        study: A TOML file with the models, samples, variants and seeds.
        out: The study's folder, which gets a run folder for each fit, and the page study.html.
        workers: The number of processes to start; by default one for each core. With 0, the fits
            run one after another in this process, and Dask is not needed.
        scheduler: The address of a Dask cluster that is running.
        cluster: A TOML file with settings for Slurm, PBS and TLS.
        dry_run: Whether only to check and list the fits.

    Returns:
        A row for each fit, with its `status` and its results. A fit that fails stops no other.

    Raises:
        InputError: If the file is wrong, or if `out` holds something else.

    Examples:
        >>> _ = Path("study.toml").write_text('models = ["ar.mod"]\\nseeds = [1, 2]')
        >>> len(hcest.batch("study.toml", "study", workers=0, dry_run=True))
        2
    """
    where, folder = cluster_of(workers, scheduler, cluster), Path(out)
    grid = read_study(Path(study))
    check_study_folder(folder)
    fits = plan(grid, pack=not where.serial)
    if dry_run:
        return study_table(fits, finished_fits(folder, fits))
    return run_study(Path(study).stem, fits, where, folder)


def calibrate(
    model: Model | str | Path,
    out: str | Path,
    fits: int = 100,
    *,
    periods: int | None = None,
    data: str | Path | None = None,
    sample: str | None = None,
    sampler: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    **options: Unpack[SampleOptions],
) -> SbcResult:
    """Checks a model's posteriors by simulation-based calibration.

    It draws parameters from the prior, simulates data from them, fits those, and tests whether the
    true values' ranks among the draws are uniform. Called again, it adds the missing fits.

    Args:
        model: A `Model`, the name of a built-in one, or the path of a `.py` or `.mod` file.
        out: The folder for the fits and their report.
        fits: The number of data sets to simulate and fit.
        periods: The length of each; by default the sample's.
        data: A data file, which supplies only the length, the gaps and the presample.
        sample: The periods of it to use.
        sampler: As for `estimate`.
        chains: As for `estimate`.
        draws: As for `estimate`.
        seed: For the simulated data and the fits.
        workers: As for `batch`.
        scheduler: As for `batch`.
        cluster: As for `batch`.
        **options: As for `mode`.

    Returns:
        The `ranks`, their `p_values`, and whether the check has `passed`.

    Raises:
        InputError: If `out` holds a calibration of something else.

    Examples:
        >>> hcest.calibrate("ar.mod", "calibration", 100).passed  # doctest: +SKIP
        True
        >>> hcest.calibrate("ar.mod", "calibration", 5, workers=0)
        Traceback (most recent call last):
        hcest.errors.InputError: --fits must be from 10 to 10,000, not 5.
    """
    where, (settings, read) = cluster_of(workers, scheduler, cluster), stated_options(options)
    settings = settings.overridden(sampler=sampler, chains=chains, draws=draws, seed=seed)
    file, defines = Path(data) if data else None, options.get("defines")
    template = template_posterior(settings, model, periods, file, sample, read, defines)
    return run_sbc(template, fits, where, Path(out), **settings.run_options())
