"""`hcest simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hcest.cli import options as flags
from hcest.errors import InputError


def simulate(
    model: flags.ModelArgument,
    params: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Values that replace the model's own.")
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A steady-state target, as in u=0.3 or k/y=10."),
    ] = None,
    free: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A parameter to calibrate; one for each --target."),
    ] = None,
    order: Annotated[int, typer.Option(help="1, or 2 for the pruned second order.")] = 1,
    periods: Annotated[int, typer.Option(help="The length of each path.")] = 200,
    paths: Annotated[int, typer.Option(help="Moments are averaged over this many paths.")] = 500,
    burn_in: Annotated[int, typer.Option(help="Periods dropped before each path.")] = 200,
    hp: Annotated[
        float | None, typer.Option(metavar="LAMBDA", help="HP-filter the paths, as in 1600.")
    ] = None,
    variables: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Which to show; correlations are with the first."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The random seed.")] = 0,
    define: flags.DefineFlag = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="A new file for the paths, in levels.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, and nothing else.")] = False,
    as_json: flags.JsonFlag = False,
) -> None:
    """Simulate a model, calibrated to targets if you like, and print its moments."""
    if as_csv and as_json:
        raise InputError("Choose one of --csv and --json.")
    if out and out.exists():
        raise InputError(f"{out} exists already. Choose another --out.")
    targets = _parse_targets(target or [])

    from hcest.analysis.simulate import simulate as simulate_model
    from hcest.data import to_csv
    from hcest.files import to_json, write_text
    from hcest.loading import load_model
    from hcest.posterior.point import split_parameters
    from hcest.report.tables import Table
    from hcest.runs.stored import read_json_object
    from hcest.solver.calibration import calibrate

    loaded = load_model(model, flags.parse_defines(define))
    values, _ = split_parameters(loaded, read_json_object(params) if params else {})
    chosen = _names(",".join(free or []))
    if targets or chosen:
        values = calibrate(loaded, targets, chosen, values)
    calibrated = {name: values[name] for name in chosen}
    settings = dict(periods=periods, paths=paths, burn_in=burn_in, order=order, seed=seed)
    simulation = simulate_model(loaded, values, variables=_names(variables or ""), **settings)
    moments = simulation.moments(hp)
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        table: Any = simulation.levels().stack(row=("path", "period")).T.to_pandas()
        write_text(out, to_csv(table.reset_index(allow_duplicates=True), index=False))

    if as_json:
        content = {"model": loaded.name, **settings, "hp": hp, "calibrated": calibrated}
        print(to_json({**content, "moments": moments.to_dict("index")}), end="")
    elif as_csv:
        print(to_csv(moments.reset_index(), index=False), end="")
    else:
        if calibrated:
            print(f"Calibrated: {', '.join(f'{k} = {v:.7g}' for k, v in calibrated.items())}\n")
        print(Table(moments.reset_index()).to_text())
        filtered = f"HP({hp:g})-filtered" if hp else "unfiltered"
        logs = ", in logs for the model's log variables" * bool(loaded.log_variables)
        print(
            f"\nMeans over {paths} paths of {periods} periods, to order {order}.\nSecond moments "
            f"are {filtered}{logs}; relative_sd and correlation refer to {moments.index[0]}."
        )


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _parse_targets(pairs: list[str]) -> dict[str, float]:
    targets = {}
    for pair in pairs:
        name, _, value = (part.strip() for part in pair.partition("="))
        if name in targets:
            raise InputError(f"There are two targets for {name}. Keep one.")
        try:
            targets[name] = float(value)
        except ValueError:
            raise InputError(f"--target takes NAME=VALUE, as in u=0.3, not '{pair}'.") from None
    return targets
