"""NUTS with a dense mass matrix for each component of a Gaussian mixture, and jumps between them.

In warm-up all chains learn one mixture. docs/invariance.md shows why a draw leaves the posterior
invariant.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax
import numpy as np

from hcest.arrays import NumpyArray
from hcest.devices import works_in_batches
from hcest.errors import InputError
from hcest.samplers.adaptation import add_component, inverse_mass_roots, refit
from hcest.samplers.calls import Call, Calls
from hcest.samplers.chains import Chains, generators, jump
from hcest.samplers.edges import NO_PLANES, Planes, scatter, tangent_planes
from hcest.samplers.mixture import GaussianMixture, make_mixture
from hcest.samplers.modes import find_modes
from hcest.samplers.nuts.tree import DEEPEST_TREE, make_metric, pack, transition, unpack
from hcest.samplers.protocol import Retuning, Sampler
from hcest.samplers.starts import mixture_of_modes
from hcest.samplers.steps import Arrays, StepRunner, StoredAs, stack_arrays
from hcest.target import Target, value_and_gradient

# The mixture is fitted again after each of these shares of the warm-up. The rest tunes the step.
PILOTS = (0.05, 0.1, 0.3, 0.4)
PILOT_ACCEPTANCE = 0.8
PILOT_DEPTH = 6
FIRST_STEP_SIZE = 0.2
COMPONENTS = 3
POINTS_PER_COMPONENT_AND_COORDINATE = 20
SMALLEST_WEIGHT = 0.02
# The first draws become more warm-up, at most twice, if they diverge or mix this badly.
MAX_RETUNINGS = 2
RETUNE_DIVERGENT_SHARE = 0.006
RETUNE_EFFICIENCY = 0.05
# A reflection is always accepted, so the step size is also tuned to reflect at under this share of
# the steps. Otherwise it could grow until no step stayed inside the support.
MOST_REFLECTED = 0.3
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
    """

    warmup: int = 800
    target_acceptance: float = 0.95
    max_tree_depth: int = 10

    def __post_init__(self) -> None:
        if self.warmup < 40:
            raise InputError(f"NUTS needs a warmup of at least 40 draws, not {self.warmup}.")
        if not 0 < self.target_acceptance < 1:
            raise InputError("target_acceptance must lie between 0 and 1, say 0.9.")
        if not 1 <= self.max_tree_depth <= DEEPEST_TREE:
            raise InputError(f"max_tree_depth must lie between 1 and {DEEPEST_TREE}.")

    def compile(self, target: Target) -> None:
        """Compiles the transition by asking for a tree of depth 0, which evaluates nothing."""
        if not works_in_batches():
            zero, unit = np.zeros(target.dimension), np.eye(target.dimension)
            metric = make_metric(make_mixture(np.ones(1), zero[None], unit[None], None), 0, unit)
            start = pack(np.random.default_rng(0), zero, zero, 0.0, 1.0, 0)
            transition(jax.device_put(target.log_terms), metric, start)

    def start(
        self, target: Target, chains: int, draws: int | None, seed: int, runner: StepRunner
    ) -> "NutsChains":
        rng, modes = np.random.default_rng([seed, 2]), find_modes(target, seed, runner)
        mixture = mixture_of_modes(target, modes, rng, runner)
        depth = min(PILOT_DEPTH, self.max_tree_depth)
        tuning = Tuning(mixture, mixture.roots, PILOT_ACCEPTANCE, depth)
        states = [
            NutsState(x, *value_and_gradient(target.log_terms, x), int(rng.integers(2**62)), tuning)
            for x in np.resize(mixture.means, (chains, target.dimension))
        ]
        run = NutsChains(self, target, states, runner, "", modes=modes)

        runner.stage("warming up", chains * self.warmup)
        pilots: list[Arrays] = []
        for index, share in enumerate(PILOTS):
            pilot = run.adapt(f"pilot{index}", tuning, round(share * self.warmup))
            # In the first pilot the chains were still leaving the modes, so it serves only once.
            pilots = [*pilots, pilot] if index > 1 else [pilot]
            tuning = run.with_edges(_fitted(tuning, pilots))
        target_acceptance, depth = self.target_acceptance, self.max_tree_depth
        run.tune_step_size(tuning._replace(target_acceptance=target_acceptance, max_depth=depth))
        return run

    def advance(
        self, target: Target, state: NutsState, count: int
    ) -> Calls[tuple[NutsState, Arrays]]:
        """Each draw is a jump, an assignment to a component, a tree, and a random mirroring."""
        x, lp, gradient, seed, tuning, step_size, done, adapted = state
        mixture, log_terms = tuning.mixture, jax.device_put(target.log_terms)
        roots = enumerate(tuning.inverse_mass_roots)
        metrics = [make_metric(mixture, k, root, tuning.edges) for k, root in roots]
        draws = []
        for rng in generators(seed, done, count):
            if jumped := (yield from jump(log_terms, mixture, rng, x, lp)):
                x, lp, gradient = jumped
            (image,), (k,) = mixture.assign(rng, x[None])
            if (image != x).any():
                x, gradient = image, gradient * mixture.mirror
            start = pack(rng, x, gradient, lp, step_size, tuning.max_depth)
            x, gradient, info = unpack((yield Call(transition, log_terms, (metrics[k], start))))
            (signs,) = mixture.random_signs(rng, 1)
            x, lp, gradient = signs * x, info["lp"], signs * gradient
            info |= {"step_size": step_size, "jumped": bool(jumped)}
            draws.append({"position": x, "gradient": gradient, **info})
            if tuning.adapting:
                # This is Robbins and Monro's rule. Its gain falls slowly, to forget the start.
                gain = 2 / (adapted + 4) ** 0.6
                wanted, reflected = tuning.target_acceptance, info["reflections"] / info["n_steps"]
                penalty = (1 - wanted) * reflected / MOST_REFLECTED
                step_size *= np.exp(gain * (info["acceptance_rate"] - penalty - wanted))
            adapted += 1
        after = NutsState(x, lp, gradient, seed, tuning, step_size, done + count, adapted)
        return after, stack_arrays(draws)


