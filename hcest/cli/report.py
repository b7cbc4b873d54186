"""`hcest report`: a page about one fit, or a comparison of several."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hcest.cli import options as flags
from hcest.errors import InputError


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run folders.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html",
            help="By default DIR/report.html, or comparison.html for several fits.",
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            metavar="FILE",
            help="The model, if it is Python code or has moved; once, or once for each folder.",
        ),
    ] = None,
    variables: flags.VariableFlag = None,
    start: flags.StartFlag = None,
) -> None:
    """Write one self-contained HTML page about a fit, or a comparison of fits."""
    if models and len(models) not in (1, len(folders)):
        raise InputError(f"Give --model once, or once for each of the {len(folders)} folders.")
    path = out or (folders[0] / "report.html" if len(folders) == 1 else Path("comparison.html"))

    from hcest.report import write
    from hcest.runs.folder import load

    write.check_replaceable(path)
    fits = [
        load(folder, models[place % len(models)] if models else None)
        for place, folder in enumerate(folders)
    ]
    if len(fits) == 1:
        print("Analysing the fit ...", file=sys.stderr)
    distinct = len({fit.summary["model"] for fit in fits}) == len(fits)
    names = None if distinct else [str(folder) for folder in folders]
    shown = variables or ()
    print(write.report(*fits, out=path, title=title, names=names, variables=shown, start=start))
