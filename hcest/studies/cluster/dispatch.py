"""Assigning jobs to Dask workers.

Dask's scheduler knows nothing of compiled code. It would spread each kind of job over all workers,
and each of them would then compile every kind. So jobs are assigned here, one to a worker at a
time. If a worker is lost, its job goes to another.
"""

import pickle
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from importlib.metadata import version
from typing import Any, NamedTuple

import cloudpickle
from distributed import KilledWorker

from hcest.errors import InputError
from hcest.studies.cluster.launch import Pool
from hcest.studies.cluster.worker import Failure, UnusableWorker, run_packed

MOST_TRIES = 3
# The seconds between checks for workers that have come or gone.
POLL_INTERVAL = 0.5
# The seconds between reminders that there is no worker yet.
WAITING_INTERVAL = 60.0


class _Running(NamedTuple):
    name: str
    kind: Hashable
    future: Future[Any]


class PendingJobs:
    """The jobs that no worker has yet, by kind."""

    def __init__(self, kinds: Mapping[Hashable, list[str]]) -> None:
        self._names = {kind: deque(names) for kind, names in kinds.items()}
        self._kind_of: dict[str, Hashable] = {}

    def __bool__(self) -> bool:
        return any(self._names.values())

    def take(self, worker: str) -> tuple[str, Hashable]:
        """Returns the name and the kind of the worker's next job.

        The worker keeps to its last kind if it can. Otherwise it joins the kind that has the most
        jobs left for each worker on it.
        """
        if worker not in self._kind_of or not self._names[self._kind_of[worker]]:
            workers_on = Counter(self._kind_of.values())
            self._kind_of[worker] = max(
                self._names, key=lambda kind: len(self._names[kind]) / (1 + workers_on[kind])
            )
        kind = self._kind_of[worker]
        return self._names[kind].popleft(), kind

    def put_back(self, worker: str, name: str) -> None:
        self._names[self._kind_of.pop(worker)].appendleft(name)


def dispatch(
    work: Callable[[Any], Any],
    jobs: Mapping[str, Any],
    kinds: Mapping[Hashable, list[str]],
    pool: Pool,
) -> Iterator[tuple[str, Any]]:
    """Yields each job's name and result as it finishes. `kinds` lists the names by kind."""
    waiting, own_version = PendingJobs(kinds), version("hcest")
    running: dict[str, _Running] = {}
    losses: Counter[str] = Counter()
    last_activity = time.monotonic()
    while waiting or running:
        cores, finished = pool.workers(), []
        for worker, (name, _, future) in list(running.items()):
            done = future.done()
            if done and not _lost(future):
                del running[worker]
                finished.append((name, _outcome(future, worker)))
            elif worker not in cores or done:
                del running[worker]
                future.cancel()
                losses[name] += 1
                if losses[name] < MOST_TRIES:
                    print(f"{name}: its worker was lost; trying again", file=sys.stderr)
                    waiting.put_back(worker, name)
                else:
                    reason = f"Its worker was lost {MOST_TRIES} times. Does it need more memory?"
                    finished.append((name, Failure(reason)))
        for worker, core in cores.items():
            if waiting and worker not in running:
                name, kind = waiting.take(worker)
                packed = cloudpickle.dumps((work, jobs[name], kind))
                future = pool.submit(worker, run_packed, packed, own_version, pool.device, core)
                running[worker] = _Running(name, kind, future)
        # Results are yielded last, so that the workers are busy while the caller saves them.
        yield from finished
        if running:
            wait([each.future for each in running.values()], POLL_INTERVAL, FIRST_COMPLETED)
            last_activity = time.monotonic()
        elif waiting:
            time.sleep(POLL_INTERVAL)
            if time.monotonic() - last_activity > WAITING_INTERVAL:
                status = pool.queue.status if pool.queue else "The scheduler has none."
                print(f"Waiting for workers. {status}".strip(), file=sys.stderr)
                last_activity = time.monotonic()


def _lost(future: Future[Any]) -> bool:
    return future.cancelled() or isinstance(future.exception(), KilledWorker)


def _outcome(future: Future[Any], worker: str) -> Any:
    if error := future.exception():
        return Failure(f"{type(error).__name__} on the worker {worker}: {error}")
    if isinstance(result := future.result(), UnusableWorker):
        raise InputError(f"The worker {worker} cannot be used. {result.message}")
    return pickle.loads(result)
