"""White-noise errors, m_t = v_t, and the prior on Sigma that the other kinds share:

Sigma = L L',  L = diag(s) chol(C),  s_i ~ HalfNormal(sd_scale),  C ~ LKJ(lkj).
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from scipy import special

from hcest.arrays import LOG_2PI, Array, Matrix, NumpyArray, Position, Scalar, Values
from hcest.errors import InputError
from hcest.linalg import dot
from hcest.measurement.base import FreeEntries, MeasurementErrors, Residual
from hcest.target import Points

# A printed covariance matrix may be indefinite by this share of its largest eigenvalue.
ROUNDING = 1e-3


def normal_log_prior(x: Array, sd: float) -> Scalar:
    """The log density of independent N(0, sd^2) entries."""
    return -0.5 * jnp.sum((x / sd) ** 2) - x.size * (0.5 * LOG_2PI + math.log(sd))


@dataclass(frozen=True)
class WhiteErrors(MeasurementErrors):
    """The coordinates are ln(s / sd_scale) and the inverse tanh of C's partial correlations."""

    name: ClassVar[str] = "white"
    title: ClassVar[str] = "white-noise"
    parameters: ClassVar[dict[str, int]] = {"Sigma": 2}

    def lags(self, values: Values) -> list[Matrix]:
        return [0 * values["Sigma"]]

    def check(self, values: Values) -> None:
        Sigma = values["Sigma"]
        if np.abs(Sigma - Sigma.T).max() > 1e-10 * np.abs(Sigma).max():
            raise InputError("Sigma must be symmetric: the covariance, not its Cholesky factor.")
        smallest, largest = np.linalg.eigvalsh(Sigma)[[0, -1]]
        if smallest < -ROUNDING * largest or (np.diag(Sigma) < 0).any():
            raise InputError(
                f"Sigma is no covariance matrix: it has the negative eigenvalue {smallest:.3g}."
            )

    def summaries(self, values: Values) -> Values:
        root = self.largest_root(values)
        trace = np.trace(values["Sigma"], axis1=-2, axis2=-1)
        return ({} if root is None else {"largest_root": root}) | {"trace_Sigma": trace}

    def identified(self, values: Values) -> Values:
        return {"Sigma": values["Sigma"]}

    def free_entries(self, diagonal: bool) -> dict[str, FreeEntries]:
        return {"Sigma": FreeEntries(np.tril(self._square(diagonal)), np.eye(len(self.series)))}

    @property
    def names(self) -> list[str]:
        pairs = zip(*np.tril_indices(len(self.series), -1), strict=True)
        return [f"error_sd[{name}]" for name in self.series] + [
            f"error_correlation[{self.series[i]},{self.series[j]}]" for i, j in pairs
        ]

    def constrain(self, z: Position, residual: Residual) -> tuple[Values, Scalar]:
        L, log_density, _ = self._cholesky_factor(z)
        return {"Sigma": dot(L, L.T)}, log_density

    def unconstrain(self, values: Values) -> NumpyArray:
        L, sd = np.linalg.cholesky(values["Sigma"]), np.sqrt(np.diag(values["Sigma"]))
        # A partial correlation is an entry of L, over the length of its row from there on.
        rest = np.sqrt(np.cumsum(L[:, ::-1] ** 2, axis=1))[:, ::-1]
        below = np.tril_indices(len(L), -1)
        return np.append(np.log(sd / self.scales.sd_scale), np.arctanh(L[below] / rest[below]))

    def draw(self, rng: np.random.Generator, count: int) -> Points:
        b = self._beta_shapes
        log_s = np.log(np.abs(rng.standard_normal((count, len(self.series)))))
        return np.hstack([log_s, np.arctanh(2 * rng.beta(b, b, (count, len(b))) - 1)])

    @property
    def _beta_shapes(self) -> NumpyArray:
        """Under LKJ the partial correlations are independent, and Beta(b, b) on (-1, 1)."""
        n = len(self.series)
        return self.scales.lkj + (n - 2 - np.tril_indices(n, -1)[1]) / 2

    def _cholesky_factor(self, z: Position) -> tuple[Matrix, Scalar, Position]:
        """L, the log density of its coordinates, and the coordinates that remain."""
        n, b = len(self.series), self._beta_shapes
        log_s, angles, rest = jnp.split(z, [n, n + len(b)])
        placement = np.eye(n * n)[:, np.flatnonzero(np.tri(n, k=-1))]
        below = dot(jnp.asarray(placement), angles).reshape(n, n)
        log_sech = math.log(2) - jnp.logaddexp(below, -below)
        row_left = jnp.exp(dot(log_sech, jnp.asarray(np.tri(n, k=-1).T)))
        s = jnp.exp(log_s)
        L = self.scales.sd_scale * s[:, None] * (jnp.tanh(below) + np.eye(n)) * row_left
        log_density = (
            jnp.sum(log_s - 0.5 * s**2)
            + n * (math.log(2) - 0.5 * LOG_2PI)
            + jnp.sum(2 * (placement @ b).reshape(n, n) * log_sech)
            - np.sum((2 * b - 1) * math.log(2) + special.betaln(b, b))
        )
        return L, log_density, rest

    def _square(self, diagonal: bool) -> NumpyArray:
        n = len(self.series)
        return np.eye(n, dtype=bool) if diagonal else np.ones((n, n), bool)

    def _matrix_names(self, matrix: str) -> list[str]:
        return [f"{matrix}[{row},{column}]" for row in self.series for column in self.series]
