"""Matrix kernels, chosen by size.

On tiny matrices a call to BLAS or LAPACK costs more than its arithmetic and stops XLA from
compiling a loop as one kernel, so these are written in elementwise operations.
"""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Carry, Matrix, NumpyArray, Scalar

LARGEST_FUSED_PRODUCT = 4096  # multiplications
LARGEST_FUSED_INVERSE = 16  # rows
# A product with two sides this short is fused however long the third is, such as a whole sample.
LARGEST_THIN_SIDE = 8
MAX_DOUBLINGS = 48
NEGLIGIBLE_POWER = 1e-17


def _product(a: Array, b: Array) -> Array:
    if b.ndim == 1:
        return jnp.sum(a * b, axis=-1) if a.size <= LARGEST_FUSED_PRODUCT else a @ b
    thin = sorted([*a.shape, b.shape[1]])[1] <= LARGEST_THIN_SIDE
    if a.size * b.shape[1] > LARGEST_FUSED_PRODUCT and not thin:
        return a @ b
    return jnp.sum(a[:, :, None] * b[None, :, :], axis=1)


def dot(*factors: Array) -> Array:
    """The product of matrices, left to right; the last factor may be a vector."""
    return reduce(_product, factors)


def symmetric(a: Matrix) -> Matrix:
    return 0.5 * (a + a.T)


def largest_entry(a: Array) -> Scalar:
    return jnp.max(jnp.abs(a), initial=0.0)


def _runs(indices: NumpyArray) -> list[slice]:
    pieces = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return [slice(int(piece[0]), int(piece[-1]) + 1) for piece in pieces if len(piece)]


def take_rows(a: Matrix, rows: NumpyArray) -> Matrix:
    """a[rows], from slices. Indexing would put a scatter in the derivative, which is slow."""
    return jnp.concatenate([a[run] for run in _runs(rows)] or [jnp.zeros((0, a.shape[1]))])


def place_columns(a: Matrix, columns: NumpyArray, width: int) -> Matrix:
    """A matrix of zeros, with `a` in the given ascending columns."""
    pieces, taken, filled = [], 0, 0
    for run in _runs(columns):
        count = run.stop - run.start
        pieces += [jnp.zeros((len(a), run.start - filled)), a[:, taken : taken + count]]
        taken, filled = taken + count, run.stop
    return jnp.hstack([*pieces, jnp.zeros((len(a), width - filled))])


def _gauss_jordan(a: Matrix) -> tuple[Matrix, Scalar]:
    """Turns [a, I] into [I, inverse] by row operations. The pivots' product is the determinant."""
    n = len(a)
    rows = jnp.arange(n)

    def eliminate(j: Array, carry: tuple[Matrix, Array]) -> tuple[Matrix, Array]:
        table, pivots = carry
        size = jnp.where(rows >= j, jnp.abs(table[:, j]), -1.0)
        best = jnp.argmax(size)
        pivot = table[best, j]
        pivot_row = table[best] / pivot
        swapped = jnp.where((rows == best)[:, None], table[j], table)
        cleared = swapped - swapped[:, j, None] * pivot_row
        return jnp.where((rows == j)[:, None], pivot_row, cleared), jnp.where(
            rows == j, pivot, pivots
        )

    table = jnp.hstack([a, jnp.eye(n)])
    table, pivots = lax.fori_loop(0, n, eliminate, (table, jnp.ones(n, table.dtype)))
    return table[:, n:], jnp.sum(jnp.log(jnp.abs(pivots)))


@jax.custom_jvp
def inverse_and_log_det(a: Matrix) -> tuple[Matrix, Scalar]:
    """The inverse and ln |det|, with partial pivoting. A singular matrix gives inf or NaN."""
    if len(a) == 0:
        return a, jnp.zeros(())
    if len(a) == 1:
        return 1 / a, jnp.log(jnp.abs(a[0, 0]))
    if len(a) <= LARGEST_FUSED_INVERSE:
        return _gauss_jordan(a)
    factors = jax.scipy.linalg.lu_factor(a)
    log_det = jnp.sum(jnp.log(jnp.abs(jnp.diag(factors[0]))))
    return jax.scipy.linalg.lu_solve(factors, jnp.eye(len(a), dtype=a.dtype)), log_det


@inverse_and_log_det.defjvp
def _inverse_jvp(
    primals: tuple[Matrix], tangents: tuple[Matrix]
) -> tuple[tuple[Matrix, Scalar], tuple[Matrix, Scalar]]:
    a_inverse, log_det = inverse_and_log_det(*primals)
    (da,) = tangents
    return (a_inverse, log_det), (-dot(a_inverse, da, a_inverse), jnp.sum(a_inverse.T * da))


def inverse(a: Matrix) -> Matrix:
    return inverse_and_log_det(a)[0]


def sum_by_doubling(a: Matrix, b: Matrix, c: Matrix) -> Matrix:
    """The sum of a^j c b^j over all j, or NaN if it diverges. It cannot be differentiated.

    Each step doubles the number of terms: c' = c + a c b, a' = a a and b' = b b (Smith, 1968).
    """

    def remainder(a: Matrix, b: Matrix) -> Scalar:
        return largest_entry(a) * largest_entry(b)

    def unfinished(carry: Carry) -> Array:
        doublings, a, b, _ = carry
        return (doublings < MAX_DOUBLINGS) & (remainder(a, b) > NEGLIGIBLE_POWER)

    def double(carry: Carry) -> Carry:
        doublings, a, b, total = carry
        return doublings + 1, dot(a, a), dot(b, b), total + dot(a, total, b)

    _, a, b, total = lax.while_loop(unfinished, double, (jnp.int32(0), a, b, c))
    return jnp.where(remainder(a, b) <= NEGLIGIBLE_POWER, total, jnp.nan)


def solve_stein(a: Matrix, b: Matrix, c: Matrix) -> Matrix:
    """X = a X b + c, differentiated implicitly. NaN where the series sum a^j c b^j diverges."""

    def solver(a: Matrix, b: Matrix) -> Callable[[object, Matrix], Matrix]:
        return lambda _, right_side: sum_by_doubling(a, b, right_side)

    return lax.custom_linear_solve(
        lambda x: x - dot(a, x, b), c, solver(a, b), transpose_solve=solver(a.T, b.T)
    )


def stationary_covariance(transition: Matrix, noise: Matrix) -> Matrix:
    """Var(s) where s' = transition s + e and Var(e) = noise; NaN if s is not stationary."""
    return symmetric(solve_stein(transition, transition.T, noise))
