"""The steady state that a file states: in `steady_state_model`, or in NAME_steadystate.m."""

from pathlib import Path
from typing import NamedTuple

from hcest.dynare import limits
from hcest.dynare.contents import Calibration, Contents
from hcest.dynare.expressions import NAN, ZERO, Node, apply, is_number, look_up, rewrite
from hcest.dynare.matlab.arrays import column, elements, size
from hcest.dynare.matlab.files import read_m_file
from hcest.dynare.matlab.values import unreadable
from hcest.dynare.matlab.workspace import Workspace, symbolic_workspace
from hcest.dynare.source import ModError, Statement, errors_located_at
from hcest.dynare.syntax import parse
from hcest.errors import InputError


class StatedSteadyState(NamedTuple):
    """Formulas for variables, and for the parameters that are set along with them.

    Attributes:
        lost: A warning that says why the other variables have no formula.
        untested: The reason why a test by which the file rejects parameter values is not applied.
    """

    variables: dict[str, Node]
    parameters: dict[str, Node]
    lost: str = ""
    untested: str = ""


def stated_steady_state(
    contents: Contents, calibration: Calibration, budget: limits.Budget
) -> StatedSteadyState:
    """A variable whose formula cannot be followed is left out, to be searched for."""
    workspace = symbolic_workspace(contents, budget)
    free, untested = dict(workspace.parameters), ""
    for name in contents.named("variable", "shock", "constant"):
        workspace.values[name] = calibration.initval.get(name, ZERO)
    if path := workspace.file(f"{contents.path.stem}_steadystate.m"):
        variables, untested = _follow_file(contents, workspace, path)
    elif contents.steady_state_model is not None:
        for statement in contents.steady_state_model:
            with errors_located_at(statement.place):
                _assign(contents, workspace, statement)
        workspace.parameters = {name: workspace.values[name] for name in free}
        variables = {name: workspace.values[name] for name in contents.named("variable")}
    else:
        return StatedSteadyState({}, {})

    computed = {name: v for name, v in workspace.parameters.items() if v is not free[name]}

    def before_being_set(leaf: Node) -> Node:
        if leaf.op != "parameter" or leaf.value not in computed:
            return leaf
        value = calibration.parameters.get(leaf.value, NAN)
        return NAN if value.op == "unknown" else value

    formulas = variables | computed
    numeric = [apply("+", formula) for formula in formulas.values()]
    formulas = dict(zip(formulas, rewrite(numeric, before_being_set), strict=True))
    lost = [name for name in variables if formulas[name].op == "unknown"]
    return StatedSteadyState(
        {name: formulas[name] for name in variables if name not in lost},
        {name: formulas[name] for name in computed},
        f"{formulas[lost[0]].value} The steady state of {', '.join(lost)} is therefore searched "
        "for, from the values in initval."
        if lost
        else "",
        untested,
    )


def _assign(contents: Contents, workspace: Workspace, statement: Statement) -> None:
    targets, parsed = parse(statement, "assignment")

    def meaning(node: Node, args: list[Node]) -> Node:
        if node.op != "name" and node.value in workspace.values:
            raise statement.at(node.at).error(f"'{node.value}' takes no brackets. Is a * missing?")
        value = workspace.results(node, args, statement)[0]
        if node.op == "name" and node.value not in workspace.values and value.op == "unknown":
            raise ModError(value.value)
        return value

    if len(targets) > 1 and parsed.op == "call":
        args = [look_up(arg, meaning) for arg in parsed.args]
        results = workspace.results(parsed, args, statement, exact=True)
    else:
        results = [look_up(parsed, meaning)]
    missing = unreadable(statement.place)
    for i, name in enumerate(targets):
        if contents.kinds.get(name) in ("shock", "constant") and results[0] is not ZERO:
            contents.warnings.append(f"{statement.place}: a shock's mean is set in initval only.")
        workspace.values[str(name)] = results[i] if i < len(results) else missing


def _follow_file(
    contents: Contents, workspace: Workspace, path: Path
) -> tuple[dict[str, Node], str]:
    """Its outputs are (levels, failure) or, since Dynare 4.6, (levels, parameters, failure)."""
    workspace.functions = read_m_file(path)
    function, names = workspace.functions[path.stem], contents.named("variable")
    names = sorted(names) if contents.is_dynare_3 else names
    before = dict(workspace.parameters)
    guess = column(workspace.values.pop(name) for name in names)
    means = column(workspace.values[name] for name in contents.named("shock", "constant"))
    workspace.values |= dict(zip(function.inputs, (guess, means), strict=False))
    for statement in function.statements:
        with errors_located_at(statement.place):
            workspace.follow(statement)
    workspace.interrupt()
    missing = unreadable(path)
    levels, *others = [workspace.values.get(name, missing) for name in function.outputs or [""]]
    if len(others) == 2 and others[0].op != "unknown" and size(others[0]) == len(before):
        workspace.parameters = dict(zip(before, elements(others[0]), strict=True))
    elif len(others) == 2 and any(workspace.values[name] is not before[name] for name in before):
        workspace.note_hidden_change(f"{path} returns the parameters in a way of its own")
    flag = function.outputs[-1] if others else ""
    if any(is_number(values.get(flag, NAN), 0) for _, values in workspace.exits):
        workspace.note_hidden_change(f"{path} returns early with another steady state")
    if workspace.hidden_change:
        raise InputError(
            f"{workspace.hidden_change}, which hcest cannot follow. Write the steady state in a "
            "steady_state_model block, and remove that file."
        )
    if size(levels) >= len(names) and levels.op != "unknown" and levels is not guess:
        variables = dict(zip(names, elements(levels), strict=False))
    else:
        variables = {name: workspace.values.get(name, missing) for name in names}
    failures = [condition for condition, _ in workspace.exits]
    failures += [apply("+", failed) for failed in others[-1:]]
    for failed in failures:
        if failed.op != "unknown":
            variables = {name: apply("where", failed, NAN, x) for name, x in variables.items()}
    return variables, next((failed.value for failed in failures if failed.op == "unknown"), "")
