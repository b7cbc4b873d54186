"""What samplers and evidence estimators know of a posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, NumpyArray, Position, Scalar
from hcest.devices import in_batches, map_rows, works_in_batches
from hcest.one_kernel import one_kernel
from hcest.programs import program

Points: TypeAlias = Annotated[NumpyArray, "point coordinate"]
# Position -> (log prior, log likelihood). It is a `jax.tree_util.Partial`, so that it can be an
# argument of a compiled function, and one compilation serves any data of the same shape.
LogTerms: TypeAlias = Callable[[Position], tuple[Scalar, Scalar]]


def log_density(log_terms: LogTerms, position: Position) -> Scalar:
    log_prior, log_likelihood = log_terms(position)
    return log_prior + log_likelihood


@partial(one_kernel, called_often=True)
def terms_and_gradient(log_terms: LogTerms, position: Position) -> tuple[Scalar, Scalar, Position]:
    """The log prior, the log likelihood, and their sum's gradient, or zeros at zero density."""

    def total(position: Position) -> tuple[Scalar, tuple[Scalar, Scalar]]:
        terms = log_terms(position)
        return terms[0] + terms[1], terms

    (value, terms), gradient = jax.value_and_grad(total, has_aux=True)(position)
    return terms[0], terms[1], jnp.where(jnp.isfinite(value), gradient, 0.0)


@program
def evaluate(log_terms: LogTerms, point: Position) -> Array:
    """`terms_and_gradient` as one vector, which is cheaper to hand back than three."""
    log_prior, log_likelihood, gradient = terms_and_gradient(log_terms, point)
    return jnp.hstack([log_prior, log_likelihood, gradient])


def total_and_gradient(evaluated: Array | NumpyArray) -> tuple[float, NumpyArray]:
    result = np.asarray(evaluated)
    return float(result[0] + result[1]), result[2:]


def value_and_gradient(log_terms: LogTerms, point: NumpyArray) -> tuple[float, NumpyArray]:
    """The log density and its gradient, for callers outside compiled code."""
    return total_and_gradient(evaluate(log_terms, point))


@program
def terms_of_rows(log_terms: LogTerms, points: Array) -> tuple[Array, Array]:
    return map_rows(partial(one_kernel(lambda terms, point: terms(point)), log_terms), points)


@dataclass(frozen=True, eq=False)
class Target:
    """A density on unconstrained coordinates, whose integral is the marginal likelihood.

    log_terms: the log prior, Jacobians and constants included, and the log likelihood. A point
        without a likelihood has minus infinity, never NaN.
    draw_prior: (generator, count) -> independent draws from the prior.
    draw_starts: (generator, count) -> scattered points from which to search for modes.
    mirror: signs, one for each coordinate, by which the density is unchanged; or None.
    known_starts: points from which the search for modes always starts, besides those it draws.
    flips: further vectors of signs, which may lead from one mode to another.
    """

    log_terms: LogTerms
    names: tuple[str, ...]
    draw_prior: Callable[[np.random.Generator, int], Points]
    draw_starts: Callable[[np.random.Generator, int], Points]
    mirror: Annotated[NumpyArray, "coordinate"] | None = None
    known_starts: Points | Sequence[NumpyArray] = ()
    flips: Sequence[NumpyArray] = ()

    @property
    def dimension(self) -> int:
        return len(self.names)

    def compiled(self) -> Callable[[NumpyArray], NumpyArray]:
        """`evaluate` at the least cost for each call, from a NumPy point to a read-only vector.

        The vector holds the log prior, the log likelihood and the gradient of their sum. Threads
        may share the function, which releases the GIL while it computes.
        """
        return evaluate.bound(self.log_terms, like=np.zeros(self.dimension))

    def evaluate(self, points: Points) -> NumpyArray:
        """That vector for each point, in a row."""
        return np.array(list(map(self.compiled(), np.asarray(points, float))))

    def terms_at(self, points: Points) -> tuple[NumpyArray, NumpyArray]:
        """The log prior and the log likelihood at each point."""
        if works_in_batches():
            return in_batches(partial(terms_of_rows, jax.device_put(self.log_terms)), points)
        # For thousands of points, reusing the gradient's program is cheaper than compiling another.
        return tuple(self.evaluate(points).T[:2])

    def images(self, points: NumpyArray) -> list[NumpyArray]:
        """The points and, if the density has that symmetry, their mirror images."""
        return [points] if self.mirror is None else [points, points * self.mirror]

    def fold(self, points: NumpyArray) -> NumpyArray:
        """Brings the points to one side of the mirror: of each point and its image, it takes the
        one that lies forwards along the first principal axis of the mirrored coordinates."""
        if self.mirror is None:
            return points
        flipped = points[..., self.mirror < 0]
        flat = flipped.reshape(-1, flipped.shape[-1])
        # Second moments about zero are the same for both images.
        direction = np.linalg.eigh(flat.T @ flat)[1][:, -1]
        # The sign of an eigenvector differs between builds of LAPACK.
        direction = direction * np.sign(direction[np.argmax(np.abs(direction))])
        return np.where((flipped @ direction < 0)[..., None], points * self.mirror, points)
