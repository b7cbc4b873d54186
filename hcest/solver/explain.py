"""The message that explains a failed solve. Its roots are counted by SciPy's QZ algorithm."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import scipy.linalg

from hcest.arrays import Array, NumpyArray, Values
from hcest.errors import InputError
from hcest.models.model import Model, Observables
from hcest.models.parameters import checked_parameters
from hcest.programs import program
from hcest.solver.drift import ROUNDING, allows_drift, stays_linear
from hcest.solver.equations import log_mask
from hcest.solver.first_order import Solution, expects_repeated_roots, in_states, solve_first_order
from hcest.solver.linear_system import LARGEST_STABLE_ROOT
from hcest.solver.linearise import Linearisation, linearise
from hcest.solver.repeated_roots import policy_with_repeated_roots
from hcest.solver.schur import WIDEST_CIRCLE, merge_repeated
from hcest.solver.steady_state import complete_parameters, steady_state
from hcest.solver.structure import structure
from hcest.status import Status

_compiled_solve = program(
    solve_first_order, static_argnums=0, static_argnames="repeated_roots", instant=True
)


def solve_or_explain(model: Model, parameters: Mapping[str, Any] | None = None) -> Solution:
    """The solution at a user's values, or an `InputError` that says why there is none."""
    values = checked_parameters(model, parameters)
    solution = _compiled_solve(model, values)
    status = Status(int(solution.status))
    in_doubt = _has_unit_root(solution) if status == Status.OK else status != Status.NO_STEADY_STATE
    if in_doubt and not expects_repeated_roots(model):
        # Repeated roots can mislead cyclic reduction either way, so QZ gives a second opinion.
        linear = jax.device_get(_linearised(model, values)[1])
        stable = _is_stable(root_moduli(linear)).sum() if _is_smooth(linear) else None
        if (stable == len(model.variables)) != (status == Status.OK):
            solution = _compiled_solve(model, values, repeated_roots=True)
    if solution.status != Status.OK:
        raise InputError(explain_failure(model, values, Status(int(solution.status))))
    return solution


def _has_unit_root(solution: Solution) -> bool:
    return bool((np.abs(np.linalg.eigvals(solution.T)) > 1 - WIDEST_CIRCLE).any())


@program(static_argnums=0, instant=True)
def _linearised(
    model: Model, values: Values, at: Array | None = None
) -> tuple[Array, Linearisation]:
    values = complete_parameters(model, values)
    steady = steady_state(model, values) if at is None else at
    return steady, linearise(model, values, steady)


def _is_smooth(linear: Linearisation) -> bool:
    return all(np.isfinite(block).all() for block in linear[:4])


def _is_stable(moduli: NumpyArray) -> NumpyArray:
    return moduli <= LARGEST_STABLE_ROOT


