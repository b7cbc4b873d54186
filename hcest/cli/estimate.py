"""`hcest estimate`."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hcest.backend import use_device
from hcest.cli import options as flags
from hcest.errors import HcestWarning, InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from hcest.posterior.posterior import Posterior
    from hcest.runs.config import Config
    from hcest.runs.fit import Fit

LikeFlag = Annotated[
    str | None,
    typer.Option(
        "--like",
        metavar="MODEL",
        help="For bvar: the model or run folder whose series, sample and presample it takes.",
    ),
]
LagsFlag = Annotated[int | None, typer.Option("--lags", metavar="N", help="For bvar: its lags; 4.")]


def estimate(
    model: flags.ModelArgument,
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
    config: flags.ConfigFlag = None,
    read: flags.ReadFlag = None,
    define: flags.DefineFlag = None,
    device: flags.DeviceFlag = "auto",
    out: flags.OutFlag = None,
    resume: flags.ResumeFlag = False,
    variables: flags.VariableFlag = None,
    as_json: flags.JsonFlag = False,
) -> None:
    """Sample a model's posterior, and save it with its evidence, IRFs and FEVDs.

    The model bvar is the yardstick: a VAR with a Minnesota prior.
    """
    from hcest.data import ReadOptions
    from hcest.files import to_json
    from hcest.runs.bvar import LAGS, NAME
    from hcest.runs.config import read_config

    use_device(device)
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
    sources = (data, sample, ReadOptions.from_pairs(read), flags.parse_defines(define))
    if model.lower() == NAME:
        from hcest.runs.estimate_bvar import var_sample

        if no_shocks:
            raise InputError("bvar has no structural shocks. Leave out --no-shocks.")
        for flag, value in (("--sampler", sampler), ("--chains", chains)):
            if value is not None:
                warnings.warn(f"bvar needs no sampler, so {flag} is ignored.", HcestWarning, 1)
        found = var_sample(like, settings, *sources, lags=LAGS if lags is None else lags)
        fit, folder, text = _estimate_var(*found, settings, out, resume, variables or ())
    elif like is not None or lags is not None:
        raise InputError(f"--like and --lags are for bvar alone, not for {model}.")
    else:
        posterior = settings.posterior(model, *sources)
        fit, folder, text = _estimate_model(posterior, settings, out, resume, variables or ())
    print(to_json(fit.summary) if as_json else f"{text}\n\nSaved in {folder}\n", end="")
    if not fit.converged:
        raise typer.Exit(flags.NOT_CONVERGED)


def _estimate_model(
    posterior: "Posterior",
    settings: "Config",
    out: Path | None,
    resume: bool,
    variables: Sequence[str],
) -> tuple["Fit", Path, str]:
    """Returns the fit, its folder and what to print."""
    from hcest.runs.estimate import estimate as run

    if variables:
        from hcest.analysis.responses import response_names
        from hcest.report.view import check_variables

        check_variables(variables, [*posterior.observed.columns, *response_names(posterior.model)])
    name = (
        f"{posterior.model.name}-{posterior.observables}-{settings.options.get('sampler', 'nuts')}"
    )
    folder = out or flags.default_folder(name, resume)
    with flags.resumable(folder):
        fit = run(posterior, **settings.run_options(), out=folder, resume=resume)

        from hcest.report.run_folder import save_fit_figures
        from hcest.report.terminal import fit_text

        save_fit_figures(fit, folder, variables)
    return fit, folder, fit_text(fit)


def _estimate_var(
    record: dict[str, Any],
    observed: "DataFrame",
    settings: "Config",
    out: Path | None,
    resume: bool,
    variables: Sequence[str],
) -> tuple["Fit", Path, str]:
    """The same for the VAR, whose folder has its forecasts in place of responses."""
    from hcest.report.bvar import var_forecast, var_text
    from hcest.report.view import FitView, Options, check_variables
    from hcest.runs.estimate_bvar import run_bvar

    check_variables(variables, observed.columns)
    folder = out or flags.default_folder(f"bvar-{record['observables']}", resume)
    options = {key: settings.options[key] for key in ("draws", "seed") if key in settings.options}
    fit = run_bvar(record, observed, **options, out=folder, resume=resume)
    var_forecast(FitView(fit, Options(variables=variables))).save(folder, "forecast")
    return fit, folder, var_text(fit)
