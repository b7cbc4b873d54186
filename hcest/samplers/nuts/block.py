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
from hcest.samplers.calls import Call, Calls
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


class _Walk(NamedTuple):
    """Where a draw has got to. `excess` is the log of the summed weights of the places that the
    jumps have tried, over the weight of this one."""

    point: Array
    component: Array
    excess: Scalar
    jumped: Array
    outcome: Outcome


@program
def draw_block(log_terms: LogTerms, geometry: Geometry, packed: Array) -> Array:
    """Each draw is an assignment to a component, jumps, flips, a tree, and a random mirroring.

    The one vector that is passed holds a `Request`, the chain's position and gradient, and `BLOCK`
    rows. A row is a momentum and a seed, or a point to evaluate. Each row of the result has the log
    prior, the log likelihood, their gradient, the position, the `STATISTICS` and the next
    step size.
    """
    mixture, normals, components, roots, edges, flips = geometry
    n, scalars = len(mixture.mirror), len(Request._fields)
    head, position, gradient, rows = jnp.split(packed, [scalars, scalars + n, scalars + 2 * n])
    request, rows = Request(*head), rows.reshape(BLOCK, n + 1)
    evaluating, proposals = request.max_depth == 0, components - 1 + len(flips)

    def mirrored(point: Array, signs: Array) -> Array:
        return point * jnp.hstack([1.0, 1.0, signs, signs])

    def draw(i: Array, carry: tuple[Array, Scalar, Array]) -> tuple[Array, Scalar, Array]:
        (point, step_size, results), vector, seed = carry, rows[i, :n], rows[i, n]

        def variates(turn: Array | int) -> tuple[Scalar, Array]:
            u = uniforms(seed, -(turn + 2) * (1 + len(normals.means)), 1 + len(normals.means))
            return u[0], -jnp.log(-jnp.log(u[1:]))

        coin, gumbel = variates(-1)
        signs, own = normals.assign(point[-n:], gumbel, mixture.mirror)

        def move(turn: Array, now: _Walk) -> _Walk:
            # A tree of one step of size 0 evaluates a proposal. The last turn builds the real tree.
            (point, k, excess, jumped, _), (u, gumbel) = now, variates(turn)
            proposing, other = evaluating | (turn < proposals), (own + 1 + turn) % components
            x, log_correction = mixture.jump(normals, point[-n:], k, other)
            if len(flips):
                flipped = point[-n:] * flips[jnp.clip(turn - (components - 1), 0, len(flips) - 1)]
                signs, of_flipped = normals.assign(flipped, gumbel, mixture.mirror)
                moves = (x, other, log_correction), (signs * flipped, of_flipped, 0.0)
                x, other, log_correction = choose(turn < components - 1, *moves)
            start = jnp.where(proposing, point.at[-n:].set(jnp.where(evaluating, vector, x)), point)
            size, depth = jnp.where(proposing, 0.0, jnp.array([step_size, request.max_depth]))
            metric = Metric(normals, k, roots[k], edges[k])
            drawn, last, outcome = transition(log_terms, metric, start, size, depth, vector, seed)
            rise = last[:2].sum() - point[:2].sum() + log_correction
            # The jumps draw one of the point's places by its weight. A flip is a Metropolis step.
            total = jnp.where(turn < components - 1, jnp.logaddexp(excess, rise), 0.0)
            moves_there = proposing & (evaluating | (jnp.log(u) < rise - total))
            stays = jnp.where(proposing, point, drawn), k, jnp.fmax(total, excess), jumped
            return _Walk(
                *choose(moves_there, (last, other, total - rise, moves_there), stays), outcome
            )

        blank = Outcome._make(jnp.zeros(len(Outcome._fields)))
        first = _Walk(mirrored(point, signs), own, jnp.zeros(()), own < 0, blank)
        turns = jnp.where(evaluating, 1, proposals + 1)
        point, _, _, jumped, outcome = jax.lax.fori_loop(0, turns, move, first)
        point = mirrored(point, jnp.where((coin < 0.5) & ~evaluating, mixture.mirror, 1.0))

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


def jumps(
    log_terms: LogTerms, geometry: Geometry, rng: np.random.Generator, x: NumpyArray, lp: float
) -> Calls[tuple[NumpyArray, float]]:
    """The position and its log density after a draw whose tree stands still."""
    request, rows = Request(1, max_depth=1, lp=lp), random_rows([rng], len(x))
    packed = pack(request, np.append(x, np.zeros_like(x)), rows)
    draws, _ = unpack((yield Call(draw_block, log_terms, (geometry, packed))), 1)
    return draws["position"][0], float(draws["lp"][0])


class BlockTarget(Target):
    """A target that `draw_block` evaluates."""

    def compiled(self) -> Callable[[NumpyArray], NumpyArray]:
        return lambda point: self._evaluate(point[None])[0]

    def evaluate(self, points: Points) -> NumpyArray:
        starts = range(0, len(points), BLOCK)
        return np.vstack([self._evaluate(points[at : at + BLOCK]) for at in starts])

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
