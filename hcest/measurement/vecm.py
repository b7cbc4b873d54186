"""Errors that follow a VECM of rank 1, as in Malley and Woitek's equation 12:

    m_t - m_(t-1) = alpha_v beta_v' m_(t-1) + Gamma (m_(t-1) - m_(t-2)) + v_t.

The prior is stated on the errors divided by Sigma's factor L, so it does not depend on the units
of the data, and it is restricted to stable errors:

    Gamma = L G L^-1,  G_ij ~ N(0, lag_scale^2),
    alpha_v = L a,  beta_v = L'^-1 b,  a_i, b_i ~ N(0, cointegration_scale^2).

docs/vecm-coordinates.md derives the sampling coordinates and their Jacobian, in these symbols.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, Matrix, NumpyArray, Position, Scalar, Values
from hcest.linalg import dot, inverse
from hcest.measurement.base import STABILITY_DRAWS, FreeEntries, Residual
from hcest.measurement.var1 import has_stable_roots
from hcest.measurement.white import WhiteErrors, normal_log_prior
from hcest.target import Points

# These were chosen for the speed of NUTS on US data, and change no answer. Stored draws are
# positions in the coordinates, so all three are part of format version 1.
VARIANCE_INFLATION = 3.0
REGRESSOR_WEIGHT = 13.0
RADIAL_POWER = 2.0


@dataclass(frozen=True)
class VecmErrors(WhiteErrors):
    """After the coordinates of L come G, then w, which gives a, and x, which gives b."""

    name: ClassVar[str] = "vecm"
    title: ClassVar[str] = "VECM"
    parameters: ClassVar[dict[str, int]] = {"alpha_v": 1, "beta_v": 1, "Gamma": 2, "Sigma": 2}
    presample: ClassVar[int] = 2
    covers_unstable: ClassVar[bool] = True
    depends_on_data: ClassVar[bool] = True

    def lags(self, values: Values) -> list[Matrix]:
        return [
            _impact_matrix(values) + np.eye(len(self.series)) + values["Gamma"],
            -values["Gamma"],
        ]

    def largest_root(self, values: Values) -> NumpyArray:
        return np.abs(np.linalg.eigvals(_stationary_part(values, np))).max(axis=-1)

    def is_stable(self, values: Values) -> Array:
        return has_stable_roots(_stationary_part(values, jnp))

    def identified(self, values: Values) -> Values:
        """Only the product Pi = alpha_v beta_v' is identified, so it stands for the two."""
        return super().identified(values) | {"Gamma": values["Gamma"], "Pi": _impact_matrix(values)}

    def normalised(self, values: Values) -> Values:
        """The first element of beta_v is 1, as in the paper."""
        first = values["beta_v"][..., :1]
        vectors = {"alpha_v": values["alpha_v"] * first, "beta_v": values["beta_v"] / first}
        return super().normalised(values) | vectors

    def free_entries(self, diagonal: bool) -> dict[str, FreeEntries]:
        n = len(self.series)
        return {
            "alpha_v": FreeEntries(np.ones(n, bool), -0.05 * np.eye(n)[0]),
            "beta_v": FreeEntries(np.arange(n) > 0, np.eye(n)[0]),
            "Gamma": FreeEntries(self._square(diagonal), np.zeros((n, n))),
        } | super().free_entries(diagonal)

    @property
    def names(self) -> list[str]:
        vectors = [f"{vector}[{name}]" for vector in ("alpha_v", "beta_v") for name in self.series]
        return super().names + self._matrix_names("Gamma") + vectors

    @property
    def mirror(self) -> NumpyArray | None:
        return np.where(np.arange(len(self.names))[::-1] < 2 * len(self.series), -1.0, 1.0)

    def constrain(self, z: Position, residual: Residual) -> tuple[Values, Scalar]:
        n, scale = len(self.series), self.scales.cointegration_scale
        L, log_density, rest = self._cholesky_factor(z)
        G, w, x = jnp.split(rest, [n * n, n * n + n])
        whiten = inverse(L)
        a, b, log_jacobian = self._vectors(w, x, whiten, residual)
        log_density += (
            normal_log_prior(G, self.scales.lag_scale)
            + normal_log_prior(jnp.append(a, b), scale)
            + log_jacobian
        )
        values = {
            "alpha_v": dot(L, a),
            "beta_v": dot(whiten.T, b),
            "Gamma": dot(L, G.reshape(n, n), whiten),
            "Sigma": dot(L, L.T),
        }
        return values, log_density

    def unconstrain(self, values: Values) -> NumpyArray:
        L = np.linalg.cholesky(values["Sigma"])
        G, a = np.linalg.solve(L, values["Gamma"] @ L), np.linalg.solve(L, values["alpha_v"])
        return np.concatenate([super().unconstrain(values), G.ravel(), a, L.T @ values["beta_v"]])

    def draw(self, rng: np.random.Generator, count: int) -> Points:
        """The last entries are a and b themselves."""
        n = len(self.series)
        sd = np.repeat([self.scales.lag_scale, self.scales.cointegration_scale], [n * n, 2 * n])
        return np.hstack([super().draw(rng, count), sd * rng.standard_normal((count, len(sd)))])

    def to_sampling_coordinates(self, drawn: Position, residual: Residual) -> Position:
        n = len(self.series)
        before, a, b = jnp.split(drawn, [len(drawn) - 2 * n, len(drawn) - n])
        whiten = inverse(self._cholesky_factor(drawn)[0])
        return jnp.concatenate([before, *self._coordinates(a, b, whiten, residual)])

    def for_sampling(self) -> "VecmErrors":
        from hcest.measurement.sampled_vecm import SampledVecmErrors

        return SampledVecmErrors(self.series, self.scales)

    def from_sampling(self, z: Position, residual: Residual) -> Position:
        n, whiten = len(self.series), inverse(self._cholesky_factor(z)[0])
        before, w, x = jnp.split(z, [len(z) - 2 * n, len(z) - n])
        a, b, _ = self.for_sampling()._vectors(w, x, whiten, residual)
        return jnp.concatenate([before, *self._coordinates(a, b, whiten, residual)])

    def _vectors(
        self, w: Array, x: Array, whiten: Matrix, residual: Residual
    ) -> tuple[Array, Array, Scalar]:
        """a, b, and the logarithm of their Jacobian."""
        d, r = self._standardised_mean(whiten, residual)
        u = x - d * jnp.sum(d * x) / (r * (1 + r))
        length = self.scales.cointegration_scale * jnp.sum(x**2) ** (RADIAL_POWER / 2)
        stretch = length / jnp.sqrt(jnp.sum(u**2))
        q = self._regressor_scale(stretch * u, d)
        return w / q, stretch * u, jnp.log(RADIAL_POWER / r) + len(x) * jnp.log(stretch / q)

    def _coordinates(
        self, a: Array, b: Array, whiten: Matrix, residual: Residual
    ) -> tuple[Array, Array]:
        """The inverse of `_vectors`."""
        d, r = self._standardised_mean(whiten, residual)
        x = b + d * jnp.sum(d * b) / (1 + r)
        length = (jnp.linalg.norm(b) / self.scales.cointegration_scale) ** (1 / RADIAL_POWER)
        return a * self._regressor_scale(b, d), length * x / jnp.linalg.norm(x)

    def start(self, rng: np.random.Generator, count: int) -> Points:
        n = len(self.series)
        points = super().start(rng, count)
        points[:, -n * (n + 2) : -n] *= 0.4
        points[:, -n:] /= np.linalg.norm(points[:, -n:], axis=1, keepdims=True)
        return points

    def _draw_dynamics(self, rng: np.random.Generator) -> Values:
        n = len(self.series)
        G = self.scales.lag_scale * rng.standard_normal((STABILITY_DRAWS, n, n))
        a, b = self.scales.cointegration_scale * rng.standard_normal((2, STABILITY_DRAWS, n))
        return {"Gamma": G, "alpha_v": a, "beta_v": b}

    def _standardised_mean(self, whiten: Matrix, residual: Residual) -> tuple[Array, Scalar]:
        """d, and the factor r = sqrt(1 + d'd) by which the data narrow b's prior along d.

        The data say that beta_v times the mean residual is near zero. How near depends on their
        own noise, and on how much of that mean the model's persistent states can take up.
        """
        noise = 1 / (residual.periods * self.scales.cointegration_scale**4)
        states = jnp.sum(dot(whiten, residual.model_covariance) * whiten) / len(whiten)
        d = dot(whiten, residual.mean) / jnp.sqrt(VARIANCE_INFLATION * (noise + states))
        return d, jnp.sqrt(1 + jnp.sum(d**2))

    def _regressor_scale(self, b: Array, d: Array) -> Scalar:
        """The factor q by which the data narrow a's prior. It grows with the regressor of a, which
        is b times the standardised errors."""
        regressor = jnp.sum(b**2) + jnp.sum(d * b) ** 2
        return jnp.sqrt(1 + REGRESSOR_WEIGHT * regressor / self.scales.cointegration_scale**2)


def _stationary_part(values: Values, xp: ModuleType) -> Any:
    """The matrix of the paper's equation 18, which leaves out the unit roots, in NumPy or JAX."""
    alpha, beta = xp.asarray(values["alpha_v"]), xp.asarray(values["beta_v"])
    top = xp.concatenate([values["Gamma"], alpha[..., None]], axis=-1)
    bottom = xp.sum(beta[..., None] * top, axis=-2, keepdims=True) + np.eye(top.shape[-1])[-1]
    return xp.concatenate([top, bottom], axis=-2)


def _impact_matrix(values: Values) -> Matrix:
    return values["alpha_v"][..., :, None] * values["beta_v"][..., None, :]
