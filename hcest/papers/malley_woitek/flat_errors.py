"""The paper's prior on the VECM, made proper: flat on wide boxes, with beta_v[0] = 1."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from scipy import special

from hcest.arrays import LOG_2PI, Position, Scalar, Values
from hcest.linalg import dot
from hcest.measurement import Residual
from hcest.measurement.vecm import VecmErrors
from hcest.target import Points

# Every element lies between minus and plus this. L is Sigma's Cholesky factor.
BOXES = {"L": 0.03, "Gamma": 1.5, "alpha_v": 0.5, "beta_v": 10.0}
# Output's errors are the largest and hours' the smallest, so these elements can be large.
ABOVE_DIAGONAL = 10.0
# Only a few in ten thousand draws from the boxes are stable.
STABILITY_DRAWS = 2**19


@dataclass(frozen=True)
class FlatVecmErrors(VecmErrors):
    """Each coordinate is the probit of an element's quantile, so its prior is standard normal.

    The series are output, consumption and hours, in that order.
    """

    depends_on_data: ClassVar[bool] = False

    @property
    def mirror(self) -> None:
        return None

    def to_sampling_coordinates(self, drawn: Position, residual: Residual) -> Position:
        return drawn

    @property
    def names(self) -> list[str]:
        series = self.series
        return [
            *(f"L[{row},{column}]" for i, row in enumerate(series) for column in series[: i + 1]),
            *(f"Gamma[{row},{column}]" for row in series for column in series),
            *(f"alpha_v[{name}]" for name in series),
            *(f"beta_v[{name}]" for name in series[1:]),
        ]

    def _dynamics(self, quantiles: Any, xp: Any) -> Values:
        """From the last axis, in NumPy or JAX."""
        n, x = len(self.series), 2 * quantiles - 1
        box = np.where(np.tri(n), BOXES["Gamma"], ABOVE_DIAGONAL)
        Gamma, alpha, beta = xp.split(x, [n * n, n * n + n], axis=-1)
        return {
            "alpha_v": BOXES["alpha_v"] * alpha,
            "beta_v": xp.concatenate(
                [xp.ones_like(beta[..., :1]), BOXES["beta_v"] * beta], axis=-1
            ),
            "Gamma": box * Gamma.reshape(*x.shape[:-1], n, n),
        }

    def constrain(self, z: Position, residual: Residual) -> tuple[Values, Scalar]:
        n = len(self.series)
        of_L, rest = jnp.split(ndtr(z), [n * (n + 1) // 2])
        rows, columns = np.tril_indices(n)
        # A density that is flat in Sigma is proportional to the product of L_ii^(n - i).
        elements = jnp.where(rows == columns, of_L ** (1 / (n - rows + 1)), 2 * of_L - 1)
        placement = jnp.asarray(np.eye(n * n)[:, rows * n + columns])
        L = BOXES["L"] * dot(placement, elements).reshape(n, n)
        return self._dynamics(rest, jnp) | {"Sigma": dot(L, L.T)}, -0.5 * jnp.sum(z**2 + LOG_2PI)

    def draw(self, rng: np.random.Generator, count: int) -> Points:
        return rng.standard_normal((count, len(self.names)))

    def start(self, rng: np.random.Generator, count: int) -> Points:
        """Near uncorrelated random walks whose steps have an sd of half a per cent."""
        n = len(self.series)
        rows, columns = np.tril_indices(n)
        points = 0.02 * self.draw(rng, count)
        diagonal = special.ndtri((0.005 / BOXES["L"]) ** (n - rows + 1.0))
        points[:, : len(rows)] += diagonal * (rows == columns)
        points[:, 1 - n :] *= 10
        return points

    def _draw_dynamics(self, rng: np.random.Generator) -> Values:
        n = len(self.series)
        return self._dynamics(rng.random((STABILITY_DRAWS, n * n + 2 * n - 1)), np)
