"""Carrying weighted particles from one posterior to the next as data arrive (Chopin 2002).

The particles are reweighted by the ratio of the two likelihoods. When too few of them carry the
weight, they are resampled and moved. If the new data are so surprising that one reweighting would
leave hardly any, their likelihood is brought in by tempering.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean
from typing import Annotated, NamedTuple

import jax
import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from hcest.arrays import NumpyArray
from hcest.devices import in_batches
from hcest.samplers.adaptation import fit_mixture, inverse_mass_roots, refit
from hcest.samplers.smc.mutation import (
    BATCH,
    Group,
    MutationKernel,
    Particles,
    standardised_ranks,
    tempered_terms,
    winsorised,
)
from hcest.samplers.smc.sampler import FIRST_STEP_SIZE
from hcest.samplers.smc.weights import SMALLEST_RISE, effective_share, resample
from hcest.samplers.steps import StepRunner
from hcest.target import LogTerms, Points, Target

GROUPS, PARTICLES_PER_GROUP = 4, 256
# The particles are refreshed when the weights leave less than the first of these shares as their
# effective number, and no single reweighting may leave less than the second.
REFRESH_SHARE, LEAST_SHARE = 0.5, 0.3
# They are moved until no coordinate keeps more rank correlation than this with where it was.
LARGEST_CORRELATION = 0.5
MOST_MOVES = 24
MOST_STAGES = 60
# If the groups differ as independent draws would that are fewer than this share of the particles,
# then the moves have failed.
LEAST_SHARE_BETWEEN_GROUPS = 0.05


class Population(NamedTuple):
    """Weighted particles in groups that never exchange any, so that their spread measures the
    numerical error (Durham and Geweke 2014)."""

    position: Annotated[NumpyArray, "group point coordinate"]
    log_weights: Annotated[NumpyArray, "group point"]
    step_size: float = FIRST_STEP_SIZE

    @property
    def weights(self) -> Annotated[NumpyArray, "group point"]:
        """They sum to one in each group."""
        return softmax(self.log_weights, axis=1)


class Effort(NamedTuple):
    """What an update found and did.

    Attributes:
        effective_share: What reweighting alone would have left.
        stages: How often the particles were resampled.
        moves: The Hamiltonian moves of each particle, over all stages.
    """

    effective_share: float = 1.0
    stages: int = 0
    moves: int = 0


class UpdateFailed(Exception):
    """The particles no longer stand for the posterior. The message says how that showed."""


def population_of(chains: Annotated[NumpyArray, "chain draw coordinate"]) -> Population:
    """Evenly spaced draws of a finished run. A group is a stretch of its chains."""
    flat = chains.reshape(-1, chains.shape[-1])
    count = min(PARTICLES_PER_GROUP, len(flat) // GROUPS)
    chosen = np.linspace(0, len(flat) - 1, GROUPS * count).astype(int).reshape(GROUPS, count)
    return Population(flat[chosen], np.zeros(chosen.shape))


@dataclass(frozen=True, eq=False)
class BridgeKernel(MutationKernel):
    """Moves under prior * old likelihood^(1 - temperature) * new likelihood^temperature.

    `log_terms` has the new likelihood. Both run one compiled program, so that it serves any data.
    """

    old_terms: LogTerms

    def _evaluate(self, points: Points, step_size: float) -> Group:
        new, gradient = _terms(self.log_terms, points)
        if self.temperature < 1:
            old, old_gradient = _terms(self.old_terms, points)
            new = Particles(points, old.tempered(1.0), _rise(old, new))
            gradient = old_gradient + self.temperature * (gradient - old_gradient)
        return Group(new, gradient, step_size)


@dataclass(frozen=True, eq=False)
class Updater:
    """Updates particles in the coordinates of `target`, whose own density it does not use."""

    target: Target
    runner: StepRunner

    def update(
        self, population: Population, old: LogTerms, new: LogTerms, seed: Sequence[int]
    ) -> tuple[Population, Effort]:
        """From the posterior `old` to the posterior `new`, which has the same prior.

        Raises:
            UpdateFailed: If a diagnostic says that the result cannot be trusted.
        """
        temperature, moves = 0.0, 0
        for stage in range(MOST_STAGES):
            before, after = (self._at_particles(terms, population) for terms in (old, new))
            rise = _rise(before[0], after[0])
            log_weights = population.log_weights + (1 - temperature) * rise
            if not np.isfinite(log_weights).any(axis=1).all():
                raise UpdateFailed("the new data are impossible at every draw of a group")
            if not stage:
                share = _share(log_weights)
            if _share(log_weights) >= REFRESH_SHARE:
                return population._replace(log_weights=log_weights), Effort(share, stage, moves)
            step = _largest_step(population.log_weights, rise, 1 - temperature)
            temperature = 1.0 if step == 1 - temperature else temperature + step
            population = population._replace(log_weights=population.log_weights + step * rise)
            gradients = before[1] + temperature * (after[1] - before[1])
            rngs = [np.random.default_rng([*seed, stage, g]) for g in range(len(rise))]
            population, made = self._refreshed(population, gradients, old, new, temperature, rngs)
            moves += made
            if temperature == 1:
                return population, Effort(share, stage + 1, moves)
        raise UpdateFailed(f"{MOST_STAGES} stages of tempering did not take in the new data")

    def _at_particles(
        self, log_terms: LogTerms, population: Population
    ) -> tuple[Particles, NumpyArray]:
        return _stacked(self.runner.each(partial(_terms, log_terms), population.position))

    def _refreshed(
        self,
        population: Population,
        gradients: NumpyArray,
        old: LogTerms,
        new: LogTerms,
        temperature: float,
        rngs: Sequence[np.random.Generator],
    ) -> tuple[Population, int]:
        """Resamples each group and moves it. Returns the number of moves too."""
        position, log_weights, step_size = population
        indices, count = range(len(position)), position.shape[1]
        resampled = np.stack(
            [position[g, resample(rngs[g], log_weights[g], count)] for g in indices]
        )
        if (np.ptp(position, axis=(0, 1)) == 0).any():
            raise UpdateFailed("the draws do not differ")
        pooled = fit_mixture(self.target, np.concatenate(position))

        def kernel(g: int) -> BridgeKernel:
            # A kernel fitted to the particles that it moves would not leave their law invariant.
            others = [other for other in indices if other != g]
            mixture = refit(pooled, np.concatenate(resampled[others]))
            slopes = winsorised(np.concatenate(gradients[others]))
            roots = inverse_mass_roots(mixture, np.concatenate(position[others]), slopes)
            return BridgeKernel(new, temperature, mixture, roots, rngs[g], old)

        def move(g: int) -> Group:
            return kernels[g].mutate(position[g], 1, step_size)

        kernels, start = [kernel(g) for g in indices], self._ranks(resampled)
        position, moves, correlation = resampled, 0, 1.0
        while moves < MOST_MOVES and correlation > LARGEST_CORRELATION:
            groups = self.runner.each(move, indices)
            position = np.stack([group.particles.position for group in groups])
            step_size = geometric_mean(group.step_size for group in groups)
            ranks, moves = self._ranks(position), moves + 1
            correlation = np.mean(start * ranks, axis=(0, 1)).max()
        effective = len(position) / np.mean(ranks.mean(axis=1).var(axis=0, ddof=1))
        if effective < LEAST_SHARE_BETWEEN_GROUPS * log_weights.size:
            raise UpdateFailed(
                f"the groups of draws differ as if there were only {effective:.0f} in all"
            )
        return Population(position, np.zeros_like(log_weights), step_size), moves

    def _ranks(self, position: NumpyArray) -> Annotated[NumpyArray, "group point coordinate"]:
        unused = np.zeros(position.shape[:2])
        ranks = standardised_ranks(self.target, Particles(position, unused, unused))
        return ranks[:, :-1].reshape(position.shape)


def _terms(log_terms: LogTerms, points: Points) -> tuple[Particles, Points]:
    """The particles at these points and the posterior's gradients, which are zero where it is."""
    function = partial(tempered_terms, log_terms, 1.0)
    log_prior, log_likelihood, gradient = in_batches(function, points, BATCH)
    valid = np.isfinite(log_prior) & np.isfinite(log_likelihood)
    usable = valid & np.isfinite(gradient).all(axis=1)
    terms = (np.where(valid, term, -np.inf) for term in (log_prior, log_likelihood))
    return Particles(points, *terms), np.where(usable[:, None], gradient, 0.0)


def _stacked(parts: Sequence[tuple[Particles, Points]]) -> tuple[Particles, NumpyArray]:
    return jax.tree.map(lambda *each: np.stack(each), *parts)


def _rise(old: Particles, new: Particles) -> NumpyArray:
    """The log of the ratio of the likelihoods, or minus infinity where either is zero."""
    known = np.isfinite(old.log_likelihood)
    return np.where(known, new.log_likelihood - np.where(known, old.log_likelihood, 0.0), -np.inf)


def _share(log_weights: NumpyArray) -> float:
    return float(np.mean([effective_share(group) for group in log_weights]))


def _largest_step(log_weights: NumpyArray, rise: NumpyArray, most: float) -> float:
    """The largest power of the likelihood ratio, up to `most`, that leaves `LEAST_SHARE`."""

    def excess(log_step: float) -> float:
        return _share(log_weights + np.exp(log_step) * rise) - LEAST_SHARE

    lowest, highest = np.log(SMALLEST_RISE), np.log(most)
    if excess(highest) >= 0:
        return most
    return SMALLEST_RISE if excess(lowest) <= 0 else float(np.exp(brentq(excess, lowest, highest)))
