"""Sequential Monte Carlo: particles carried from the prior to the posterior by tempering.

Groups of particles share their temperatures and tuning but never a particle, so that their spread
measures the numerical error (Durham and Geweke 2014).
"""

from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean
from typing import Annotated, ClassVar, NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from hcest.arrays import NumpyArray
from hcest.errors import InputError
from hcest.samplers.adaptation import fit_mixture, inverse_mass_roots, refit
from hcest.samplers.protocol import Run, Sampler
from hcest.samplers.smc.mutation import (
    Group,
    MutationKernel,
    Particles,
    standardised_ranks,
    winsorised,
)
from hcest.samplers.smc.weights import effective_share, next_temperature, resample
from hcest.samplers.steps import SamplerError, StepRunner
from hcest.target import Target

PARTICLES_PER_GROUP = 512
FEWEST_PARTICLES_PER_GROUP = 8
MOST_PRIOR_BATCHES = 200
# A smaller share of the prior without a likelihood moves the log evidence by under 0.02.
NOTED_FAILURES = 0.02
FIRST_STEP_SIZE = 0.4
FEWEST_DISTINCT_SHARE = 0.1
# At the end, particles move until their rank correlation with their ancestors is below this.
FINAL_CORRELATION = 0.1
MOST_FINAL_STAGES = 40
# Temperatures rise about geometrically, so this power of one guesses the share of the work done.
PROGRESS_POWER = 0.15


class Tempering(NamedTuple):
    """The stages so far, with each group's log normalising constant at the last temperature.
    `effective_shares` are those of each stage's weights, and `stalled` says why a run gave up."""

    log_constants: Annotated[NumpyArray, "group"]
    particles_per_group: int
    temperatures: tuple[float, ...] = ()
    effective_shares: tuple[float, ...] = ()
    stalled: str | None = None


class SmcState(NamedTuple):
    groups: list[Group]
    temperature: float
    tempering: Tempering

    @property
    def particles(self) -> Particles:
        """The particles of all groups, with the group on the first axis."""
        return jax.tree.map(lambda *each: np.stack(each), *(g.particles for g in self.groups))


class PriorDraws(NamedTuple):
    particles: Particles
    valid_share: float  # of all the draws, those that have a likelihood


