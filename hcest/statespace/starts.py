"""The law of the first state: Dynare's lik_init = 1, 2, 3 and 4."""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Matrix, NumpyArray
from hcest.linalg import (
    dot,
    inverse,
    largest_entry,
    stationary_covariance,
    sum_by_doubling,
    symmetric,
)
from hcest.models.model import Model, Observables
from hcest.programs import program
from hcest.solver.explain import solve_or_explain
from hcest.solver.first_order import Solution, solve_first_order
from hcest.solver.structure import observed_states, structure
from hcest.statespace.state_space import StateDrift, StateSpace
from hcest.statespace.unit_roots import (
    UnitRoots,
    find_unit_roots,
    revealed_directions,
    unit_root_directions,
)
from hcest.status import Status

WIDE_VARIANCE = 10.0
MAX_RICCATI_STEPS = 20_000
NEGLIGIBLE_LINK = 1e-12

_compiled_solve = program(solve_first_order, static_argnums=(0, 2, 3), brief=True)


def unit_roots_of(model: Model, observables: Observables) -> UnitRoots | None:
    """At the model's initial values, if its start is diffuse. Call it outside compiled code."""
    if observables.start != "diffuse":
        return None
    solution = _compiled_solve(model, dict(model.initial), observables, True)
    if solution.status != Status.OK:
        solve_or_explain(model, model.initial)
    return find_unit_roots(*jax.device_get((solution.observed_Z, solution.T, solution.from_shocks)))


def with_start(
    space: StateSpace,
    model: Model,
    observables: Observables,
    solution: Solution,
    unit_roots: UnitRoots | None,
) -> StateSpace:
    """The solution's state space, with the start that the observables ask for."""
    if observables.start == "wide":
        return _wide_start(space, model, observables, solution)
    if unit_roots and unit_roots.dimension:
        return _diffuse_start(space, model, observables, solution, unit_roots)
    T = _without_unobserved_trends(space, observed_states(model, observables))
    if observables.start == "riccati":
        covariance = _riccati_covariance(space._replace(T=T))
    else:
        covariance = stationary_covariance(T, space.state_noise())
    return _at_stationary_mean(space, T, jnp.eye(len(T)))._replace(covariance=covariance)


def variables_in_first_period(
    model: Model, observables: Observables, solution: Solution
) -> Annotated[Array, "variable added"]:
    """How the variables load on the states that the start adds. Only a wide start adds any."""
    members = _wide_members(model, observables) if observables.start == "wide" else []
    known = {model.variables[j] for j in _lagged(model, observables)}
    known |= set(members) if observables.are_variables else set()
    is_member = [
        [name == member and name in known for member in members] for name in model.variables
    ]
    units = _units(model, observables, solution)[:, None]
    return WIDE_VARIANCE**0.5 * units * np.array(is_member, float)


def reaches_only_itself(space: StateSpace, needed: Annotated[NumpyArray, "state"]) -> Array:
    """Whether the states that are not `needed` move neither the needed ones nor the series.

    The equations can say so and still be wrong: an explosive root downstream, such as that of
    public debt, makes its state matter after all.
    """
    reach = lax.stop_gradient(jnp.vstack([space.T * needed[:, None], space.Z]))
    scale = largest_entry(reach * needed)
    return largest_entry(reach * ~needed) <= NEGLIGIBLE_LINK * scale


def _without_unobserved_trends(space: StateSpace, needed: NumpyArray) -> Matrix:
    """T for the time before the sample. If states that no series depends on have a unit root, as
    a price level has, they begin with the sample and do not stand in the way of a start."""
    if needed.all():
        return space.T
    block = np.outer(~needed, ~needed)
    own = lax.stop_gradient(space.T)[np.ix_(~needed, ~needed)]
    wanders = ~(largest_entry(sum_by_doubling(own, own.T, jnp.eye(len(own)))) < 1e12)
    return jnp.where(block & wanders & reaches_only_itself(space, needed), 0.0, space.T)


def _at_stationary_mean(space: StateSpace, T: Matrix, projection: Matrix) -> StateSpace:
    """Starts any deterministic path where the projected state stays put."""
    if space.state_drift is None:
        return space
    constant = space.state_drift.constant
    before = dot(inverse(jnp.eye(len(T)) - dot(projection, T)), dot(projection, constant))
    return space._replace(state_drift=StateDrift(dot(T, before) + constant, constant))


