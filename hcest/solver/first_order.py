"""From parameter values to the first-order solution. Pure JAX: a failure is a status."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp

from hcest.arrays import Array, Matrix, Values
from hcest.linalg import dot
from hcest.models.model import Model, Observables
from hcest.solver.cyclic_reduction import stable_policy
from hcest.solver.drift import allows_drift, drift_offset, stays_linear
from hcest.solver.equations import Variables, log_mask, name_parameters
from hcest.solver.linear_system import LinearSystem
from hcest.solver.linearise import Linearisation, linearise
from hcest.solver.repeated_roots import policy_with_repeated_roots
from hcest.solver.steady_state import complete_parameters, steady_state
from hcest.solver.structure import Structure, structure
from hcest.status import Status, first_failure, status_unless


class Solution(NamedTuple):
    """x_t = Z s_t and s_t = T s_(t-1) + R e_t, with e standard normal.

    x is in deviations from the steady state, log deviations for the model's `log_variables`.
    The states s are the fewest combinations of x_(t-1) and eps_t that the model needs:
    s_t = from_past x_(t-1) + from_shocks eps_t. Their basis and scale carry no meaning.
    Before trends and errors, the observed series are `observed_level + observed_Z s_t`.

    A model with an infinite `steady_state_tolerance` may drift, and only it has the last three
    fields. Then x_t = offset + Z s_t and s_t = constant + T s_(t-1) + R e_t, and the observed
    series are `observed_level + observed_offset + observed_Z s_t`.
    """

    values: Values
    steady_state: Variables
    Z: Annotated[Array, "variable state"]
    T: Annotated[Array, "state state"]
    R: Annotated[Array, "state shock"]
    from_past: Annotated[Array, "state variable"]
    from_shocks: Annotated[Array, "state shock"]
    observed_level: Annotated[Array, "obs"]
    observed_Z: Annotated[Array, "obs state"]
    status: Annotated[Array, ""]
    constant: Annotated[Array, "state"] | None = None
    offset: Variables | None = None
    observed_offset: Annotated[Array, "obs"] | None = None


def is_positive_where_logged(model: Model, steady: Variables) -> Array:
    return jnp.all(jnp.isfinite(steady) & ((steady > 0) | ~log_mask(model)))


def in_states(linear: Linearisation, shape: Structure) -> tuple[LinearSystem, Matrix, Matrix]:
    """The equations in the fewest states, how the shocks move those, and the series' rows."""
    n = len(shape.equations)
    on_states, inherited = shape.states.factor(jnp.hstack([linear.past, linear.shock]))
    expectations = shape.expectations.factor(linear.lead[:n])
    system = LinearSystem(linear.now[:n], on_states[:n], inherited[:, :n], *expectations)
    return system, inherited[:, n:], on_states[n:]


def expects_repeated_roots(model: Model) -> bool:
    """Whether the model shows a sign of trends. The others are spared compiling a Schur form."""
    return (
        structure(model).has_chained_lags
        or allows_drift(model)
        or any(one.start != "stationary" for one in model.observables.values())
    )


def solve_first_order(
    model: Model,
    values: Values,
    observables: Observables | None = None,
    repeated_roots: bool = False,
) -> Solution:
    """Unless the status is OK, the other fields mean nothing and may be NaN.

    `repeated_roots` allows for repeated unit roots, which takes longer to compile. Without
    observables they are also allowed for if the model shows a sign of them.
    """
    n = len(model.variables)
    shape = structure(model, observables)
    values = complete_parameters(model, values)
    steady = steady_state(model, values)
    linear = linearise(model, values, steady, observables)

    system, from_shocks, observed_on_states = in_states(linear, shape)
    from_past = system.to_states
    if repeated_roots or (observables is None and expects_repeated_roots(model)):
        Z, status = policy_with_repeated_roots(system)
    else:
        Z, status = stable_policy(system)
    R = from_shocks
    if model.shock_factor:
        R = dot(R, jnp.asarray(model.shock_factor(name_parameters(model, values)), float))
    steady_holds = jnp.all(linear.holds) & is_positive_where_logged(model, steady)
    solution = Solution(
        values,
        steady,
        Z,
        dot(from_past, Z),
        R,
        from_past,
        from_shocks,
        # An empty slice here would make XLA reject every call to LAPACK in the program.
        linear.level[n:] if shape.series else jnp.zeros(0),
        dot(linear.now[n:], Z) + observed_on_states,
        first_failure(status_unless(steady_holds, Status.NO_STEADY_STATE), status),
    )
    if not allows_drift(model):
        return solution
    offset = drift_offset(system, Z, linear.level[:n] / linear.scale[:n])
    is_linear = stays_linear(model, observables, values, steady, linear, system, Z)
    return solution._replace(
        status=first_failure(
            solution.status, status_unless(is_linear.all(), Status.NO_STEADY_STATE)
        ),
        constant=dot(from_past, offset),
        offset=offset,
        observed_offset=dot(linear.now[n:], offset),
    )
