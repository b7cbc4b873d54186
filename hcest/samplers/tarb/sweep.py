"""One compiled pass of tailored Metropolis-Hastings over a list of blocks."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Carry, NumpyArray, Position, Scalar
from hcest.linalg import dot
from hcest.one_kernel import one_kernel
from hcest.programs import program
from hcest.samplers.mixture import GaussianMixture, Normals
from hcest.samplers.tarb.tailoring import Block, Proposal, anneal, gill_murray, newton
from hcest.target import LogTerms, log_density, terms_and_gradient

# The range of a random-walk step's length, in units of the tailored scale.
SHORTEST_WALK, LONGEST_WALK = 0.5, 3.0

_log_density = one_kernel(log_density)


class Basis(NamedTuple):
    """The coordinates u that are split into blocks, for the first of the `normals`. A
    position is origin + axes u, and `precision` is that of u under the component's normal."""

    normals: Normals
    origin: Annotated[Any, "coordinate"]
    axes: Annotated[Any, "coordinate coordinate"]
    inverse_axes: Annotated[Any, "coordinate coordinate"]
    precision: Annotated[Any, "coordinate coordinate"]


def make_basis(mixture: GaussianMixture, k: int, decorrelate: bool) -> Basis:
    root, inverse_root = mixture.roots[k], mixture.inverse_roots[k]
    scales = np.linalg.norm(root, axis=1)
    axes, inverse = (root, inverse_root) if decorrelate else (np.diag(scales), np.diag(1 / scales))
    white = inverse_root @ axes
    return Basis(mixture.normals(first=k), mixture.means[k], axes, inverse, white.T @ white)


class Plan(NamedTuple):
    """The blocks of a pass and its random numbers, padded to the full dimension."""

    order: Annotated[Any, "coordinate"]  # the blocks' members, end to end
    sizes: Annotated[Any, "block"]
    noise: Annotated[Any, "step coordinate"]  # a standard t vector for each block, in that order
    log_uniforms: Annotated[Any, "step block"]
    nu: Any
    seed: Any


def random_blocks(rng: np.random.Generator, members: NumpyArray, tau: float) -> list[NumpyArray]:
    """In random order, each coordinate joins the open block with probability tau."""
    opens = np.flatnonzero(rng.random(len(members) - 1) >= tau) + 1
    return np.split(rng.permutation(members), opens)


def make_plan(
    rng: np.random.Generator,
    blocks: Sequence[NumpyArray],
    dimension: int,
    nu: float,
    steps: int = 1,
) -> Plan:
    members = np.concatenate(blocks)
    left_out = np.ones(dimension, bool)
    left_out[members] = False
    sizes, noise = np.zeros(dimension, int), rng.standard_normal((steps, dimension))
    sizes[: len(blocks)] = [len(block) for block in blocks]
    stretch = np.sqrt(nu / rng.chisquare(nu, (steps, dimension)))
    walks = stretch[1::2]
    walks *= SHORTEST_WALK * (LONGEST_WALK / SHORTEST_WALK) ** rng.random(walks.shape)
    walks /= np.sqrt(np.maximum(sizes, 1))
    noise[:, : len(members)] *= np.repeat(stretch, sizes, axis=1)
    order = np.concatenate([members, np.flatnonzero(left_out)])
    log_uniforms = -rng.standard_exponential((steps, dimension))
    return Plan(order, sizes, noise, log_uniforms, float(nu), rng.integers(2**31))


class SweepState(NamedTuple):
    position: Position
    lp: Scalar
    acceptance: Scalar  # the sum over the blocks of the first step's acceptance probability
    repairs: Scalar
    proposal: Proposal  # of the last block


def log_acceptance_ratio(
    candidate: Scalar, current: Scalar, proposal_at_candidate: Scalar, proposal_at_current: Scalar
) -> Scalar:
    """Malley and Woitek's eq. 17, in logs."""
    return candidate - current + proposal_at_current - proposal_at_candidate


