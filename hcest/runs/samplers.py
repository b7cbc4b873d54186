"""The samplers by name, and drawing from each until the verdict or a cap says to stop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

from hcest.errors import InputError, unknown_name
from hcest.posterior.posterior import Posterior
from hcest.runs.diagnostics import FEWEST_DRAWS, Statistics, mixing_faults, statistics
from hcest.runs.draws import Draws
from hcest.runs.edges import Surroundings, surroundings
from hcest.samplers.nuts import Nuts
from hcest.samplers.protocol import Run, Sampler
from hcest.samplers.smc import Smc
from hcest.samplers.steps import SamplerError, StepRunner
from hcest.samplers.tarb import Tarb

SAMPLERS: dict[str, type[Sampler]] = {"nuts": Nuts, "tarb": Tarb, "smc": Smc}
# A chain may take this many draws for each one with stable errors that it keeps.
MOST_DRAWS_PER_KEPT = 10


@dataclass(frozen=True)
class Sampling:
    """`draws` includes those with unstable errors. Each chain keeps `count` stable ones."""

    run: Run
    draws: Draws
    count: int

    @property
    def failure(self) -> str | None:
        return self.run.failure

    @cached_property
    def surroundings(self) -> Surroundings:
        return surroundings(self.draws.posterior, self.draws.kept(self.count).sampled["position"])


def make_sampler(name: str, settings: Mapping[str, Any]) -> Sampler:
    if name not in SAMPLERS:
        raise unknown_name("sampler", name, SAMPLERS)
    defaults = {each.name: each.default for each in fields(SAMPLERS[name])}
    for key, value in settings.items():
        if key not in defaults:
            raise unknown_name("setting", key, defaults, f"the settings of {name}")
        kind = type(defaults[key])
        if type(value) is not kind and (kind, type(value)) != (float, int):
            raise InputError(
                f"{name}'s {key} must be a value like {defaults[key]!r}, not {value!r}."
            )
    return SAMPLERS[name](**settings)


def sample(
    posterior: Posterior,
    sampler: Sampler,
    chains: int,
    count: int | None,
    seed: int,
    runner: StepRunner,
) -> Sampling:
    """Draws `count` stable draws for each chain or, without a count, until the chains mix."""
    run = sampler.start(posterior.target, chains, count, seed, runner)
    most = count or run.max_length

    def table(length: int) -> Statistics:
        return statistics(draws.kept(length).diagnosed())

    def efficiency(length: int) -> float:
        return min(row["ess_bulk"] for row in table(length).values()) / (chains * length)

    # The tuning is judged at the same draws whatever `count` is, so that a run can be extended.
    draws, wanted, judged = Draws(posterior), run.first_length, 0
    while True:
        have = _reach(run, draws, min(wanted, most))
        checks = [length for length in (run.first_length, *run.later_checks) if length > judged]
        if checks and have >= checks[0]:
            judged = checks.pop(0)
            if run.retune(partial(efficiency, judged), is_late=judged > run.first_length):
                draws, wanted, judged = Draws(posterior), run.first_length, 0
                continue
        if not wanted <= have < most or not (count or mixing_faults(table(have), run.margin)):
            break
        wanted = min(count or math.ceil(run.growth * have), most, *checks)
    kept = min(_reach(run, draws, count) if count else have, most)
    if kept < FEWEST_DRAWS:
        raise SamplerError(
            run.failure
            or "A chain has almost no draws with stable measurement errors. The data may trend "
            "more than the model and its errors can; check the observables, or try --errors var1."
        )
    return Sampling(run, draws, kept)


def _reach(run: Run, draws: Draws, wanted: int) -> int:
    """Extends the run until each chain has that many stable draws, if it can. Returns the number
    that every chain has."""
    limit, have = MOST_DRAWS_PER_KEPT * wanted, 0
    while True:
        if run.length:
            draws.update(run.draws)
            have = draws.available
        needed = wanted * run.length / max(have, 1) if run.length else wanted
        if have >= wanted or run.length >= limit or not run.extend(min(needed, limit)):
            return have
