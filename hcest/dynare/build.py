"""Turns the contents of a file into a `Model`."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import groupby
from typing import Any

from hcest.dynare import limits
from hcest.dynare.contents import Calibration, Contents, Equation
from hcest.dynare.expressions import ZERO, Node, apply, evaluate, names_in, rewrite
from hcest.dynare.labels import chosen_shock_groups, long_names, tex_names
from hcest.dynare.mode_file import saved_mode
from hcest.dynare.observed import observables
from hcest.dynare.options import is_set
from hcest.dynare.parameters import collect_parameters
from hcest.dynare.paths import heteroskedastic_scales
from hcest.dynare.shocks import Covariance
from hcest.dynare.source import Place, existing_file
from hcest.dynare.steady import stated_steady_state
from hcest.dynare.timing import first_order_form
from hcest.errors import InputError
from hcest.models.model import Model, Named, Names

# Dynare accepts this residual in a stated steady state, so files hold rounded constants.
STATED_TOLERANCE = 1e-5
# Where the search starts for a variable that has a formula, but one that cannot be followed.
DEFAULT_GUESS = 0.5


def build_model(contents: Contents, budget: limits.Budget) -> Model:
    variables, shocks = contents.named("variable"), contents.named("shock")
    _check_counts(contents, variables)
    form = first_order_form(contents, budget)
    calibration = _chosen_calibration(contents)
    equations = _about_initval(form.equations, calibration)
    conditions = _about_initval(contents.static_equations, calibration)
    stated = stated_steady_state(contents, calibration, budget)
    formulas = [*equations.values(), *conditions.values(), *contents.trends.values()]
    used = set(names_in([*formulas, *stated.variables.values()], "parameter"))
    derived = {name: formula for name, formula in stated.parameters.items() if name in used}
    for name, formula in derived.items():
        if formula.op == "unknown":
            raise InputError(
                f"the steady state sets the parameter {name}, but {formula.value} Give its "
                "formula in a steady_state_model block."
            )
    used |= set(names_in(derived.values(), "parameter"))
    parameters = collect_parameters(contents, calibration, used, set(stated.parameters))
    shock_covariance = Covariance(shocks, parameters.names)
    error_covariance = Covariance(contents.observed, parameters.names)
    shock_covariance.check(parameters.values, "the shocks")
    error_covariance.check(parameters.values, "the measurement errors")
    if path := existing_file([contents.path.parent], f"{contents.path.stem}_prior_restrictions.m"):
        contents.refusals.append(
            f"{path} adds to the prior, and hcest cannot apply it. Move it away to estimate under "
            "the priors of estimated_params alone."
        )
    contents.warnings += [stated.lost] * bool(stated.lost)
    if stated.untested:
        contents.refusals.append(
            f"{stated.untested} The steady-state file rejects parameter values by it, so it is "
            "part of the prior. Simplify or remove that test."
        )
    complete = len(stated.variables) == len(variables)
    unchecked = contents.unchecked_steady_state or is_set(contents, "diffuse_filter")
    steady = _with_auxiliaries(stated.variables, form.auxiliary, calibration)
    guess = _guess(contents, calibration, bool(stated.variables))
    guess = _with_auxiliaries(guess, form.auxiliary, calibration)

    def residuals(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
        return _values(equations, _leaves((past, now, nxt), eps, p))

    def static_residuals(now: Names, p: Names) -> Named:
        return _values(conditions, _leaves((now,), None, p))

    return Model(
        name=contents.path.stem,
        variables=(*variables, *form.auxiliary),
        auxiliary=tuple(form.auxiliary),
        shocks=tuple(shocks),
        equations=residuals,
        parameters=parameters.values,
        steady_state=_of_parameters(steady) if steady else None,
        steady_state_conditions=static_residuals if conditions else None,
        steady_state_tolerance=(math.inf if unchecked else STATED_TOLERANCE) if complete else 0.0,
        guess=_of_parameters({name: guess[name] for name in guess if name not in steady}),
        log_variables=tuple(variables) if calibration.in_logs else (),
        priors=parameters.priors,
        derived=_of_parameters(derived) if derived else None,
        limits=parameters.limits,
        shock_factor=shock_covariance.factor if shocks else None,
        observables={"varobs": observables(contents, error_covariance)}
        if contents.observed
        else {},
        labels=long_names(contents, parameters.names),
        tex_names=tex_names(contents, parameters.names),
        reported=tuple(contents.reported),
        shock_groups=chosen_shock_groups(contents),
        saved_mode={
            name: value
            for name, value in saved_mode(contents, parameters.names).items()
            if name in parameters.values
        },
        initial=parameters.initial,
        bounds=parameters.bounds,
        cautions=parameters.cautions,
        scales=heteroskedastic_scales(contents),
        conditional_forecast=contents.conditional_forecast,
    )


def _check_counts(contents: Contents, variables: list[str]) -> None:
    if not contents.equations:
        raise InputError("there is no model block. Check that this is a model file for Dynare.")
    if len(variables) > limits.VARIABLES:
        raise InputError(f"a model may have at most {limits.VARIABLES:,} variables.")
    residuals = [equation.residual for equation in contents.equations]
    deflators = [deflator.expression for deflator in contents.deflators.values()]
    used = set(names_in([*residuals, *contents.expectations.values(), *deflators], "variable"))
    for name in variables:
        if name not in used:
            raise contents.places[name].error(
                f"the variable '{name}' is in no equation. Use it or remove it."
            )
    if len(contents.equations) != len(variables):
        raise InputError(
            f"the model has {len(contents.equations)} equations for {len(variables)} variables. "
            "It needs one for each."
        )


def _chosen_calibration(contents: Contents) -> Calibration:
    """The calibration of the last run, or of an earlier one if fewer of its values are unknown."""

    def unknowns(calibration: Calibration) -> float:
        nodes = [*calibration.parameters.values(), *calibration.variances.values()]
        return (
            math.inf if calibration.hidden_change else sum(node.op == "unknown" for node in nodes)
        )

    def numbers(calibration: Calibration) -> list[dict[Any, Any]]:
        parts = (calibration.parameters, calibration.variances, calibration.covariances)
        return [{key: node.value for key, node in part.items()} for part in parts]

    chosen = min(reversed(contents.calibrations), key=unknowns)
    if chosen.hidden_change:
        raise InputError(
            f"{chosen.hidden_change}, which hcest cannot follow. Remove that line, and state its "
            "result by assigning parameters by name or in a shocks block."
        )
    others = [c for c in contents.calibrations if c.hidden_change or numbers(c) != numbers(chosen)]
    if others and chosen.place:
        lines = _line_list(c.place for c in others if c.place)
        contents.warnings.append(
            f"The file runs the model with several calibrations. hcest uses that of "
            f"{chosen.place}, and not those of {lines}. For an earlier one, remove later runs."
        )
    return chosen


def _level(name: str, calibration: Calibration) -> Node:
    level = calibration.initval.get(name, ZERO)
    if level.op == "unknown":
        raise InputError(f"the initial value of {name} is missing. {level.value}")
    return level


def _about_initval(equations: list[Equation], calibration: Calibration) -> dict[str, Node]:
    """The residuals, in which each exogenous variable is its `initval` value plus a shock."""

    def leaf(node: Node) -> Node:
        if node.op == "constant":
            return _level(node.value, calibration)
        if node.op == "shock" and (mean := _level(node.value, calibration)).value:
            return apply("+", mean, node)
        return node

    residuals = rewrite([equation.residual for equation in equations], leaf)
    return dict(zip((equation.name for equation in equations), residuals, strict=True))


def _guess(contents: Contents, calibration: Calibration, has_formulas: bool) -> dict[str, Node]:
    default = Node("number", value=DEFAULT_GUESS) if has_formulas else ZERO
    guess = {name: calibration.initval.get(name, default) for name in contents.named("variable")}
    if lost := [name for name in guess if guess[name].op == "unknown"]:
        contents.warnings.append(
            f"{guess[lost[0]].value} initval is not used for {', '.join(lost)}."
        )
    return guess | dict.fromkeys(lost, Node("number", value=DEFAULT_GUESS))


def _with_auxiliaries(
    levels: Mapping[str, Node], auxiliary: Mapping[str, Node], calibration: Calibration
) -> dict[str, Node]:
    """Adds to `levels` the steady state of each auxiliary variable that follows from them."""
    levels = dict(levels)

    def leaf(node: Node) -> Node:
        if node.op in ("variable", "steady"):
            return levels.get(node.value, Node("unknown"))
        return _level(node.value, calibration) if node.op in ("shock", "constant") else node

    # The definitions refer to each other in any order, so they are resolved in rounds.
    pending = dict(auxiliary) if levels else {}
    while found := {
        name: level
        for name, level in zip(pending, rewrite(pending.values(), leaf), strict=True)
        if level.op != "unknown"
    }:
        levels |= found
        pending = {name: pending[name] for name in pending if name not in found}
    return levels


def _leaves(dates: tuple[Names, ...], eps: Names | None, p: Names) -> Callable[[Node], Any]:
    def leaf(node: Node) -> Any:
        if node.op == "variable":
            return dates[node.shift + 1 if len(dates) > 1 else 0][node.value]
        if node.op == "steady":
            return p.steady[node.value]
        if node.op == "shock":
            return eps[node.value] if eps else 0.0
        return p[node.value] if node.op == "parameter" else math.nan

    return leaf


def _values(formulas: Mapping[str, Node], leaf: Callable[[Node], Any]) -> Named:
    return dict(zip(formulas, evaluate(formulas.values(), leaf), strict=True))


def _of_parameters(formulas: Mapping[str, Node]) -> Callable[[Names], Named]:
    return lambda p: _values(formulas, lambda node: p[node.value])


def _line_list(places: Iterable[Place]) -> str:
    """The line numbers as text, such as "lines 3, 7-12"."""
    numbers = sorted({place.line for place in places})
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda x: x[1] - x[0])]
    listed = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"line{'s' * (len(numbers) > 1)} {listed}"


def skipped_sentence(contents: Contents) -> str:
    places: dict[str, list[Place]] = {}
    for what, place in contents.skipped:
        where = "" if place.file == contents.path else f" in {place.file.name}"
        places.setdefault(what + where, []).append(place)
    listed = ", ".join(f"{what} ({_line_list(found)})" for what, found in places.items())
    return f"{contents.path}: skipped {listed}."
