"""`hcest check`."""

from hcest.cli import options as flags


def check(
    model: flags.ModelArgument,
    data: flags.DataFlag = None,
    sample: flags.SampleFlag = None,
    exclude: flags.ExcludeFlag = None,
    observables: flags.ObservablesFlag = None,
    errors: flags.ErrorsFlag = None,
    presample: flags.PresampleFlag = None,
    no_shocks: flags.NoShocksFlag = False,
    config: flags.ConfigFlag = None,
    read: flags.ReadFlag = None,
    define: flags.DefineFlag = None,
    as_json: flags.JsonFlag = False,
) -> None:
    """Check a model, its priors and its data, as every estimation does first."""
    from dataclasses import asdict

    from hcest.data import ReadOptions
    from hcest.files import to_json
    from hcest.posterior.check import check_posterior
    from hcest.runs.config import read_config

    settings = read_config(config).overridden(
        observables=observables,
        errors=errors,
        presample=presample,
        no_shocks=no_shocks or None,
        exclude=exclude or None,
    )
    posterior = settings.posterior(
        model, data, sample, ReadOptions.from_pairs(read), flags.parse_defines(define)
    )
    result = check_posterior(posterior)
    if as_json:
        print(to_json(asdict(result)), end="")
    else:
        from hcest.report.terminal import check_text

        print(check_text(posterior, result))
