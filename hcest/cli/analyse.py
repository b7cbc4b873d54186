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
            help="identification, irf, fevd, smooth, decomposition, forecast, scenarios, "
            "moments, prior-predictive, posterior-predictive, residuals or residual-tests. By "
            "default all.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default DIR/analysis.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print one table and write no file.")] = False,
    horizon: Annotated[int, typer.Option(help="Periods to forecast.")] = 20,
    given: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Future values on which to condition the forecast: a dated data file, with a "
            "column for each series or variable. The scenario is kept with the run.",
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SHOCK", help="A shock that may move to meet --given; may be repeated."
        ),
    ] = None,
    reweight: Annotated[
        bool, typer.Option(help="Whether --given also counts as evidence on the parameters.")
    ] = True,
    scenario_name: Annotated[
        str | None,
        typer.Option("--name", help="What to call the scenario; by default after its file."),
    ] = None,
    read: flags.ReadFlag = None,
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
    from hcest.analysis.forecast import check_forecast_horizon
    from hcest.analysis.scenario import read_scenario
    from hcest.data import ReadOptions, to_csv
    from hcest.report.analyses import ANALYSES
    from hcest.report.bvar import var_forecast
    from hcest.report.scenarios import all_scenarios, scenario_analysis
    from hcest.report.view import UNDATED, FitView, Options, check_variables
    from hcest.runs.bvar import VarFit
    from hcest.runs.folder import load
    from hcest.runs.scenarios import default_name

    known = ANALYSES | {"scenarios": all_scenarios}
    chosen = list(dict.fromkeys(names or (["forecast"] if given else ANALYSES)))
    for name in chosen:
        if name not in known:
            raise unknown_name("analysis", name, known)
    if given is None and (by or scenario_name or read or not reweight):
        raise InputError("--by, --name, --read and --no-reweight describe a scenario. Add --given.")
    if given and "forecast" not in chosen:
        raise InputError("--given conditions the forecast. Name that analysis: forecast.")
    if csv and (len(chosen) > 1 or out):
        raise InputError("--csv prints one table: name one analysis, and give no --out.")
    check_draws(draws)
    check_forecast_horizon(horizon)
    options = Options(draws, seed, horizon, variables or (), start)
    view = FitView(load(folder, model), options)
    # The stored responses can be drawn without the model, unless the user has named one.
    is_var = isinstance(view.fit, VarFit)
    needs_model = model or is_var or not set(chosen) <= {"irf", "fevd"}
    if is_var and not given and (not names or chosen == ["forecast"]):
        chosen, known = ["forecast"], {"forecast": var_forecast}
    elif view.model is None and needs_model:
        raise InputError(view.model_error)
    check_variables(options.variables, view.known)

    # Each analysis, by the name of its files.
    jobs = {name: known[name] for name in chosen}
    if not (names or given) and view.scenarios:
        jobs["scenarios"] = all_scenarios
    if given and view.model:
        reading = ReadOptions.from_pairs(read)
        scenario = read_scenario(given, by, view.model, view.observed, reading, reweight)
        title = scenario_name or default_name(given, scenario)
        if not csv:
            view.fit.scenarios.check_name(title, scenario, overwrite)
        del jobs["forecast"]
        jobs[f"forecast-{title}"] = lambda view: scenario_analysis(view, title, scenario)
    target = out or folder / "analysis"
    taken = [name for name in jobs if (target / f"{name}.csv").exists()]
    if taken and not (csv or overwrite):
        raise InputError(
            f"{target} already holds {', '.join(taken)}. Add --overwrite, or choose another --out."
        )
    if not view.fit.converged:
        print("Warning: the fit has not converged, so these results are rough.", file=sys.stderr)

    undated = False
    for name, job in jobs.items():
        result = job(view)
        undated |= view.undated and "period" in result.table
        for warning in result.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
        if csv:
            print(to_csv(result.table, index=False), end="")
            if given or name == "scenarios":
                print(*result.findings, sep="\n", file=sys.stderr)
            continue
        files = ", ".join(path.name for path in result.save(target, name) if path.suffix != ".pdf")
        shown = [result.shown.to_text()] if result.shown else []
        print(f"{result.title} ({files})", *result.findings, *shown, "", sep="\n")
    if undated:
        print(UNDATED, file=sys.stderr)
    if not csv:
        print(f"The tables, and the figures as PNG and PDF, are in {target}.")
    if given and not csv:
        view.fit.scenarios.add(title, scenario)
        print(f"The scenario {title} is kept with the run, and `hcest report` will show it.")
