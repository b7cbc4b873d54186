"""The Kalman filter, period by period. It takes every state space, and data with gaps."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from hcest.arrays import LOG_2PI, Array, Carry, Matrix, Scalar, Series
from hcest.linalg import dot, inverse_and_log_det, largest_entry, symmetric
from hcest.statespace.state_space import StateSpace

# A series that the others predict but for this share of its variance is a function of them.
SINGULAR_SHARE = 1e-12
# A diffuse direction that shows by less than this share of what it could is rounding error.
NEGLIGIBLE = 1e-8


class Filtered(NamedTuple):
    """What the filter finds. Compiled code computes only the fields that are used.

    Attributes:
        terms: ln p(d_t | earlier d). It is 0 in an empty period, and NaN where the forecast
            covariance is singular.
        errors: The one-step forecast errors v_t.
        error_covariance: Their covariance F_t.
        is_forecast: Where those two mean something. A gap has no forecast, and neither has a
            value that depends on a flat prior. There v_t is 0, and F_t has a row of the identity.
        weighted_errors: F_t^-1 v_t, with any diffuse part of the first state at its estimate.
        gain: K_t.
        first_mean: The mean of the first state, with that estimate added.
        next_mean, next_covariance: The law of the state in the period after the sample.
    """

    terms: Annotated[Array, "time"]
    errors: Series
    error_covariance: Annotated[Array, "time obs obs"]
    is_forecast: Series
    weighted_errors: Series
    gain: Annotated[Array, "time state obs"]
    first_mean: Annotated[Array, "state"]
    next_mean: Annotated[Array, "state"]
    next_covariance: Matrix


def precision_and_log_det(covariance: Matrix) -> tuple[Matrix, Scalar]:
    """For a forecast covariance. The log determinant is NaN if the matrix is singular."""
    precision, log_det = inverse_and_log_det(covariance)
    inflation = jnp.sum(precision * covariance * jnp.eye(len(covariance)), axis=1)
    regular = jnp.all((inflation > 0.5) & (inflation < 1 / SINGULAR_SHARE))
    return precision, jnp.where(regular, log_det, jnp.nan)


def kalman_filter(space: StateSpace, d: Series, seen: Series | None = None) -> Filtered:
    """Filters the deviations d, of which only those that are `seen` count.

    With a_t and P_t the mean and covariance of x_t given the earlier periods, the recursion is

        v_t = d_t - Z a_t,          F_t = Z P_t Z' + H,     K_t = (T P_t Z' + cross) F_t^-1,
        a_(t+1) = T a_t + K_t v_t,  P_(t+1) = T P_t T' + R Q R' - K_t F_t K_t'

    (Durbin and Koopman 2012, section 4.3). A gap drops its row of Z and H. With scales, H has
    those of period t, and Q those of period t + 1.
    """
    seen = jnp.ones(d.shape, bool) if seen is None else seen
    d = jnp.where(seen, d, 0.0)
    return _filter(space, d, seen) if space.diffuse is None else _augmented_filter(space, d, seen)


def _filter(space: StateSpace, d: Series, seen: Series) -> Filtered:
    T, n = space.T, len(space.Z)
    usual_noise = space.state_noise()
    # Each period's step has the errors of that period, and adds the shocks of the next.
    of_shocks, of_errors = space.shock_scale, space.error_scale
    if of_shocks is not None:
        usual = jnp.ones_like(of_shocks[0]) if space.usual_scale is None else space.usual_scale
        of_shocks = jnp.vstack([of_shocks[1:], usual])
    scales = jax.tree.map(lambda x: x[: len(d)], (of_shocks, of_errors))

    def noise(scale: Array | None) -> Matrix:
        return usual_noise if scale is None else space.state_noise(scale)

    def step(state: Carry, period: Carry) -> tuple[Carry, Carry]:
        (a, P), (d_t, seen_t, (scale, error_scale)) = state, period
        Z = space.Z * seen_t[:, None]
        PZ = dot(P, Z.T)
        F = space.forecast_covariance(symmetric(dot(Z, PZ)), error_scale)
        F = jnp.where(seen_t[:, None] & seen_t, F, jnp.eye(n))
        precision, log_det = precision_and_log_det(F)
        v = d_t - dot(Z, a)
        with_next = space.covariance_with_next(dot(T, PZ)) * seen_t
        K, weighted = dot(with_next, precision), dot(precision, v)
        P = symmetric(dot(T, P, T.T) + noise(scale) - dot(K, with_next.T))
        term = -0.5 * (seen_t.sum() * LOG_2PI + log_det + jnp.sum(v * weighted))
        return (dot(T, a) + dot(K, v), P), (term, v, F, seen_t, weighted, K)

    def presample_step(state: Carry, period: Carry) -> tuple[Carry, Carry]:
        """States with a flat prior take up the error, so the data say nothing of the others."""
        (a, P), (d_t, (scale, error_scale), gain) = state, period
        K, H = dot(T, gain), space.noise(error_scale)
        L = T - dot(K, space.Z)
        P = dot(L, P, L.T) + noise(scale) + (0.0 if H is None else dot(K, H, K.T))
        zero = jnp.zeros(n)
        found = (jnp.zeros(()), zero, jnp.eye(n), zero > 0, zero, K)
        return (dot(L, a) + dot(K, d_t), symmetric(P)), found

    state, periods, early = (space.mean, space.covariance), (d, seen, scales), None
    if space.presample_gain is not None:
        k = len(space.presample_gain)
        first = jax.tree.map(lambda x: x[:k], (d, scales))
        state, early = lax.scan(presample_step, state, (*first, space.presample_gain))
        periods = jax.tree.map(lambda x: x[k:], periods)
    (a, P), found = lax.scan(step, state, periods)
    if early is not None:
        found = jax.tree.map(lambda *parts: jnp.concatenate(parts), early, found)
    return Filtered._make((*found, space.mean, a, P))


def _augmented_filter(space: StateSpace, d: Series, seen: Series) -> Filtered:
    """The exact diffuse filter, by de Jong's augmentation (Durbin and Koopman 2012, section 5.7).

    The forecast errors are linear in delta: v_t(delta) = v_t - X_t delta. Once whitened they are a
    regression on delta with unit variance, which is updated one value at a time. A value that
    reveals a new direction of delta adds only its constant and its Jacobian to the likelihood.
    """
    N = space.diffuse
    assert N is not None
    count = N.shape[1]
    means = jnp.vstack([space.mean, -N.T])
    columns = jnp.concatenate([d[None], jnp.zeros((count, *d.shape))])
    runs = jax.vmap(lambda mean, d: _filter(space._replace(mean=mean), d, seen))(means, columns)
    plain = Filtered(*(field[0] for field in runs))
    X = jnp.moveaxis(runs.errors[1:], 0, -1)
    whiten = jnp.linalg.inv(jnp.linalg.cholesky(plain.error_covariance))
    rows = jnp.einsum("tij,ctj->tic", whiten, runs.errors)
    could_show = largest_entry((whiten * plain.is_forecast[:, None]) @ dot(space.Z, N))
    floor = lax.stop_gradient(NEGLIGIBLE * jnp.maximum(could_show, largest_entry(rows[..., 1:])))

    def update(belief: Carry, row: Array) -> tuple[Carry, Scalar]:
        # The belief is delta's mean, its finite covariance, and the projection on what is diffuse.
        mean, covariance, unrevealed = belief
        x = row[1:]
        error, spread, new = row[0] - x @ mean, dot(covariance, x), dot(unrevealed, x)
        reveals = new @ new > floor**2
        variance, news = 1 + x @ spread, jnp.where(reveals, new @ new, 1.0)
        gain = jnp.where(reveals, new / news, spread / variance)
        cross = jnp.outer(gain, spread)
        covariance += variance * jnp.outer(gain, gain) - cross - cross.T
        unrevealed -= reveals * jnp.outer(new, new) / news
        cost = jnp.where(reveals, jnp.log(news), jnp.log(variance) + error**2 / variance)
        return (mean + gain * error, covariance, unrevealed), 0.5 * (row[0] ** 2 - cost)

    def period(belief: Carry, rows_t: Array) -> tuple[Carry, Carry]:
        following, corrections = lax.scan(update, belief, rows_t)
        return following, (belief, corrections.sum())

    first = (jnp.zeros(count), jnp.zeros((count, count)), jnp.eye(count))
    (delta, spread, _), ((mean, covariance, unrevealed), corrections) = lax.scan(
        period, first, rows
    )
    variance = jnp.diagonal(plain.error_covariance, axis1=1, axis2=2)
    known = plain.is_forecast & (jnp.sum((X @ unrevealed) ** 2, axis=-1) <= floor**2 * variance)
    F = plain.error_covariance + X @ covariance @ X.mT
    weights, of_next = jnp.append(1.0, -delta), runs.next_mean[1:]
    return Filtered(
        terms=plain.terms + corrections,
        errors=jnp.where(known, plain.errors - jnp.einsum("tic,tc->ti", X, mean), 0.0),
        error_covariance=jnp.where(known[:, :, None] & known[:, None], F, jnp.eye(d.shape[1])),
        is_forecast=known,
        weighted_errors=jnp.tensordot(weights, runs.weighted_errors, 1),
        gain=plain.gain,
        first_mean=weights @ means,
        next_mean=weights @ runs.next_mean,
        next_covariance=plain.next_covariance + of_next.T @ spread @ of_next,
    )
