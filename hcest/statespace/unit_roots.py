"""The directions of the state that do not die out, and the units in which they are diffuse.

A flat prior has no natural unit, and the diffuse likelihood rises by ln c when a direction's unit
shrinks c times. Here each direction is measured by the observed series that first reveals it. The
likelihood of a complete sample is then the density of the other values given those first ones,
less ln(2 pi) / 2 for each. So it depends on the law of the observed series, and not on how the
model is written.
"""

import math
from itertools import combinations, islice
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from scipy import linalg

from hcest.arrays import Array, Matrix, NumpyArray
from hcest.errors import InputError
from hcest.linalg import dot, inverse, largest_entry

# Dynare's criterion: a root this close to the unit circle is on it.
UNIT_ROOT_TOLERANCE = 1e-6
# A root that is repeated m times is computed as m roots that lie about 1e-16^(1/m) apart.
SAME_ROOT = (1e-5, 1e-4, 1e-3, 1e-2)
NEGLIGIBLE = 1e-8
MOST_SUBSETS = 2000

Directions = Annotated[Array, "state direction"]


class UnitRoots(NamedTuple):
    """What is taken to be the same at all parameter values, as it is for a random walk.

    Attributes:
        dimension: The number of unit roots.
        polynomial: The lowest polynomial in T that annihilates their directions.
        state_scale: The size of each state, so that tolerances do not depend on variables' units.
        revealing: For each of the first periods, the sets of series that can reveal the
            directions which first show in that period. Each set has one series for each direction.
        in_lagged_variables: Whether to measure the directions as Dynare and the first release do,
            as orthonormal in the variables that appear with a lag. Old runs need that.
    """

    dimension: int
    polynomial: tuple[float, ...]
    state_scale: tuple[float, ...]
    revealing: tuple[tuple[tuple[int, ...], ...], ...]
    in_lagged_variables: bool = False

    @property
    def are_repeated(self) -> bool:
        """Whether a root is repeated so that responses grow, as in a smooth trend."""
        roots = np.roots(self.polynomial)
        return bool((np.abs(roots[:, None] - roots) <= SAME_ROOT[-1]).sum() > len(roots))


def find_unit_roots(Z: NumpyArray, T: NumpyArray, R: NumpyArray) -> UnitRoots:
    """For the system d_t = Z x_t and x_t = T x_(t-1) + R e_t."""
    scale = _state_scale(T, R)
    Z, T = Z * scale, T * scale / scale[:, None]
    dimension, polynomial = _annihilating_polynomial(T)
    hidden = np.linalg.svd(_polynomial_of(T, polynomial))[2][len(T) - dimension :].T
    size = np.abs(Z).max(axis=1, keepdims=True, initial=1e-300)
    revealing = []
    # A period that reveals nothing new is followed by others that do not either.
    while hidden.size:
        loadings = Z @ hidden
        _, sizes, basis = np.linalg.svd(loadings / size)
        if not (count := int(np.sum(sizes > NEGLIGIBLE))):
            break
        revealing.append(_revealing_sets(loadings @ basis[:count].T))
        hidden = T @ hidden @ basis[count:].T
    return UnitRoots(dimension, polynomial, tuple(scale.tolist()), tuple(revealing))


def _state_scale(T: NumpyArray, R: NumpyArray) -> NumpyArray:
    """The largest early response of each state, as a power of 2 so that scaling is exact."""
    size = np.zeros(len(T))
    for _ in range(min(len(T), 8)):
        size, R = np.maximum(size, np.abs(R).max(axis=1, initial=0)), T @ R
    is_moved = size > 1e-13 * size.max(initial=0)
    return 2.0 ** np.round(np.log2(np.where(is_moved, size, 1.0)))


