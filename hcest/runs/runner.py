"""Running a sampler's steps with threads, a checkpoint and a progress display."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from typing import Any

from hcest.backend import available_cores
from hcest.runs.checkpoint import Checkpoint, DamagedStep
from hcest.runs.progress import Display
from hcest.samplers.steps import Arrays, Item, Result, StepRunner

# Windows cannot interrupt a wait, so the main thread wakes this often (in seconds) to see Ctrl-C.
WAKE_INTERVAL = 0.2


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], stopping: threading.Event, threads: int
) -> list[Result]:
    """Returns `work(item)` for each item, computed in several threads.

    Compiled code releases Python's lock, so the threads use all cores, however JAX was started. A
    failure or Ctrl-C sets `stopping`, and is raised once the threads have ended.
    """
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(work, item) for item in items]
            unfinished = set(futures)
            while unfinished:
                finished, unfinished = wait(unfinished, WAKE_INTERVAL, FIRST_EXCEPTION)
                if unfinished and any(future.exception() for future in finished):
                    stopping.set()
        except KeyboardInterrupt:
            stopping.set()
            pool.shutdown(cancel_futures=True)
            raise
    for future in futures:
        if (error := future.exception()) and not isinstance(error, CancelledError):
            raise error
    return [future.result() for future in futures]


class CheckpointedRunner(StepRunner):
    """Shows each step's progress and saves its result. A saved step is not done again."""

    def __init__(self, label: str, display: Display, checkpoint: Checkpoint | None) -> None:
        self.threads = available_cores()
        self.notes: list[str] = []
        self._label, self._display, self._checkpoint = label, display, checkpoint
        self._last_restored: str | None = None

    def step(self, name: str, work: Callable[[], dict[str, Any]], units: float = 0) -> Arrays:
        if self._display.stopping.is_set():
            raise CancelledError
        record = self._restore(name)
        computed = record is None
        if record is None:
            if restored := self._last_restored:
                self._last_restored = None
                self._display.say(self._label, f"resuming after the saved step {restored}")
            record = super().step(name, work)
            if self._checkpoint:
                self._checkpoint.write(name, record)
        self._display.advance(self._label, units, computed)
        return record

    def _restore(self, name: str) -> Arrays | None:
        try:
            record = self._checkpoint.read(name) if self._checkpoint else None
        except DamagedStep as damaged:
            self._display.say(self._label, f"{damaged} is damaged; doing that step again")
            return None
        if record is not None:
            self._last_restored = name
        return record

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return in_threads(work, items, self._display.stopping, self.threads)

    def stage(self, label: str, units: float) -> None:
        if self._display.stopping.is_set():
            raise CancelledError
        self._display.stage(self._label, label, units)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self._display.say(self._label, message)
