"""The search for the modes of a density from many starts."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import islice
from typing import Annotated, NamedTuple

import numpy as np

from hcest.arrays import NumpyArray
from hcest.samplers.edges import TOUCHING
from hcest.samplers.optimum import (
    Maximum,
    Objective,
    is_usable,
    negative_hessian,
    objective_of,
    rough_maxima,
)
from hcest.samplers.steps import SamplerError, StepRunner, StoredAs, one_of
from hcest.target import Points, Target

STARTS = 24
TRIES_PER_START = 20
# After the first, which the others can stop at, searches run in groups of this size.
GROUP = 8
MAX_ITERATIONS = 400
# Two maxima count as one if they are this close, in standard deviations at the best maximum.
SAME_MODE = 0.1
# Coordinates have priors of scale 1, so this curvature is assumed where the density has less.
LEAST_CURVATURE = 0.3


class Modes(NamedTuple):
    """The distinct modes, best first. `precision` is minus the Hessian at the best one."""

    position: Points
    lp: Annotated[NumpyArray, "point"]
    precision: Annotated[NumpyArray, "coordinate coordinate", StoredAs("hessian")]


def find_maxima(
    objective: Objective,
    candidates: Iterable[NumpyArray],
    count: int,
    known_starts: Iterable[NumpyArray],
    runner: StepRunner,
    search: Callable[[Points, list[Maximum]], list[Maximum]],
) -> list[Maximum]:
    """The maxima, best first, that the search reaches from the first `count` candidates and from
    all the known starts. Points at which there is no value are passed over. `search` gets a group
    of starts, and the maxima of the groups before it."""

    def choose_starts() -> dict[str, Points]:
        starts = list(islice((x for x in candidates if is_usable(*objective(x))), count))
        starts += [x for x in known_starts if is_usable(*objective(x))]
        if not starts:
            raise SamplerError(
                f"The density is zero at all of {count * TRIES_PER_START} starting points. "
                "Check that the priors cover values at which the model can be solved."
            )
        return {"position": np.array(starts)}

    # The optimiser is Python code, which threads would only slow down.
    maxima: list[Maximum] = []
    starts = runner.step("starts", choose_starts)["position"]
    for group in filter(len, np.split(starts, range(1, max(len(starts), 2), GROUP))):
        found = cache(partial(search, group, list(maxima)))
        for place in range(len(group)):
            work = partial(one_of, found, place)
            maxima.append(runner.record(Maximum, f"mode-{len(maxima)}", work, 1))
    return sorted(maxima, key=lambda found: -found.value)


def find_modes(target: Target, seed: int, runner: StepRunner) -> Modes:
    """The target's modes, of which mirror images count as one."""
    runner.stage("searching for modes", STARTS + len(target.known_starts))
    objective = objective_of(target)
    candidates = target.draw_starts(np.random.default_rng([seed, 1]), STARTS * TRIES_PER_START)

    def search(starts: Points, earlier: list[Maximum]) -> list[Maximum]:
        distinct = {each.value: each for each in earlier}.values()
        known = [m._replace(position=x) for m in distinct for x in target.images(m.position)]
        return rough_maxima(target.evaluate, starts, known, MAX_ITERATIONS)

    maxima = find_maxima(objective, candidates, STARTS, target.known_starts, runner, search)
    return runner.record(Modes, "modes", partial(_distinct, target, maxima))


def _distinct(target: Target, maxima: list[Maximum]) -> Modes:
    best = maxima[0].position
    precision = precision_at(target, best)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(precision), precision, 0.0))
    whitening = vectors * np.sqrt(np.maximum(np.abs(values), LEAST_CURVATURE))
    positions: list[NumpyArray] = []
    lp = []
    for found in maxima:
        images = target.images(found.position)
        position = min(images, key=lambda image: np.linalg.norm((image - best) @ whitening))
        if all(np.linalg.norm((position - other) @ whitening) > SAME_MODE for other in positions):
            positions.append(position)
            lp.append(found.value)
    return Modes(np.array(positions), np.array(lp), precision)


def precision_at(target: Target, point: NumpyArray) -> NumpyArray:
    """Minus the Hessian of the log density. It holds NaN at the edge of the support."""
    objective = objective_of(target)
    return negative_hessian(objective, point, np.full(len(point), TOUCHING))
