"""Running Markov chains in resumable segments."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from hcest.devices import works_in_batches
from hcest.samplers.calls import Calls, run_batched, run_per_chain
from hcest.samplers.protocol import Run
from hcest.samplers.steps import Arrays, StepRunner, from_arrays, one_of, stack_arrays, to_arrays
from hcest.target import Target

SEGMENT = 100  # draws of one chain in one step
STATE_PREFIX = "state."

State = TypeVar("State")


class Kernel(Protocol[State]):
    def advance(self, target: Target, state: State, count: int) -> Calls[tuple[State, Arrays]]:
        """The state after `count` more draws, and those draws. The state is a named tuple that
        holds the chain's tuning too. Two short calls must give what one long call gives."""


@dataclass
class Chains(Run, Generic[State]):
    """Markov chains that one kernel continues. `name` begins the names of their steps."""

    kernel: Kernel[State]
    target: Target
    states: list[State]
    runner: StepRunner
    name: str
    # Counts that the first release did not store. They are zero in the segments that it made.
    later_statistics: ClassVar[tuple[str, ...]] = ()

    def extend(self, length: float) -> bool:
        # Runs of any length are made of the same whole segments, so one can extend another.
        length = SEGMENT * math.ceil(length / SEGMENT)
        self.runner.stage(f"sampling to draw {length}", len(self.states) * (length - self.length))
        self.advance_to(length)
        return True

    def advance_to(self, length: int) -> Arrays:
        """Continues each chain to exactly `length` draws, and returns all the draws."""
        every = range(len(self.states))
        groups: list[Sequence[int]] = [every] if works_in_batches() else [[i] for i in every]
        ends = self.runner.each(partial(self._advance_group, length), groups)
        states, draws = zip(*(end for group in ends for end in group), strict=True)
        self.states, self.draws = list(states), stack_arrays(draws)
        return self.draws

    def _advance_group(self, length: int, group: Sequence[int]) -> list[tuple[State, Arrays]]:
        states, done = [self.states[chain] for chain in group], self.length
        parts = [{key: [draws[chain]] for key, draws in self.draws.items()} for chain in group]
        while done < length:
            count = min(SEGMENT - done % SEGMENT, length - done)
            # Even in a batch each chain has its own step, so a run can resume on other devices.
            segments = cache(partial(self._segments, tuple(states), count))
            for row, chain in enumerate(group):
                name = f"{self.name}-chain{chain}-{done}-{done + count}"
                stored = self.runner.step(name, partial(one_of, segments, row), count)
                states[row] = from_arrays(type(states[row]), stored, STATE_PREFIX)
                unknown = {key: np.zeros(count, int) for key in self.later_statistics}
                for key, draws in (unknown | stored).items():
                    if not key.startswith(STATE_PREFIX):
                        parts[row].setdefault(key, []).append(draws)
            done += count
        joined = [{key: np.concatenate(own[key]) for key in own} for own in parts]
        return list(zip(states, joined, strict=True))

    def _segments(self, states: Sequence[State], count: int) -> list[Arrays]:
        chains = [self.kernel.advance(self.target, state, count) for state in states]
        ends = run_batched(chains) if works_in_batches() else map(run_per_chain, chains)
        return [draws | to_arrays(state, STATE_PREFIX) for state, draws in ends]


def generators(seed: int, done: int, count: int) -> Iterator[np.random.Generator]:
    """One generator for each further draw, so that a chain does not depend on where it is cut."""
    return (np.random.default_rng([seed, draw]) for draw in range(done, done + count))
