"""The complex Schur form in plain JAX operations, since JAX's own runs on the CPU alone.

The algorithms are those of Golub and Van Loan, Matrix Computations, 4th edition, chapter 7.
Nothing here can be differentiated.
"""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Matrix
from hcest.linalg import dot, largest_entry

BALANCING_STEPS = 40
MAX_SWEEPS_PER_ROOT = 100
# An error e in a matrix spreads a root of multiplicity m over a circle of radius e^(1/m).
MATRIX_ERROR = 1e-11
WIDEST_CIRCLE = 5e-3

# A matrix above the unitary matrix that collects the rotations applied to it.
Stacked = Annotated[Array, "2*row row"]


class Schur(NamedTuple):
    """The matrix `basis @ triangle @ inverse_basis`, whose roots are on the triangle's diagonal."""

    basis: Matrix
    triangle: Matrix
    inverse_basis: Matrix

    def block(self, part: slice) -> "Schur":
        """The form of one block of a block-diagonal matrix."""
        return Schur(*(matrix[part, part] for matrix in self))


def schur(matrix: Matrix) -> Schur:
    """Balances the matrix, reduces it to Hessenberg form and runs the shifted QR iteration."""
    n = len(matrix)
    if n < 2:
        return Schur(jnp.eye(n) + 0j, matrix + 0j, jnp.eye(n) + 0j)
    scale = _balancing_scale(matrix)
    stacked = jnp.vstack([matrix * scale / scale[:, None], jnp.eye(n)]) + 0j
    triangle, unitary = jnp.split(_qr_iteration(_hessenberg(stacked)), 2)
    return Schur(scale[:, None] * unitary, triangle, unitary.conj().T / scale)


def invariant_subspace(form: Schur, chosen: Annotated[Array, "root"]) -> Matrix:
    """A basis whose first columns span the subspace of the `chosen` roots (algorithm 7.6.1)."""
    n = len(chosen)
    if n < 2:
        return form.basis

    def out_of_order(chosen: Array) -> Array:
        return ~chosen[:-1] & chosen[1:]

    def swap(carry: tuple[Stacked, Array]) -> tuple[Stacked, Array]:
        a, chosen = carry
        i = jnp.argmax(out_of_order(chosen))
        swapped = lax.dynamic_update_slice(chosen, np.array([True, False]), (i,))
        return _rotate(a, i, a[i, i + 1], a[i + 1, i + 1] - a[i, i]), swapped

    first = (jnp.vstack([form.triangle, form.basis]), chosen)
    return lax.while_loop(lambda carry: out_of_order(carry[1]).any(), swap, first)[0][n:]


def merge_repeated(roots: Any) -> Any:
    """Replaces the computed copies of each repeated root by their mean, in NumPy or in JAX.

    Rounding spreads a triple root over a circle of radius 1e-5, but leaves the mean accurate
    (Wilkinson, The Algebraic Eigenvalue Problem, chapter 2). Points that lie evenly on a circle
    are told from distinct roots that are merely close by their squared distances from the mean:
    as complex numbers these sum to zero.
    """
    if not len(roots):
        return roots
    xp = roots.__array_namespace__()
    distance = abs(roots[:, None] - roots)
    # Group (i, j) holds the roots that are at least as close to root i as root j is.
    member = distance[:, None, :] <= distance[:, :, None]
    count = member.sum(axis=-1)
    mean = xp.where(member, roots, 0).sum(axis=-1) / count
    deviation = xp.where(member, roots - mean[..., None], 0)
    radius = abs(deviation).max(axis=-1)
    is_close = (radius <= WIDEST_CIRCLE) & (radius <= MATRIX_ERROR ** (1 / count))
    is_even = abs((deviation**2).sum(axis=-1)) <= 2 * MATRIX_ERROR + 0.1 * radius**2
    largest = xp.argmax(count * (is_close & is_even), axis=1)
    return xp.where(xp.arange(len(roots)) == largest[:, None], mean, 0).sum(axis=1)


