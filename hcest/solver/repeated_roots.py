"""The stable solution of a system that may have repeated roots on or near the unit circle.

Cyclic reduction squares the transition matrix. The powers of a repeated unit root grow, and
squaring them loses every digit. Where they grow, the solution is instead taken from a Schur form,
as in Klein (2000), and refined by Newton's method, as in Higham and Kim (2001).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag

from hcest.arrays import Array, Matrix
from hcest.linalg import dot, inverse, largest_entry, sum_by_doubling
from hcest.one_kernel import rarely_run
from hcest.solver.cyclic_reduction import reduce_cyclically
from hcest.solver.linear_system import LARGEST_STABLE_ROOT, LinearSystem, Policy
from hcest.solver.schur import WIDEST_CIRCLE, Schur, invariant_subspace, merge_repeated, schur
from hcest.status import Status

# Any number will do that is not a root of the system.
SHIFT = -0.5772156649
NEWTON_STEPS = 4


class _Solved(NamedTuple):
    Z: Policy
    status: Array
    # Of the block-diagonal matrix of F and T, which `Correction` defines.
    form: Schur


def policy_with_repeated_roots(system: LinearSystem) -> tuple[Policy, Array]:
    """Z such that x_t = Z s_t is the only solution without an explosive root, and the status."""
    return _solve(system)[:2]


@jax.custom_jvp
def _solve(system: LinearSystem) -> _Solved:
    Z, status, loop_inverse = reduce_cyclically(system, 0.0, cautious=True)
    equation = system.correction(Z, system.on_states, loop_inverse)
    both = block_diag(equation.F, equation.T) + 0j
    identity = jnp.eye(len(both)) + 0j
    # Unlike `lax.cond`, a loop is skipped under `vmap` when no member of the batch needs it.
    return lax.while_loop(
        lambda carry: carry[0],
        lambda _: (jnp.array(False), _solve_by_schur(system)),
        (status != Status.OK, _Solved(Z, status, Schur(identity, both, identity))),
    )[1]


@_solve.defjvp
def _solve_jvp(primals: tuple[LinearSystem], tangents: tuple[LinearSystem]) -> tuple[_Solved, Any]:
    """Differentiates residual(Z) = 0, not the iterations."""
    solved = _solve(*primals)
    residual = jax.jvp(lambda system: system.residual(solved.Z), primals, tangents)[1]
    equation = primals[0].correction(solved.Z, residual)
    transposed = Schur(*(matrix.T for matrix in reversed(solved.form)))
    dX = lax.custom_linear_solve(
        lambda X: X - dot(equation.F, X, equation.T),
        equation.C,
        lambda _, C: _solve_stein(solved.form, C),
        lambda _, C: _solve_stein(transposed, C),
    )
    of_status: Any = np.zeros((), jax.dtypes.float0)
    of_form = jax.tree.map(jnp.zeros_like, solved.form)
    return solved, _Solved(equation.change(dX), of_status, of_form)


def _solve_stein(form: Schur, C: Matrix) -> Matrix:
    """X = F X T + C, in the bases where F and T are triangular and can be squared accurately."""
    F, T = form.block(slice(len(C))), form.block(slice(len(C), None))
    C = dot(F.inverse_basis, C, T.basis)

    # The terms of the sum can grow and then cancel, so what it misses is summed once more.
    def unfinished(carry: tuple[Array, Matrix, Matrix]) -> Array:
        passes, X, missing = carry
        return (passes < 2) & (largest_entry(missing) > 1e-14 * largest_entry(X))

    def add_missing(carry: tuple[Array, Matrix, Matrix]) -> tuple[Array, Matrix, Matrix]:
        X = carry[1] + sum_by_doubling(F.triangle, T.triangle, carry[2])
        return carry[0] + 1, X, C + dot(F.triangle, X, T.triangle) - X

    X = lax.while_loop(unfinished, add_missing, (jnp.int32(0), 0 * C, C))[1]
    return dot(F.basis, X, T.inverse_basis).real


@rarely_run
def _solve_by_schur(system: LinearSystem) -> _Solved:
    """Keeps the smallest roots, one for each state, and then checks that they are the stable ones.

    The check is made after Newton's steps, which make the roots more accurate.
    """
    states, expectations = len(system.to_states), len(system.to_expectations)
    whole = schur(_shifted_inverse(system))
    roots = SHIFT + _reciprocal(jnp.diag(whole.triangle))
    size, index = jnp.abs(roots), np.arange(len(roots))
    smaller = (size < size[:, None]) | ((size == size[:, None]) & (index < index[:, None]))
    basis = invariant_subspace(whole, smaller.sum(axis=1) < states)[:, :states]
    X = dot(basis[states:], inverse(basis[:states])).real

    def newton_step(_: int, carry: tuple[Policy, Schur]) -> tuple[Policy, Schur]:
        equation = system.correction(carry[0], system.residual(carry[0]))
        form = schur(block_diag(equation.F, equation.T))
        return carry[0] + equation.change(_solve_stein(form, equation.C)), form

    Z = -dot(inverse(system.closed_loop(X)), system.on_states)
    Z, form = lax.fori_loop(0, NEWTON_STEPS, newton_step, (Z, whole))
    # Both sets are merged together, in case the copies of one root were divided between them.
    refined = jnp.diag(form.triangle)
    refined = jnp.where(index < expectations, _reciprocal(refined), refined)
    solved = system.is_solved_by(Z) & jnp.all(_is_stable(refined) == (index >= expectations))
    stable = _is_stable(roots).sum()
    # Where the two sets nearly touch, Newton's steps are unreliable and the first count must agree.
    gaps = jnp.abs(refined[:expectations, None] - refined[expectations:])
    solved &= (stable == states) | jnp.all(gaps > WIDEST_CIRCLE)
    status = jnp.select(
        [solved, jnp.isnan(size).any() | (stable == states), stable < states],
        [Status.OK.value, Status.SINGULAR_SYSTEM.value, Status.NO_STABLE_SOLUTION.value],
        Status.INDETERMINATE.value,
    )
    return _Solved(Z, status.astype(jnp.int32), form)


def _reciprocal(numbers: Array) -> Array:
    """1 / numbers, with a huge value in place of infinity so that distances stay defined."""
    return 1 / jnp.where(jnp.abs(numbers) < 1e-30, 1e-30, numbers)


def _is_stable(roots: Array) -> Array:
    return jnp.abs(merge_repeated(roots)) <= LARGEST_STABLE_ROOT


def _shifted_inverse(system: LinearSystem) -> Matrix:
    """The matrix on (s_t, q_(t-1)) with the root 1 / (z - SHIFT) for each root z of the system.

    It has the system's invariant subspaces, and is finite even where a root is not.
    """
    now, on_states, to_states, on_expectations, to_expectations = system
    at_shift = now + SHIFT * dot(on_expectations, to_expectations)
    at_shift += dot(on_states, to_states) / SHIFT
    eliminate = inverse(at_shift)
    P, Q = dot(eliminate, on_states / SHIFT), dot(eliminate, -on_expectations)
    s = jnp.hstack([dot(to_states, P) - jnp.eye(len(to_states)), dot(to_states, Q)]) / SHIFT
    return jnp.vstack([s, jnp.hstack([dot(to_expectations, P), dot(to_expectations, Q)])])
