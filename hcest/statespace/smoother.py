"""Smoothing and simulating the state spaces of many parameter draws.

Every array of the state space has a first axis for the draws. The filter is the compiled one. The
rest is NumPy, which finishes in less time than JAX would take to compile it.
"""

from typing import Annotated, Any, NamedTuple

import jax
import numpy as np

from hcest.arrays import Array, NumpyArray
from hcest.programs import program
from hcest.statespace.kalman import Filtered, kalman_filter
from hcest.statespace.state_space import StateSpace

# Deviations from the deterministic part. The last axis holds several paths for each draw.
Paths = Annotated[NumpyArray, "draw time obs path"]
Seen = Annotated[NumpyArray, "time obs"]

_compiled_filter = program(kalman_filter)


class Disturbances(NamedTuple):
    """All that is random in a sample, from which `propagate` rebuilds every state.

    Attributes:
        initial: The first state, less the effect of the first period's shocks.
        shocks: e_t.
        noise: u_t.
        presample: The deviations in the periods in which some states have a flat prior.
    """

    initial: Annotated[NumpyArray, "draw state path"]
    shocks: Annotated[NumpyArray, "draw time shock path"]
    noise: Paths
    presample: Paths


def presample_length(space: StateSpace) -> int:
    return 0 if space.presample_gain is None else space.presample_gain.shape[1]


def shock_covariance(space: StateSpace) -> Annotated[NumpyArray, "draw shock shock"]:
    """Q, also where it is the identity."""
    draws, _, shocks = space.R.shape
    return np.tile(np.eye(shocks), (draws, 1, 1)) if space.Q is None else np.asarray(space.Q)


def square_root(covariance: NumpyArray) -> NumpyArray:
    """The symmetric F with F F' = covariance, which may be singular.

    A negative eigenvalue is rounding error. F is unique, so a seed gives the same draws with any
    LAPACK.
    """
    roots, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(roots, 0))[..., None, :] @ vectors.mT


def filter_draws(
    space: StateSpace, d: Annotated[NumpyArray, "draw time obs"], seen: Seen
) -> Filtered:
    """One draw at a time, so that one compiled program serves any number of them."""
    arrays, structure = jax.tree.flatten((space, d))
    each = (
        jax.tree.unflatten(structure, one) for one in zip(*map(np.asarray, arrays), strict=True)
    )
    found = [tuple(map(np.asarray, _compiled_filter(*one, seen))) for one in each]
    return Filtered._make(map(np.stack, zip(*found, strict=True)))


def refiltered(space: StateSpace, filtered: Filtered, d: Paths, seen: Seen) -> Filtered:
    """The errors of other data with the same gaps. The gains do not depend on the data, so only
    the means are filtered again. The likelihood's terms are left out."""
    if space.diffuse is not None:
        return filter_draws(space, d[..., 0], seen)
    Z, T, gain = map(np.asarray, (space.Z, space.T, filtered.gain))
    a, v = np.asarray(space.mean)[..., None], np.empty_like(d)
    for t in range(len(seen)):
        v[:, t] = np.where(seen[t, :, None], d[:, t] - Z @ a, 0.0)
        a = T @ a + gain[:, t] @ v[:, t]
    v *= np.asarray(filtered.is_forecast)[..., None]
    changed: dict[str, Any] = {
        "terms": np.full_like(filtered.terms, np.nan),
        "errors": v[..., 0],
        "weighted_errors": np.linalg.solve(filtered.error_covariance, v)[..., 0],
        "next_mean": a[..., 0],
    }
    return filtered._replace(**changed)


def smoothed_disturbances(space: StateSpace, filtered: Filtered, d: Paths) -> Disturbances:
    """Their mean given the one path `d` that was filtered. Backwards from r_n = 0,

        w_t = F_t^-1 v_t - K_t' r_t,    r_(t-1) = Z' w_t + T' r_t,

    and then u_t = H w_t and e_t = Q R' r_(t-1) (Durbin and Koopman 2012, section 4.5).
    """
    Z, T, R, gain = map(np.asarray, (space.Z, space.T, space.R, filtered.gain))
    periods = d.shape[1]
    r, w = np.zeros((*space.mean.shape, 1)), np.array(filtered.weighted_errors)[..., None]
    shocks = np.empty((len(d), periods, R.shape[-1], 1))
    for t in reversed(range(periods)):
        w[:, t] -= gain[:, t].mT @ r
        r = Z.mT @ w[:, t] + T.mT @ r
        shocks[:, t] = R.mT @ r
    scale, of_errors = (x(space, periods)[..., None] for x in (shock_scales, error_scales))
    noise = 0 * w if space.H is None else np.asarray(space.H)[:, None] @ (of_errors * w)
    return Disturbances(
        initial=np.asarray(filtered.first_mean)[..., None] + initial_covariance(space) @ r,
        shocks=scale * (shock_covariance(space)[:, None] @ (scale * shocks)),
        noise=of_errors * noise,
        presample=d[:, : presample_length(space)],
    )


