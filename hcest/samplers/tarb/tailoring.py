"""Tailoring a t proposal to one block: its conditional mode, and the curvature there.

Arrays keep the full dimension, with the block's coordinates first and the others masked, so one
compilation serves blocks of every size. Nothing here sees the block's current value, which
makes the independence ratio exact, however early a search stops. Coordinates are scaled to
posterior standard deviations of about one, and the constants below are in those units.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Matrix, Position, Scalar
from hcest.linalg import dot, symmetric
from hcest.one_kernel import one_kernel

MOST_SEARCH_STEPS = 12
# A search ends within this squared distance of the mode, in conditional standard deviations.
CLOSE_ENOUGH = 0.2
LONGEST_STEP = 4.0
DIFFERENCE_STEP = 1e-4
# This keeps a proposal from being more than about three times as wide as the whole posterior.
SMALLEST_PIVOT = 0.1

# Malley and Woitek's footnote 13: 8 stages of 4, 12, ... steps, cooling by 0.4 from 5.
ANNEALING_SCALE = 0.02
ANNEALING_TEMPERATURES = np.repeat(5 * 0.4 ** np.arange(8), 4 + 8 * np.arange(8))


class Block(NamedTuple):
    """A block's conditional log density, and a normal guess at it from the warm-up."""

    log_density: Callable[[Position], Scalar]
    value_and_gradient: Callable[[Position], tuple[Scalar, Position]]
    size: Scalar
    start: Position
    precision: Matrix
    covariance: Matrix

    @property
    def mask(self) -> Annotated[Array, "coordinate"]:
        return jnp.arange(len(self.start)) < self.size


class Factor(NamedTuple):
    """Triangular factors of a block's precision, root root', and of its inverse. Both are zero
    outside the block."""

    root: Matrix
    covariance_root: Matrix
    log_det: Scalar  # of root
    repaired: Scalar


class Proposal(NamedTuple):
    centre: Position
    factor: Factor

    def log_density(self, point: Position, size: Scalar, nu: Scalar) -> Scalar:
        """The t density, less the constant that depends only on size and nu."""
        white = ((point - self.centre)[:, None] * self.factor.root).sum(axis=0)
        log1p = white.__array_namespace__().log1p  # This is NumPy's outside compiled code.
        return self.factor.log_det - (nu + size) / 2 * log1p((white**2).sum() / nu)


@one_kernel
def gill_murray(matrix: Matrix, size: Scalar) -> Factor:
    """Gill and Murray's (1974) modified Cholesky factor of the leading block of the matrix.

    It is Cholesky's elimination with each pivot raised to max(|a_jj|, max_i a_ij^2 / bound,
    SMALLEST_PIVOT), which changes nothing if the block is safely positive definite.
    """
    index = jnp.arange(len(matrix))
    inside = (index < size)[:, None] & (index < size)
    identity = jnp.eye(len(matrix))
    matrix = jnp.where(inside, matrix, 0.0)
    largest_diagonal = jnp.max(jnp.abs(matrix * identity))
    largest_other = jnp.max(jnp.abs(matrix * (1 - identity)))
    bound = jnp.maximum(largest_diagonal, largest_other / jnp.sqrt(jnp.maximum(size**2 - 1, 1)))
    bound = jnp.maximum(bound, SMALLEST_PIVOT)

    def eliminate(j: Array, carry: tuple[Matrix, Factor]) -> tuple[Matrix, Factor]:
        rest, (root, inverse, log_det, repaired) = carry
        below = jnp.where(index > j, rest[j], 0.0)
        pivot = jnp.maximum(jnp.abs(rest[j, j]), jnp.max(below**2) / bound)
        pivot = jnp.maximum(pivot, SMALLEST_PIVOT)
        column = jnp.where(index == j, pivot, below) / jnp.sqrt(pivot)
        # The same column operations turn the identity into the inverse of the root's transpose.
        scaled = inverse[:, j, None] / jnp.sqrt(pivot)
        return rest - jnp.outer(column, column), Factor(
            root=jnp.where(index == j, column[:, None], root),
            covariance_root=jnp.where(index == j, scaled, inverse - scaled * column),
            log_det=log_det + jnp.log(pivot) / 2,
            repaired=repaired | (pivot > rest[j, j]),
        )

    first = Factor(jnp.zeros_like(matrix), identity * inside, jnp.zeros(()), jnp.array(False))
    return lax.fori_loop(0, size, eliminate, (matrix, first))[1]


class Search(NamedTuple):
    point: Position
    value: Scalar
    gradient: Position
    covariance: Matrix  # the running estimate of the inverse curvature
    step_share: Scalar  # of a full step, to try next
    steps: Scalar
    met_edge: Scalar  # whether a step has met zero density
    done: Scalar