@dataclass
class NutsChains(Chains[NutsState]):
    kernel: Nuts
    later_statistics = ("reflections",)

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

    def retune(self, efficiency: Callable[[], float]) -> bool:
        if len(self.retunings) == MAX_RETUNINGS:
            return False
        divergent_share, found = float(self.draws["diverging"].mean()), efficiency()
        diverged = divergent_share > RETUNE_DIVERGENT_SHARE
        if not (diverged or found < RETUNE_EFFICIENCY):
            return False
        tuning = self.with_edges(_fitted(self.states[0].tuning, [self.draws]))
        stricter = tuning.target_acceptance + diverged * 0.6 * (1 - tuning.target_acceptance)
        reason = "divergences" if diverged else "slow mixing"
        self.retunings += (Retuning(reason, self.length, divergent_share, found, stricter),)
        self.tune_step_size(tuning._replace(target_acceptance=stricter))
        return True


def _fitted(tuning: Tuning, runs: list[Arrays]) -> Tuning:
    """Fits the mixture and the mass matrices to the runs' draws. Components are split as far as
    the draws allow, since a part of the posterior that needs its own may have no mode."""
    points, gradients = (
        np.vstack([chain for run in runs for chain in run[k]]) for k in ("position", "gradient")
    )
    n = points.shape[1]
    mixture = refit(tuning.mixture, points, steps=2, old_weight=n)
    wanted = min(COMPONENTS, len(points) // (POINTS_PER_COMPONENT_AND_COORDINATE * n))
    if wanted > 1:
        weights, used = np.exp(mixture.log_weights), mixture.log_weights > np.log(SMALLEST_WEIGHT)
        moments = mixture.means[used], mixture.covariances[used]
        mixture = make_mixture(weights[used], *moments, mixture.mirror)
    while len(mixture.means) < wanted and (np.ptp(points, axis=0) > 0).all():
        mixture = add_component(mixture, points)
    roots = inverse_mass_roots(mixture, points, gradients)
    return tuning._replace(mixture=mixture, inverse_mass_roots=roots)