def random_disturbances(
    space: StateSpace, periods: int, presample: Paths, rng: np.random.Generator
) -> Disturbances:
    """Draws from the model itself, one for each path of `presample`. A diffuse part is zero."""
    (draws, states, shocks), paths = space.R.shape, presample.shape[-1]
    initial = square_root(initial_covariance(space)) @ rng.standard_normal((draws, states, paths))
    e = square_root(shock_covariance(space))[:, None] @ rng.standard_normal(
        (draws, periods, shocks, paths)
    )
    u = np.zeros((draws, periods, space.Z.shape[1], paths))
    if space.H is not None:
        u = square_root(np.asarray(space.H))[:, None] @ rng.standard_normal(u.shape)
    scale, of_errors = (x(space, periods)[..., None] for x in (shock_scales, error_scales))
    return Disturbances(initial, scale * e, of_errors * u, presample)


def sampled_disturbances(
    space: StateSpace, filtered: Filtered, d: Paths, seen: Seen, rng: np.random.Generator
) -> Disturbances:
    """A draw given the data, by Durbin and Koopman's (2002) correction of a simulated sample."""
    presample = np.zeros_like(d[:, : presample_length(space)])
    free = random_disturbances(space, len(seen), presample, rng)
    rest = d - observe(space, free)
    correction = smoothed_disturbances(space, refiltered(space, filtered, rest, seen), rest)
    return Disturbances(*map(np.add, free, correction))


def propagate(
    space: StateSpace, disturbances: Disturbances
) -> Annotated[NumpyArray, "draw time state path"]:
    """The states, less their deterministic part."""
    Z, T, R = map(np.asarray, (space.Z, space.T, space.R))
    states, x = R[:, None] @ disturbances.shocks, disturbances.initial
    for t in range(states.shape[1]):
        x = (T @ x if t else x) + states[:, t]
        if t < disturbances.presample.shape[1]:
            unexplained = disturbances.presample[:, t] - Z @ x - disturbances.noise[:, t]
            x += np.asarray(space.presample_gain)[:, t] @ unexplained
        states[:, t] = x
    return states


def observe(space: StateSpace, disturbances: Disturbances) -> Paths:
    """The deviations that these disturbances give."""
    return np.asarray(space.Z)[:, None] @ propagate(space, disturbances) + disturbances.noise


def space_ahead(space: StateSpace, filtered: Filtered, length: int, horizon: int) -> StateSpace:
    """The state space of the `horizon` periods after the first `length`, given those.

    `filtered` is of these first periods. The deterministic part still counts from the first.
    """
    changes: dict[str, Any] = {"presample_gain": None, "diffuse": None, "first_scale": None}
    if space.shock_scale is not None:
        scale = shock_scales(space, length + horizon)[:, length:]
        changes |= {"shock_scale": scale, "first_scale": scale[:, 0]}
    if space.error_scale is not None:
        changes["error_scale"] = error_scales(space, length + horizon)[:, length:]
    return space._replace(mean=filtered.next_mean, covariance=filtered.next_covariance, **changes)


def shock_scales(space: StateSpace, periods: int) -> Annotated[NumpyArray, "draw time shock"]:
    """The factors on the shocks' standard deviations, also where the state space has none."""
    scale = np.ones((len(space.R), periods, space.R.shape[-1]))
    if space.usual_scale is not None:
        scale[:] = space.usual_scale[:, None]
    if space.shock_scale is not None:
        scale[:, : space.shock_scale.shape[1]] = space.shock_scale[:, :periods]
    if space.first_scale is not None:
        scale[:, 0] = space.first_scale
    return scale


def error_scales(space: StateSpace, periods: int) -> Annotated[NumpyArray, "draw time obs"]:
    """The factors on the standard deviations of u_t, also where the state space has none."""
    scale = np.ones((len(space.Z), periods, space.Z.shape[1]))
    if space.error_scale is not None:
        scale[:, : space.error_scale.shape[1]] = space.error_scale[:, :periods]
    return scale


def state_noise(
    space: StateSpace, scale: Annotated[Array, "draw shock"] | None = None
) -> Annotated[NumpyArray, "draw state state"]:
    """The covariance of R e_t, in a period whose shocks have this scale, or the usual one."""
    scale = space.usual_scale if scale is None else scale
    R = np.asarray(space.R if scale is None else space.R * scale[:, None])
    return R @ shock_covariance(space) @ R.mT


def initial_covariance(space: StateSpace) -> Annotated[NumpyArray, "draw state state"]:
    """That of the first state, less the effect of the first period's shocks."""
    return np.asarray(space.covariance) - state_noise(space, space.first_scale)
