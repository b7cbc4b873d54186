"""The stable solution of a linear rational-expectations system, by cyclic reduction.

The other variables are eliminated first, which leaves the states and the expectations. Each step
then doubles the horizon of a finite problem. The matrices E and F, which tie its two ends together,
vanish if and only if there is exactly one stable solution, so the same loop checks determinacy.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Carry, Matrix
from hcest.linalg import dot, inverse, largest_entry, solve_stein
from hcest.solver.linear_system import LARGEST_STABLE_ROOT, LinearSystem, Policy
from hcest.status import Status

MAX_REDUCTIONS = 45
VANISHED = 1e-9
EXPLODED = 1e40
TERMINAL_CONDITIONS = 3
# Repeated roots make E or F grow. Rounding can also carry one copy just outside the unit circle.
# Then F takes many steps to vanish, or I - X Y becomes nearly singular.
SUSPECT_GROWTH, SUSPECT_STEPS, SUSPECT_INVERSE = 30.0, 16, 1e3


class _Reduction(NamedTuple):
    """Over a horizon h: s_(t+h) = E s_t + Y q_(t+h-1), and q_(t-1) = X s_t + F q_(t+h-1)."""

    E: Matrix
    Y: Matrix
    X: Matrix
    F: Matrix
    steps: Array

    def doubled(self) -> "_Reduction":
        """The same over 2h, by the doubling algorithm of Anderson (1978). With L = (I - X Y)^-1,

        E' = E E + E Y L X E,  Y' = Y + E Y L F,  X' = X + F L X E,  F' = F L F.
        """
        E, Y, X, F, steps = self
        link = inverse(jnp.eye(len(F)) - dot(X, Y))
        ahead_of_state, ahead = dot(link, X, E), dot(link, F)
        EY = dot(E, Y)
        return _Reduction(
            dot(E, E) + dot(EY, ahead_of_state),
            Y + dot(EY, ahead),
            X + dot(F, ahead_of_state),
            dot(F, ahead),
            steps + 1,
        )

    def tie(self) -> Array:
        return jnp.maximum(largest_entry(self.E), largest_entry(self.F))


def reduce_cyclically(
    system: LinearSystem, attempt: Array | float, cautious: bool = False
) -> tuple[Policy, Array, Matrix]:
    """The policy, the status, and the inverse of the system's closed loop under that policy.

    They are found from a terminal condition that differs with each `attempt`.
    The limit does not depend on that condition. The first is q = 0, with which a finite problem
    can be singular or lead to other roots than the smallest. Almost any other does neither.
    A `cautious` reduction fails as soon as it sees a sign of repeated roots.
    """
    shape = (len(system.to_expectations), len(system.to_states))
    arbitrary = np.sin(np.arange(1, 1 + np.prod(shape)) ** 2).reshape(shape)
    terminal = jnp.asarray(0.37 * attempt * arbitrary)
    eliminate = -inverse(system.closed_loop(terminal))
    P, Q = dot(eliminate, system.on_states), dot(eliminate, system.on_expectations)
    E, Y = dot(system.to_states, P), dot(system.to_states, Q)
    X, F = dot(system.to_expectations, P) - terminal, dot(system.to_expectations, Q)
    first = _Reduction(E / LARGEST_STABLE_ROOT, Y, X, F * LARGEST_STABLE_ROOT, jnp.int32(0))
    limit = SUSPECT_GROWTH * first.tie() if cautious else EXPLODED

    def unfinished(reduction: _Reduction) -> Array:
        tie = reduction.tie()
        going_on = (reduction.steps < MAX_REDUCTIONS) & (tie > VANISHED) & (tie < limit)
        if cautious:
            going_on &= (reduction.steps < SUSPECT_STEPS) | (largest_entry(reduction.F) <= VANISHED)
        return going_on

    last = lax.while_loop(unfinished, _Reduction.doubled, first)

    feedback = dot(inverse(jnp.eye(len(F)) - dot(last.X, Y)), last.X)
    Z = P + dot(Q, dot(feedback, E))
    # The closed loop has changed by a matrix of low rank, so Woodbury's identity inverts it.
    loop_inverse = -eliminate - dot(Q, dot(feedback, system.to_states, eliminate))
    accurate = system.is_solved_by(Z)
    if cautious:
        link = inverse(jnp.eye(len(F)) - dot(last.X, last.Y))
        accurate &= largest_entry(link) < SUSPECT_INVERSE
    backward, forward = largest_entry(last.E), largest_entry(last.F)
    status = jnp.select(
        [
            ~jnp.isfinite(backward + forward),
            (backward > VANISHED) & (backward >= forward),
            forward > VANISHED,
            ~accurate,
        ],
        [
            Status.SINGULAR_SYSTEM.value,
            Status.NO_STABLE_SOLUTION.value,
            Status.INDETERMINATE.value,
            Status.SINGULAR_SYSTEM.value,
        ],
        Status.OK.value,
    )
    return Z, status.astype(jnp.int32), loop_inverse


def stable_policy(system: LinearSystem) -> tuple[Policy, Array]:
    """Z such that x_t = Z s_t is the only stable solution, and the status."""
    return _solve(system)[:2]


@jax.custom_jvp
def _solve(system: LinearSystem) -> tuple[Policy, Array, Matrix]:
    def failed(carry: Carry) -> Array:
        return (carry[0] < TERMINAL_CONDITIONS) & (carry[2] != Status.OK)

    def attempt(carry: Carry) -> Carry:
        return carry[0] + 1, *reduce_cyclically(system, carry[0])

    Z, loop_inverse = jnp.zeros_like(system.on_states), jnp.zeros_like(system.now)
    untried = (jnp.zeros(()), Z, jnp.int32(Status.SINGULAR_SYSTEM), loop_inverse)
    return lax.while_loop(failed, attempt, untried)[1:]


@_solve.defjvp
def _solve_jvp(primals: tuple[LinearSystem], tangents: tuple[LinearSystem]) -> Any:
    """Differentiates residual(Z) = 0, not the iterations. Only this rule uses the inverse."""
    (system,) = primals
    Z, status, loop_inverse = _solve(system)
    residual = jax.jvp(lambda s: s.residual(Z), primals, tangents)[1]
    equation = system.correction(Z, residual, loop_inverse)
    dZ = equation.change(solve_stein(equation.F, equation.T, equation.C))
    of_status: Any = np.zeros((), jax.dtypes.float0)
    return (Z, status, loop_inverse), (dZ, of_status, jnp.zeros_like(loop_inverse))
