"""The drift of a model whose stated steady state is accepted although its equations do not hold.

The residuals stay in the linearised equations as constants, as g does in y = y(-1) + g + e.
"""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Values
from hcest.linalg import dot, inverse
from hcest.models.model import Model, Observables
from hcest.solver.equations import Variables
from hcest.solver.linear_system import LinearSystem, Policy
from hcest.solver.linearise import Linearisation, rows_in_deviations

# A smaller residual is taken for the rounding of a stated steady state, as it is in Dynare.
ROUNDING = 1e-5
CHECKED_PERIOD = 100
SLOPE_TOLERANCE = 1e-6


def allows_drift(model: Model) -> bool:
    return model.steady_state_tolerance == np.inf


def drift_offset(
    system: LinearSystem, Z: Policy, residual: Annotated[Array, "equation"]
) -> Variables:
    """The a for which x_t = a + Z s_t solves the system with `residual` added to its equations.

    The expectations are then q_t = to_expectations (a + Z to_states x_t). The matrix that
    multiplies a is singular only if a root of 1 was left out of Z, which is indeterminacy.
    """
    on_offset = system.closed_loop(dot(system.to_expectations, Z))
    on_offset += dot(system.on_expectations, system.to_expectations)
    return -dot(inverse(on_offset), residual)


def stays_linear(
    model: Model,
    observables: Observables | None,
    values: Values,
    steady: Variables,
    linear: Linearisation,
    system: LinearSystem,
    Z: Policy,
) -> Annotated[Array, "row"]:
    """Whether each equation and series has the same slopes after the drift has run for a while.

    If it does not, the solution would depend on where on that path the model was linearised.
    """
    values, steady, linear, system, Z = lax.stop_gradient((values, steady, linear, system, Z))
    n = len(steady)
    residual = jnp.where(jnp.abs(linear.level[:n]) > ROUNDING, linear.level[:n], 0.0)
    offset = drift_offset(system, Z, residual / linear.scale[:n])

    def advance(_: int, dates: Array) -> Array:
        return jnp.append(dates[n:], offset + dot(Z, dot(system.to_states, dates[2 * n :])))

    dates = lax.fori_loop(0, CHECKED_PERIOD, advance, jnp.zeros(3 * n))
    columns = jnp.append(dates, jnp.zeros(len(model.shocks)))
    rows, moving = rows_in_deviations(model, values, steady, observables)
    # A change in any slope shows along a direction that has no pattern.
    direction = 1.5 + np.sin(np.arange(len(columns)) ** 2)
    slope = jax.jvp(rows, (jnp.array([columns[j] for j in moving]),), (direction[moving],))[1]
    terms = jnp.hstack(linear[:4]) * direction
    change = jnp.abs(slope / linear.scale - terms.sum(axis=1))
    return change <= SLOPE_TOLERANCE * jnp.abs(terms).sum(axis=1)
