"""The sentence that goes with a failed solve. Roots are counted by SciPy's QZ."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import scipy.linalg

from hcest.arrays import Array, NumpyArray, Values
from hcest.errors import InputError
from hcest.models.model import Model
from hcest.models.parameters import checked_parameters
from hcest.solver.first_order import Solution, solve_first_order
from hcest.solver.linear_system import LARGEST_STABLE_ROOT
from hcest.solver.linearise import Linearisation, linearise
from hcest.solver.schur import merge_repeated
from hcest.solver.steady_state import complete_parameters, steady_state
from hcest.solver.structure import structure
from hcest.status import Status

_compiled_solve = jax.jit(solve_first_order, static_argnums=0, static_argnames="repeated_roots")


def solve_or_explain(model: Model, parameters: Mapping[str, Any] | None = None) -> Solution:
    """The solution at a user's values, or an `InputError` that says why there is none."""
    values = checked_parameters(model, parameters)
    solution = _compiled_solve(model, values)
    if solution.status not in (Status.OK, Status.NO_STEADY_STATE):
        linear = jax.device_get(_linearised(model, values)[1])
        if _is_smooth(linear) and _is_stable(root_moduli(linear)).sum() == len(model.variables):
            solution = _compiled_solve(model, values, repeated_roots=True)
    if solution.status != Status.OK:
        raise InputError(explain_failure(model, values, Status(int(solution.status))))
    return solution


@partial(jax.jit, static_argnums=0)
def _linearised(model: Model, values: Values) -> tuple[Array, Linearisation]:
    values = complete_parameters(model, values)
    steady = steady_state(model, values)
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
        reason = _steady_state_failure(model, steady, linear)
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


def _steady_state_failure(model: Model, steady: NumpyArray, linear: Linearisation) -> str:
    levels = dict(zip(model.shown_variables, steady, strict=False))
    negative = [f"{name} = {levels[name]:.6g}" for name in model.log_variables if levels[name] <= 0]
    undefined = [name for name, level in levels.items() if not np.isfinite(level)]
    if negative or undefined:
        faults = [f"{', '.join(negative)} must be positive"] if negative else []
        faults += [f"{', '.join(undefined)} cannot be computed"] if undefined else []
        return f"has no steady state here: {'; '.join(faults)}. Choose other parameter values."
    failed = [
        f"'{name}' (residual {residual:.6g})"
        for name, residual, holds in zip(
            structure(model).equations, linear.level, linear.holds, strict=True
        )
        if not holds
    ]
    return (
        f"has a steady state that does not hold in the equation{'s' * (len(failed) > 1)} "
        f"{', '.join(failed[:8])}. Correct the steady state or the equation, or give a guess "
        "that is closer."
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
