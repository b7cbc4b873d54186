"""The Gaussian mixture that gives every sampler local, decorrelated coordinates.

A sampler draws a component k with its responsibility r_k(x), and then moves under the density
times r_k. That leaves the density invariant however poor the mixture's fit is: the fit decides
only how fast the moves mix. docs/invariance.md has the derivation.
"""

from functools import cached_property
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hcest.arrays import NumpyArray, Position, Scalar
from hcest.samplers.steps import StoredAs
from hcest.target import Points

MAX_COMPONENTS = 4


class Normals(NamedTuple):
    """A mixture's weighted normal densities followed by their mirror images, arranged so that one
    matrix product evaluates them all. x is one point or a row for each, in NumPy or JAX."""

    log_heights: Annotated[Any, "normal"]
    means: Annotated[Any, "normal coordinate"]
    precisions: Annotated[Any, "normal*coordinate coordinate"]
    scaled_means: Annotated[Any, "normal coordinate"]  # each precision times its mean

    def scores(self, x: Any) -> Annotated[Any, "... normal coordinate"]:
        """The gradient of each normal's log density."""
        return self.scaled_means - (self.precisions @ x.T).T.reshape(*x.shape[:-1], -1, x.shape[-1])

    def log_joint(self, x: Any) -> Annotated[Any, "... normal"]:
        """ln w_k N(x; mean_k, root_k root_k'), up to a constant."""
        return self.log_heights + (self.scores(x) * (x[..., None, :] - self.means)).sum(-1) / 2

    def log_responsibilities(self, x: Any) -> Annotated[Any, "... normal"]:
        """ln r_k(x) for each k, and then ln r_k(mirror * x). These responsibilities sum to one."""
        joint = self.log_joint(x)
        if isinstance(x, np.ndarray):
            return joint - np.logaddexp.reduce(joint, axis=-1, keepdims=True)
        return jax.nn.log_softmax(joint)

    def log_r_and_gradient(self, x: Position, k: Any = 0) -> tuple[Scalar, Position]:
        """The gradient of ln r_k is the k-th score less the mean of the scores under r."""
        log_r, scores = self.log_responsibilities(x), self.scores(x)
        return log_r[k], scores[k] - jnp.sum(jnp.exp(log_r)[:, None] * scores, axis=0)

    def assign(self, x: Any, gumbel: Any, mirror: Any) -> tuple[Any, Any]:
        """Draws an image of x and a component by their responsibilities, given a standard Gumbel
        variate for each normal. Returns the signs that make the image, and the component."""
        image, component = divmod((self.log_joint(x) + gumbel).argmax(-1), len(self.means) // 2)
        return 1 + image[..., None] * (mirror - 1), component


class _Components(NamedTuple):
    log_weights: Annotated[NumpyArray, "component"]
    means: Annotated[NumpyArray, "component coordinate"]
    roots: Annotated[NumpyArray, "component coordinate coordinate"]
    inverse_roots: Annotated[NumpyArray, "component coordinate coordinate", StoredAs("whiteners")]
    log_dets: Annotated[NumpyArray, "component", StoredAs("log_volumes")]  # of the roots
    mirror: Annotated[NumpyArray, "coordinate"]


class GaussianMixture(_Components):
    """An equal mixture of sum_k w_k N(mean_k, root_k root_k') and its mirror image.

    The mirror image of x is mirror * x, which is x itself if the target has no symmetry.
    """

    @cached_property
    def _normals(self) -> Normals:
        return self.normals()

    @property
    def covariances(self) -> NumpyArray:
        return self.roots @ self.roots.mT

    def normals(self, first: int | None = None) -> Normals:
        """For compiled code, name the component that is to come `first`. Components without weight
        are then added, so that mixtures of every size share one compilation."""
        count, n = self.means.shape
        slots = np.arange(count if first is None else max(MAX_COMPONENTS, count))
        order = (slots + (first or 0)) % count
        heights = np.where(slots < count, (self.log_weights - self.log_dets)[order], -np.inf)
        means, precisions = self.means[order], (self.inverse_roots.mT @ self.inverse_roots)[order]
        means = np.concatenate([means, means * self.mirror])
        precisions = np.concatenate([precisions, precisions * np.outer(self.mirror, self.mirror)])
        scaled_means = np.einsum("kij,kj->ki", precisions, means)
        return Normals(np.tile(heights, 2), means, precisions.reshape(-1, n), scaled_means)

    def log_responsibility(self, points: Points, components: Any) -> Annotated[NumpyArray, "point"]:
        """ln r_k(x), with a component k for each point or one for all."""
        return self._normals.log_responsibilities(points)[np.arange(len(points)), components]

    def assign(self, rng: np.random.Generator, points: Points) -> tuple[Points, NumpyArray]:
        """Draws an image of each point and a component for it, by their responsibilities."""
        gumbel = rng.gumbel(size=(2 * len(self.means), len(points))).T
        signs, components = self._normals.assign(points, gumbel, self.mirror)
        return signs * points, components

    def random_signs(self, rng: np.random.Generator, count: int) -> Points:
        """Factors that give each of `count` points or its mirror image, with equal probability."""
        return np.where(rng.random((count, 1)) < 0.5, self.mirror, 1.0)

    def propose_jump(self, rng: np.random.Generator, points: Points) -> tuple[Points, NumpyArray]:
        """Assigns each point to a component, and proposes its `jump` to a random other one."""
        points, own = self.assign(rng, points)
        other = (own + rng.integers(1, len(self.means), len(points))) % len(self.means)
        return self.jump(self._normals, points, own, other)

    def jump(self, normals: Normals, x: Any, k: Any, l: Any) -> tuple[Any, Any]:
        """Maps x from component k to the same place in component l, in NumPy or JAX:

            x' = mean_l + root_l inverse_root_k (x - mean_k).

        Returns x', and ln(r_l(x') det root_l) - ln(r_k(x) det root_k), which is what the log
        acceptance ratio needs besides the rise in the log density (Green 1995, section 3.3).
        """

        def log_weight(x: Any, k: Any) -> Any:
            log_r, xp = normals.log_responsibilities(x), x.__array_namespace__()
            return xp.take_along_axis(log_r, k[..., None], axis=-1)[..., 0] + self.log_dets[k]

        white = self.inverse_roots[k] @ (x - self.means[k])[..., None]
        proposed = self.means[l] + (self.roots[l] @ white)[..., 0]
        return proposed, log_weight(proposed, l) - log_weight(x, k)


def make_mixture(
    weights: NumpyArray, means: NumpyArray, covariances: NumpyArray, mirror: NumpyArray | None
) -> GaussianMixture:
    """Uses the symmetric root of each correlation matrix, because that keeps every whitened
    coordinate as close as it can be to one of the original coordinates."""
    scales = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[..., None]
    values, vectors = np.linalg.eigh(covariances / scales / scales.mT)
    lengths = np.sqrt(np.maximum(values, np.finfo(float).eps))[:, None]
    return GaussianMixture(
        log_weights=np.log(weights / weights.sum()),
        means=means,
        roots=scales * ((vectors * lengths) @ vectors.mT),
        inverse_roots=((vectors / lengths) @ vectors.mT) / scales.mT,
        log_dets=np.log(scales * lengths.mT).sum(axis=(1, 2)),
        mirror=np.ones(means.shape[1]) if mirror is None else np.asarray(mirror, float),
    )