def _balancing_scale(matrix: Matrix) -> Annotated[Array, "row"]:
    """Powers of two that even out large rows and columns, so that units cost no accuracy."""

    def improve(_: int, scale: Array) -> Array:
        size = jnp.maximum(jnp.abs(matrix) * scale / scale[:, None], 1.0)
        return scale * (size.max(axis=1) / size.max(axis=0)) ** 0.25

    scale = lax.fori_loop(0, BALANCING_STEPS, improve, jnp.ones(len(matrix)))
    return 2.0 ** jnp.round(jnp.log2(scale))


def _rotate(a: Stacked, i: Array, x: Array, y: Array) -> Stacked:
    """The similarity by the Givens rotation of rows i and i + 1 that takes (x, y) to (r, 0)."""
    x = jnp.where(y == 0, 1, x)
    rotation = jnp.array([[x.conj(), y.conj()], [-y, x]]) / jnp.hypot(jnp.abs(x), jnp.abs(y))
    rows = dot(rotation, lax.dynamic_slice_in_dim(a, i, 2, 0))
    a = lax.dynamic_update_slice_in_dim(a, rows, i, 0)
    columns = dot(lax.dynamic_slice_in_dim(a, i, 2, 1), rotation.conj().T)
    return lax.dynamic_update_slice_in_dim(a, columns, i, 1)


def _hessenberg(a: Stacked) -> Stacked:
    """Clears each column from the bottom up to the first subdiagonal."""
    n = a.shape[1]

    def clear_column(j: Array, a: Stacked) -> Stacked:
        def clear_entry(k: Array, a: Stacked) -> Stacked:
            return _rotate(a, n - 2 - k, a[n - 2 - k, j], a[n - 1 - k, j])

        return lax.fori_loop(0, n - 2 - j, clear_entry, a)

    return lax.fori_loop(0, n - 2, clear_column, a)


def _qr_iteration(a: Stacked) -> Stacked:
    """Implicit QR steps with Wilkinson's shift (section 7.5); NaN if they do not converge."""
    n = a.shape[1]
    rows, columns = np.indices(a.shape)
    below, subdiagonal = (rows > columns) & (rows < n), (rows == columns + 1) & (rows < n)
    negligible = np.finfo(float).eps * largest_entry(a[:n])

    def coupled(a: Stacked) -> Annotated[Array, "row"]:
        return (subdiagonal & (jnp.abs(a) > negligible)).any(axis=0)

    def sweep(carry: tuple[Array, Stacked]) -> tuple[Array, Stacked]:
        count, a = carry
        active, index = coupled(a), np.arange(n)
        a = jnp.where(below & ~(subdiagonal & active), 0, a)
        last = jnp.max(active * index)
        first = jnp.max((~active & (index < last)) * (index + 1))
        (p, q), (r, s) = lax.dynamic_slice(a, (last, last), (2, 2))
        half = (p - s) / 2
        root = jnp.sqrt(half**2 + q * r)
        shift = s + jnp.where(jnp.abs(half + root) < jnp.abs(half - root), half + root, half - root)
        # An occasional other shift breaks the cycles into which seasonal roots can fall.
        shift = jnp.where(count % 11 == 10, s + (0.6 + 0.5j) * jnp.abs(r), shift)

        def chase_bulge(i: Array, a: Stacked) -> Stacked:
            j = jnp.maximum(i - 1, first)
            return _rotate(a, i, a[i, j] - (i == first) * shift, a[i + 1, j])

        return count + 1, lax.fori_loop(first, last + 1, chase_bulge, a)

    def unfinished(carry: tuple[Array, Stacked]) -> Array:
        return coupled(carry[1]).any() & (carry[0] < MAX_SWEEPS_PER_ROOT * n)

    _, a = lax.while_loop(unfinished, sweep, (jnp.int32(0), a))
    return jnp.where(coupled(a).any(), jnp.nan, jnp.where(below, 0, a))
