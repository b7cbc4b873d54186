"""The Kalman filter's log-likelihood, with its gradient from the smoother's recursion.

This does what differentiating `kalman.py` does, in less time and with a fraction of the code to
compile. Stack the two equations as (x_(t+1), d_t) = M x_t + noise, where M = (T, Z) and the noise
has the covariance Omega_t. With S = M P_t M' + Omega_t, in blocks for x and d, the filter is

    F = S_dd,   K = S_xd F^-1,   v = d_t - Z a_t,   a' = T a_t + K v,   P' = S_xx - K S_dx.

The smoother goes back from r = 0 and N = 0 (Durbin and Koopman 2012, sections 4.4 and 4.5):

    rho = (r, F^-1 v - K' r),   V = Var(rho) = (I, -K)' N (I, -K) + diag(0, F^-1),
    r' = M' rho,                N' = M' V M.

With W = rho rho' - V, the period adds W / 2 to the derivative by Omega_t (Koopman and Shephard,
1992), and rho a_t' + W M P_t to that by M.
"""

from functools import partial
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from hcest.arrays import LOG_2PI, Array, Carry, Matrix, Scalar, Series
from hcest.linalg import dot, inner_product, symmetric
from hcest.statespace.kalman import precision_and_log_det
from hcest.statespace.state_space import StateSpace


class _System(NamedTuple):
    """All that the likelihood depends on. `noise` is Omega, or with `scales` the space it is of."""

    M: Matrix
    noise: Any
    scales: Any
    mean: Annotated[Array, "state"]
    covariance: Matrix
    d: Series


class _Period(NamedTuple):
    """What the smoother needs of the filter. `precision` is F^-1, with zeros at the gaps."""

    a: Array
    P: Array
    K: Array
    precision: Array
    weighted_error: Array


def has_score(space: StateSpace) -> bool:
    """Whether `log_likelihood_between` takes this space: no state may have a flat prior."""
    return space.diffuse is None and space.presample_gain is None


def log_likelihood_between(
    space: StateSpace, d: Series, start: int, stop: Array | int, seen: Series | None = None
) -> Scalar:
    """ln p(d[:stop]) - ln p(d[:start]), or NaN if a forecast covariance is singular.

    Only the values that are `seen` count. `stop` may be traced, and later periods cost no time.
    """
    assert has_score(space)
    noise: Any = _joint_noise(space, None)
    scales = None
    if (of_shocks := space.shock_scale) is not None:
        # Each period's step has the errors of that period, and adds the shocks of the next.
        usual = jnp.ones_like(of_shocks[0]) if space.usual_scale is None else space.usual_scale
        scales = jnp.vstack([of_shocks[1:], usual]), space.error_scale
        noise = space._replace(shock_scale=None, error_scale=None)
    d = d if seen is None else jnp.where(seen, d, 0.0)
    system = _System(jnp.vstack([space.T, space.Z]), noise, scales, space.mean, space.covariance, d)
    return _between(start, system, jnp.asarray(stop, int), seen)


def _joint_noise(noise: Any, scales: Any) -> Matrix:
    """Omega in a period with these scales."""
    if not isinstance(noise, StateSpace):
        return noise
    of_shocks, of_errors = scales or (None, None)
    Q, H, series = noise.state_noise(of_shocks), noise.noise(of_errors), len(noise.Z)
    if H is None:
        return jnp.pad(Q, (0, series))
    cross = jnp.zeros((len(Q), series)) if noise.cross is None else noise.cross
    return jnp.block([[Q, cross], [cross.T, H]])


def _row(tree: Any, t: Array) -> Any:
    row = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda x: row(x, t), tree)


def _with_row(tree: Any, t: Array, rows: Any) -> Any:
    update = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
    return jax.tree.map(lambda x, row: update(x, row, t), tree, rows)


def _filter(start: int, system: _System, stop: Array, seen: Any) -> tuple[Scalar, _Period]:
    M, (periods, series), n = system.M, system.d.shape, len(system.mean)

    def step(t: Array, carry: Carry) -> Carry:
        a, P, total, kept = carry
        d, scales, seen_t = _row((system.d, system.scales, seen), t)
        S, forecast = dot(M, P, M.T) + _joint_noise(system.noise, scales), dot(M, a)
        F, with_next, v, count = symmetric(S[n:, n:]), S[:n, n:], d - forecast[n:], series
        if seen is not None:
            both = seen_t[:, None] & seen_t
            F, v, count = jnp.where(both, F, jnp.eye(series)), v * seen_t, seen_t.sum()
        precision, log_det = precision_and_log_det(F)
        precision = precision if seen is None else precision * both
        K, weighted = dot(with_next, precision), dot(precision, v)
        term = -0.5 * (count * LOG_2PI + log_det + jnp.sum(v * weighted))
        total += jnp.where((t < stop) == (t < start), 0.0, jnp.where(t < stop, term, -term))
        kept = _with_row(kept, t, _Period(a, P, K, precision, weighted))
        return forecast[:n] + dot(K, v), symmetric(S[:n, :n] - dot(K, with_next.T)), total, kept

    shapes = (n,), (n, n), (n, series), (series, series), (series,)
    empty = _Period(*(jnp.zeros((periods, *shape)) for shape in shapes))
    first = (system.mean, system.covariance, jnp.zeros(()), empty)
    return lax.fori_loop(0, jnp.maximum(start, stop), step, first)[2:]


def _add_score(total: _System, system: _System, kept: _Period, stop: Array, sign: Any) -> _System:
    """`total` plus `sign` times the gradient of ln p(d[:stop])."""
    M, n = system.M, len(system.mean)

    def step(back: Array, carry: Carry) -> Carry:
        (r, N, total), t = carry, stop - 1 - back
        a, P, K, precision, weighted = _row(kept, t)
        u, NK = weighted - dot(K.T, r), dot(N, K)
        rho, V = jnp.append(r, u), jnp.block([[N, -NK], [-NK.T, precision + dot(K.T, NK)]])
        r, VM = dot(M.T, rho), dot(V, M)
        of_M = jnp.outer(rho, a + dot(P, r)) - dot(VM, P)
        pull_back = jax.vjp(_joint_noise, system.noise, _row(system.scales, t))[1]
        of_noise, of_scales = pull_back(0.5 * (jnp.outer(rho, rho) - V))
        add = partial(jax.tree.map, lambda old, new: old + sign * new)
        by_period = (total.scales, total.d)
        scales, d = _with_row(by_period, t, add(_row(by_period, t), (of_scales, -u)))
        total = total._replace(
            M=add(total.M, of_M), noise=add(total.noise, of_noise), scales=scales, d=d
        )
        return r, symmetric(dot(M.T, VM)), total

    r, N, total = lax.fori_loop(0, stop, step, (jnp.zeros(n), jnp.zeros((n, n)), total))
    of_covariance = 0.5 * (jnp.outer(r, r) - N)
    return total._replace(
        mean=total.mean + sign * r, covariance=total.covariance + sign * of_covariance
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _between(start: int, system: _System, stop: Array, seen: Any) -> Scalar:
    return _filter(start, system, stop, seen)[0]


@_between.defjvp
def _between_jvp(start: int, primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
    system, stop, _ = primals
    value, kept = _filter(start, *primals)

    def add(turn: Array, total: _System) -> _System:
        return _add_score(total, system, kept, jnp.where(turn, start, stop), 1.0 - 2 * turn)

    # A loop over the two terms compiles the smoother only once.
    score = lax.fori_loop(0, 2 if start else 1, add, jax.tree.map(jnp.zeros_like, system))
    return value, inner_product(score, tangents[0])
