"""A signal with its measurement errors, as a `System`, in two forms with one likelihood.

With VECM errors both are the law of periods 3 to T given periods 1 and 2, under a flat prior on
m_1 and m_2. Other errors start from their stationary law.
"""

import jax.numpy as jnp
from jax.scipy.linalg import block_diag

from hcest.arrays import Matrix, Scalar
from hcest.linalg import dot, stationary_covariance, symmetric
from hcest.statespace.signal import Signal
from hcest.statespace.system import Series, System, normal_log_density, precision_and_log_det


def full_state_form(
    signal: Signal, lags: list[Matrix], Sigma: Matrix | None, d: Series
) -> tuple[System, int]:
    """The paper's eq. 14, with the state (s_t, m_t, m_(t-1)), for the deviations `d`.

    Also returns how many first periods the system leaves out, having conditioned on them.
    """
    Z, T, Q, P = signal.Z, signal.T, dot(signal.R, signal.R.T), signal.start
    n, states = Z.shape
    H = jnp.zeros((n, n)) if signal.noise is None else jnp.asarray(signal.noise, float)
    size = states + n * len(lags)
    mean, skipped = jnp.zeros(size), 0
    if Sigma is not None:
        errors_Q = jnp.pad(Sigma, (0, n * (len(lags) - 1)))
        full_T, full_Q = (
            block_diag(
                T, jnp.vstack([jnp.hstack(lags), jnp.eye(n * (len(lags) - 1), n * len(lags))])
            ),
            block_diag(Q, errors_Q),
        )
        if len(lags) == 1:
            P = block_diag(P, stationary_covariance(lags[0], Sigma))
        else:
            # The state of period 2, with m_t = d_t - Z s_t - noise_t, in terms of s_1 and R e_2.
            of_first = jnp.vstack([T, -dot(Z, T), -Z])
            of_shock = jnp.vstack([jnp.eye(states), -Z, jnp.zeros_like(Z)])
            P = dot(of_first, P, of_first.T) + dot(of_shock, Q, of_shock.T)
            P += block_diag(jnp.zeros_like(T), H, H)
            mean = dot(full_T, jnp.concatenate([jnp.zeros(states), d[1], d[0]]))
            P, skipped = symmetric(dot(full_T, P, full_T.T)) + full_Q, 2
        Z, T, Q = jnp.hstack([Z, jnp.eye(n, size - states)]), full_T, full_Q
    return System(Z, T, Q, H, jnp.zeros((size, n)), mean, P), skipped


def full_state_directions(signal: Signal, system: System, N: Matrix, skipped: int) -> Matrix:
    """How a shift of s_1 along the columns of N moves the first state of `full_state_form`."""
    if not skipped:
        return jnp.pad(N, ((0, len(system.T) - len(N)), (0, 0)))
    Z, T, N = signal.Z, signal.T, jnp.pad(N, ((0, len(signal.T) - len(N)), (0, 0)))
    return dot(system.T, jnp.vstack([T, -dot(Z, T), -Z]), N)


def differenced_form(
    signal: Signal, lags: list[Matrix], Sigma: Matrix, d: Series
) -> tuple[System, Series, Scalar]:
    """The system of w_t = d_t - A1 d_(t-1) - A2 d_(t-2), which needs no states for the errors.

    The sample must be complete. Returns the system, w, and the log density of the first period
    where that counts.
    """
    Z, T, R = signal.Z, signal.T, signal.R
    states, shocks = R.shape
    impact = dot(Z, R)
    H = dot(impact, impact.T) + Sigma
    on_last_state = dot(Z, T) - dot(lags[0], Z)
    if len(lags) == 2:
        # The state for w_t is (s_(t-2), e_(t-1)).
        advance = jnp.hstack([T, R])
        new = jnp.eye(states + shocks, shocks, -states)
        system = System(
            Z=dot(on_last_state, advance) - jnp.pad(dot(lags[1], Z), ((0, 0), (0, shocks))),
            T=jnp.pad(advance, ((0, shocks), (0, 0))),
            Q=dot(new, new.T),
            H=H,
            cross=jnp.pad(impact.T, ((states, 0), (0, 0))),
            mean=jnp.zeros(states + shocks),
            covariance=jnp.pad(signal.start, (0, shocks)) + dot(new, new.T),
        )
        w = d.T[:, 2:] - dot(lags[0], d.T[:, 1:-1]) - dot(lags[1], d.T[:, :-2])
        return system, w.T, jnp.zeros(())

    # The state for w_t is s_(t-1), and s_1 has been updated by d_1.
    PZ = dot(signal.start, Z.T)
    precision, log_det = precision_and_log_det(dot(Z, PZ) + stationary_covariance(lags[0], Sigma))
    gain = dot(PZ, precision)
    covariance = symmetric(signal.start - dot(gain, PZ.T))
    system = System(on_last_state, T, dot(R, R.T), H, dot(R, impact.T), dot(gain, d[0]), covariance)
    w = d.T[:, 1:] - dot(lags[0], d.T[:, :-1])
    return system, w.T, normal_log_density(d[0], precision, log_det, jnp.asarray(len(Z)))
