"""Moves that leave prior * likelihood^temperature invariant, for all particles at once."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, NamedTuple

import jax
import numpy as np

from hcest.arrays import Array, NumpyArray, Position, Scalar
from hcest.devices import in_batches, map_rows
from hcest.one_kernel import one_kernel
from hcest.programs import program
from hcest.samplers.mixture import GaussianMixture
from hcest.samplers.steps import StoredAs
from hcest.target import LogTerms, Points, Target

BATCH = 64
TARGET_ACCEPTANCE = 0.65
POOR_ACCEPTANCE = 0.4
RETRIES = 8
# Each particle draws its own step size, within this factor of the tuned one: small steps reach
# into narrow places, and large ones cross wide ones.
STEP_JITTER = 3.0
PATH_LENGTH = 2.0  # A quarter of an orbit under a normal density has length pi / 2.
LARGEST_STEP_SIZE = 0.75
MAX_LEAPFROG_STEPS = 24
# A larger change in log density, either way, is a diverged path or a numerical failure at its end.
DIVERGENCE = 1000.0


class Particles(NamedTuple):
    position: Points
    log_prior: Annotated[NumpyArray, "point"]
    log_likelihood: Annotated[NumpyArray, "point"]

    def tempered(self, temperature: float) -> NumpyArray:
        return self.log_prior + temperature * self.log_likelihood

    def take(self, indices: NumpyArray) -> "Particles":
        return Particles(*(field[indices] for field in self))


class Group(NamedTuple):
    """Equally weighted particles, the tempered density's gradients there, and how they moved."""

    particles: Particles
    gradient: Annotated[Points, StoredAs("slope")]
    step_size: Annotated[float, StoredAs("step")]
    acceptance_rate: float = np.nan

    def mirrored(self, signs: Points) -> "Group":
        particles = self.particles._replace(position=signs * self.particles.position)
        return self._replace(particles=particles, gradient=signs * self.gradient)


@program
def tempered_terms(log_terms: LogTerms, temperature: Scalar, points: Array) -> tuple[Array, ...]:
    def tempered(position: Position) -> tuple[Scalar, tuple[Scalar, Scalar]]:
        log_prior, log_likelihood = log_terms(position)
        return log_prior + temperature * log_likelihood, (log_prior, log_likelihood)

    gradients, terms = map_rows(one_kernel(jax.grad(tempered, has_aux=True)), points)
    return *terms, gradients


@dataclass(frozen=True, eq=False)
class MutationKernel:
    """Jumps and Hamiltonian moves, with a mass matrix for each component of the mixture."""

    log_terms: LogTerms
    temperature: float
    mixture: GaussianMixture
    inverse_mass_roots: Annotated[NumpyArray, "component coordinate coordinate"]
    rng: np.random.Generator

    def mutate(self, position: Points, moves: int, step_size: float) -> Group:
        """Moves the particles, and adapts the step size after each move."""
        group = self._evaluate(position, step_size)
        rates: list[float] = []
        # A move that was mostly rejected, while the step size was still adapting, does not count.
        while sum(r > POOR_ACCEPTANCE for r in rates) < moves and len(rates) < moves + RETRIES:
            group = self._hamiltonian(self._jump(group))
            rates.append(group.acceptance_rate)
            step_size = group.step_size * np.exp(2 * (rates[-1] - TARGET_ACCEPTANCE))
            group = group._replace(step_size=min(step_size, LARGEST_STEP_SIZE))
        group = group.mirrored(self.mixture.random_signs(self.rng, len(position)))
        return group._replace(acceptance_rate=float(np.mean(rates)))

    def _evaluate(self, points: Points, step_size: float) -> Group:
        function = partial(tempered_terms, self.log_terms, float(self.temperature))
        log_prior, log_likelihood, gradient = in_batches(function, points, BATCH)
        valid = np.isfinite(log_prior) & np.isfinite(log_likelihood)
        terms = (np.where(valid, term, -np.inf) for term in (log_prior, log_likelihood))
        usable = valid & np.isfinite(gradient).all(axis=1)
        return Group(Particles(points, *terms), np.where(usable[:, None], gradient, 0.0), step_size)

    def _jump(self, group: Group) -> Group:
        """Jumps restore the modes' weights, which resampling disturbs."""
        if len(self.mixture.means) == 1:
            return group
        proposed, log_correction = self.mixture.propose_jump(self.rng, group.particles.position)
        return self._metropolis(group, self._evaluate(proposed, group.step_size), log_correction)

    def _hamiltonian(self, group: Group) -> Group:
        """Hamiltonian Monte Carlo (Neal 2011) under the tempered density times r_k.

        With A the root of k's inverse mass matrix and g the tempered density's gradient, a step is
        p += e/2 A'g;  x += e A p;  p += e/2 A'g.  So r_k enters only the acceptance ratio.
        """
        x, k = self.mixture.assign(self.rng, group.particles.position)
        moved = group = group.mirrored(np.where(x == group.particles.position, 1.0, -1.0))
        A, own, step_size = self.inverse_mass_roots, (k, np.arange(len(k))), group.step_size
        e = step_size * STEP_JITTER ** self.rng.uniform(-1, 1, (len(x), 1))
        p = self.rng.standard_normal(x.shape)
        before = self.mixture.log_responsibility(x, k) - np.sum(p**2, axis=1) / 2
        with np.errstate(over="ignore", invalid="ignore"):  # A path that diverges is rejected.
            for _ in range(min(int(np.ceil(PATH_LENGTH / step_size)), MAX_LEAPFROG_STEPS)):
                p = p + e / 2 * (moved.gradient @ A)[own]
                x = x + e * (p @ A.mT)[own]
                moved = self._evaluate(x, step_size)
                p = p + e / 2 * (moved.gradient @ A)[own]
            after = self.mixture.log_responsibility(x, k) - np.sum(p**2, axis=1) / 2
            return self._metropolis(group, moved, after - before)

    def _metropolis(self, old: Group, new: Group, log_correction: NumpyArray) -> Group:
        rise = new.particles.tempered(self.temperature) - old.particles.tempered(self.temperature)
        log_ratio = rise + log_correction
        log_ratio = np.where(np.abs(log_ratio) < DIVERGENCE, log_ratio, -np.inf)
        probability = np.exp(np.minimum(log_ratio, 0.0))
        accepted = self.rng.random(len(probability)) < probability
        kept = jax.tree.map(lambda a, b: np.where(accepted, a.T, b.T).T, new[:2], old[:2])
        return Group(kept[0], kept[1], old.step_size, float(probability.mean()))


def winsorised(gradients: Points) -> Points:
    """Shortens the longest 2%, so that one particle on a cliff does not set the mass matrix."""
    lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
    limit = np.quantile(lengths, 0.98)
    return gradients * np.divide(limit, lengths, out=np.ones_like(lengths), where=lengths > limit)


def standardised_ranks(target: Target, particles: Particles) -> NumpyArray:
    """Standardised ranks of the log likelihood and of each coordinate, up to the mirror's sign."""
    from scipy.stats import rankdata  # It is slow to import, and only SMC needs it.

    positions = np.max(target.images(np.concatenate(particles.position)), axis=0)
    ranks = rankdata(np.column_stack([positions, particles.log_likelihood.ravel()]), axis=0)
    return ((ranks - 0.5) / len(ranks) - 0.5) * np.sqrt(12)
