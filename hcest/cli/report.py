"""`hcest report`: a page about one fit, or a comparison of several."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hcest.cli import options as flags
from hcest.errors import InputError

# Every page that hcest writes has this in its first lines. Only such a file may be replaced.
MARK = b'<meta name="generator" content="hcest">'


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
    _check_replaceable(path)

    from hcest.report.fit_page import comparison_page, fit_page
    from hcest.report.view import Options
    from hcest.runs.compare import compare
    from hcest.runs.folder import load

    fits = [
        load(folder, models[place % len(models)] if models else None)
        for place, folder in enumerate(folders)
    ]
    options = Options(variables=variables or (), start=start)
    if len(fits) == 1:
        print("Analysing the fit ...", file=sys.stderr)
        page = fit_page(fits[0], title, options)
    else:
        distinct = len({fit.summary["model"] for fit in fits}) == len(fits)
        names = None if distinct else [str(folder) for folder in folders]
        page = comparison_page(compare(*fits, names=names), title, options)
    print(page.save(path))


def _check_replaceable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, as in --out {path / 'report.html'}.")
    if path.exists():
        if path.is_file():
            with path.open("rb") as file:
                if MARK in file.read(1000):
                    return
        raise InputError(f"{path} exists and is not a report, so it is kept. Choose another --out.")
