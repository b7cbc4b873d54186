"""The arguments that several commands share, and the exit codes."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from hcest.errors import InputError
from hcest.shell import command_line

BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130

ModelArgument = Annotated[
    str, typer.Argument(help="A built-in name (hc, rbc, ...), a .py file or a .mod file.")
]
DataFlag = Annotated[
    Path | None,
    typer.Option("--data", metavar="FILE", help="A data file; by default the bundled US data."),
]
ReadFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--read",
        metavar="KEY=VALUE",
        help="Settle what the data file leaves open, as in decimal=comma; may be repeated. Keys: "
        "encoding, separator, decimal, dates, earliest_year, sheet, header, layout, period, "
        "value, by, frequency, aggregate, start, names, missing.",
    ),
]
SampleFlag = Annotated[
    str | None, typer.Option("--sample", metavar="A:B", help="The sample, as in 1964Q1:2008Q4.")
]
ExcludeFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--exclude",
        metavar="A:B",
        help="Periods to treat as missing, as in 2020Q1:2020Q3; may be repeated.",
    ),
]
ObservablesFlag = Annotated[
    str | None,
    typer.Option("--observables", help="The set of observables: per_capital or per_trend."),
]
ErrorsFlag = Annotated[
    str | None, typer.Option("--errors", help="Measurement errors: vecm, var1, white or none.")
]
PresampleFlag = Annotated[
    int | None,
    typer.Option(
        "--presample", help="First periods to condition on; 2 makes other errors compare with vecm."
    ),
]
NoShocksFlag = Annotated[
    bool,
    typer.Option(
        "--no-shocks",
        help="The model's baseline: every structural shock is zero, and the measurement errors "
        "explain all that the steady state does not.",
    ),
]
SamplerFlag = Annotated[
    str | None, typer.Option("--sampler", help="nuts (the default), tarb or smc.")
]
ChainsFlag = Annotated[int | None, typer.Option("--chains", help="Chains, or SMC's groups; 4.")]
DrawsFlag = Annotated[
    int | None, typer.Option("--draws", help="Kept draws a chain; by default, until it converges.")
]
SeedFlag = Annotated[int | None, typer.Option("--seed", help="The random seed; 0.")]
ConfigFlag = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE.toml", help="Data recipe, priors and settings."),
]
DefineFlag = Annotated[
    list[str] | None,
    typer.Option("--define", "-D", metavar="NAME=VALUE", help="Set a .mod file's macro variable."),
]
DeviceFlag = Annotated[
    str, typer.Option("--device", help="cpu, gpu, or auto: a GPU if there is one.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
OutFlag = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="A new folder; by default one under results/."),
]
ResumeFlag = Annotated[
    bool, typer.Option("--resume", help="Continue the run in --out from its checkpoint.")
]
VariableFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--variable",
        metavar="NAME",
        help="A variable or series to draw; may be repeated. By default the observed series and "
        "the variables that the model lists.",
    ),
]
StartFlag = Annotated[
    str | None,
    typer.Option(
        "--start", metavar="PERIOD", help="Dates an undated sample: its first period, as in 1965Q1."
    ),
]


def parse_defines(pairs: list[str] | None) -> dict[str, str]:
    """The macro variables of --define. A name without a value is true."""
    defines = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not name.strip():
            raise InputError(f"--define takes NAME=VALUE, not '{pair}'.")
        defines[name.strip()] = value if equals else "true"
    return defines


def default_folder(name: str, resume: bool) -> Path:
    """results/NAME, or the first free of NAME-2, NAME-3, ...; to resume, the last one in use."""
    name = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
    last = Path("results", name)
    for number in count(1):
        folder = Path("results", name if number == 1 else f"{name}-{number}")
        if not folder.exists() or (folder.is_dir() and not any(folder.glob("[!.]*"))):
            break
        last = folder
    return last if resume else folder


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    """After Ctrl-C or a full disk, says how to go on."""
    try:
        yield
    except (KeyboardInterrupt, OSError) as error:
        if any(folder.glob("**/checkpoint/*.npz")):
            print(
                "Stopped. What was finished is kept: repeat the command with "
                f"{command_line(['--out', folder, '--resume'])}",
                file=sys.stderr,
            )
        if isinstance(error, OSError):
            raise
        raise typer.Exit(INTERRUPTED) from None