def _annihilating_polynomial(T: NumpyArray) -> tuple[int, tuple[float, ...]]:
    roots = np.linalg.eigvals(T)
    for distance in SAME_ROOT:
        _, cluster = scipy.sparse.csgraph.connected_components(
            np.abs(roots[:, None] - roots) <= distance
        )
        means = np.array([roots[cluster == each].mean() for each in np.unique(cluster)])
        is_unit = np.abs(np.abs(means) - 1) < UNIT_ROOT_TOLERANCE
        if (np.abs(roots[~is_unit[cluster]]) >= 1 - UNIT_ROOT_TOLERANCE).any():
            continue
        if not (dimension := int(is_unit[cluster].sum())):
            return 0, (1.0,)
        counts = np.bincount(cluster)[is_unit]
        for power in range(1, counts.max() + 1):
            repeated = np.repeat(means[is_unit], np.minimum(counts, power))
            polynomial = tuple(np.poly(repeated).real.tolist())
            sizes = np.linalg.svd(_polynomial_of(T, polynomial), compute_uv=False)
            if sizes[-dimension] < 1e-3 * NEGLIGIBLE * max(sizes[0], 1):
                return dimension, polynomial
    raise InputError(
        f"The model's roots {np.round(roots[np.abs(roots) > 0.999], 8).tolist()} are too close to "
        "one another and to the unit circle to tell apart. Make each exactly one, or clearly less."
    )


def _revealing_sets(loadings: NumpyArray) -> tuple[tuple[int, ...], ...]:
    """Every set of as many series as directions or, if there are too many, the best one."""
    series, count = loadings.shape
    if math.comb(series, count) <= MOST_SUBSETS:
        return tuple(combinations(range(series), count))
    order = linalg.qr(np.linalg.qr(loadings)[0].T, pivoting=True)[2]
    return (tuple(sorted(islice(order.tolist(), count))),)


def _polynomial_of(T: Matrix | NumpyArray, coefficients: tuple[float, ...]) -> Matrix:
    total = 0 * T
    for coefficient in coefficients:
        total = total @ T + coefficient * np.eye(len(T))
    return total  # type: ignore[return-value]


def unit_root_directions(T: Matrix, roots: UnitRoots) -> tuple[Directions, Matrix]:
    """A basis of their invariant subspace, and a projection that removes it from the state.

    Both are NaN if T does not have these roots.
    """
    n, d, scale = len(T), roots.dimension, np.array(roots.state_scale)
    T = T * scale / scale[:, None]
    annihilator = _polynomial_of(T, roots.polynomial)
    left, _, right = jnp.linalg.svd(jnp.nan_to_num(lax.stop_gradient(annihilator)))
    # Bordering makes the null space the solution of a regular system, which has a derivative.
    bordered = jnp.block([[annihilator, left[:, n - d :]], [right[n - d :], jnp.zeros((d, d))]])
    N, misfit = jnp.split(inverse(bordered)[:, n:], [n])
    N = jnp.where(largest_entry(misfit) < NEGLIGIBLE * (1 + largest_entry(T)), N, jnp.nan)
    projection = jnp.eye(n) - dot(N, inverse(dot(N.T, N)), N.T)
    return scale[:, None] * N, scale[:, None] * projection / scale


def revealed_directions(
    Z: Matrix, T: Matrix, N: Directions, roots: UnitRoots
) -> tuple[Directions, Annotated[Array, "direction obs"]]:
    """The directions among N that the series reveal, and which series reveals each.

    A direction moves that series by one unit in the period in which it first shows. Of the series
    that would do, those that move most are chosen, so their order does not matter.
    """
    directions, chosen = [], []
    for sets in roots.revealing:
        count, loadings = len(sets[0]), dot(Z, N)
        frozen = jnp.nan_to_num(lax.stop_gradient(loadings))
        basis = jnp.linalg.svd(frozen)[2]
        volumes = jnp.linalg.slogdet(dot(frozen, basis[:count].T)[np.array(sets)])[1]
        series = jnp.eye(len(Z))[jnp.array(sets)[jnp.argmax(volumes)]]
        # The first columns move only their own series, and the others move no series yet.
        N = dot(N, inverse(jnp.vstack([dot(series, loadings), basis[count:]])))
        directions.append(N[:, :count])
        chosen.append(series)
        Z, N = dot(Z, T), N[:, count:]
    return jnp.hstack(directions), jnp.vstack(chosen)
