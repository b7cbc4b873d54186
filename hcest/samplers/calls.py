"""A chain's calls of compiled code, made for one chain at a time or for a batch of chains.

A chain is a generator that yields each call and is sent its result. The same sampler code can
therefore run in a thread on a CPU and in a batch on a GPU.
"""

from collections.abc import Callable, Generator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from hcest.devices import map_rows
from hcest.programs import program
from hcest.target import LogTerms

Result = TypeVar("Result")


class Call(NamedTuple):
    """function(log_terms, *arguments), where only the arguments differ between chains."""

    function: Callable[..., Any]
    log_terms: LogTerms
    arguments: tuple[Any, ...]


Calls: TypeAlias = Generator[Call, Any, Result]


def run_per_chain(chain: Calls[Result]) -> Result:
    answer = None
    while True:
        try:
            function, log_terms, arguments = chain.send(answer)
        except StopIteration as stop:
            return stop.value
        answer = function(log_terms, *arguments)


def run_batched(chains: Sequence[Calls[Result]]) -> list[Result]:
    """The chains must call the same functions in the same order, as those of one run do."""
    answers: list[Any] = [None] * len(chains)
    while True:
        calls, results = [], []
        for chain, answer in zip(chains, answers, strict=True):
            try:
                calls.append(chain.send(answer))
            except StopIteration as stop:
                results.append(stop.value)
        if not calls:
            return results
        if results or len({call.function for call in calls}) > 1:
            raise RuntimeError("The chains of one batch made different calls.")
        batch = batched(calls[0].function, calls[0].log_terms, stacked_arguments(calls))
        on_host = jax.device_get(batch)
        answers = [jax.tree.map(itemgetter(row), on_host) for row in range(len(calls))]


def stacked_arguments(calls: Sequence[Call]) -> tuple[Any, ...]:
    """The calls' arguments, padded with the first call's so that all devices get as many."""
    padded = [*calls, *[calls[0]] * (-len(calls) % jax.device_count())]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(call.arguments for call in padded))


@program(static_argnums=0)
def batched(function: Callable[..., Any], log_terms: LogTerms, rows: tuple[Any, ...]) -> Any:
    return map_rows(lambda arguments: function(log_terms, *arguments), rows)
