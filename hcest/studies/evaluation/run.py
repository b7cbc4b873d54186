"""`evaluate`: the forecasts of every model from every origin, made here or on a cluster."""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hcest.backend import single_threaded_blas
from hcest.data import ReadOptions, to_csv
from hcest.errors import InputError
from hcest.files import to_json, write_text
from hcest.models.model import Model
from hcest.posterior.build import checked_exclusions
from hcest.posterior.sample import DataSource
from hcest.runs.checkpoint import Checkpoint, DamagedStep, check_free, locked
from hcest.runs.config import Config
from hcest.runs.estimate_bvar import Like
from hcest.runs.progress import Display
from hcest.runs.runner import CheckpointedRunner
from hcest.samplers.steps import Arrays
from hcest.studies.cluster.jobs import run_jobs
from hcest.studies.cluster.pickling import pack_model
from hcest.studies.cluster.settings import Cluster
from hcest.studies.cluster.worker import Failure
from hcest.studies.evaluation.forecasts import Forecaster, forecast_origins
from hcest.studies.evaluation.plan import HORIZON, Plan, Request, plan_evaluation
from hcest.studies.evaluation.result import RESULT_FILE, TABLES, Evaluation, collect, labelled

PAGE = "evaluation.html"
HERE = Cluster(workers=0)
PROBES = 16


