"""One compiled NUTS transition: NumPyro's tree, built with the mass matrix of one component."""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import hmc_util

from hcest.arrays import Array, NumpyArray, Position, Scalar
from hcest.programs import program
from hcest.samplers.edges import MAX_PLANES, NO_PLANES, Planes
from hcest.samplers.mixture import GaussianMixture, Normals
from hcest.target import LogTerms, terms_and_gradient

DEEPEST_TREE = 12
STATISTICS = dict(
    lp=float, energy=float, acceptance_rate=float, diverging=bool, n_steps=int, tree_depth=int,
    reflections=int,
)  # fmt: skip
# A momentum in n dimensions has a length of about the root of n. One that is longer by this much
# belongs to a path that has blown up, so a step with it that leaves the support is a divergence.
EXCESS_MOMENTUM = 6.0


class Metric(NamedTuple):
    """The component that is first among the `normals`. Its inverse mass matrix is root root'.
    Each row (a, b) of `edges` is a plane a'x = b, scaled so that root'a has length 1."""

    normals: Normals
    root: Annotated[Array, "coordinate coordinate"]
    inverse_root: Annotated[Array, "coordinate coordinate"]
    edges: Annotated[Array, "plane coordinate+1"]

    def reflect(self, position: Position, p: Position, dU: Position, step: Scalar) -> Position:
        """The momentum mirrored in the nearest plane. It is reversed instead if no plane is known,
        or if the step would cross the plane either way, so that the path would never move on."""
        gaps = self.edges[:, -1] - self.edges[:, :-1] @ position
        nearest = jnp.argmin(jnp.abs(gaps))
        normal = self.edges[nearest, :-1] @ self.root
        clearance = (
            jnp.abs(gaps[nearest]) + jnp.abs(step * (p @ normal)) + step**2 / 2 * (dU @ normal)
        )
        return jnp.where(normal.any() & (clearance > 0), p - 2 * (p @ normal) * normal, -p)


def make_metric(
    mixture: GaussianMixture, component: int, root: NumpyArray, edges: Planes = NO_PLANES
) -> Metric:
    # Planes at infinity fill the rows, so that any number of edges shares one compilation.
    planes = np.tile(np.append(np.zeros(len(root)), np.inf), (MAX_PLANES, 1))
    for row, plane in enumerate(edges):
        planes[row] = plane / np.linalg.norm(plane[:-1] @ root)
    fields = mixture.normals(first=component), root, np.linalg.inv(root), planes
    return Metric(*jax.device_put(fields))


@program
def transition(log_terms: LogTerms, metric: Metric, packed: Array) -> Array:
    """One multinomial NUTS draw (Hoffman and Gelman 2014; Betancourt 2017) from density * r_k.

    With x = origin + root q and the potential U(q) = -ln density(x) - ln r_k(x), a leapfrog step
    of size e is  p -= e/2 dU(q);  q += e p;  p -= e/2 dU(q).

    A step that would leave the support keeps q, and reflects p to R p. If the step from (q, -R p)
    would not leave it too, p is reversed instead. docs/invariance.md shows why that is exact.

    Passing an array costs as much as such a step, so `pack` joins the arguments into one vector,
    and `unpack` splits the result.
    """
    n = len(metric.root)
    origin, gradient, momentum, (lp, step_size, max_depth), key = jnp.split(
        packed, [n, 2 * n, 3 * n, 3 * n + 3]
    )

    def potential(position: Position, lp: Scalar, gradient: Position) -> tuple[Scalar, Position]:
        log_r, r_gradient = metric.normals.first_log_r_and_gradient(position)
        return -lp - log_r, -(gradient + r_gradient) @ metric.root

    def leapfrog(step: Scalar, _: Array, now: Any) -> Any:
        # NumPyro carries one vector beside q and p. Ours holds dU, U and the reflections so far.
        q, p, _, carried = now
        dU, reflections = carried[:n], carried[-1]

        def attempt(last: tuple[Array, Array]) -> tuple[Array, Array]:
            attempts, state = last
            half = state[n : 2 * n] - 0.5 * step * dU
            position = origin + metric.root @ (q + step * half)
            log_prior, log_likelihood, gradient = terms_and_gradient(log_terms, position)
            U, new_dU = potential(position, log_prior + log_likelihood, gradient)
            moved = jnp.hstack(
                [q + step * half, half - 0.5 * step * new_dU, new_dU, U, reflections]
            )
            blocked = jnp.isposinf(U) & (jnp.sum(half**2) < (np.sqrt(n) + EXCESS_MOMENTUM) ** 2)

            def turn() -> tuple[Array, Array]:
                reflected = metric.reflect(origin + metric.root @ q, p, dU, step)
                new_p = jnp.where(attempts == 0, -reflected, jnp.where(blocked, reflected, -p))
                return attempts + 1, jnp.hstack([q, new_p, carried[:-1], reflections + 1])

            return jax.lax.cond(blocked | (attempts == 1), turn, lambda: (attempts + 2, moved))

        # A loop makes the second attempt, from -R p, so that the density is compiled only once.
        first = jnp.array(0), jnp.hstack([q, p, carried])
        _, end = jax.lax.while_loop(lambda last: last[0] < 2, attempt, first)
        return hmc_util.IntegratorState(end[:n], end[n : 2 * n], end[-2], end[2 * n :])

    U, dU = potential(origin, lp, gradient)
    tree = hmc_util.build_tree(
        leapfrog,
        lambda _, p: 0.5 * jnp.sum(p**2),
        hmc_util.IntegratorState(jnp.zeros(n), momentum, U, jnp.hstack([dU, U, 0.0])),
        jnp.ones(n),
        step_size,
        jax.random.wrap_key_data(key.astype(jnp.uint32), impl="threefry2x32"),
        max_tree_depth=(max_depth, DEEPEST_TREE),
    )
    position = origin + metric.root @ tree.z_proposal
    log_r, r_gradient = metric.normals.first_log_r_and_gradient(position)
    gradient = -tree.z_proposal_grad[:n] @ metric.inverse_root - r_gradient
    lp, acceptance = -tree.z_proposal_pe - log_r, tree.sum_accept_probs / tree.num_proposals
    reflections = tree.z_left_grad[-1] + tree.z_right_grad[-1]
    counts = tree.diverging, tree.num_proposals, tree.depth, reflections
    return jnp.hstack([position, gradient, lp, tree.z_proposal_energy, acceptance, *counts])


def pack(
    rng: np.random.Generator,
    position: NumpyArray,
    gradient: NumpyArray,
    lp: float,
    step_size: float,
    max_depth: int,
) -> NumpyArray:
    momentum, key = rng.standard_normal(len(position)), rng.integers(2**32, size=2)
    return np.concatenate([position, gradient, momentum, [lp, step_size, max_depth], key])


def unpack(result: Array) -> tuple[NumpyArray, NumpyArray, dict[str, Any]]:
    """The position, the gradient there, and the `STATISTICS`."""
    values = np.asarray(result)
    n = (len(values) - len(STATISTICS)) // 2
    statistics = zip(STATISTICS.items(), values[2 * n :], strict=True)
    return values[:n], values[n : 2 * n], {name: kind(x) for (name, kind), x in statistics}