@program(static_argnames="tailoring")
def sweep(
    log_terms: LogTerms, basis: Basis, position: Position, lp: Scalar, plan: Plan, tailoring: str
) -> SweepState:
    """Updates each block in turn, under p = density * r_k, where k is the basis's component.

    A t density q is tailored to the block given the other blocks. A candidate u' from q replaces
    u with probability min(1, p(u') q(u) / (p(u) q(u'))) (Chib and Ramamurthy 2010). Every second
    step is a random walk of q's shape instead, which frees a chain from where q seldom reaches.
    """
    n, offsets = len(position), jnp.cumsum(plan.sizes) - plan.sizes

    def log_r(x: Position) -> Scalar:
        return basis.normals.log_responsibilities(x)[0]

    def update(index: Array, state: SweepState) -> SweepState:
        size, rolled = plan.sizes[index], (jnp.arange(n) + offsets[index]) % n
        members, mask = plan.order[rolled], jnp.arange(n) < size
        axes, precision = basis.axes[:, members], basis.precision[members][:, members]
        current = (basis.inverse_axes @ (state.position - basis.origin))[members]
        others = jnp.where(mask, 0.0, current)

        def place(u: Position) -> Position:
            return basis.origin + dot(axes, jnp.where(mask, u, others))

        def value_and_gradient(u: Position) -> tuple[Scalar, Position]:
            log_prior, log_likelihood, gradient = terms_and_gradient(log_terms, place(u))
            value, r_gradient = basis.normals.log_r_and_gradient(place(u))
            return log_prior + log_likelihood + value, dot(axes.T, gradient + r_gradient)

        root = gill_murray(precision, size).covariance_root
        covariance = root @ root.T
        block = Block(
            lambda u: _log_density(log_terms, place(u)) + log_r(place(u)),
            value_and_gradient,
            size,
            start=-covariance @ (precision @ others),  # the conditional mean
            precision=precision,
            covariance=covariance,
        )
        if tailoring == "annealing":
            key = jax.random.fold_in(jax.random.key(plan.seed), index)
            proposal = anneal(block, 1 / jnp.linalg.norm(axes, axis=0), key)
        else:
            proposal = newton(block)

        def metropolis(step: Array, carry: Carry) -> Carry:
            u, state = carry
            walks = step % 2 == 1
            noise = dot(proposal.factor.covariance_root, plan.noise[step][rolled])
            candidate = jnp.where(walks, u, proposal.centre) + noise
            candidate_lp = _log_density(log_terms, place(candidate))
            log_ratio = log_acceptance_ratio(
                candidate_lp + log_r(place(candidate)),
                state.lp + log_r(state.position),
                jnp.where(walks, 0.0, proposal.log_density(candidate, size, plan.nu)),
                jnp.where(walks, 0.0, proposal.log_density(u, size, plan.nu)),
            )
            log_ratio = jnp.where(jnp.isfinite(log_ratio), log_ratio, -jnp.inf)
            accepted = plan.log_uniforms[step, index] < log_ratio
            return jnp.where(accepted, candidate, u), state._replace(
                position=jnp.where(accepted, place(candidate), state.position),
                lp=jnp.where(accepted, candidate_lp, state.lp),
                acceptance=state.acceptance + (step == 0) * jnp.exp(jnp.minimum(log_ratio, 0.0)),
            )

        state = state._replace(repairs=state.repairs + proposal.factor.repaired, proposal=proposal)
        return lax.fori_loop(0, len(plan.noise), metropolis, (current, state))[1]

    shapes = jax.eval_shape(gill_murray, basis.precision, plan.sizes[0])
    blank = Proposal(position, jax.tree.map(jnp.zeros_like, shapes))
    first = SweepState(position, lp, jnp.zeros(()), jnp.zeros((), int), blank)
    return lax.fori_loop(0, jnp.count_nonzero(plan.sizes), update, first)