def root_moduli(linear: Linearisation) -> NumpyArray:
    """The 2n roots of det(lead z^2 + now z + past), ascending; NaN if it vanishes for all z."""
    past, now, lead = (block[: len(linear.holds)] for block in linear[:3])
    zero, one = np.zeros_like(now), np.eye(len(now))
    top, bottom = scipy.linalg.eigvals(
        np.block([[zero, one], [-past, -now]]),
        np.block([[one, zero], [zero, lead]]),
        homogeneous_eigvals=True,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        moduli = np.where(np.maximum(abs(top), abs(bottom)) < 1e-11, np.nan, abs(top) / abs(bottom))
    near_one = abs(moduli - 1) < 0.1
    moduli[near_one] = abs(merge_repeated(top[near_one] / bottom[near_one]))
    return np.sort(moduli)


def explain_failure(model: Model, values: Values, status: Status) -> str:
    steady, linear = jax.device_get(_linearised(model, values))
    smooth = _is_smooth(linear)
    # A derivative that is not finite also spoils the test of the steady state.
    if status == Status.NO_STEADY_STATE and (smooth or not np.abs(linear.level).max() < 1e-9):
        reason = _steady_state_failure(model, values, steady, linear)
    elif not smooth:
        row = int(np.argmin(np.isfinite(np.hstack(linear[:4])).all(axis=1)))
        reason = "has a derivative that is not finite at its steady state, in the equation "
        reason += (
            f"'{structure(model).equations[row]}'. Look for a log, a root or a division at zero."
        )
    else:
        reason = _root_failure(model, linear)
    point = ", ".join(f"{name} = {float(value):.6g}" for name, value in values.items())
    return f"The model '{model.name}' {reason} Parameter values: {point}."


def _steady_state_failure(
    model: Model, values: Values, steady: NumpyArray, linear: Linearisation
) -> str:
    levels = dict(zip(model.shown_variables, steady, strict=False))
    negative = [f"{name} = {levels[name]:.6g}" for name in model.log_variables if levels[name] <= 0]
    undefined = [name for name, level in levels.items() if not np.isfinite(level)]
    if negative or undefined:
        faults = [f"{', '.join(negative)} must be positive"] if negative else []
        faults += [f"{', '.join(undefined)} cannot be computed"] if undefined else []
        return f"has no steady state here: {'; '.join(faults)}. Choose other parameter values."
    if allows_drift(model) and linear.holds.all():
        return _nonlinear_drift(model, values, linear)
    if (drifting := _drifting_equations(model, values, steady, linear)).any():
        return (
            "has no steady state, because a unit root turns the constant into a drift in "
            f"{_equations(model, linear, drifting)}. Take the constant out and give the trend in "
            "observation_trends, or state a value for every variable in steady_state_model and "
            "estimate with diffuse_filter. In Python, these are the observables' `drift`, and the "
            "model's `steady_state` with an infinite `steady_state_tolerance`."
        )
    return (
        f"has a steady state that does not hold in {_equations(model, linear, ~linear.holds)}. "
        "Correct the steady state or the equation, or give a guess that is closer."
    )


def _equations(model: Model, linear: Linearisation, chosen: Array | NumpyArray) -> str:
    names, rows = structure(model).equations, np.flatnonzero(chosen)
    listed = ", ".join(f"'{names[i]}' (residual {linear.level[i]:.6g})" for i in rows[:8])
    return f"the equation{'s' * (len(rows) > 1)} {listed}"


def _drifting_equations(
    model: Model, values: Values, steady: NumpyArray, linear: Linearisation
) -> NumpyArray:
    """Those that have a residual which no level of the variables with a unit root can remove."""
    none = np.zeros(len(steady), bool)
    if not _is_smooth(linear) or np.isnan(root_moduli(linear)).any():
        return none
    left, sizes, right = np.linalg.svd(linear.past + linear.now + linear.lead)
    combinations, free = left[:, sizes < 1e-9], right[sizes < 1e-9]
    lasting = combinations.T @ (linear.level / linear.scale)
    if not np.abs(lasting).max(initial=0) > 1e-9:
        return none
    # The Jacobian is also singular where a failed search has stopped at a turning point.
    step = 0.1 * free.sum(axis=0)
    moved = np.where(log_mask(model), steady * np.exp(step), steady + step)
    _, elsewhere = jax.device_get(_linearised(model, values, moved))
    slopes = combinations.T @ (elsewhere.past + elsewhere.now + elsewhere.lead)
    if not np.abs(slopes).max() < 1e-9:
        return none
    return (np.abs(combinations @ lasting) > 1e-6 * np.abs(lasting).max()) & ~linear.holds


@program(static_argnums=(0, 1), instant=True)
def _stays_linear(model: Model, observables: Observables | None, values: Values) -> Array:
    values = complete_parameters(model, values)
    steady = steady_state(model, values)
    linear = linearise(model, values, steady, observables)
    system = in_states(linear, structure(model, observables))[0]
    Z = policy_with_repeated_roots(system)[0]
    return stays_linear(model, observables, values, steady, linear, system, Z)


def _nonlinear_drift(model: Model, values: Values, linear: Linearisation) -> str:
    curved: list[str] = []
    for observables in tuple(model.observables.values()) or (None,):
        shape = structure(model, observables)
        rows = [f"the equation '{name}'" for name in shape.equations]
        rows += [f"the observed series '{name}'" for name in shape.series]
        flat = np.asarray(_stays_linear(model, observables, values))
        curved += [rows[i] for i in np.flatnonzero(~flat) if rows[i] not in curved]
    return (
        "moves away from its stated steady state, which does not hold in "
        f"{_equations(model, linear, np.abs(linear.level) > ROUNDING)}. Such a drift is kept only "
        "if the model is linear in the variables that it moves, and that fails in "
        f"{', '.join(curved[:8])}. Correct the steady state, write the trending variables as logs "
        "that enter linearly, or remove the trend from the model and give it in observation_trends."
    )


def _root_failure(model: Model, linear: Linearisation) -> str:
    n = len(model.variables)
    roots = root_moduli(linear)
    if np.isnan(roots).any():
        return (
            "is singular: its equations do not determine every variable. Look for an equation "
            "that follows from the others, as by Walras's law."
        )
    # Each variable without a lead adds an infinite root, which Blanchard and Kahn do not count.
    forward = int(structure(model).incidence[:n, 2 * n : 3 * n].any(axis=0).sum())
    explosive = int((~_is_stable(roots)).sum()) - (n - forward)
    count = f"{explosive} roots lie outside the unit circle for {forward} forward-looking variables"
    finite = roots[(roots > 1e-8) & (roots < 1e8)]
    nearest = np.sort(finite[np.argsort(np.abs(np.log(finite)))[:8]])
    count += f" (moduli nearest to 1: {', '.join(f'{root:.7g}' for root in nearest)})"
    if explosive > forward:
        return (
            f"has no stable solution: {count}. The usual causes are an autoregressive "
            "coefficient above 1, or a stock that is dated t where it should be t-1."
        )
    if explosive < forward:
        return (
            f"is indeterminate: {count}. The usual causes are a policy rule that reacts too "
            "weakly, or a predetermined variable that is written with a lead."
        )
    return (
        f"fails the rank condition: {count}, but the explosive roots do not belong to the "
        "forward-looking variables. Check the timing of the stocks and the shock processes."
    )
