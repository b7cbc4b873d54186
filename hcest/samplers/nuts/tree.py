"""One compiled NUTS transition: NumPyro's tree, built with the mass matrix of one component."""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import hmc_util

from hcest.arrays import Array, NumpyArray, Position, Scalar
from hcest.samplers.mixture import GaussianMixture, Normals
from hcest.target import LogTerms, terms_and_gradient

DEEPEST_TREE = 12
STATISTICS = dict(
    lp=float, energy=float, acceptance_rate=float, diverging=bool, n_steps=int, tree_depth=int
)


class Metric(NamedTuple):
    """The component that is first among the `normals`. Its inverse mass matrix is root root'."""

    normals: Normals
    root: Annotated[Array, "coordinate coordinate"]
    inverse_root: Annotated[Array, "coordinate coordinate"]


def make_metric(mixture: GaussianMixture, component: int, root: NumpyArray) -> Metric:
    return Metric(*jax.device_put((mixture.normals(first=component), root, np.linalg.inv(root))))


@jax.jit
def transition(log_terms: LogTerms, metric: Metric, packed: Array) -> Array:
    """One multinomial NUTS draw (Hoffman and Gelman 2014; Betancourt 2017) from density * r_k.

    With x = origin + root q and the potential U(q) = -ln density(x) - ln r_k(x), a leapfrog step
    of size e is  p -= e/2 dU(q);  q += e p;  p -= e/2 dU(q).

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
        q, p, _, dU = now
        p = p - 0.5 * step * dU
        q = q + step * p
        position = origin + metric.root @ q
        log_prior, log_likelihood, gradient = terms_and_gradient(log_terms, position)
        U, dU = potential(position, log_prior + log_likelihood, gradient)
        return hmc_util.IntegratorState(q, p - 0.5 * step * dU, U, dU)

    tree = hmc_util.build_tree(
        leapfrog,
        lambda _, p: 0.5 * jnp.sum(p**2),
        hmc_util.IntegratorState(jnp.zeros(n), momentum, *potential(origin, lp, gradient)),
        jnp.ones(n),
        step_size,
        jax.random.wrap_key_data(key.astype(jnp.uint32), impl="threefry2x32"),
        max_tree_depth=(max_depth, DEEPEST_TREE),
    )
    position = origin + metric.root @ tree.z_proposal
    log_r, r_gradient = metric.normals.first_log_r_and_gradient(position)
    gradient = -tree.z_proposal_grad @ metric.inverse_root - r_gradient
    lp, acceptance = -tree.z_proposal_pe - log_r, tree.sum_accept_probs / tree.num_proposals
    counts = tree.diverging, tree.num_proposals, tree.depth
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
