"""The `hcest` command: its subcommands, and how failures become exit codes."""

import atexit
import gc
import io
import os
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from hcest.backend import configure_process
from hcest.cli.options import BAD_INPUT
from hcest.errors import HcestWarning, InputError

# Unless long paths are switched on, Windows refuses a folder's path of this many characters.
LONG_PATH_ON_WINDOWS = 248

app = typer.Typer(
    help="Bayesian estimation of DSGE models.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# Command -> "module:attribute" under hcest.cli: a function, or a Typer app of subcommands.
COMMANDS = {
    "replicate": "replicate:replicate",
    "estimate": "estimate:estimate",
    "batch": "batch:batch",
    "calibrate": "calibrate:calibrate",
    "sbc": "calibrate:calibrate",
    "compare": "compare:compare",
    "evaluate": "evaluate:evaluate",
    "report": "report:report",
    "analyse": "analyse:analyse",
    "identify": "identify:identify",
    "solve": "solve:solve",
    "simulate": "simulate:simulate",
    "loglik": "loglik:loglik",
    "mode": "mode:mode",
    "check": "check:check",
    "data": "data:app",
    "doctor": "doctor:doctor",
}

for _name, _place in COMMANDS.items():
    _module, _attribute = _place.split(":")
    _command = getattr(import_module(f"hcest.cli.{_module}"), _attribute)
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name)
    else:
        app.command(_name)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hcest {version('hcest')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


class _Messages:
    """Prints each warning once, however often a command reads its model or its data.

    A warning that a model cannot be estimated waits until the command ends, because the command
    may fail for that very reason, which the error then gives.
    """

    def __init__(self) -> None:
        self._shown: set[str] = set()
        self._waiting: dict[str, str] = {}

    def warn(self, message: Warning | str, *_: object, **__: object) -> None:
        # The class of such warnings is not imported, so that `hcest --help` need not load JAX.
        if refusal := getattr(message, "refusal", None):
            self._waiting[refusal] = str(message)
        elif str(message) not in self._shown:
            self._shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    def finish(self, error: str) -> None:
        for refusal, message in self._waiting.items():
            if refusal not in error:
                self.warn(message)
        if error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)


def _configure_output() -> None:
    """Makes sure that printing a name never fails, whatever its letters.

    Output that goes to a file or a pipe is UTF-8, like every file that hcest writes, unless the
    user has chosen an encoding. Windows would use its local code page, which lacks most letters.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            keep = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if keep else "utf-8", errors="backslashreplace")


def _explain(error: OSError) -> str:
    place = f" ({error.filename})" if error.filename else ""
    remedy = "Check the path, its permissions and the free space on the disk."
    length = len(str(Path(str(error.filename)).absolute())) if error.filename else 0
    if sys.platform == "win32" and length >= LONG_PATH_ON_WINDOWS:
        remedy = "The path may be too long for Windows. Choose a shorter one, or enable long paths."
    return f"{error.strerror or error}{place}. {remedy}"


def main() -> None:
    """Runs the command in `sys.argv`, and exits with its code."""
    configure_process()
    # Python would otherwise spend a second collecting what the system is about to free.
    atexit.register(gc.freeze)
    _configure_output()
    messages, failure = _Messages(), ""
    warnings.showwarning = messages.warn
    warnings.simplefilter("default", HcestWarning)
    try:
        app(prog_name="hcest")
    except InputError as error:
        failure = str(error)
    except OSError as error:
        failure = _explain(error)
    finally:
        messages.finish(failure)
