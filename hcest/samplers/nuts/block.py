"""A block of NUTS draws in one compiled call, which costs as much as several steps.

The same program evaluates the density at given points, so a fit compiles its gradient only once.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, NumpyArray, Scalar
from hcest.programs import program
from hcest.samplers.edges import MAX_PLANES, NO_PLANES, Planes
from hcest.samplers.mixture import GaussianMixture, Normals, make_mixture
from hcest.samplers.nuts.step import choose
from hcest.samplers.nuts.tree import Metric, Outcome, transition, uniforms
from hcest.samplers.steps import Arrays
from hcest.target import LogTerms, Points, Target

BLOCK = 25
STATISTICS = dict(
    energy=float, acceptance_rate=float, diverging=bool, n_steps=int, tree_depth=int,
    reflections=int, subdivisions=int, irreversible=bool, jumped=bool, step_size=float,
)  # fmt: skip
# A reflection is always accepted, so the step size is also tuned to reflect at under this share of
# the steps. Otherwise it could grow until no step stayed inside the support.
MOST_REFLECTED = 0.3


class Geometry(NamedTuple):
    """A mixture of `count` components, and the root and the edges of each one's `Metric`. Further
    rows fill every array to one shape, so that a target needs only one compilation."""

    mixture: GaussianMixture
    normals: Normals
    count: Any
    roots: Annotated[Any, "component coordinate coordinate"]
    edges: Annotated[Any, "component plane coordinate+1"]
    flips: Annotated[Any, "flip coordinate"]


def make_geometry(
    mixture: GaussianMixture,
    inverse_mass_roots: NumpyArray,
    edges: Planes = NO_PLANES,
    flips: Sequence[NumpyArray] = (),
) -> Geometry:
    count, n = mixture.means.shape
    normals = mixture.normals(first=0)
    order = np.arange(len(normals.means) // 2) % count
    fields = [*(field[order] for field in mixture[:-1]), mixture.mirror]
    filled = GaussianMixture(*fields)
    roots = inverse_mass_roots[order]
    planes = np.tile(np.append(np.zeros(n), np.inf), (len(order), MAX_PLANES, 1))
    for row, plane in enumerate(edges):
        planes[:, row] = plane / np.linalg.norm(plane[:-1] @ roots, axis=1, keepdims=True)
    signs = np.reshape(flips, (len(flips), n))
    return jax.device_put(Geometry(filled, normals, np.asarray(count), roots, planes, signs))


class Request(NamedTuple):
    """What a call is to do with its first `count` rows. A `max_depth` of 0 asks only for their
    densities. The step size adapts towards `target_acceptance`, unless that is 0."""

    count: Any
    max_depth: Any = 0
    lp: Any = 0.0
    step_size: Any = 0.0
    target_acceptance: Any = 0.0
    adaptation_count: Any = 0


@program
def draw_block(log_terms: LogTerms, geometry: Geometry, packed: Array) -> Array:
    """Each draw is an assignment to a component, a jump or flip, a tree, and a random mirroring.

    The one vector that is passed holds a `Request`, the chain's position and gradient, and `BLOCK`
    rows. A row is a momentum and a seed, or a point to evaluate. Each row of the result has the log
    prior, the log likelihood, their gradient, the position, the `STATISTICS` and the next
    step size.
    """
    mixture, normals, components, roots, edges, flips = geometry
    leaps = components - 1 + len(flips)
    n, scalars = len(mixture.mirror), len(Request._fields)
    head, position, gradient, rows = jnp.split(packed, [scalars, scalars + n, scalars + 2 * n])
    request, rows = Request(*head), rows.reshape(BLOCK, n + 1)
    evaluating = request.max_depth == 0

    def mirrored(point: Array, signs: Array) -> Array:
        return point * jnp.hstack([1.0, 1.0, signs, signs])

    def draw(i: Array, carry: tuple[Array, Scalar, Array]) -> tuple[Array, Scalar, Array]:
        (point, step_size, results), vector, seed = carry, rows[i, :n], rows[i, n]
        u = uniforms(seed, 0, 3 + len(normals.means))
        gumbel, x = -jnp.log(-jnp.log(u[3:])), point[-n:]
        signs, own = normals.assign(x, gumbel, mixture.mirror)
        point, chosen = mirrored(point, signs), (u[0] * leaps).astype(int)
        other = (own + 1 + chosen) % components
        proposed, log_correction = mixture.jump(normals, point[-n:], own, other)
        if len(flips):
            # A flip is a Metropolis step before the assignment, so the same variates assign it.
            x *= flips[jnp.maximum(chosen - (components - 1), 0)]
            signs, of_flipped = normals.assign(x, gumbel, mixture.mirror)
            moves = (proposed, other, log_correction), (signs * x, of_flipped, 0.0)
            proposed, other, log_correction = choose(chosen < components - 1, *moves)
        proposed = point.at[-n:].set(jnp.where(evaluating, vector, proposed))

        def move(turn: Array, now: Any) -> Any:
            # A tree of one step of size 0 evaluates the jump. The next turn builds the real tree.
            (point, k, jumped, _), jumping = now, turn == 0
            start = jnp.where(jumping, proposed, point)
            size, depth = jnp.where(jumping, 0.0, jnp.array([step_size, request.max_depth]))
            metric = Metric(normals, k, roots[k], edges[k])
            drawn, last, outcome = transition(log_terms, metric, start, size, depth, vector, seed)
            rise = last[:2].sum() - point[:2].sum() + log_correction
            jumps = jumping & (evaluating | (jnp.log(u[1]) < rise))
            point = jnp.where(jumps, last, jnp.where(jumping, point, drawn))
            return point, jnp.where(jumps, other, k), jumped | jumps, outcome

        turns = jnp.where(evaluating | (leaps > 0), 0, 1), jnp.where(evaluating, 1, 2)
        blank = Outcome._make(jnp.zeros(len(Outcome._fields)))
        point, _, jumped, outcome = jax.lax.fori_loop(*turns, move, (point, own, own < 0, blank))
        point = mirrored(point, jnp.where((u[2] < 0.5) & ~evaluating, mixture.mirror, 1.0))

        # This is Robbins and Monro's rule. Its gain falls slowly, to forget the start.
        wanted, gain = request.target_acceptance, 2 / (request.adaptation_count + i + 4) ** 0.6
        penalty = (1 - wanted) * outcome.reflections / outcome.n_steps / MOST_REFLECTED
        factor = jnp.exp(gain * (outcome.acceptance_rate - penalty - wanted))
        following = jnp.where(wanted > 0, factor, 1.0) * step_size
        row = jnp.hstack([point, *outcome, jumped, step_size, following])
        return point, following, results.at[i].set(row)

    point = jnp.hstack([request.lp, 0.0, gradient, position])
    results = jnp.zeros((BLOCK, len(point) + len(STATISTICS) + 1))
    first = point, request.step_size, results
    return jax.lax.fori_loop(0, request.count.astype(int), draw, first)[2]


def pack(request: Request, state: NumpyArray, rows: NumpyArray) -> NumpyArray:
    """`state` is the position followed by the gradient."""
    unused = np.zeros((BLOCK - len(rows)) * rows.shape[1])
    return np.concatenate([request, state, rows.ravel(), unused])


def random_rows(generators: Iterable[np.random.Generator], n: int) -> NumpyArray:
    return np.array([[*rng.standard_normal(n), rng.integers(2**53)] for rng in generators])


def unpack(result: Array, count: int) -> tuple[Arrays, float]:
    """The draws, and the step size for the next one."""
    rows = np.asarray(result)[:count]
    n = (rows.shape[1] - len(STATISTICS) - 3) // 2
    terms, gradient, position, rest = np.split(rows, [2, n + 2, 2 * n + 2], axis=1)
    draws = {"position": position, "gradient": gradient, "lp": terms.sum(axis=1)}
    draws |= {
        name: x.astype(kind) for (name, kind), x in zip(STATISTICS.items(), rest.T, strict=False)
    }
    return draws, float(rest[-1, -1])


class BlockTarget(Target):
    """A target that `draw_block` evaluates."""

    def compiled(self) -> Callable[[NumpyArray], NumpyArray]:
        return lambda point: self._evaluate(point[None])[0]

    def terms_at(self, points: Points) -> tuple[NumpyArray, NumpyArray]:
        blocks = [self._evaluate(points[at : at + BLOCK]) for at in range(0, len(points), BLOCK)]
        return tuple(np.vstack(blocks).T[:2])

    def _evaluate(self, points: Points) -> NumpyArray:
        count, n = points.shape
        packed = pack(Request(count), np.zeros(2 * n), np.column_stack([points, np.zeros(count)]))
        return self._program(packed)[:count, : n + 2]

    @cached_property
    def _program(self) -> Callable[[NumpyArray], NumpyArray]:
        n, unit = self.dimension, np.eye(self.dimension)[None]
        normal = make_mixture(np.ones(1), np.zeros((1, n)), unit, None)
        geometry = make_geometry(normal, unit, flips=self.flips)
        nothing = pack(Request(0), np.zeros(2 * n), np.empty((0, n + 1)))
        return draw_block.bound(self.log_terms, geometry, like=nothing)
