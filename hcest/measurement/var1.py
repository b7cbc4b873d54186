"""VAR(1) errors, m_t = D m_(t-1) + v_t, which start from their stationary law.

The prior is D = L G L^-1 with G_ij ~ N(0, lag_scale^2), restricted to stable D. It is stated on
the errors divided by Sigma's factor L, so it does not depend on the units of the data.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Matrix, NumpyArray, Position, Scalar, Values
from hcest.errors import InputError
from hcest.linalg import dot, inverse
from hcest.measurement.base import STABILITY_DRAWS, FreeEntries, Residual
from hcest.measurement.stable_matrix import free_matrix, stable_matrix
from hcest.measurement.white import WhiteErrors, normal_log_prior
from hcest.target import Points

# The exponent k below. Stored draws depend on it, so it is part of format version 1.
SHRINKAGE_EXPONENT = 40.0


@dataclass(frozen=True)
class Var1Errors(WhiteErrors):
    """A stationary start needs stable errors, so the coordinates cover only those.

    After the coordinates of L comes a free matrix F. If its largest root is r, it is shrunk to
    G = F (1 + r^k)^(-1/k), which is stable and differs from F only where r is near 1 or above.
    """

    name: ClassVar[str] = "var1"
    title: ClassVar[str] = "VAR(1)"
    parameters: ClassVar[dict[str, int]] = {"D": 2, "Sigma": 2}

    def lags(self, values: Values) -> list[Matrix]:
        return [values["D"]]

    def largest_root(self, values: Values) -> NumpyArray:
        return np.abs(np.linalg.eigvals(np.asarray(values["D"]))).max(axis=-1)

    def is_stable(self, values: Values) -> Array:
        return has_stable_roots(values["D"])

    def check(self, values: Values) -> None:
        super().check(values)
        if (root := self.largest_root(values)) >= 1 - 1e-12:
            raise InputError(
                f"D has a root of modulus {root:.6g}, so the errors have no stationary start. Keep "
                "its roots below 1, or use VECM errors, which have unit roots."
            )

    def identified(self, values: Values) -> Values:
        return super().identified(values) | {"D": values["D"]}

    def free_entries(self, diagonal: bool) -> dict[str, FreeEntries]:
        D = FreeEntries(self._square(diagonal), 0.9 * np.eye(len(self.series)))
        return {"D": D} | super().free_entries(diagonal)

    @property
    def names(self) -> list[str]:
        return super().names + self._matrix_names("D")

    @property
    def flips(self) -> list[NumpyArray]:
        """Each negates one series' error. An error that is tiny can still drive the others through
        D. The data then hardly tell its sign, and the posterior has a mode for each."""
        n = len(self.series)
        signs = (np.outer(each, each) for each in 1 - 2 * np.eye(n))
        below = np.tril_indices(n, -1)
        return [np.hstack([np.ones(n), S[below], S.ravel()]) for S in signs if n > 1]

    def constrain(self, z: Position, residual: Residual) -> tuple[Values, Scalar]:
        n = len(self.series)
        L, log_density, rest = self._cholesky_factor(z)
        G, log_jacobian = self._stable(rest.reshape(n, n))
        log_density += normal_log_prior(G, self.scales.lag_scale) + log_jacobian
        log_density -= math.log(self.stable_share()[0])
        return {"D": dot(L, G, inverse(L)), "Sigma": dot(L, L.T)}, log_density

    def unconstrain(self, values: Values) -> NumpyArray:
        L = np.linalg.cholesky(values["Sigma"])
        G = np.linalg.solve(L, values["D"] @ L)
        return np.append(super().unconstrain(values), self._free(G))

    def for_sampling(self) -> "Var1Errors":
        return SampledVar1Errors(self.series, self.scales)

    def from_sampling(self, z: Position, residual: Residual) -> Position:
        n, k = len(self.series), SHRINKAGE_EXPONENT
        G = stable_matrix(z[-n * n :].reshape(n, n))[0]
        return jnp.append(z[: -n * n], G * (-jnp.expm1(k * _log_largest_root(G))) ** (-1 / k))

    def _stable(self, F: Matrix) -> tuple[Matrix, Scalar]:
        """G, and the logarithm of the Jacobian |dG / dF|."""
        k = SHRINKAGE_EXPONENT
        log_shrinkage = jnp.logaddexp(0.0, k * _log_largest_root(F))  # ln(1 + r^k)
        return F * jnp.exp(-log_shrinkage / k), -(F.size / k + 1) * log_shrinkage

    def _free(self, G: NumpyArray) -> NumpyArray:
        """The inverse of `_stable`, for one matrix or a stack of them."""
        root, k = self.largest_root({"D": G}), SHRINKAGE_EXPONENT
        return G * (1 - root[..., None, None] ** k) ** (-1 / k)

    def draw(self, rng: np.random.Generator, count: int) -> Points:
        n = len(self.series)
        tries = math.ceil(count / self.stable_share()[0])
        stable = np.empty((0, n, n))
        while len(stable) < count:
            G = self.scales.lag_scale * rng.standard_normal((tries, n, n))
            stable = np.vstack([stable, G[self.largest_root({"D": G}) < 1]])
        return np.hstack([super().draw(rng, count), self._free(stable[:count]).reshape(count, -1)])

    def start(self, rng: np.random.Generator, count: int) -> Points:
        n = len(self.series)
        points = super().start(rng, count)
        points[:, -n * n :] = 0.1 * points[:, -n * n :] + 0.95 * np.eye(n).ravel()
        return points

    def _draw_dynamics(self, rng: np.random.Generator) -> Values:
        n = len(self.series)
        return {"D": self.scales.lag_scale * rng.standard_normal((STABILITY_DRAWS, n, n))}


@dataclass(frozen=True)
class SampledVar1Errors(Var1Errors):
    """With the coordinates of `stable_matrix` in place of F.

    Persistent errors have roots near 1, so that G - I is nearly singular. Such matrices form a
    thin and curved sheet in F, but an ordinary region in these coordinates.
    """

    def _stable(self, F: Matrix) -> tuple[Matrix, Scalar]:
        return stable_matrix(F)

    def _free(self, G: NumpyArray) -> NumpyArray:
        return free_matrix(G)

    def start(self, rng: np.random.Generator, count: int) -> Points:
        n = len(self.series)
        points = WhiteErrors.start(self, rng, count)
        points[:, -n * n :] = 3 * points[:, -n * n :] + free_matrix(0.9 * np.eye(n)).ravel()
        return points


def _high_power(matrix: Matrix) -> tuple[Matrix, Scalar]:
    """A multiple of the matrix to the power 2^50, and the log of its largest root.

    This is Gelfand's formula, which unlike eigenvalues runs on any device.
    """

    def square(power: Matrix, weight: Array) -> tuple[Matrix, Scalar]:
        size = jnp.sqrt(jnp.sum(power**2))
        return dot(power / size, power / size), weight * jnp.log(size)

    power, terms = lax.scan(square, matrix, jnp.asarray(0.5 ** np.arange(50)))
    return power, terms.sum()


def has_stable_roots(matrix: Matrix) -> Array:
    """A matrix whose powers vanish has no logarithm of its root, and is stable."""
    return ~(_high_power(lax.stop_gradient(matrix))[1] >= 0)


@jax.custom_jvp
def _log_largest_root(matrix: Matrix) -> Scalar:
    return _high_power(matrix)[1]


@_log_largest_root.defjvp
def _log_largest_root_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Scalar, Scalar]:
    """Gelfand's formula converges, but for a complex pair of roots its derivative does not.

    The high power A has rank 1 if the largest root is real, and rank 2 for a pair. With A held
    fixed, that root is proportional to the trace of B = A matrix, and the pair's product to the sum
    of B's principal minors of order 2.
    """
    A, log_root = _high_power(*primals)
    B, one = dot(A, *primals), jnp.eye(len(A))
    trace = jnp.sum(B * one)
    minors = (trace**2 - jnp.sum(B * B.T)) / 2
    is_pair = jnp.abs(minors) > 1e-12 * jnp.sum(B**2)
    slope = jnp.where(is_pair, trace * A - dot(B, A), A) / jnp.where(is_pair, 2 * minors, trace)
    return log_root, jnp.sum(slope.T * tangents[0])
