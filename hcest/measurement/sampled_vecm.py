"""The coordinates in which samplers move a VECM's vectors a and b.

They do what the stored coordinates of vecm.py do, and two things more. They allow for how much the
data vary in each direction, and they put the strength of the error correction on a logarithmic
scale. docs/vecm-coordinates.md derives the Jacobian, in these symbols.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, Matrix, Scalar
from hcest.linalg import dot, inverse
from hcest.measurement.base import Residual
from hcest.measurement.vecm import RADIAL_POWER, REGRESSOR_WEIGHT, VecmErrors

# These were chosen for the speed of NUTS on US data, and change no answer. Checkpoints depend on
# them.
COVARIANCE_WEIGHT = 0.005
LOGARITHMIC_BEYOND = 0.25


@dataclass(frozen=True)
class SampledVecmErrors(VecmErrors):
    def for_sampling(self) -> VecmErrors:
        return self

    def _vectors(
        self, w: Array, x: Array, whiten: Matrix, residual: Residual
    ) -> tuple[Array, Array, Scalar]:
        n, c = len(x), self.scales.cointegration_scale
        R = self._regressor_factor(whiten, residual)
        u = dot(inverse(R).T, x)
        stretch = c * _length(x) ** RADIAL_POWER / _length(u)
        q = jnp.sqrt(1 + REGRESSOR_WEIGHT * (stretch * _length(x) / c) ** 2)
        radius = _length(w)
        growth = LOGARITHMIC_BEYOND * jnp.sinh(radius) / radius
        log_jacobian = (
            math.log(RADIAL_POWER * LOGARITHMIC_BEYOND)
            + n * jnp.log(stretch / q)
            - jnp.log(jnp.sum(R * np.eye(n), axis=1)).sum()
            + (n - 1) * jnp.log(growth)
            + jnp.log(jnp.cosh(radius))
        )
        return growth * w / q, stretch * u, log_jacobian

    def _coordinates(
        self, a: Array, b: Array, whiten: Matrix, residual: Residual
    ) -> tuple[Array, Array]:
        c, y = self.scales.cointegration_scale, dot(self._regressor_factor(whiten, residual).T, b)
        w = a * jnp.sqrt(1 + REGRESSOR_WEIGHT * (_length(y) / c) ** 2)
        radius = jnp.arcsinh(_length(w) / LOGARITHMIC_BEYOND)
        return radius * w / _length(w), (_length(b) / c) ** (1 / RADIAL_POWER) * y / _length(y)

    def _regressor_factor(self, whiten: Matrix, residual: Residual) -> Matrix:
        """The Cholesky factor R of S = I + d d' + kappa L^-1 C L'^-1."""
        d, columns = self._standardised_mean(whiten, residual)[0], []
        S = np.eye(len(d)) + jnp.outer(d, d)
        S += COVARIANCE_WEIGHT * dot(whiten, residual.covariance, whiten.T)
        for j in range(len(d)):
            columns.append(S[j] / jnp.sqrt(S[j, j]))
            S -= jnp.outer(columns[-1], columns[-1])
        return jnp.stack(columns, axis=1)


def _length(x: Array) -> Scalar:
    return jnp.sqrt(jnp.sum(x**2))
