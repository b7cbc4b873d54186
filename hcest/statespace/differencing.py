"""A smaller state space with the same likelihood, for a complete sample with measurement errors.

Applying the errors' own lag polynomial to the data, w_t = d_t - A_1 d_(t-1) - A_2 d_(t-2), leaves
only their innovations, so the errors need no states. Its Jacobian is 1.
"""

import jax.numpy as jnp

from hcest.arrays import LOG_2PI, Array, Matrix, Scalar, Series
from hcest.linalg import dot, stationary_covariance, symmetric
from hcest.statespace.kalman import precision_and_log_det
from hcest.statespace.state_space import StateSpace


def can_difference(space: StateSpace, lags: int, presample: int) -> bool:
    """Whether `differenced` covers this model's part, and errors with these lags and presample."""
    plain = space.H is None and space.diffuse is None and space.shock_scale is None
    return plain and (lags, presample) in ((1, 0), (2, 2))


def differenced(
    space: StateSpace, lags: list[Matrix], Sigma: Matrix, d: Series
) -> tuple[StateSpace, Series, Scalar]:
    """The state space of w, w itself, and the log density of the first period where that counts.

    `space` is the model's part, with states s_t and shocks e_t.
    """
    Z, T, R = space.Z, space.T, space.R
    (states, shocks), zero = R.shape, jnp.zeros(len(Z))
    impact = dot(Z, R)
    H = dot(impact, impact.T) + Sigma
    on_last_state = dot(Z, T) - dot(lags[0], Z)
    if len(lags) == 2:
        # The state for w_t is (s_(t-2), e_(t-1)).
        advance = jnp.hstack([T, R])
        new = jnp.eye(states + shocks, shocks, -states)
        of_w = StateSpace(
            level=zero,
            drift=zero,
            Z=dot(on_last_state, advance) - jnp.pad(dot(lags[1], Z), ((0, 0), (0, shocks))),
            T=jnp.pad(advance, ((0, shocks), (0, 0))),
            R=new,
            mean=jnp.zeros(states + shocks),
            covariance=jnp.pad(space.covariance, (0, shocks)) + dot(new, new.T),
            H=H,
            cross=jnp.pad(impact.T, ((states, 0), (0, 0))),
        )
        w = d.T[:, 2:] - dot(lags[0], d.T[:, 1:-1]) - dot(lags[1], d.T[:, :-2])
        return of_w, w.T, jnp.zeros(())

    # The state for w_t is s_(t-1), and s_1 has been updated by d_1.
    PZ = dot(space.covariance, Z.T)
    precision, log_det = precision_and_log_det(dot(Z, PZ) + stationary_covariance(lags[0], Sigma))
    gain = dot(PZ, precision)
    mean, covariance = dot(gain, d[0]), symmetric(space.covariance - dot(gain, PZ.T))
    of_w = StateSpace(
        zero, zero, on_last_state, T, R, mean, covariance, H=H, cross=dot(R, impact.T)
    )
    w = d.T[:, 1:] - dot(lags[0], d.T[:, :-1])
    return of_w, w.T, -0.5 * (len(Z) * LOG_2PI + log_det + jnp.sum(d[0] * dot(precision, d[0])))


def undifferenced(
    space: StateSpace, lags: int, mean: Array, covariance: Matrix, d: Series
) -> tuple[Array, Matrix]:
    """The law of (s_t, m_t, m_(t-1), ...) in the last period of d, from that of w's next state.

    The errors are what the model's part leaves of the data: m_t = d_t - Z s_t.
    """
    states = len(space.T)
    to_states = [jnp.hstack([space.T, space.R])] * (lags == 2) + [jnp.eye(states, len(mean))]
    loading = jnp.vstack([to_states[0], *(-dot(space.Z, each) for each in to_states)])
    known = jnp.concatenate([jnp.zeros(states), *(d[-lag - 1] for lag in range(lags))])
    return known + dot(loading, mean), dot(loading, covariance, loading.T)
