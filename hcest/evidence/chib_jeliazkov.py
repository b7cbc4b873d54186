"""Chib and Jeliazkov's (2001) estimator: the posterior ordinate from reduced runs of TaRB.

At a point u* with fixed blocks 1, ..., B, evidence = density(u*) / ordinate(u*), and the ordinate
is a product over the blocks of

    p(u*_b | u*_1..b-1) = E[a(u_b -> u*_b) q(u*_b)] / E[a(u*_b -> u_b)],

with q the tailored proposal and a the acceptance probability. The upper mean is over a run that
holds blocks 1 to b - 1 at u*, the lower over one that holds block b too, with u_b drawn from q.
All this is done for the density times the responsibility r_k of one component of a fitted mixture.
The main run gives the mass of that product, which accounts for the mirror image and other modes.
"""

from collections import defaultdict
from functools import partial

import jax
import numpy as np
from scipy.special import gammaln, logsumexp

from hcest.arrays import NumpyArray
from hcest.evidence.averages import ByDraw, Positions, log_mean, variance_of_mean
from hcest.evidence.elliptical import TOO_FEW_DRAWS, fit_elliptical
from hcest.evidence.estimate import Estimate
from hcest.samplers.adaptation import fit_mixture
from hcest.samplers.steps import Arrays, StepRunner, stack_arrays
from hcest.samplers.tarb import Tarb
from hcest.samplers.tarb.sweep import SweepState, make_basis, make_plan, random_blocks, sweep
from hcest.target import Target

BLOCK_SIZE = 6
REDUCED_CHAINS = 2
REDUCED_DRAWS = 400  # per chain
BURN_IN_SHARE = 0.1
# With fewer effective terms in a mean, its standard error is itself unreliable.
FEWEST_WEIGHTY_DRAWS = 10
LARGEST_SOUND_ERROR = 1.0