def _diffuse_start(
    space: StateSpace,
    model: Model,
    observables: Observables,
    solution: Solution,
    unit_roots: UnitRoots,
) -> StateSpace:
    """Before the sample, the state is stationary but for a flat prior along the unit roots.

    A direction that no series reveals, such as the level of prices, starts at zero instead.
    """
    T, Q = space.T, space.state_noise()
    N, projection = unit_root_directions(T, unit_roots)
    before = stationary_covariance(dot(projection, T), dot(projection, Q, projection.T))
    covariance = dot(T, before, T.T) + Q
    space = _at_stationary_mean(space, T, projection)._replace(covariance=covariance)
    if unit_roots.in_lagged_variables:
        lagged = _lagged(model, observables)
        in_variables = (
            dot(solution.Z, N)[lagged] / _units(model, observables, solution)[lagged, None]
        )
        N = dot(N, inverse(jnp.linalg.cholesky(dot(in_variables.T, in_variables))).T)
        variance = largest_entry(Q) / largest_entry(N) ** 2
    elif unit_roots.revealing:
        N, series = revealed_directions(space.Z, T, N, unit_roots)
        later = covariance
        for _ in range(min(len(T), 8)):
            later = dot(T, later, T.T) + Q
        variance = dot(series, jnp.diag(space.forecast_covariance(dot(space.Z, later, space.Z.T))))
    else:
        return space
    # Variance along N changes nothing under a flat prior, and keeps the first forecasts regular.
    along = dot(N * lax.stop_gradient(variance), N.T)
    return space._replace(covariance=covariance + along, diffuse=N)


def _lagged(model: Model, observables: Observables) -> Annotated[NumpyArray, "index"]:
    return np.flatnonzero(structure(model, observables).incidence[:, : len(model.variables)].any(0))


def _units(model: Model, observables: Observables, solution: Solution) -> Array:
    """The change in each of the solution's variables that the start counts as one."""
    in_levels = np.array([name not in model.log_variables for name in model.variables])
    rescaled = in_levels & observables.start_in_logs & (solution.steady_state > 0)
    return jnp.where(rescaled, solution.steady_state, 1.0)


def _wide_members(model: Model, observables: Observables) -> list[str]:
    lagged = (model.variables[j] for j in _lagged(model, observables))
    return list(dict.fromkeys([*lagged, *structure(model, observables).series]))


def _wide_start(
    space: StateSpace, model: Model, observables: Observables, solution: Solution
) -> StateSpace:
    """In the first period, the lagged variables and the series are independent and N(0, 10).

    No law of the solution's states gives that. So those states are zero in the first period, and
    further states, which live in that period alone, take their place.
    """
    lagged, members = _lagged(model, observables), _wide_members(model, observables)
    series, (states, shocks) = structure(model, observables).series, space.R.shape
    observed = np.array([[member == name for member in members] for name in series], float)
    inherited = (solution.from_past * _units(model, observables, solution))[:, lagged]
    inherited = jnp.pad(inherited, ((0, len(members)), (0, len(members) - len(lagged))))
    one = jnp.eye(len(members))
    space = space.with_states(WIDE_VARIANCE**0.5 * jnp.asarray(observed), 0 * one, one)
    T = jnp.hstack([space.T[:, :states], WIDE_VARIANCE**0.5 * inherited])
    return space._replace(T=T, first_scale=jnp.zeros(shocks))


def _riccati_covariance(space: StateSpace) -> Matrix:
    """The forecast covariance after an endless past; NaN if the recursion does not settle."""

    def closed_loop(P: Matrix, space: StateSpace) -> tuple[Matrix, Matrix]:
        Z, T, Q = space.Z, space.T, space.state_noise()
        gain = dot(T, P, Z.T, inverse(space.forecast_covariance(dot(Z, P, Z.T))))
        return T - dot(gain, Z), Q if space.H is None else Q + dot(gain, space.H, gain.T)

    frozen = lax.stop_gradient(space)

    def step(carry: tuple[Array, Matrix, Array]) -> tuple[Array, Matrix, Array]:
        count, P, _ = carry
        Phi, shocks = closed_loop(P, frozen)
        following = symmetric(dot(Phi, P, Phi.T) + shocks)
        return count + 1, following, largest_entry(following - P) > 1e-13 * largest_entry(P)

    Q = frozen.state_noise()
    _, P, moving = lax.while_loop(
        lambda carry: carry[2] & (carry[0] < MAX_RICCATI_STEPS),
        step,
        (jnp.int32(0), Q + largest_entry(Q) * jnp.eye(len(Q)), jnp.array(True)),
    )
    # The gain is optimal, so the derivative may hold it fixed.
    return jnp.where(moving, jnp.nan, stationary_covariance(*closed_loop(P, space)))
