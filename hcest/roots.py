"""A zero of a system of equations, with the derivative that the implicit function theorem gives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from hcest.arrays import Array, Matrix, Scalar
from hcest.linalg import dot, inverse, largest_entry

MAX_STEPS = 200
MAX_HALVINGS = 40
# A step that is this short, relative to the point, leaves an error of about its square.
LAST_STEP = 1e-9
SOLVED = 1e-9
LARGEST_TRUSTED_INVERSE = 1e11
SMALLEST_RIDGE = 1e-12
# Zero is the default guess, but logs and ratios are undefined there, so this is tried as well.
INSTEAD_OF_ZERO = 0.5

Residuals = Callable[[Array], Array]


def find_root(residuals: Residuals, start: Array) -> Array:
    """The best point found; the caller must check that it is a zero.

    There may be more equations than unknowns, and the Jacobian may be singular, as it is with a
    unit root: each step is then the shortest that solves the linearised equations.

    The steps are x' = x - t J^+ f(x), where t is halved until the natural monotonicity test of
    Deuflhard (2004, section 3.3) is met. If they fail, Levenberg and Marquardt's are tried.
    """
    residuals, constants = jax.closure_convert(residuals, start)

    @jax.custom_jvp
    def root(start: Array, *constants: Array) -> Array:
        return _search(lambda x: residuals(x, *constants), start)

    @root.defjvp
    def root_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        x = root(*primals)
        jacobian = jax.jacfwd(residuals)(x, *primals[1:])
        _, change = jax.jvp(lambda *c: residuals(x, *c), primals[1:], tangents[1:])
        scale = _row_scale(jacobian)
        solver = _generalised_inverse(jacobian / scale[:, None]) / scale
        # Along directions that the equations leave free, the root follows its start.
        return x, tangents[0] - dot(solver, dot(jacobian, tangents[0]) + change)

    return root(start, *constants)


def _row_scale(jacobian: Matrix) -> Array:
    largest = lax.stop_gradient(jnp.max(jnp.abs(jacobian), axis=1))
    return jnp.where(largest > 1e-12, largest, 1.0)


def _generalised_inverse(matrix: Matrix, ridge: Scalar | float = 0.0) -> Matrix:
    """The inverse where there is one and no `ridge` is asked for, or else the pseudo-inverse.

    An SVD would be slower, and would keep a small model from compiling as one kernel.
    """

    def refined(estimate: Matrix) -> Matrix:
        # Newton's step squares the error of an inverse, and gives an exact one its derivative.
        return 2 * estimate - dot(estimate, matrix, estimate)

    def regularised() -> Matrix:
        gram = dot(matrix, matrix.T) + (ridge + SMALLEST_RIDGE) * jnp.eye(len(matrix))
        estimate = dot(matrix.T, inverse(gram))
        return jnp.where(ridge > 0, estimate, refined(estimate))

    if matrix.shape[0] != matrix.shape[1]:
        return regularised()
    plain = inverse(lax.stop_gradient(matrix))
    trusted = (largest_entry(plain) < LARGEST_TRUSTED_INVERSE) & (ridge == 0)
    return lax.cond(trusted, lambda: refined(jnp.where(trusted, plain, 0.0)), regularised)


class _Point(NamedTuple):
    x: Array
    # The largest residual before the last step, in the units of x.
    error: Scalar
    steps: Array
    finished: Array


def _step(residuals: Residuals, point: _Point, damped: Array) -> _Point:
    """Takes Newton's step, or Levenberg and Marquardt's if `damped`, shortened until it helps."""
    x = point.x
    level, slope = jax.linearize(residuals, x)
    jacobian = jax.vmap(slope, out_axes=1)(jnp.eye(len(x)))
    scale = _row_scale(jacobian)
    scaled, gap = jacobian / scale[:, None], level / scale

    solver = _generalised_inverse(scaled, damped * 0.01 * jnp.minimum(jnp.sum(gap**2), 100.0))
    step = -dot(solver, gap)

    def distance(gap: Array) -> Scalar:
        # The length of Newton's step does not depend on the units of the equations.
        return jnp.where(damped, jnp.linalg.norm(gap), jnp.linalg.norm(dot(solver, gap)))

    arrived = jnp.all(jnp.abs(step) <= LAST_STEP * (1e-3 + jnp.abs(x)))

    def too_long(halvings: Array) -> Array:
        closer = distance(residuals(x + step / 2.0**halvings) / scale) < distance(gap)
        return ~closer & ~arrived & (halvings < MAX_HALVINGS)

    halvings = lax.while_loop(too_long, lambda count: count + 1, jnp.zeros((), int))
    stuck = halvings == MAX_HALVINGS
    error = jnp.nan_to_num(largest_entry(gap) + 0 * jnp.sum(scaled), nan=jnp.inf)
    finished = stuck | arrived | (point.steps >= MAX_STEPS)
    return _Point(jnp.where(stuck, x, x + step / 2.0**halvings), error, point.steps + 1, finished)


def _search(residuals: Residuals, start: Array) -> Array:
    """Tries each kind of step from the start, then from the start without its zeros."""

    def fresh(x: Array) -> _Point:
        return _Point(x, jnp.array(jnp.inf), jnp.int32(0), jnp.array(False))

    def unsolved(carry: tuple[Array, _Point]) -> Array:
        attempts, best = carry
        return (attempts < 4) & (best.error > SOLVED * (1 + largest_entry(best.x)))

    def attempt(carry: tuple[Array, _Point]) -> tuple[Array, _Point]:
        attempts, best = carry
        found = lax.while_loop(
            lambda point: ~point.finished,
            lambda point: _step(residuals, point, attempts % 2 == 1),
            fresh(jnp.where((start == 0) & (attempts >= 2), INSTEAD_OF_ZERO, start)),
        )
        better = found.error < best.error
        return attempts + 1, jax.tree.map(lambda a, b: jnp.where(better, a, b), found, best)

    return lax.while_loop(unsolved, attempt, (jnp.int32(0), fresh(start)))[1].x
