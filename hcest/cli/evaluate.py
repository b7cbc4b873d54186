"""`hcest evaluate`."""

import sys
from typing import Annotated

import typer

from hcest.cli import options as flags
from hcest.cli.cluster import ClusterFlag, SchedulerFlag, chosen_cluster
from hcest.cli.estimate import LagsFlag, LikeFlag


def evaluate(
    models: Annotated[
        list[str],
        typer.Argument(
            metavar="MODEL...",
            help="Built-in names, .py or .mod files, bvar, or run folders, which bring their "
            "settings.",
        ),
    ],
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="PERIOD",
            help="The first period that is forecast. A .mod file's nobs=[a:b] can take its place.",
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option(
            "--to",
            metavar="PERIOD",
            help="The last period that is forecast one step ahead; by default the sample's last.",
        ),
    ] = None,
    horizon: Annotated[int, typer.Option(metavar="N", help="Periods to forecast.")] = 8,
    data: flags.DataFlag = None,
    sample: flags.SampleFlag = None,
    exclude: flags.ExcludeFlag = None,
    observables: flags.ObservablesFlag = None,
    errors: flags.ErrorsFlag = None,
    presample: flags.PresampleFlag = None,
    no_shocks: flags.NoShocksFlag = False,
    like: LikeFlag = None,
    lags: LagsFlag = None,
    sampler: flags.SamplerFlag = None,
    chains: flags.ChainsFlag = None,
    draws: flags.DrawsFlag = None,
    seed: flags.SeedFlag = None,
    refit_every: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Fit anew after N origins. Each stretch can have its own worker."
        ),
    ] = None,
    config: flags.ConfigFlag = None,
    read: flags.ReadFlag = None,
    define: flags.DefineFlag = None,
    model_files: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            metavar="FILE",
            help="A run folder's model, if it is Python code or has moved; may be repeated.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Dask workers to start; by default all is done here."),
    ] = None,
    scheduler: SchedulerFlag = None,
    cluster: ClusterFlag = None,
    device: flags.DeviceFlag = "auto",
    out: flags.OutFlag = None,
    resume: flags.ResumeFlag = False,
    as_json: flags.JsonFlag = False,
) -> None:
    """Score forecasts out of sample: at each origin, the posterior knows only the past."""
    is_here = workers is None and scheduler is None and cluster is None
    where = chosen_cluster(0 if is_here else workers, scheduler, cluster, device)

    from hcest.data import ReadOptions
    from hcest.files import to_json
    from hcest.runs.config import read_config
    from hcest.studies.evaluation.page import evaluation_text
    from hcest.studies.evaluation.plan import Request, plan_evaluation
    from hcest.studies.evaluation.run import PAGE, run_evaluation

    settings = read_config(config).overridden(
        exclude=exclude or None,
        observables=observables,
        errors=errors,
        presample=presample,
        no_shocks=no_shocks or None,
        sampler=sampler,
        chains=chains,
        draws=draws,
        seed=seed,
    )
    request = Request(
        models,
        start,
        end,
        horizon,
        settings,
        data,
        sample,
        ReadOptions.from_pairs(read),
        flags.parse_defines(define),
        like,
        lags,
        refit_every,
        model_files or (),
    )
    plan = plan_evaluation(request)
    folder = out or flags.default_folder("evaluation", resume)
    with flags.resumable(folder):
        result = run_evaluation(plan, where, folder, resume)
    if as_json:
        for text in result.warnings:
            print(f"Warning: {text}", file=sys.stderr)
        print(to_json(result.to_dict()), end="")
    else:
        print(f"{evaluation_text(result)}\n\nSaved in {folder}; see {folder / PAGE}")
    if not result.converged:
        raise typer.Exit(flags.NOT_CONVERGED)