def evaluate(
    *models: Like | Sequence[Like],
    start: str | int | None = None,
    end: str | int | None = None,
    horizon: int = HORIZON,
    data: DataSource = None,
    sample: str | None = None,
    read: Mapping[str, Any] | None = None,
    observables: str | None = None,
    errors: str | None = None,
    presample: int | None = None,
    exclude: str | Sequence[str] = (),
    like: Like | None = None,
    lags: int | None = None,
    sampler: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    refit_every: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Evaluation:
    """Forecasts out of sample. At each origin, every model's posterior knows only the past.

    A model is fitted once, at the first origin. From there on its draws are reweighted by each new
    period, and are resampled and moved whenever too few of them carry the weight.

    Args:
        models: Built-in names, files, `Model`s, posteriors, fits or run folders, and "bvar" for
            the VAR. The last three kinds bring their own settings and data.
        start: The first period that is forecast. It may be left out if a `.mod` file has
            `nobs=[a:b]`.
        end: The last period that is forecast one step ahead. By default the sample's last.
        horizon: The number of periods ahead.
        data: A DataFrame or a data file. By default each model's own.
        sample: The periods to use, from the first that is fitted to the last that is scored.
        read: Reading options, which settle what is ambiguous in a data file.
        observables: The name of the models' set of observables.
        errors: The measurement errors: "vecm", "var1", "white" or "none".
        presample: The number of first periods that the likelihoods condition on.
        exclude: Periods that are neither fitted nor scored, as in "2020Q1:2020Q3".
        like: The model whose series the VAR takes. By default the first of the others.
        lags: The VAR's lags; 4.
        sampler: The sampler of each fit, as for `estimate`.
        chains: Its number of chains.
        draws: Its number of draws in each.
        seed: The random seed.
        refit_every: Fits anew after this many origins. Each such stretch can have its own worker.
        out: A new folder for a checkpoint, the tables, the figures and a page.
        resume: Whether to continue the evaluation in `out`.
        workers: The number of Dask workers to start. By default all is done in this process.
        scheduler: The address of a Dask cluster that is running.
        progress: Whether to show progress on standard error.

    Returns:
        The `forecasts`, their `scores()` and the Diebold-Mariano `tests()`. Look at `converged`.

    Raises:
        InputError: If a model cannot be fitted at the first origin, or if its data are made in a
            way that cannot be kept from the future.

    Example:
        >>> result = hcest.evaluate(fit, "bvar", start="2009Q3", horizon=1, progress=False)
        >>> result.scores()[["model", "series", "count"]].values.tolist()
        [['ar', 'y', 2], ['bvar', 'y', 2]]
    """
    config = Config().overridden(
        observables=observables,
        errors=errors,
        presample=presample,
        exclude=checked_exclusions(exclude) or None,
        sampler=sampler,
        chains=chains,
        draws=draws,
        seed=seed,
    )
    lists: list[Any] = [each if isinstance(each, list | tuple) else [each] for each in models]
    request = Request(
        list(chain.from_iterable(lists)),
        start=None if start is None else str(start),
        end=None if end is None else str(end),
        horizon=horizon,
        config=config,
        data=data,
        sample=sample,
        read=ReadOptions.from_mapping(read or {}),
        like=like,
        lags=lags,
        refit_every=refit_every,
    )
    cluster = HERE if workers is None and scheduler is None else Cluster(workers, scheduler)
    folder = None if out is None else Path(out)
    return run_evaluation(plan_evaluation(request), cluster, folder, resume, progress)


def run_evaluation(
    plan: Plan, cluster: Cluster, folder: Path | None, resume: bool, progress: bool = True
) -> Evaluation:
    """Makes the forecasts that the folder's checkpoint lacks, and saves the results there."""
    if resume and folder is None:
        raise InputError("To resume an evaluation, name its folder.")
    with single_threaded_blas(), ExitStack() as stack:
        display, checkpoint = stack.enter_context(Display(progress)), None
        if folder is not None:
            if not (resume and folder.is_dir()):
                check_free(folder, "Add --resume to continue it, or choose another folder.")
            stack.enter_context(locked(folder))
            checkpoint = Checkpoint(folder, _identity(plan), resume)
            stack.callback(_discard_if_unused, folder)
            _refuse_changed_models(plan, checkpoint)
        if cluster.serial:
            steps = _run_here(plan, display, checkpoint, folder and folder / "fits")
        else:
            steps = _run_on(cluster, plan, display, checkpoint)
        evaluation = collect(plan, steps)
        if folder is not None:
            _save_tables(evaluation, folder)
            _save_figures(evaluation, folder)
    return evaluation


def _identity(plan: Plan) -> dict[str, Any]:
    """What must stay as it is for a resumed run. The models' order names their steps."""
    definition = plan.definition()
    origins, order = definition["origins"], ", ".join(definition["models"])
    span = f"{origins[0]} to {origins[-1]} ({len(origins)})"
    return definition | {"origins": span, "the list of models": order}


def _discard_if_unused(folder: Path) -> None:
    """If nothing has been computed, leaves the folder free for a corrected evaluation."""
    own = [folder / "checkpoint", folder / "fits"]
    if not any(path.stem != "probes" for each in own for path in each.rglob("*.npz")):
        for each in own:
            shutil.rmtree(each, ignore_errors=True)


def _refuse_changed_models(plan: Plan, checkpoint: Checkpoint) -> None:
    """Compares each model's likelihood at a few fixed points with that of the earlier run."""
    probes = {}
    for each in plan.forecasters:
        if each.model is not None:
            posterior = each.posterior(each.vintages[0].sample)
            points = posterior.target.draw_starts(np.random.default_rng(0), PROBES)
            probes[each.key] = np.asarray(posterior.describe(points).terms).sum(axis=-1)
    saved = _saved(checkpoint, "probes")
    for each in (each for each in plan.forecasters if each.model is not None):
        if saved and not np.allclose(saved[each.key], probes[each.key], 1e-8, 1e-6, equal_nan=True):
            raise InputError(
                f"Cannot resume, because the equations or values of {each.name} have changed. "
                "Restore the model, or start a new evaluation in another folder."
            )
    if not saved:
        checkpoint.write("probes", probes)


def _saved(checkpoint: Checkpoint | None, name: str) -> Arrays | None:
    with suppress(DamagedStep):
        return checkpoint.read(name) if checkpoint else None
    return None


def _run_here(
    plan: Plan, display: Display, checkpoint: Checkpoint | None, fits: Path | None
) -> dict[str, Arrays]:
    steps: dict[str, Arrays] = {}
    for forecaster in plan.forecasters:
        runner = CheckpointedRunner(forecaster.name, display, checkpoint)
        results = chain.from_iterable(
            forecast_origins(forecaster, origins, runner, display, fits)
            for origins in plan.stretches
        )
        # The first fit takes far longer than an update, so it has no part in the time left.
        runner.stage("fitting at the first origin", 0)
        steps.update([next(results)])
        if later := len(plan.origins) - 1:
            runner.stage(f"forecasting from {later} more origin{'s' * (later > 1)}", later)
        steps.update(results)
        display.finish(forecaster.name)
    return steps


class Job(NamedTuple):
    """One model's forecasts from one stretch of origins."""

    forecaster: Forecaster
    origins: range


def run_job(job: Job) -> dict[str, Arrays]:
    """What a worker does. It has no checkpoint, so a stretch is saved only once it is finished."""
    display = Display(visible=False)
    runner = CheckpointedRunner(job.forecaster.name, display, None)
    return dict(forecast_origins(*job, runner, display))


def _run_on(
    cluster: Cluster, plan: Plan, display: Display, checkpoint: Checkpoint | None
) -> dict[str, Arrays]:
    steps: dict[str, Arrays] = {}
    jobs, failures = {}, []
    for forecaster in plan.forecasters:
        if isinstance(forecaster.model, Model):
            packed = pack_model(forecaster.model, forecaster.source["model"])
            forecaster = replace(forecaster, model=packed)
        for origins in plan.stretches:
            known = [forecaster.vintages[place] for place in origins]
            names = list(map(forecaster.step_name, known))
            saved = dict(zip(names, map(partial(_saved, checkpoint), names), strict=True))
            steps |= {name: step for name, step in saved.items() if step}
            if not all(saved.values()):
                name = f"{forecaster.name}, origins {known[0].label} to {known[-1].label}"
                jobs[name] = Job(forecaster, origins)
    display.stage("evaluation", f"{len(jobs)} stretches of origins on the cluster", len(jobs))
    with closing(run_jobs(run_job, jobs, cluster, lambda job: job.forecaster.key)) as results:
        for name, result in results:
            display.advance("evaluation", 1, computed=True)
            if isinstance(result, Failure):
                failures.append(f"{name}: {result.message}")
                continue
            display.say(name, "finished")
            steps |= result
            if checkpoint:
                for key, step in result.items():
                    checkpoint.write(key, step)
    display.finish("evaluation")
    if failures:
        kept = " The finished stretches are kept for --resume." * bool(checkpoint)
        raise InputError(f"{len(failures)} of {len(jobs)} stretches failed. {failures[0]}{kept}")
    return steps


def _save_tables(evaluation: Evaluation, folder: Path) -> None:
    tables = {name: labelled(getattr(evaluation, name)) for name in TABLES}
    tables |= {"scores": evaluation.scores(), "tests": evaluation.tests()}
    for name, table in tables.items():
        write_text(folder / f"{name}.csv", to_csv(table, index=False))
    write_text(folder / RESULT_FILE, to_json(evaluation.stored()))


def _save_figures(evaluation: Evaluation, folder: Path) -> None:
    from hcest.report.style import save_figures
    from hcest.studies.evaluation.page import evaluation_figures, evaluation_page

    figures = evaluation_figures(evaluation)
    for name, drawn in figures.items():
        if drawn:
            save_figures(drawn, folder / name)
    evaluation_page(evaluation, figures).save(folder / PAGE)
