"""`hcest loglik`."""

from pathlib import Path
from typing import Annotated

import typer

from hcest.cli import options as flags


def loglik(
    model: flags.ModelArgument,
    params: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="The model's and the errors' parameters."),
    ] = None,
    at_mode_file: Annotated[
        bool,
        typer.Option(
            "--at-mode-file",
            help="Start from the values in a .mod file's mode_file; --params wins.",
        ),
    ] = False,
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
    """The log-likelihood at given parameter values, whose names say which errors are meant."""
    from dataclasses import replace

    from hcest.data import ReadOptions
    from hcest.files import to_json
    from hcest.loading import load_model, mode_file_values
    from hcest.models.scales import with_scales
    from hcest.posterior.point import errors_meant, log_likelihood_at, split_parameters
    from hcest.runs.config import read_config
    from hcest.runs.stored import read_json_object

    settings = read_config(config).overridden(
        observables=observables,
        errors=errors,
        presample=presample,
        no_shocks=no_shocks or None,
        exclude=exclude or None,
    )
    loaded = with_scales(load_model(model, flags.parse_defines(define)), settings.scales)
    values, of_errors = split_parameters(loaded, read_json_object(params) if params else {})
    values = {**settings.fixed, **values}
    if at_mode_file:
        values = mode_file_values(loaded, values)
    kind = settings.options.get("errors") or errors_meant(of_errors)
    # Priors play no part here, and the fixed values are among those given.
    settings = replace(settings, priors={}, fixed={}).overridden(errors=kind)
    likelihood, found = settings.likelihood(loaded, data, sample, ReadOptions.from_pairs(read))
    value = log_likelihood_at(likelihood, found.observed, values, of_errors)
    print(
        to_json({"log_likelihood": value}) if as_json else f"log-likelihood {value:.6f}\n", end=""
    )
