"""Derived parameters and the steady state. Roots are differentiated implicitly."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Scalar, Values
from hcest.errors import unknown_name
from hcest.linalg import place_columns, take_rows
from hcest.models.model import Model, Target
from hcest.roots import find_root
from hcest.solver.equations import (
    Variables,
    name_parameters,
    name_variables,
    stack,
    static_residuals,
)

TARGET_NEWTON_STEPS = 30


def complete_parameters(model: Model, values: Values) -> Values:
    """`values` over the defaults, with the model's target and derived parameters added.

    If the target is among the values, its parameter follows from it; if not, the reverse.
    """
    values = {name: jnp.asarray(v, float) for name, v in {**model.parameters, **values}.items()}
    if target := model.target:
        if target.name in values:
            values[target.parameter] = target.formula(name_parameters(model, values))
        else:
            values[target.name] = _find_target(model, target, values)
    if model.derived:
        values.update(model.derived(name_parameters(model, values)))
    return values


def _find_target(model: Model, target: Target, values: Values) -> Scalar:
    def gap(x: Scalar) -> Scalar:
        implied = target.formula(name_parameters(model, {**values, target.name: x}))
        return implied - values[target.parameter]

    def newton(gap: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        def step(_: int, x: Scalar) -> Scalar:
            value, slope = jax.jvp(gap, (x,), (jnp.ones(()),))
            return x - value / slope

        return lax.fori_loop(0, TARGET_NEWTON_STEPS, step, start)

    start = jnp.asarray(np.mean(target.window))
    return lax.custom_root(gap, start, newton, lambda linear, y: y / linear(jnp.ones(())))


def steady_state(model: Model, values: Values) -> Variables:
    """The stated steady state, with the rest searched for. Whether it holds is checked later.

    `values` must be complete.
    """
    p = name_parameters(model, values)
    known = dict(model.steady_state(p)) if model.steady_state else {}
    guess = model.guess(p) if callable(model.guess) else model.guess
    for name in (*known, *guess):
        if name not in model.variables:
            raise unknown_name("variable", name, model.variables, "the steady state")
    in_logs = np.array([name in model.log_variables for name in model.variables])
    start = stack(
        {
            name: known.get(name, guess.get(name, float(logged)))
            for name, logged in zip(model.variables, in_logs, strict=True)
        }
    )
    is_known = np.array([name in known for name in model.variables])
    unknown = np.flatnonzero(~is_known)
    if not len(unknown):
        return start

    def fill(x: Array) -> Variables:
        # Searching over logs keeps positive variables positive.
        logged = in_logs[unknown]
        found = jnp.where(logged, jnp.exp(jnp.where(logged, x, 0)), x)
        return jnp.where(is_known, start, place_columns(found[None], unknown, len(start))[0])

    def residuals(x: Array) -> Array:
        levels = fill(x)
        conditions = model.steady_state_conditions or (lambda *_: {})
        further = conditions(name_variables(model, levels), name_parameters(model, values, levels))
        return jnp.concatenate([static_residuals(model, values, levels), stack(further)])

    first = jnp.where(in_logs, jnp.log(jnp.where(in_logs, start, 1)), start)
    first = take_rows(first, unknown)
    return fill(find_root(residuals, jnp.where(jnp.isfinite(first), first, 0.0)))
