"""One NUTS transition, with the mass matrix of one component."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, Position, Scalar
from hcest.samplers.mixture import Normals
from hcest.samplers.nuts.step import PhasePoint, Status, choose, take_step
from hcest.target import LogTerms, terms_and_gradient

DEEPEST_TREE = 12


class Metric(NamedTuple):
    """That of one component of the `normals`. Its inverse mass matrix is root root'.
    Each row (a, b) of `edges` is a plane a'x = b, scaled so that root'a has length 1."""

    normals: Normals
    component: Array
    root: Annotated[Array, "coordinate coordinate"]
    edges: Annotated[Array, "plane coordinate+1"]

    def reflect(self, position: Position, p: Position, dU: Position, step: Scalar) -> Position:
        """The momentum mirrored in the nearest plane. It is reversed instead if no plane is known,
        or if the step would cross the plane either way, so that the path would never move on."""
        gaps = self.edges[:, -1] - self.edges[:, :-1] @ position
        nearest = jnp.argmin(jnp.abs(gaps))
        normal = self.edges[nearest, :-1] @ self.root
        clearance = (
            jnp.abs(gaps[nearest]) + step * jnp.abs(p @ normal) + step**2 / 2 * (dU @ normal)
        )
        return jnp.where(normal.any() & (clearance > 0), p - 2 * (p @ normal) * normal, -p)


class Subtrees(NamedTuple):
    """A row for each length 2^j, about the unfinished subtree of that length: the momentum at its
    first point and at the point before, and the sum of the momenta before it."""

    first: Annotated[Array, "level coordinate"]
    previous: Annotated[Array, "level coordinate"]
    sum_before: Annotated[Array, "level coordinate"]

    def have_turned(self, last: Position, total: Position) -> Annotated[Array, "level"]:
        """Whether each but the shortest has made a U-turn, if it ends here. As in Stan, each half
        is also tested together with the nearest point of the other half."""

        def turned(a: Array, b: Array, momenta: Array) -> Array:
            return (jnp.sum(a * momenta, axis=-1) <= 0) | (jnp.sum(b * momenta, axis=-1) <= 0)

        first, before = self.first[1:], self.sum_before[1:]
        middle, previous, before_middle = self.first[:-1], self.previous[:-1], self.sum_before[:-1]
        return (
            turned(first, last, total - before)
            | turned(first, middle, before_middle - before + middle)
            | turned(previous, last, total - before_middle + previous)
        )


class Tree(NamedTuple):
    """A trajectory of `size` points. Its momenta sum to `total`, and point towards `end`, at which
    it grows. `drawn` is from its finished doublings, and `candidate` from the current one."""

    end: PhasePoint
    other_end: PhasePoint
    size: Array
    total: Position
    subtrees: Subtrees
    drawn: Array
    log_weight: Scalar
    candidate: Array
    new_log_weight: Scalar
    sums: Annotated[Array, "4"]  # of acceptance, gradients, reflections and subdivided steps
    status: Array
    growing: Array


class Outcome(NamedTuple):
    """The statistics of a tree, under the names that a fit stores. `n_steps` counts gradients."""

    energy: Scalar
    acceptance_rate: Scalar
    diverging: Scalar
    n_steps: Scalar
    tree_depth: Scalar
    reflections: Scalar
    subdivisions: Scalar
    irreversible: Scalar


def uniforms(seed: Array, first: Array | int, count: int) -> Array:
    """Numbers of SplitMix64 (Steele, Lea and Flood 2014), which compiles in a few operations
    where JAX's own generator takes hundreds. A tree uses those at positive places."""
    places = (first + 1 + jnp.arange(count)).astype(jnp.uint64)
    z = seed.astype(jnp.uint64) + places * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return (((z ^ (z >> 31)) >> 12).astype(float) + 0.5) / 2.0**52


