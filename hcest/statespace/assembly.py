"""From a solution to its state space, and from that to the one with measurement errors."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag

from hcest.arrays import Array, Values
from hcest.linalg import stationary_covariance
from hcest.measurement import MeasurementErrors
from hcest.models.model import Model, Observables
from hcest.solver.equations import name_parameters, stack
from hcest.solver.first_order import Solution
from hcest.solver.structure import structure
from hcest.statespace.starts import with_start
from hcest.statespace.state_space import StateDrift, StateSpace
from hcest.statespace.unit_roots import UnitRoots


def model_state_space(
    model: Model,
    observables: Observables,
    solution: Solution,
    unit_roots: UnitRoots | None = None,
    trend_start: float = 0.0,
) -> StateSpace:
    """The model's part of the observed series, with any white errors of the model's own.

    `solution` must have been solved with these observables. The states are the solution's, then
    any that the start adds, and then the stochastic trend if a series carries it. The covariance
    is NaN if the start does not exist. `trend_start` is how long the drift has run in period 1.
    """
    series = structure(model, observables).series
    p = name_parameters(model, solution.values, solution.steady_state)
    slopes = observables.drift(p) if observables.drift else {}
    drift = stack({name: slopes.get(name, 0.0) for name in series})
    level = (
        solution.observed_level + trend_start * drift if trend_start else solution.observed_level
    )
    H = (
        jnp.asarray(observables.error_covariance(p), float)
        if observables.error_covariance
        else None
    )
    zero = jnp.zeros(len(solution.T))
    space = StateSpace(
        level, drift, solution.observed_Z, solution.T, solution.R, zero, jnp.diag(zero), H=H
    )
    if solution.constant is not None and solution.observed_offset is not None:
        space = space._replace(
            level=level + solution.observed_offset, state_drift=StateDrift(zero, solution.constant)
        )
    space = with_start(space, model, observables, solution, unit_roots)
    if not (model.growth and observables.with_trend):
        return space
    growth = solution.Z[model.variables.index(model.growth)]
    carries = jnp.asarray(np.isin(series, observables.with_trend), float)
    space = space.with_states(carries[:, None], jnp.ones((1, 1)), jnp.zeros((1, 1)))
    growth = jnp.pad(growth, (0, len(space.T) - len(growth) - 1))
    return space._replace(T=jnp.vstack([space.T[:-1], jnp.append(growth, 1.0)]))


def with_errors(space: StateSpace, measurement: MeasurementErrors, values: Values) -> StateSpace:
    """Malley and Woitek's equation 14: the errors m_t, m_(t-1), ... become the last states, and
    their innovations the last shocks.

    Errors that have a presample get a flat prior in those periods, which must have no gaps. The
    others start from their stationary law.
    """
    lags = measurement.lags(values)
    if not lags:
        return space
    n, (states, shocks) = len(space.Z), space.R.shape
    size, Sigma = n * len(lags), values["Sigma"]
    companion = jnp.vstack([jnp.hstack(lags), jnp.eye(size - n, size)])
    innovations = jnp.pad(Sigma, (0, size - n))
    start = innovations if measurement.presample else stationary_covariance(companion, innovations)
    scale = space.error_scale
    if scale is not None:
        start += jnp.pad(Sigma * scale[0] * scale[0, :, None] - Sigma, (0, size - n))
    space = space.with_states(jnp.eye(n, size), companion, start)
    of_errors = jnp.eye(states + size, n, -states)

    def for_more_shocks(own: Array | None, added: Array | None = None) -> Array | None:
        if own is None:
            return None
        return jnp.append(own, jnp.ones((*own.shape[:-1], n)) if added is None else added, -1)

    return space._replace(
        R=jnp.hstack([space.R, of_errors]),
        Q=block_diag(jnp.eye(shocks) if space.Q is None else space.Q, Sigma),
        presample_gain=jnp.stack([of_errors] * k) if (k := measurement.presample) else None,
        shock_scale=for_more_shocks(space.shock_scale, scale),
        first_scale=for_more_shocks(space.first_scale, None if scale is None else scale[0]),
        usual_scale=for_more_shocks(space.usual_scale),
    )