@dataclass(frozen=True)
class Smc(Sampler):
    """SMC's settings.

    effective_share: the effective sample size that each rise in temperature leaves, as a share.
    moves: Hamiltonian moves of each particle at each temperature.
    max_stages: the number of temperatures after which the run counts as stalled.
    """

    effective_share: float = 0.7
    moves: int = 3
    max_stages: int = 500
    extendable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not 0 < self.effective_share < 1:
            raise InputError(
                f"effective_share must lie between 0 and 1, not {self.effective_share}."
            )
        for name in ("moves", "max_stages"):
            if getattr(self, name) < 1:
                raise InputError(f"{name} must be at least 1, not {getattr(self, name)}.")

    def start(
        self, target: Target, chains: int, draws: int | None, seed: int, runner: StepRunner
    ) -> Run:
        count = PARTICLES_PER_GROUP if draws is None else draws
        if chains < 1 or count < FEWEST_PARTICLES_PER_GROUP:
            raise InputError(
                f"SMC needs at least one group of {FEWEST_PARTICLES_PER_GROUP} particles, "
                f"not {chains} of {count}. Ask for more draws."
            )
        runner.stage("SMC tempering", 1.0)
        state, stalled = _from_prior(target, chains, count, seed, runner), None
        while state.temperature < 1 and stalled is None:
            log_likelihood = state.particles.log_likelihood.ravel()
            temperature = next_temperature(state.temperature, log_likelihood, self.effective_share)
            if (stalled := self._why_stalled(state, temperature)) is None:
                state = self._stage(target, state, temperature, seed, runner)
        tempering = state.tempering._replace(stalled=stalled)
        end = (state if stalled else self._final_moves(target, state, seed, runner)).particles
        table = {"position": end.position, "lp": end.tempered(1.0)}
        return Run(
            draws=table, first_length=count, max_length=count, failure=stalled, tempering=tempering
        )

    def _stage(
        self, target: Target, state: SmcState, temperature: float, seed: int, runner: StepRunner
    ) -> SmcState:
        """Reweights, resamples and mutates (Herbst and Schorfheide 2014, algorithm 1).

        The weights are likelihood^(rise in temperature), and their mean in a group multiplies
        that group's normalising constant.
        """
        (groups, old_temperature, past), before = state, state.particles
        stage, indices = len(past.temperatures) + 1, range(len(groups))
        rngs = [np.random.default_rng([seed, stage, g]) for g in indices]
        log_weights = (temperature - old_temperature) * before.log_likelihood
        count = past.particles_per_group
        resampled = [before.position[g, resample(rngs[g], log_weights[g], count)] for g in indices]
        pooled = fit_mixture(target, np.concatenate(before.position))
        step_size = geometric_mean(group.step_size for group in groups)
        log_terms = jax.device_put(target.log_terms)

        def mutate(g: int) -> Group:
            # A mass matrix fitted to the particles that it moves would bias the evidence.
            others = [other for other in indices if other != g] or [g]
            mixture = refit(pooled, np.vstack([resampled[other] for other in others]))
            gradients = winsorised(np.vstack([groups[other].gradient for other in others]))
            roots = inverse_mass_roots(mixture, np.concatenate(before.position[others]), gradients)
            kernel = MutationKernel(log_terms, temperature, mixture, roots, rngs[g])
            return kernel.mutate(resampled[g], self.moves, step_size)

        def step(g: int) -> Group:
            progress = temperature**PROGRESS_POWER - old_temperature**PROGRESS_POWER
            units = (progress if old_temperature < 1 else 1) / len(groups)
            return runner.record(Group, f"smc-stage{stage}-group{g}", partial(mutate, g), units)

        tempering = past._replace(
            log_constants=past.log_constants + logsumexp(log_weights, axis=1) - np.log(count),
            temperatures=(*past.temperatures, temperature),
            effective_shares=(*past.effective_shares, effective_share(log_weights.ravel())),
        )
        return SmcState(runner.each(step, indices), temperature, tempering)

    def _why_stalled(self, state: SmcState, temperature: float) -> str | None:
        positions, stages = (
            np.concatenate(state.particles.position),
            len(state.tempering.temperatures),
        )
        distinct = len(np.unique(np.abs(positions), axis=0))
        if temperature <= state.temperature:
            cause = "the temperature cannot rise. Check the likelihood for overflow"
        elif stages >= self.max_stages:
            cause = "it reached max_stages. Raise that, or lower effective_share"
        elif distinct < max(FEWEST_DISTINCT_SHARE * len(positions), 2):
            cause = (
                f"only {distinct} of its {len(positions)} particles differ. Raise moves or "
                "effective_share, or use another sampler"
            )
        else:
            return None
        return (
            f"SMC stalled after stage {stages}, at temperature {state.temperature:.3g}: "
            f"{cause}. The particles are not draws from the posterior."
        )

    def _final_moves(
        self, target: Target, state: SmcState, seed: int, runner: StepRunner
    ) -> SmcState:
        """Moves at temperature 1 until the copies made by resampling have parted."""
        runner.stage("SMC final moves", MOST_FINAL_STAGES)
        start = standardised_ranks(target, state.particles)
        for _ in range(MOST_FINAL_STAGES):
            state = self._stage(target, state, 1.0, seed, runner)
            correlation = np.mean(start * standardised_ranks(target, state.particles), axis=0).max()
            if correlation < max(FINAL_CORRELATION, 3 / np.sqrt(len(start))):
                return state
        runner.note(
            f"After its final moves SMC's particles keep a correlation of {correlation:.2f} with "
            "their ancestors, so they are not independent draws."
        )
        return state


def _from_prior(target: Target, groups: int, count: int, seed: int, runner: StepRunner) -> SmcState:
    def step(g: int) -> PriorDraws:
        work = partial(_valid_prior_draws, target, count, np.random.default_rng([seed, 0, g]))
        return runner.record(PriorDraws, f"smc-prior-group{g}", work)

    particles, shares = zip(*runner.each(step, range(groups)), strict=True)
    if (failed := 1 - np.mean(shares)) > NOTED_FAILURES:
        runner.note(
            f"{failed:.1%} of SMC's draws from the prior have no likelihood, and got weight zero."
        )
    first = [Group(each, np.zeros_like(each.position), FIRST_STEP_SIZE) for each in particles]
    return SmcState(first, 0.0, Tempering(np.log(shares), count))


def _valid_prior_draws(target: Target, count: int, rng: np.random.Generator) -> PriorDraws:
    """Draws until `count` have a likelihood. The rest have weight zero at every temperature, so
    only their number matters."""
    batches: list[Particles] = []
    found = 0
    while found < count and len(batches) < MOST_PRIOR_BATCHES:
        points = target.draw_prior(rng, count)
        batch = Particles(points, *target.terms_at(points))
        batches.append(batch.take(np.flatnonzero(np.isfinite(batch.tempered(1.0)))))
        found += len(batches[-1].position)
    if found < FEWEST_PARTICLES_PER_GROUP:
        raise SamplerError(
            f"SMC cannot start: {found} of {count * len(batches)} draws from the prior have a "
            "likelihood. Move the prior to where the model has a solution, or use another sampler."
        )
    valid = Particles(*map(np.concatenate, zip(*batches, strict=True)))
    chosen = valid.take(resample(rng, np.zeros(found), count))
    return PriorDraws(chosen, found / (count * len(batches)))
