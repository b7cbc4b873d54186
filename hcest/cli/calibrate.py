"""`hcest calibrate`, also called `hcest sbc`: simulation-based calibration."""

from pathlib import Path
from typing import Annotated

import typer

from hcest.cli import options as flags
from hcest.cli.cluster import ClusterFlag, SchedulerFlag, WorkersFlag, chosen_cluster, interruptible


def calibrate(
    model: flags.ModelArgument,
    fits: Annotated[int, typer.Option(metavar="N", help="Data sets to simulate and fit.")] = 100,
    periods: Annotated[
        int | None, typer.Option(metavar="N", help="The length of each; by default the sample's.")
    ] = None,
    data: flags.DataFlag = None,
    sample: flags.SampleFlag = None,
    observables: flags.ObservablesFlag = None,
    errors: flags.ErrorsFlag = None,
    presample: flags.PresampleFlag = None,
    sampler: flags.SamplerFlag = None,
    chains: flags.ChainsFlag = None,
    draws: flags.DrawsFlag = None,
    seed: flags.SeedFlag = None,
    config: flags.ConfigFlag = None,
    read: flags.ReadFlag = None,
    define: flags.DefineFlag = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the fits; by default under results/."),
    ] = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    cluster: ClusterFlag = None,
    device: flags.DeviceFlag = "auto",
    as_json: flags.JsonFlag = False,
) -> None:
    """Check posteriors by simulation-based calibration. Run again, it adds the missing fits."""
    where = chosen_cluster(workers, scheduler, cluster, device)

    from hcest.data import ReadOptions
    from hcest.files import to_json
    from hcest.runs.config import read_config
    from hcest.studies.sbc.report import PAGE, result_text
    from hcest.studies.sbc.run import run_sbc, template_posterior

    settings = read_config(config).overridden(
        observables=observables,
        errors=errors,
        presample=presample,
        sampler=sampler,
        chains=chains,
        draws=draws,
        seed=seed,
    )
    reading, defines = ReadOptions.from_pairs(read), flags.parse_defines(define)
    template = template_posterior(settings, model, periods, data, sample, reading, defines)
    name = f"{template.model.name}-{template.observables}-calibration"
    folder = out or flags.default_folder(name, resume=True)
    with interruptible():
        result = run_sbc(template, fits, where, folder, **settings.run_options())
    text = f"{result_text(result)}\n\nSaved in {folder}; see {folder / PAGE}\n"
    print(to_json(result.content()) if as_json else text, end="")
    if not result.passed:
        raise typer.Exit(flags.NOT_CONVERGED)
