"""`hcest analyse`: what follows from a fit, as tables and figures."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hcest.cli import options as flags
from hcest.errors import InputError, unknown_name


def analyse(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ANALYSIS]...",
            help="identification, irf, fevd, smooth, decomposition, forecast, moments, "
            "prior-predictive, posterior-predictive, residuals or residual-tests. By default all.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default DIR/analysis.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print one table and write no file.")] = False,
    horizon: Annotated[int, typer.Option(help="Periods to forecast.")] = 20,
    variables: flags.VariableFlag = None,
    start: flags.StartFlag = None,
    draws: Annotated[int, typer.Option(help="Posterior draws to use.")] = 400,
    seed: Annotated[int, typer.Option(min=0, help="For the simulated states and samples.")] = 0,
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The model, if it is Python code or has moved."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the files of an earlier analysis.")
    ] = False,
) -> None:
    """Smooth, decompose, forecast and check a fit, with posterior bands."""
    from hcest.analysis.draws import check_draws
    from hcest.analysis.smoother import check_forecast_horizon
    from hcest.data import to_csv
    from hcest.report.analyses import ANALYSES
    from hcest.report.view import UNDATED, FitView, Options, check_variables
    from hcest.runs.folder import load

    chosen = list(dict.fromkeys(names or ANALYSES))
    for name in chosen:
        if name not in ANALYSES:
            raise unknown_name("analysis", name, ANALYSES)
    if csv and (len(chosen) > 1 or out):
        raise InputError("--csv prints one table: name one analysis, and give no --out.")
    check_draws(draws)
    check_forecast_horizon(horizon)
    target = out or folder / "analysis"
    taken = [name for name in chosen if (target / f"{name}.csv").exists()]
    if taken and not (csv or overwrite):
        raise InputError(
            f"{target} already holds {', '.join(taken)}. Add --overwrite, or choose another --out."
        )
    options = Options(draws, seed, horizon, variables or (), start)
    view = FitView(load(folder, model), options)
    # The stored responses can be drawn without the model, unless the user has named one.
    if view.model is None and (model or not set(chosen) <= {"irf", "fevd"}):
        raise InputError(view.model_error)
    check_variables(options.variables, view.known)
    if not view.fit.converged:
        print("Warning: the fit has not converged, so these results are rough.", file=sys.stderr)

    undated = False
    for name in chosen:
        result = ANALYSES[name](view)
        undated |= view.undated and "period" in result.table
        if csv:
            print(to_csv(result.table, index=False), end="")
            continue
        files = ", ".join(path.name for path in result.save(target, name) if path.suffix != ".pdf")
        shown = [result.shown.to_text()] if result.shown else []
        print(f"{result.title} ({files})", *result.findings, *shown, "", sep="\n")
    if undated:
        print(UNDATED, file=sys.stderr)
    if not csv:
        print(f"The tables, and the figures as PNG and PDF, are in {target}.")
