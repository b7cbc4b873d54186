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
    from hcest.data import ReadOptions
    from hcest.files import to_json
    from hcest.runs.point_estimates import log_likelihood
    from hcest.runs.stored import read_json_object

    value = log_likelihood(
        model,
        data,
        sample,
        parameters=read_json_object(params) if params else {},
        at_mode_file=at_mode_file,
        observables=observables,
        errors=errors,
        presample=presample,
        no_shocks=no_shocks,
        exclude=exclude,
        read=ReadOptions.from_pairs(read).given(),
        config=config,
        defines=flags.parse_defines(define),
    )
    print(
        to_json({"log_likelihood": value}) if as_json else f"log-likelihood {value:.6f}\n", end=""
    )
