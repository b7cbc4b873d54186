"""NUTS with a dense mass matrix for each component of a Gaussian mixture, and jumps between them.

In warm-up all chains learn one mixture. docs/invariance.md shows why a draw leaves the posterior
invariant.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

import jax
import numpy as np

from hcest.arrays import NumpyArray
from hcest.devices import works_in_batches
from hcest.errors import InputError
from hcest.samplers.adaptation import refined
from hcest.samplers.calls import Call, Calls
from hcest.samplers.chains import Chains, generators
from hcest.samplers.edges import NO_PLANES, Planes, scatter, tangent_planes
from hcest.samplers.mixture import MAX_COMPONENTS, GaussianMixture
from hcest.samplers.modes import find_modes
from hcest.samplers.nuts import block
from hcest.samplers.nuts.tree import DEEPEST_TREE
from hcest.samplers.optimum import objective_of
from hcest.samplers.protocol import Retuning, Sampler
from hcest.samplers.starts import mixture_of_modes, start_near
from hcest.samplers.steps import Arrays, StepRunner, StoredAs
from hcest.target import Target

# The mixture is fitted again after each of these shares of the warm-up. The rest tunes the step.
PILOTS = (0.05, 0.1, 0.3, 0.4)
SHORTEST_WARMUP = 40
PILOT_ACCEPTANCE = 0.8
PILOT_DEPTH = 6
FIRST_STEP_SIZE = 0.2
# Chains start this many times as widely scattered as the normal approximation at their mode.
DISPERSION = 2.0
# Warm-up may end after a pilot in which no coordinate's successive draws were correlated by more.
WELL_MIXED = 0.45
# More components fit better, but each confines its trajectories to a smaller region. So the
# last one is added only if the chains must be tuned again.
COMPONENTS = 3
# The first draws become more warm-up, at most twice, if they diverge or mix this badly.
MAX_RETUNINGS = 2
RETUNE_DIVERGENT_SHARE = 0.006
RETUNE_EFFICIENCY = 0.05
# Chains may find a part of the posterior only later, and then stick in it for want of a component.
LATER_CHECKS, LATE_EFFICIENCY = (1500, 3000, 6000), 0.02
EDGE_PROBES = 512


class Tuning(NamedTuple):
    """What all chains share. While `adapting`, each steers its step size towards the target."""

    mixture: GaussianMixture
    inverse_mass_roots: Annotated[NumpyArray, "component coordinate coordinate", StoredAs("axes")]
    target_acceptance: Annotated[float, StoredAs("acceptance")]
    max_depth: int
    adapting: bool = True
    edges: Planes = NO_PLANES


class NutsState(NamedTuple):
    position: NumpyArray
    lp: float
    gradient: NumpyArray
    seed: Annotated[int, StoredAs("stream")]
    tuning: Tuning
    step_size: float = FIRST_STEP_SIZE
    draw_count: Annotated[int, StoredAs("draws")] = 0
    adaptation_count: Annotated[int, StoredAs("tuned")] = 0


@dataclass(frozen=True)
class Nuts(Sampler):
    """The settings of NUTS.

    warmup: draws per chain that are discarded, and that tune the mass matrices and the step size.
    target_acceptance: the mean acceptance that the step size is tuned to.
    max_tree_depth: a draw takes at most 2 to this power steps.
    stop_early: whether warm-up ends as soon as the chains mix well, and convergence is first judged
        after 300 draws and not 1,000.
    """

    warmup: int = 400
    target_acceptance: float = 0.85
    max_tree_depth: int = 10
    stop_early: bool = True
    first_defaults: ClassVar[dict[str, Any]] = dict(
        warmup=800, target_acceptance=0.95, stop_early=False
    )

    def __post_init__(self) -> None:
        if self.warmup < SHORTEST_WARMUP:
            raise InputError(
                f"NUTS needs a warmup of at least {SHORTEST_WARMUP} draws, not {self.warmup}."
            )
        if not 0 < self.target_acceptance < 1:
            raise InputError("target_acceptance must lie between 0 and 1, say 0.9.")
        if not 1 <= self.max_tree_depth <= DEEPEST_TREE:
            raise InputError(f"max_tree_depth must lie between 1 and {DEEPEST_TREE}.")

    def adopt(self, target: Target) -> Target:
        return target if works_in_batches() else block.BlockTarget(**vars(target))

    def start(
        self, target: Target, chains: int, draws: int | None, seed: int, runner: StepRunner
    ) -> "NutsChains":
        rng, modes = np.random.default_rng([seed, 2]), find_modes(target, seed, runner)
        mixture = mixture_of_modes(target, modes, rng, runner)
        depth = min(PILOT_DEPTH, self.max_tree_depth)
        tuning = Tuning(mixture, mixture.roots, PILOT_ACCEPTANCE, depth)
        states = []
        for chain, own_seed in enumerate(rng.integers(2**62, size=chains).tolist()):
            # R-hat can show that chains have not mixed only if they began apart.
            x = start_near(target, mixture, chain % len(mixture.means), rng, DISPERSION)[0]
            states.append(NutsState(x, *objective_of(target)(x), own_seed, tuning))
        run = NutsChains(self, target, states, runner, "", modes=modes)
        if self.stop_early:
            run.first_length, run.growth, run.margin = 300, 1.15, 0.1
            run.later_checks = LATER_CHECKS

        runner.stage("warming up", chains * self.warmup)
        pilots: list[Arrays] = []
        for index, share in enumerate(PILOTS):
            pilot = run.adapt(f"pilot{index}", tuning, round(share * self.warmup))
            # In the first pilot the chains were still leaving their starts, so it serves only once.
            pilots = [*pilots, pilot] if index > 1 else [pilot]
            is_enough = bool(self.stop_early and index and mixes_well(target, pilot["position"]))
            # Nothing is split for the sake of chains that mix well already.
            most = COMPONENTS if index and not is_enough else 1
            tuning = run.with_edges(fitted(tuning, pilots, most))
            if is_enough:
                break
        target_acceptance, depth = self.target_acceptance, self.max_tree_depth
        run.tune_step_size(tuning._replace(target_acceptance=target_acceptance, max_depth=depth))
        return run

    def advance(
        self, target: Target, state: NutsState, count: int
    ) -> Calls[tuple[NutsState, Arrays]]:
        x, lp, gradient, seed, tuning, step_size, done, adapted = state
        log_terms, parts = jax.device_put(target.log_terms), []
        geometry = block.make_geometry(
            tuning.mixture, tuning.inverse_mass_roots, tuning.edges, target.flips
        )
        wanted = tuning.target_acceptance * tuning.adapting
        for made in range(0, count, block.BLOCK):
            size = min(block.BLOCK, count - made)
            request = block.Request(size, tuning.max_depth, lp, step_size, wanted, adapted + made)
            rows = block.random_rows(generators(seed, done + made, size), len(x))
            packed = block.pack(request, np.append(x, gradient), rows)
            result = yield Call(block.draw_block, log_terms, (geometry, packed))
            draws, step_size = block.unpack(result, size)
            x, lp, gradient = (draws[key][-1] for key in ("position", "lp", "gradient"))
            parts.append(draws)
        after = NutsState(x, lp, gradient, seed, tuning, step_size, done + count, adapted + count)
        return after, {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


@dataclass
class NutsChains(Chains[NutsState]):
    kernel: Nuts
    later_statistics = ("reflections", "subdivisions", "irreversible")

    def with_edges(self, tuning: Tuning) -> Tuning:
        """If the latest draws met an edge of the support, finds the planes to reflect in."""
        if not self.draws["reflections"].any():
            return tuning

        def find() -> Arrays:
            draws = self.draws["position"].reshape(-1, self.target.dimension)
            probes = scatter(self.target, draws, EDGE_PROBES, np.random.default_rng(0))
            outside = ~np.isfinite(np.add(*self.target.terms_at(probes.points)))
            return {"planes": tangent_planes(self.target, probes.take(outside))}

        planes = self.runner.step(f"{self.name}-edges", find)["planes"]
        return tuning._replace(edges=planes) if len(planes) else tuning

    def adapt(self, name: str, tuning: Tuning, length: int) -> Arrays:
        """Warm-up draws under this tuning, over which the step size adapts anew."""
        tuning = tuning._replace(adapting=True)
        self.states = [state._replace(tuning=tuning, adaptation_count=0) for state in self.states]
        self.name, self.draws = name, {}
        return self.advance_to(length)

    def tune_step_size(self, tuning: Tuning) -> None:
        """The last stretch of warm-up, after which the tuning is fixed and the draws are kept."""
        warmup = self.kernel.warmup
        length = warmup - sum(round(share * warmup) for share in PILOTS)
        if self.kernel.stop_early:
            length = (length + 1) // 2
        if self.retunings:
            self.runner.stage("tuning again", len(self.states) * length)
        sizes = self.adapt(f"tuning{len(self.retunings) or ''}", tuning, length)["step_size"]
        # One chain may have tuned in an easy corner, so all take the same step size.
        step_size = float(np.exp(np.log(sizes[:, length // 4 :]).mean()))
        self.states = [
            state._replace(step_size=step_size, tuning=state.tuning._replace(adapting=False))
            for state in self.states
        ]
        self.name, self.draws = f"run{len(self.retunings)}", {}

    def retune(self, efficiency: Callable[[], float], is_late: bool = False) -> bool:
        if len(self.retunings) >= MAX_RETUNINGS * (1 + is_late):
            return False
        divergent_share, found = float(self.draws["diverging"].mean()), efficiency()
        diverged = divergent_share > RETUNE_DIVERGENT_SHARE
        if not (diverged or found < (LATE_EFFICIENCY if is_late else RETUNE_EFFICIENCY)):
            return False
        tuning = self.with_edges(fitted(self.states[0].tuning, [self.draws], MAX_COMPONENTS))
        stricter = tuning.target_acceptance + diverged * 0.6 * (1 - tuning.target_acceptance)
        reason = "divergences" if diverged else "slow mixing"
        self.retunings += (Retuning(reason, self.length, divergent_share, found, stricter),)
        self.tune_step_size(tuning._replace(target_acceptance=stricter))
        self.first_length = min(2 * self.first_length, 1000)
        return True


def mixes_well(target: Target, positions: NumpyArray) -> bool:
    """Chains that stay apart count as correlated too, since all share one mean here."""
    x = target.fold(positions)
    x = x - x.mean(axis=(0, 1))
    lagged, variance = np.mean(x[:, 1:] * x[:, :-1], axis=(0, 1)), np.mean(x * x, axis=(0, 1))
    return bool((lagged < WELL_MIXED * variance).all())


def fitted(tuning: Tuning, runs: list[Arrays], most: int) -> Tuning:
    """Fits the mixture to the runs' draws. Its covariances are the inverse mass matrices."""
    points, gradients = (
        np.vstack([chain for run in runs for chain in run[k]]) for k in ("position", "gradient")
    )
    mixture = refined(tuning.mixture, points, gradients, most)
    return tuning._replace(mixture=mixture, inverse_mass_roots=mixture.roots)