def chib_jeliazkov(
    target: Target,
    positions: Positions,
    lp: ByDraw,
    seed: int,
    runner: StepRunner,
    tarb: Tarb | None = None,
    draws: int = REDUCED_DRAWS,
    block_size: int = BLOCK_SIZE,
) -> Estimate:
    """`positions` may come from any sampler. `tarb` sets the reduced runs' tailoring."""
    if fit_elliptical(target, positions) is None:
        return Estimate(None, warning=TOO_FEW_DRAWS)
    points = positions.reshape(-1, target.dimension)
    runs = ReducedRuns(target, tarb or Tarb(), points, lp.ravel(), block_size)
    count = len(runs.blocks)
    runner.stage("Chib-Jeliazkov reduced runs", (count + 1) * REDUCED_CHAINS)

    def run(task: tuple[int, int]) -> Arrays:
        held, chain = task
        rng = np.random.default_rng([seed, held, chain])
        if held:
            work = partial(runs.reduced, held, draws, rng)
        else:
            part = np.array_split(np.arange(len(points)), REDUCED_CHAINS)[chain]
            chosen = np.linspace(part[0], part[-1], min(2 * draws, len(points) // 2)).astype(int)
            work = partial(runs.main, points[chosen], lp.ravel()[chosen], rng)
        return runner.step(f"chib-jeliazkov-run{held}-chain{chain}", work, 1)

    tasks = [(held, chain) for held in range(count + 1) for chain in range(REDUCED_CHAINS)]
    records = runner.each(run, tasks)
    by_run = [records[i : i + REDUCED_CHAINS] for i in range(0, len(tasks), REDUCED_CHAINS)]
    return _combine([*map(stack_arrays, by_run)], runs)


def _combine(by_run: list[Arrays], runs: "ReducedRuns") -> Estimate:
    log_peak = runs.peak_lp + runs.log_r(runs.peak)
    log_ordinate = -np.linalg.slogdet(runs.basis.axes)[1]
    variance, fewest = 0.0, np.inf
    for record in by_run:
        influence = 0.0  # A run's two means are correlated, so they have one joint error.
        for key, log_values in record.items():
            sign = 1 if key == "arriving" else -1
            log_average, terms = log_mean(log_values)
            log_ordinate += sign * log_average
            influence = influence + sign * terms
            fewest = min(fewest, terms.size / np.mean(terms**2))
        variance += variance_of_mean(np.asarray(influence))
    if not np.isfinite(log_ordinate):
        return Estimate(None, warning="A reduced run accepted no proposal. Use bridge sampling.")
    se, warning = float(np.sqrt(variance)), None
    if fewest < FEWEST_WEIGHTY_DRAWS or se > LARGEST_SOUND_ERROR:
        warning = (
            "A few draws of the reduced runs carry most of the weight, so the value is probably "
            "too high and its standard error too low."
        )
    details = {"block_sizes": [len(block) for block in runs.blocks]}
    return Estimate(float(log_peak - log_ordinate), se, warning, details)


class ReducedRuns:
    """The runs around `peak`, which is u*: the best draw under the heaviest component."""

    def __init__(
        self, target: Target, tarb: Tarb, points: NumpyArray, lp: NumpyArray, block_size: int
    ) -> None:
        mixture = fit_mixture(target, points)
        self.target, self.tarb, self.mirror = target, tarb, mixture.mirror
        self.basis = make_basis(mixture, int(np.argmax(mixture.log_weights)), tarb.decorrelate)
        self.on_device = jax.device_put((target.log_terms, self.basis))
        self.blocks = np.array_split(range(target.dimension), -(-target.dimension // block_size))
        images = np.concatenate([points, points * mixture.mirror])
        best = np.argmax(np.tile(lp, 2) + self.log_r(images))
        self.peak, self.peak_lp = images[best], float(lp[best % len(lp)])

    def main(self, points: NumpyArray, lp: NumpyArray, rng: np.random.Generator) -> Arrays:
        """The first block's upper mean over the main run, weighted by r_k."""
        images = np.stack([points, points * self.mirror])
        log_r = np.array([self.log_r(image) for image in images])
        sides = np.argmax(log_r + rng.gumbel(size=log_r.shape), axis=0)
        arriving = self._arriving(0, images[sides, np.arange(len(points))], lp, rng)
        return {"arriving": arriving + logsumexp(log_r, axis=0) - np.log(2)}

    def reduced(self, held: int, draws: int, rng: np.random.Generator) -> Arrays:
        """With `held` blocks at u*: the last one's lower mean, and the next one's upper mean."""
        free = self.blocks[held:]
        position, lp = self.peak, np.asarray(self.peak_lp)
        kept = defaultdict(list)
        for draw in range(-round(BURN_IN_SHARE * draws) if free else 0, draws):
            if free:
                blocks = random_blocks(rng, np.concatenate(free), self.tarb.tau)
                position, lp = jax.device_get(self._sweep(position, lp, blocks, rng)[:2])
            if draw >= 0:
                kept["position"].append(position)
                kept["lp"].append(lp)
                away = self._sweep(position, lp, [self.blocks[held - 1]], rng)
                kept["leaving"].append(np.asarray(away.acceptance))
        with np.errstate(divide="ignore"):
            record = {"leaving": np.log(np.array(kept["leaving"]))}
        if free:
            record["arriving"] = self._arriving(
                held, np.array(kept["position"]), np.array(kept["lp"]), rng
            )
        return record

    def log_r(self, points: NumpyArray) -> NumpyArray:
        return self.basis.normals.log_responsibilities(points)[..., 0]

    def _arriving(
        self, index: int, points: NumpyArray, lp: NumpyArray, rng: np.random.Generator
    ) -> NumpyArray:
        """ln a(u_b -> u*_b) q(u*_b) = ln min(q(u*_b), q(u_b) density(u*_b) / density(u_b))."""
        block, basis, nu = self.blocks[index], self.basis, self.tarb.nu
        size = len(block)
        current = (points - basis.origin) @ basis.inverse_axes[block].T
        aim = basis.inverse_axes[block] @ (self.peak - basis.origin)
        arrived = points + (aim - current) @ basis.axes[:, block].T
        gain = np.add(*self.target.terms_at(arrived)) + self.log_r(arrived)
        gain -= lp + self.log_r(points)

        values = []
        for point, point_lp, u, rise in zip(points, lp, current, gain, strict=True):
            proposal = jax.device_get(self._sweep(point, point_lp, [block], rng).proposal)
            ends = np.pad([aim, u], ((0, 0), (0, len(point) - size)))
            at_aim, at_current = (proposal.log_density(end, size, nu) for end in ends)
            values.append(min(at_aim, at_current + rise))
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu * np.pi)
        return constant + np.array(values)

    def _sweep(
        self,
        position: NumpyArray,
        lp: NumpyArray,
        blocks: list[NumpyArray],
        rng: np.random.Generator,
    ) -> SweepState:
        plan = make_plan(rng, blocks, len(position), self.tarb.nu, self.tarb.steps)
        return sweep(*self.on_device, position, np.asarray(lp), plan, tailoring=self.tarb.tailoring)
