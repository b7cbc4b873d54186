"""A smooth one-to-one map from all square matrices u to the stable matrices G.

G is stable if and only if its Cayley transform A = (G - I) (G + I)^-1 solves A V + V A' = -I with
a positive definite V. Then A = (K - I / 2) P, where P = V^-1 and K is skew-symmetric. The lower
triangle of u gives P on about a logarithmic scale, and the upper triangle gives K.
docs/var1-coordinates.md derives the Jacobian, in these symbols.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Matrix, NumpyArray, Scalar
from hcest.linalg import dot, inverse, inverse_and_log_det

# P is X to the power m = 2^SQUARINGS. Checkpoints depend on this.
SQUARINGS = 4
POWER = 2**SQUARINGS


def stable_matrix(u: Matrix) -> tuple[Matrix, Scalar]:
    """G, and the logarithm of the Jacobian |dG / du|."""
    n, m = len(u), POWER
    one, below, pairs = np.eye(n), np.tri(n, k=-1), n * (n - 1) // 2
    log_c = jnp.sum(u * one, axis=1) / (2 * m)
    C = jnp.exp(log_c) * one + u * below / m

    def square(Y: Matrix, _: None) -> tuple[Matrix, tuple[Matrix, Scalar]]:
        return dot(Y, Y), (Y, _log_det_of_sums(Y))

    P, (powers, log_dets) = lax.scan(square, dot(C, C.T), length=SQUARINGS)
    W_inverse, S = inverse(powers[-2]), u * below.T
    A = dot(dot(W_inverse, S - S.T, W_inverse) - one / 2, P)
    resolvent, log_det = inverse_and_log_det(one - A)
    log_jacobian = (
        inverse_and_log_det(A)[1]
        + _log_det_of_sums(A)
        - 2 * n * log_det
        + log_dets.sum()
        + jnp.sum((n - 1 - np.arange(n) - (n - 1) * m / 2) * log_c)
        + (n * (n + SQUARINGS) * math.log(2) - (n + pairs) * math.log(m))
    )
    return 2 * resolvent - one, log_jacobian


def free_matrix(G: NumpyArray) -> NumpyArray:
    """The inverse of `stable_matrix`, for a stack of stable matrices."""
    n, m = G.shape[-1], POWER
    one = np.eye(n)
    A = np.linalg.solve(G + one, G - one)
    lyapunov = np.kron(A, one) + np.kron(one, A)
    V = np.linalg.solve(lyapunov, -one.ravel()).reshape(A.shape)
    roots, axes = np.linalg.eigh(V)
    X, W = ((axes * roots[..., None, :] ** -power) @ axes.mT for power in (1 / m, 1 / 4))
    C = np.linalg.cholesky(X)
    log_c = np.log(np.diagonal(C, axis1=-2, axis2=-1))
    upper = np.triu(W @ (A @ V + one / 2) @ W, 1)
    return m * np.tril(C, -1) + 2 * m * log_c[..., None] * one + upper


def _log_det_of_sums(Y: Matrix) -> Scalar:
    """ln |y_i + y_j|, summed over the pairs i < j of Y's eigenvalues. Those sums are the
    eigenvalues of S -> Y S + S Y' on skew-symmetric S, whose matrix is linear in Y."""
    n = len(Y)
    i, j = np.triu_indices(n, 1)
    basis = np.zeros((len(i), n, n))
    basis[np.arange(len(i)), i, j] = 1.0
    basis -= basis.mT
    weights = np.einsum("aik,bjk->abij", basis, basis).reshape(-1, n * n)
    return inverse_and_log_det(dot(jnp.asarray(weights), Y.ravel()).reshape(len(i), len(i)))[1]
