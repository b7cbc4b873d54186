"""Chib and Ramamurthy's (2010) tailored randomised-block Metropolis-Hastings."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import jax
import numpy as np

from hcest.arrays import NumpyArray
from hcest.errors import InputError, unknown_name
from hcest.samplers.adaptation import refit
from hcest.samplers.calls import Call, Calls
from hcest.samplers.chains import Chains, generators
from hcest.samplers.mixture import MAX_COMPONENTS, GaussianMixture
from hcest.samplers.modes import find_modes
from hcest.samplers.nuts import Nuts, block
from hcest.samplers.nuts.sampler import SHORTEST_WARMUP, fitted, mixes_well
from hcest.samplers.protocol import Sampler
from hcest.samplers.starts import mixture_of_modes, start_near
from hcest.samplers.steps import Arrays, StepRunner, StoredAs, stack_arrays
from hcest.samplers.tarb.sweep import make_basis, make_plan, random_blocks, sweep
from hcest.target import Target

SWEEPS = {name: partial(sweep, tailoring=name) for name in ("newton", "annealing")}
# Without a pilot, the mixture is fitted again after each of these shares of the warm-up.
WINDOWS = (0.1, 0.25, 0.5, 1.0)
STALLED_ACCEPTANCE = 0.05
MAX_LENGTH = 20_000
GROWTH = 1.2
PILOT_ROUNDS = 2


class TarbState(NamedTuple):
    position: NumpyArray
    lp: float
    seed: Annotated[int, StoredAs("stream")]
    mixture: GaussianMixture
    draw_count: Annotated[int, StoredAs("draws")] = 0


@dataclass(frozen=True)
class Tarb(Sampler):
    """TaRB's settings.

    tailoring: how each block's conditional mode is found.
    tau: the probability that a coordinate joins the open block.
    nu: the degrees of freedom of the t proposals.
    steps: Metropolis steps for each tailoring; every second is a random walk. The paper takes 1.
    warmup: draws per chain that are discarded, and that fit the normals where searches start.
    decorrelate: whether blocks hold decorrelated coordinates, or the target's own as in the paper.
    pilot: whether NUTS makes the warm-up, in which it finds more of the posterior than sweeps do.
    """

    tailoring: Literal["newton", "annealing"] = "newton"
    tau: float = 0.8
    nu: float = 15.0
    steps: int = 4
    warmup: int = 400
    decorrelate: bool = True
    pilot: bool = True
    first_defaults: ClassVar[dict[str, Any]] = dict(pilot=False)

    def __post_init__(self) -> None:
        if self.tailoring not in SWEEPS:
            raise unknown_name("tailoring", self.tailoring, SWEEPS)
        if not 0 <= self.tau <= 1:
            raise InputError(f"tau is a probability, so it must be from 0 to 1, not {self.tau}.")
        if not 2 < self.nu < np.inf:
            raise InputError(f"nu must be a finite number above 2, not {self.nu}.")
        if self.steps < 1:
            raise InputError(f"steps must be at least 1, not {self.steps}.")
        if self.warmup < 0:
            raise InputError(f"warmup is a number of draws, so it cannot be {self.warmup}.")

    def adopt(self, target: Target) -> Target:
        return Nuts().adopt(target)

    def start(
        self, target: Target, chains: int, draws: int | None, seed: int, runner: StepRunner
    ) -> Chains[TarbState]:
        piloted = self.pilot and self.warmup >= SHORTEST_WARMUP
        run = (self._by_nuts if piloted else self._by_sweeps)(target, chains, seed, runner)
        run.growth = GROWTH if piloted else run.growth
        return replace(run, name="run0", draws={}, max_length=MAX_LENGTH, block_sampler=self)

    def _by_nuts(
        self, target: Target, chains: int, seed: int, runner: StepRunner
    ) -> Chains[TarbState]:
        """A sweep moves only within one normal's reach, so each lobe needs a normal of its own."""
        pilot = Nuts(self.warmup).start(target, chains, None, seed, runner)
        runner.stage("fitting TaRB's normals", chains * PILOT_ROUNDS * self.warmup)
        tuning, rounds = pilot.states[0].tuning, []
        for index in range(PILOT_ROUNDS):
            rounds.append(pilot.adapt(f"tarb-pilot{index}", tuning, self.warmup))
            is_enough = mixes_well(target, rounds[-1]["position"])
            tuning = fitted(tuning, rounds, 1 if is_enough else MAX_COMPONENTS)
            if is_enough:
                break
        states = [TarbState(s.position, s.lp, s.seed + 1, tuning.mixture) for s in pilot.states]
        return Chains(self, target, states, runner, "", modes=pilot.modes)

    def _by_sweeps(
        self, target: Target, chains: int, seed: int, runner: StepRunner
    ) -> Chains[TarbState]:
        rng, modes = np.random.default_rng(seed), find_modes(target, seed, runner)
        mixture = mixture_of_modes(target, modes, rng, runner)
        states = [
            TarbState(*start_near(target, mixture, k, rng), int(rng.integers(2**62)), mixture)
            for k in (np.arange(chains) % len(mixture.means)).tolist()
        ]
        runner.stage("TaRB warm-up", chains * self.warmup)
        run = Chains(self, target, states, runner, "tarb-warmup", modes=modes)
        for end in sorted({round(share * self.warmup) for share in WINDOWS} - {0}):
            points = run.advance_to(end)["position"][:, end // 4 :].reshape(-1, target.dimension)
            mixture = refit(mixture, points, old_weight=target.dimension)
            run.states = [state._replace(mixture=mixture) for state in run.states]
        if run.draws and (rate := run.draws["acceptance_rate"].mean()) < STALLED_ACCEPTANCE:
            runner.note(
                f"TaRB accepted {rate:.1%} of its proposals in warm-up, so it will hardly move. "
                "Try smaller blocks (a lower tau), or NUTS."
            )
        return run

    def advance(
        self, target: Target, state: TarbState, count: int
    ) -> Calls[tuple[TarbState, Arrays]]:
        """Each draw is NUTS's jumps, an assignment to a component, a sweep, and a mirroring."""
        x, lp, seed, mixture, done = state
        bases = [make_basis(mixture, k, self.decorrelate) for k in range(len(mixture.means))]
        log_terms, bases = jax.device_put((target.log_terms, bases))
        geometry = block.make_geometry(mixture, mixture.roots, flips=target.flips)
        n, draws = target.dimension, []
        for rng in generators(seed, done, count):
            if len(bases) > 1 or target.flips:
                x, lp = yield from block.jumps(log_terms, geometry, rng, x, lp)
            (x,), (k,) = mixture.assign(rng, x[None])
            blocks = random_blocks(rng, np.arange(n), self.tau)
            plan = make_plan(rng, blocks, n, self.nu, self.steps)
            end = yield Call(SWEEPS[self.tailoring], log_terms, (bases[k], x, np.asarray(lp), plan))
            x, lp = mixture.random_signs(rng, 1)[0] * np.asarray(end.position), float(end.lp)
            draws.append(
                {
                    "position": x,
                    "lp": lp,
                    "acceptance_rate": float(end.acceptance) / len(blocks),
                    "blocks": len(blocks),
                    "block_size": n / len(blocks),
                    "repairs": int(end.repairs),
                }
            )
        return TarbState(x, lp, seed, mixture, done + count), stack_arrays(draws)
