"""`hcest solve`."""

from pathlib import Path
from typing import Annotated

import typer

from hcest.cli import options as flags

SHOWN_HORIZONS = [0, 1, 4, 8, 20, 40]


def solve(
    model: flags.ModelArgument,
    params: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="Values that replace the model's own."),
    ] = None,
    order: Annotated[
        int, typer.Option(min=1, max=2, help="2 adds the second-order rule and stochastic mean.")
    ] = 1,
    define: flags.DefineFlag = None,
    as_json: flags.JsonFlag = False,
) -> None:
    """Solve a model: its steady state, impulse responses and variance shares."""
    from hcest.analysis.simulate import mean_responses
    from hcest.analysis.solved import solve as solve_model
    from hcest.files import to_json
    from hcest.loading import load_model
    from hcest.posterior.point import split_parameters
    from hcest.runs.stored import read_json_object
    from hcest.solver.second_order import decision_rule, stochastic_mean

    loaded = load_model(model, flags.parse_defines(define))
    values, _ = split_parameters(loaded, read_json_object(params) if params else {})
    solved = solve_model(loaded, values)
    irf, fevd = solved.irf(), solved.fevd()
    variables, shocks = list(irf["variable"].values), list(loaded.shocks)
    levels, second_order = solved.steady_state.to_frame("steady state"), {}
    if order == 2:
        rule = decision_rule(loaded, values, order)
        irf = mean_responses(rule, irf.sizes["horizon"])
        levels["mean"] = stochastic_mean(rule)[: len(levels)]
        second_order = {"mean": levels["mean"].to_dict(), "rule": rule.to_dict()}
    if as_json:
        content = {
            "steady_state": solved.steady_state.to_dict(),
            "irf": {s: {v: irf.loc[s, v].values for v in variables} for s in shocks},
            "fevd": {v: {s: fevd.loc[s, v].values for s in shocks} for v in variables},
        }
        print(to_json(content | second_order), end="")
        return

    if second_order:
        print("Steady state, and the mean under uncertainty to second order")
        print(levels.to_string(float_format="{:.8g}".format, na_rep="none"))
    else:
        print(f"Steady state\n{solved.steady_state.to_string(float_format='{:.6g}'.format)}")
    for shock in shocks:
        table = irf.loc[shock, :, SHOWN_HORIZONS].to_pandas().rename_axis(index=None, columns=None)
        print(f"\nResponses to one standard deviation of {shock}, by periods after the impact")
        print(table.round(12).to_string(float_format="{:.4g}".format))
    if len(shocks) > 1:
        table = fevd.sel(horizon=20).to_pandas().T.rename_axis(index=None, columns=None)
        print("\nShares of the forecast error variance, 20 periods ahead, to first order")
        print(table.to_string(float_format="{:.3f}".format, na_rep="-"))