def newton(block: Block, most_steps: int = MOST_SEARCH_STEPS) -> Proposal:
    """Newton steps with BFGS updates of the guessed curvature, then the Hessian at their end by
    differences of exact gradients. Both share one loop, since each copy of the gradient in a
    program takes seconds to compile. A search that fails returns the guess, as a repair."""
    n = len(block.start)

    def advance(carry: tuple[Search, Array, Matrix]) -> tuple[Search, Array, Matrix]:
        search, row, curvature = carry
        step = search.step_share * _shortened(dot(search.covariance, search.gradient))
        probe = DIFFERENCE_STEP * (jnp.arange(n) == row)
        point = search.point + jnp.where(search.done, probe, step)
        value, gradient = block.value_and_gradient(point)
        usable = jnp.isfinite(value) & jnp.all(jnp.isfinite(gradient))
        value = jnp.where(usable, value, -jnp.inf)
        gradient = jnp.where(usable & block.mask, gradient, 0)
        change = jnp.where(usable, (search.gradient - gradient) / DIFFERENCE_STEP, 0.0)
        stepped = partial(_after_step, search, step, value, gradient, most_steps)
        curvature = lax.dynamic_update_index_in_dim(curvature, change, row, 0)
        return lax.cond(search.done, lambda: search, stepped), row + search.done, curvature

    zero, no = jnp.zeros((), int), jnp.array(False)
    unknown = jnp.array(-jnp.inf), jnp.zeros(n)
    first = Search(block.start, *unknown, block.covariance, jnp.ones(()), zero, no, no)
    carry = first, zero, jnp.zeros((n, n))
    search, _, curvature = lax.while_loop(lambda carry: carry[1] < block.size, advance, carry)
    # A mode on the support's edge says nothing of the spread, and wastes half of a t density.
    sloping = search.gradient @ search.covariance @ search.gradient >= CLOSE_ENOUGH
    failed = (search.met_edge & sloping) | ~jnp.isfinite(search.value)
    factor = gill_murray(jnp.where(failed, block.precision, symmetric(curvature)), block.size)
    last_step = _shortened(factor.covariance_root @ (search.gradient @ factor.covariance_root))
    centre = search.point + jnp.where(factor.repaired, 0.0, last_step)
    return Proposal(
        jnp.where(failed, block.start, centre), factor._replace(repaired=factor.repaired | failed)
    )


def _shortened(step: Position) -> Position:
    return step / jnp.maximum(1.0, jnp.linalg.norm(step) / LONGEST_STEP)


def _after_step(
    search: Search, step: Position, value: Scalar, gradient: Position, most_steps: int
) -> Search:
    """The BFGS update of `optimum._bfgs`. A step that gains nothing is shortened next time."""
    fall = search.gradient - gradient
    curvature = jnp.sum(step * fall)
    informative = jnp.isfinite(value) & (curvature > 1e-10)
    curvature = jnp.where(informative, curvature, 1.0)
    image = dot(search.covariance, fall)
    cross = jnp.outer(image, step)
    along = (1 + jnp.sum(fall * image) / curvature) * jnp.outer(step, step)
    update = (along - cross - cross.T) / curvature
    covariance = search.covariance + jnp.where(informative, update, 0.0)

    better = value > search.value
    gradient = jnp.where(better, gradient, search.gradient)
    return Search(
        point=jnp.where(better, search.point + step, search.point),
        value=jnp.maximum(value, search.value),
        gradient=gradient,
        covariance=covariance,
        step_share=jnp.where(better, 1.0, search.step_share * jnp.where(informative, 0.7, 0.3)),
        steps=search.steps + 1,
        met_edge=search.met_edge | ~jnp.isfinite(value),
        done=(jnp.sum(gradient * dot(covariance, gradient)) < CLOSE_ENOUGH)
        | (search.steps + 1 >= most_steps),
    )


def anneal(block: Block, units: Position, key: Array) -> Proposal:
    """Simulated annealing, one random coordinate a step, then the Hessian at the best point seen.
    `units` converts a step in each of the target's own coordinates into the block's."""
    temperatures = jnp.append(1.0, ANNEALING_TEMPERATURES)  # the first step evaluates the start
    which, quantiles, uniforms = jax.random.uniform(key, (3, len(temperatures)), minval=1e-300)
    coordinates = (which * block.size).astype(int)
    lengths = (
        (ANNEALING_SCALE * units[coordinates] * jax.scipy.special.ndtri(quantiles)).at[0].set(0)
    )

    def step(carry: tuple[Array, ...], move: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        point, value, best, best_value = carry
        coordinate, length, allowed_fall = move
        trial = point.at[coordinate].add(length)
        trial_value = block.log_density(trial)
        taken, record = trial_value >= value - allowed_fall, trial_value > best_value
        return (
            jnp.where(taken, trial, point),
            jnp.where(taken, trial_value, value),
            jnp.where(record, trial, best),
            jnp.where(record, trial_value, best_value),
        ), None

    first: tuple[Array, ...] = (block.start, jnp.array(-jnp.inf)) * 2
    (_, _, best, _), _ = lax.scan(
        step, first, (coordinates, lengths, -temperatures * jnp.log(uniforms))
    )
    return Proposal(best, newton(block._replace(start=best), most_steps=1).factor)
