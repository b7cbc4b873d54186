"""A linear rational-expectations system, and the equation that its solution satisfies."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp

from hcest.arrays import Array, Matrix
from hcest.linalg import dot, inverse, known_inverse, largest_entry

# Roots up to this modulus count as stable, so that unit roots do. It is Dynare's qz_criterium.
LARGEST_STABLE_ROOT = 1 + 1e-6
RESIDUAL_TOLERANCE = 1e-9

Policy = Annotated[Array, "variable state"]


class LinearSystem(NamedTuple):
    """now x_t + on_states s_t + on_expectations q_t = 0,

    where E_t s_(t+1) = to_states x_t and q_t = to_expectations E_t x_(t+1).
    A policy Z is a solution of the form x_t = Z s_t.
    """

    now: Annotated[Array, "equation variable"]
    on_states: Annotated[Array, "equation state"]
    to_states: Annotated[Array, "state variable"]
    on_expectations: Annotated[Array, "equation expectation"]
    to_expectations: Annotated[Array, "expectation variable"]

    def closed_loop(self, X: Annotated[Array, "expectation state"]) -> Matrix:
        """The coefficient on x_t, once q_t = X E_t s_(t+1)."""
        return self.now + dot(self.on_expectations, X, self.to_states)

    def residual(self, Z: Policy) -> Annotated[Array, "equation state"]:
        expected = dot(self.to_expectations, Z, dot(self.to_states, Z))
        return dot(self.now, Z) + self.on_states + dot(self.on_expectations, expected)

    def is_solved_by(self, Z: Policy) -> Array:
        size = largest_entry(Z)
        small = largest_entry(self.residual(Z)) <= RESIDUAL_TOLERANCE * (1 + size)
        return small & jnp.isfinite(size)

    def correction(
        self, Z: Policy, residual: Matrix, loop_inverse: Matrix | None = None
    ) -> "Correction":
        """The linear equation for the change in Z that cancels a small `residual`.

        `loop_inverse` is the inverse of the closed loop under Z, if that is known.
        """
        loop = self.closed_loop(dot(self.to_expectations, Z))
        eliminate = -(inverse(loop) if loop_inverse is None else known_inverse(loop, loop_inverse))
        direct, Q = dot(eliminate, residual), dot(eliminate, self.on_expectations)
        F, C = dot(self.to_expectations, Q), dot(self.to_expectations, direct)
        return Correction(direct, Q, F, dot(self.to_states, Z), C)


class Correction(NamedTuple):
    """dZ = direct + Q dX T, where dX solves the Stein equation dX = F dX T + C.

    T holds the roots that the policy keeps, and F the inverses of all the others.
    """

    direct: Policy
    Q: Annotated[Array, "variable expectation"]
    F: Annotated[Array, "expectation expectation"]
    T: Annotated[Array, "state state"]
    C: Annotated[Array, "expectation state"]

    def change(self, dX: Annotated[Array, "expectation state"]) -> Policy:
        return self.direct + dot(self.Q, dot(dX, self.T))
