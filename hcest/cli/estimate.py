"""`hcest estimate`."""

import typer

from hcest.backend import use_device
from hcest.cli import options as flags


def estimate(
    model: flags.ModelArgument,
    data: flags.DataFlag = None,
    sample: flags.SampleFlag = None,
    observables: flags.ObservablesFlag = None,
    errors: flags.ErrorsFlag = None,
    presample: flags.PresampleFlag = None,
    no_shocks: flags.NoShocksFlag = False,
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
    """Sample a model's posterior, and save it with its evidence, IRFs and FEVDs."""
    from hcest.data import ReadOptions
    from hcest.files import to_json
    from hcest.runs.config import read_config
    from hcest.runs.estimate import estimate as run

    use_device(device)
    settings = read_config(config).overridden(
        observables=observables,
        errors=errors,
        presample=presample,
        no_shocks=no_shocks or None,
        sampler=sampler,
        chains=chains,
        draws=draws,
        seed=seed,
    )
    posterior = settings.posterior(
        model, data, sample, ReadOptions.from_pairs(read), flags.parse_defines(define)
    )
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

        save_fit_figures(fit, folder, variables or ())
    print(to_json(fit.summary) if as_json else f"{fit_text(fit)}\n\nSaved in {folder}\n", end="")
    if not fit.converged:
        raise typer.Exit(flags.NOT_CONVERGED)
