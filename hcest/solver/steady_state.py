"""The parameters that follow from others, and the steady state."""

import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, Values
from hcest.errors import unknown_name
from hcest.linalg import place_columns, take_rows
from hcest.models.model import Model
from hcest.roots import find_root
from hcest.solver.equations import (
    Variables,
    log_mask,
    name_parameters,
    name_variables,
    stack,
    static_residuals,
)

TARGET_TOLERANCE = 1e-9


def complete_parameters(model: Model, values: Values) -> Values:
    """`values` over the defaults, with the steady-state target and the derived parameters added.

    If the target is among the values, its parameter follows from it; if not, the reverse.
    """
    values = {name: jnp.asarray(v, float) for name, v in {**model.parameters, **values}.items()}
    if target := model.target:
        if target.name in values:
            values[target.parameter] = target.formula(name_parameters(model, values))
        else:
            values[target.name] = _find_target(model, values)
    if model.derived:
        values.update(model.derived(name_parameters(model, values)))
    return values


def _find_target(model: Model, values: Values) -> Array:
    """The steady-state target that gives its parameter's value, or NaN if none is found."""
    target = model.target
    assert target is not None

    def residual(x: Array) -> Array:
        implied = target.formula(name_parameters(model, {**values, target.name: x[0]}))
        return jnp.reshape(implied - values[target.parameter], 1)

    x = find_root(residual, jnp.full(1, np.mean(target.window)))
    found = jnp.abs(residual(x)[0]) <= TARGET_TOLERANCE * (1 + jnp.abs(values[target.parameter]))
    return jnp.where(found, x[0], jnp.nan)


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
    in_logs = log_mask(model)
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
