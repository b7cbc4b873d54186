"""Draws from the VAR's posterior, and what each implies for the past and the future."""

import math
from typing import Annotated, NamedTuple

import jax
import numpy as np

from hcest.arrays import LOG_2PI, NumpyArray
from hcest.bvar.conjugate import POINTS_AT_ONCE, MinnesotaVar
from hcest.bvar.quadrature import Quadrature
from hcest.samplers.smc.weights import resample
from hcest.target import Points


class VarDraws(NamedTuple):
    """y_t = intercept + A_1 y_(t-1) + ... + A_p y_(t-p) + e_t, with e_t ~ N(0, Sigma).

    Attributes:
        tightness: lambda, mu and delta.
        recent: The sample's last values, latest first, with a draw in the place of each gap.
    """

    intercept: Annotated[NumpyArray, "draw obs"]
    A: Annotated[NumpyArray, "draw lag obs obs"]
    Sigma: Annotated[NumpyArray, "draw obs obs"]
    tightness: Annotated[NumpyArray, "draw 3"]
    recent: Annotated[NumpyArray, "draw lag obs"]

    def paths(self, innovations: NumpyArray) -> Annotated[NumpyArray, "... draw horizon obs"]:
        """The future that follows from innovations e of the same shape."""
        past = np.broadcast_to(self.recent, (*innovations.shape[:-2], *self.recent.shape[1:]))
        future = []
        for e in np.moveaxis(innovations, -2, 0):
            future.append(self.intercept + np.einsum("dsij,...dsj->...di", self.A, past) + e)
            past = np.concatenate([future[-1][..., None, :], past[..., :-1, :]], axis=-2)
        return np.stack(future, axis=-2)

    def forecast_moments(self, horizon: int) -> tuple[NumpyArray, NumpyArray]:
        """Each draw's mean and covariance of the series, 1 to `horizon` periods ahead.

        The covariance sums Psi_h Psi_h', where Psi_0 is a root of Sigma and
        Psi_h = A_1 Psi_(h-1) + ... + A_p Psi_(h-p).
        """
        count, lags, n, _ = self.A.shape
        responses = [np.linalg.cholesky(self.Sigma)]
        for h in range(1, horizon):
            terms = [self.A[:, s] @ responses[-1 - s] for s in range(min(h, lags))]
            responses.append(np.sum(terms, axis=0))
        Psi = np.stack(responses, axis=1)
        return self.paths(np.zeros((count, horizon, n))), np.cumsum(Psi @ Psi.mT, axis=1)


def draw_posterior(
    var: MinnesotaVar, quadrature: Quadrature, count: int, rng: np.random.Generator
) -> VarDraws:
    """Draws points by their weights, and for each the coefficients and Sigma from their law."""
    points = quadrature.points[rng.permutation(resample(rng, quadrature.log_weights, count))]
    parts = np.array_split(points, math.ceil(count / POINTS_AT_ONCE))
    drawn = [_draw_given(var, part, rng) for part in parts]
    return jax.tree.map(lambda *each: np.concatenate(each), *drawn)


def _draw_given(var: MinnesotaVar, points: Points, rng: np.random.Generator) -> VarDraws:
    count, n, k, R = len(points), var.n, var.k, var.posterior_root(points)
    # By Bartlett's decomposition, L L' is Wishart with the identity as its scale.
    chi = np.sqrt(rng.chisquare(var.degrees_of_freedom - np.arange(n), (count, n)))
    L = np.tril(rng.standard_normal((count, n, n)), -1) + chi[..., None] * np.eye(n)
    root = np.linalg.solve(L, R[:, k:, k:])
    B = np.linalg.solve(R[:, :k, :k], R[:, :k, k:] + rng.standard_normal((count, k, n)) @ root)
    A = B[:, 1:].reshape(count, var.lags, n, n).mT.copy()
    intercept = B[:, 0] - A.sum(axis=1) @ var.centre
    A[:, 0] += np.eye(n)
    recent = var.completed(points)[:, np.maximum(len(var.y) - 1 - np.arange(var.lags), 0)]
    return VarDraws(intercept, A, root.mT @ root, np.exp(points[:, :3]), recent)


def log_likelihood_by_period(
    var: MinnesotaVar, draws: VarDraws
) -> Annotated[NumpyArray, "draw time"]:
    """ln p(the values of period t | earlier values, parameters), after the presample.

    This is the Kalman filter on the state (y_(t-1), ..., y_(t-p)), whose covariance P is zero
    except in the periods that follow a gap. It takes in one value at a time.
    """
    count, lags, n, _ = draws.A.shape
    top = draws.A.transpose(0, 2, 1, 3).reshape(count, n, lags * n)
    shift = np.broadcast_to(np.eye((lags - 1) * n, lags * n), (count, (lags - 1) * n, lags * n))
    T = np.concatenate([top, shift], axis=1)
    terms = np.zeros((count, len(var.has_gap)))
    x: NumpyArray = np.tile(var.y[var.lag_rows[0]].ravel(), (count, 1))
    P: NumpyArray = np.zeros((count, n, n))
    for t, y in enumerate(var.y[var.first :]):
        x = np.hstack([draws.intercept + np.einsum("dij,dj->di", top, x), x[:, : (lags - 1) * n]])
        if var.has_gap[t]:
            # A small P is that of a complete period, after which the state was known.
            P = T @ P @ T.mT if P.shape == T.shape else np.zeros(T.shape)
            P[:, :n, :n] += draws.Sigma
        else:
            P = draws.Sigma.copy()
        for i in np.flatnonzero(~np.isnan(y)):
            error, variance = y[i] - x[:, i], P[:, i, i]
            terms[:, t] -= (LOG_2PI + np.log(variance) + error**2 / variance) / 2
            gain = P[:, :, i] / variance[:, None]
            x[:, : gain.shape[1]] += gain * error[:, None]
            P = P - gain[:, :, None] * P[:, None, i]
    return np.hstack([np.tile(var.first_terms, (count, 1)), terms])
