"""Matrix kernels, chosen by size.

On tiny matrices a call to BLAS or LAPACK costs more than its arithmetic and stops XLA from
compiling a loop as one kernel, so these are written in elementwise operations.
"""

import math
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Carry, Matrix, NumpyArray, Scalar

LARGEST_FUSED_PRODUCT = 4096  # multiplications
LARGEST_FUSED_INVERSE = 64  # rows
# A product with two sides this short is fused however long the third is, such as a whole sample.
LARGEST_THIN_SIDE = 8
MAX_DOUBLINGS = 48
NEGLIGIBLE_POWER = 1e-17


def _product(a: Array, b: Array) -> Array:
    sides = sorted([*a.shape, 1 if b.ndim == 1 else b.shape[1]])
    if math.prod(sides) > LARGEST_FUSED_PRODUCT and sides[1] > LARGEST_THIN_SIDE:
        return a @ b
    # These are JAX's primitives, which are traced in half the time of their NumPy-like wrappers.
    kind = jnp.result_type(a, b, float)
    a, b = (x if getattr(x, "dtype", None) == kind else x.astype(kind) for x in (a, b))
    a = a if b.ndim == 1 else lax.expand_dims(a, [2])
    return lax.reduce_sum(lax.mul(a, lax.expand_dims(b, [0])), [1])


def dot(*factors: Array) -> Array:
    """The product of matrices, left to right; the last factor may be a vector."""
    return reduce(_product, factors)


def symmetric(a: Matrix) -> Matrix:
    return 0.5 * (a + a.T)


def largest_entry(a: Array) -> Scalar:
    return jnp.max(jnp.abs(a), initial=0.0)


def inner_product(a: Any, b: Any) -> Scalar:
    """The sum of the products of all entries of two trees of arrays with the same shapes."""
    return reduce(jnp.add, jax.tree.leaves(jax.tree.map(lambda x, y: jnp.sum(x * y), a, b)))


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


def _place_of_largest(sizes: Array, allowed: Array) -> Array:
    """An argmax of at most 64 sizes, none negative. XLA's own is much slower to compile and call.

    Such numbers sort as their bits do, and the place is carried in the six bits that matter least.
    """
    bits = lax.bitcast_convert_type(sizes.astype(float), int) & ~63
    return jnp.max(jnp.where(allowed, bits | lax.iota(int, len(sizes)), 0)) & 63


@jax.jit
def _gauss_jordan(a: Matrix) -> tuple[Matrix, Scalar]:
    """Gauss and Jordan's elimination in place, with partial pivoting.

    Step j solves the pivot's row of y = a x for x_j, and substitutes that in the other rows. Rows
    are not swapped, so they are put in order at the end. The pivots' product is the determinant.
    """
    n = len(a)
    index = lax.iota(int, n)
    take = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)

    def eliminate(j: Array, carry: Carry) -> Carry:
        table, row_of, column_of, log_det = carry
        column = take(table, j, 1)
        i = _place_of_largest(jnp.abs(column), column_of == n)
        pivot, in_row, in_column = take(column, i), index == i, index == j
        row = jnp.where(in_column, 1, take(table, i)) / pivot
        others = jnp.where(in_column, 0, table) - column[:, None] * row
        return (
            jnp.where(in_row[:, None], row, others),
            jnp.where(in_column, i, row_of),
            jnp.where(in_row, j, column_of),
            log_det + jnp.log(jnp.abs(pivot)),
        )

    first = (a, jnp.full(n, n), jnp.full(n, n), jnp.zeros(()))
    table, row_of, column_of, log_det = lax.fori_loop(0, n, eliminate, first)
    return table.take(row_of, 0, mode="clip").take(column_of, 1, mode="clip"), log_det


@jax.custom_jvp
def inverse_and_log_det(a: Matrix) -> tuple[Matrix, Scalar]:
    """The inverse and ln |det|, with partial pivoting. A singular matrix gives inf or NaN."""
    if len(a) == 0:
        return a, jnp.zeros(())
    if len(a) == 1:
        return 1 / a, jnp.log(jnp.abs(a[0, 0]))
    if len(a) <= LARGEST_FUSED_INVERSE:
        return _gauss_jordan(jnp.asarray(a, jnp.result_type(a, float)))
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


@jax.custom_jvp
def known_inverse(a: Matrix, a_inverse: Matrix) -> Matrix:
    """`a_inverse`, which was found some other way, with the derivative of the inverse of `a`."""
    return a_inverse


@known_inverse.defjvp
def _known_inverse_jvp(primals: tuple[Matrix, ...], tangents: tuple[Matrix, ...]) -> Any:
    a_inverse = known_inverse(*primals)
    return a_inverse, -dot(a_inverse, tangents[0], a_inverse)


def sum_by_doubling(a: Matrix, b: Matrix | None, c: Matrix) -> Matrix:
    """The sum of a^j c b^j over all j, or NaN if it diverges. It cannot be differentiated.

    Each step doubles the number of terms: c' = c + a c b, a' = a a and b' = b b (Smith, 1968).
    None for `b` stands for the transpose of `a`, which saves a product.
    """

    def unfinished(carry: Carry) -> Array:
        return (carry[0] < MAX_DOUBLINGS) & (carry[1] > NEGLIGIBLE_POWER)

    def double(carry: Carry) -> Carry:
        doublings, _, a, b, total = carry
        total += dot(a, total, a.T if b is None else b)
        a, b = dot(a, a), None if b is None else dot(b, b)
        remainder = largest_entry(a) * largest_entry(a if b is None else b)
        return doublings + 1, remainder, a, b, total

    _, remainder, _, _, total = lax.while_loop(unfinished, double, (0, jnp.ones(()), a, b, c))
    return jnp.where(remainder <= NEGLIGIBLE_POWER, total, jnp.nan)


def solve_stein(a: Matrix, b: Matrix | None, c: Matrix) -> Matrix:
    """X = a X b + c, differentiated implicitly. NaN where the series sum a^j c b^j diverges.

    None for `b` stands for the transpose of `a`.
    """
    return lax.custom_linear_solve(
        lambda x: x - dot(a, x, a.T if b is None else b),
        c,
        lambda _, c: sum_by_doubling(a, b, c),
        lambda _, c: sum_by_doubling(a.T, None if b is None else b.T, c),
    )


def stationary_covariance(transition: Matrix, noise: Matrix) -> Matrix:
    """Var(s) where s' = transition s + e and Var(e) = noise; NaN if s is not stationary."""
    return symmetric(solve_stein(transition, None, noise))