def transition(
    log_terms: LogTerms,
    metric: Metric,
    known: Array,
    step_size: Scalar,
    max_depth: Scalar,
    momentum: Position,
    seed: Scalar,
) -> tuple[Array, Array, Outcome]:
    """One multinomial NUTS draw (Hoffman and Gelman 2014; Betancourt 2017) from density * r_k.

    Positions are x = origin + root q, and the potential is U(q) = -ln density(x) - ln r_k(x). The
    trajectory doubles in a random direction until it makes a U-turn. A doubling is discarded if
    it makes one within itself, or if one of its steps fails. Otherwise a point is drawn from it by
    the weights exp(-energy), and replaces the earlier draw with the ratio of new to old weight.

    The `known` start is a vector of the log prior, the log likelihood, their gradient and the
    position. The result has such vectors for the draw and for the last point that was reached.
    """
    n, lengths = len(metric.root), 2 ** np.arange(DEEPEST_TREE + 1)
    origin = known[-n:]

    def with_potential(x: Position, evaluated: Array) -> tuple[Scalar, Position, Array]:
        log_r, r_gradient = metric.normals.log_r_and_gradient(x, metric.component)
        U = -evaluated[0] - evaluated[1] - log_r
        return U, -(evaluated[2:] + r_gradient) @ metric.root, jnp.hstack([evaluated, x])

    def potential(q: Position) -> tuple[Scalar, Position, Array]:
        x = origin + metric.root @ q
        return with_potential(x, jnp.hstack(terms_and_gradient(log_terms, x)))

    def reflect(point: PhasePoint) -> Position:
        return metric.reflect(point.evaluated[-n:], point.p, point.dU, step_size)

    def grow(tree: Tree) -> Tree:
        size, u = tree.size, uniforms(seed, 3 * tree.size, 3)
        doubles = size & (size - 1) == 0
        swaps = doubles & (u[0] < 0.5)
        last, other_end = choose(swaps, (tree.other_end, tree.end), (tree.end, tree.other_end))
        before = jnp.where(swaps, -tree.total, tree.total)
        step = take_step(potential, reflect, last, step_size)
        end, total = step.end, before + step.end.p

        begins, whole = (size % lengths == 0)[:, None], (lengths > size)[:, None]
        subtrees = Subtrees(
            jnp.where(whole, -other_end.p, jnp.where(begins, end.p, tree.subtrees.first)),
            jnp.where(begins, last.p, tree.subtrees.previous),
            jnp.where(whole, 0.0, jnp.where(begins, before, tree.subtrees.sum_before)),
        )
        turned = subtrees.have_turned(end.p, total) & ((size + 1) % lengths[1:] == 0)
        valid = (step.status <= Status.REFLECTED) & ~(turned & (lengths[1:] <= size)).any()

        log_weight = start.energy - end.energy
        new = jnp.where(doubles, log_weight, jnp.logaddexp(tree.new_log_weight, log_weight))
        point = jnp.append(end.evaluated, end.energy)
        candidate = jnp.where(jnp.log(u[1]) < log_weight - new, point, tree.candidate)
        complete = valid & ((size + 1) & size == 0)
        replaces = complete & (jnp.log(u[2]) < new - tree.log_weight)
        # The step size is tuned to this, so a step that had to be subdivided counts as rejected.
        plain = (step.halvings == 0) & (step.status <= Status.BLOCKED)
        acceptance = jnp.where(plain, jnp.exp(jnp.minimum(log_weight, 0.0)), 0.0)
        at_edge = (step.status == Status.REFLECTED) | (step.status == Status.BLOCKED)
        return Tree(
            end, other_end, size + 1, total, subtrees,
            jnp.where(replaces, candidate, tree.drawn),
            jnp.where(complete, jnp.logaddexp(tree.log_weight, new), tree.log_weight),
            candidate, new,
            tree.sums + jnp.hstack([acceptance, step.gradients, at_edge, step.halvings > 0]),
            step.status,
            valid & ~turned.any() & (size + 1 < 2**max_depth),
        )  # fmt: skip

    start = PhasePoint(jnp.zeros(n), momentum, *with_potential(origin, known[:-n]))
    drawn, zero = jnp.append(start.evaluated, start.energy), jnp.zeros(())
    rows, one = jnp.zeros((len(lengths), n)), jnp.ones((), int)
    first = Tree(
        start, start._replace(p=-momentum), one, momentum, Subtrees(rows, rows, rows),
        drawn, zero, drawn, zero, jnp.zeros(4), one, one > 0,
    )  # fmt: skip
    tree = jax.lax.while_loop(lambda tree: tree.growing, grow, first)
    acceptance, gradients, reflections, subdivisions = tree.sums
    statistics = jnp.hstack([
        tree.drawn[-1], acceptance / (tree.size - 1), tree.status == Status.DIVERGED, gradients,
        jnp.sum(tree.size > lengths), reflections, subdivisions, tree.status == Status.IRREVERSIBLE,
    ])  # fmt: skip
    return tree.drawn[:-1], tree.end.evaluated, Outcome(*statistics)
