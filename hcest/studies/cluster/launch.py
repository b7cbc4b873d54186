"""Starting a Dask cluster, or joining one that is running.

A cluster that is started here listens only on loopback, unless the settings of a job queue name
another network.
"""

import ctypes
import logging
import os
import signal
import ssl
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from distributed import Client, LocalCluster, Security

from hcest.backend import available_cores
from hcest.errors import InputError
from hcest.studies.cluster.queues import JobQueue
from hcest.studies.cluster.settings import NO_DASHBOARD, Cluster, Tls

CONNECT_SECONDS = 10
_DASK_SETTINGS = {
    # Compiling can hold Python's lock and delay heartbeats for minutes, so these limits are long.
    # A dead worker is still noticed at once, because its connection closes.
    "distributed.scheduler.worker-ttl": "30 minutes",
    "distributed.admin.tick.limit": "30 minutes",
    # Dask's sampling profiler would stop each fit a hundred times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@dataclass(frozen=True)
class Pool:
    """The workers of a running cluster. Local workers are pinned to the `cores` in turn."""

    client: Client
    device: str
    cores: list[int]
    queue: JobQueue | None = None

    def workers(self) -> dict[str, int | None]:
        """Maps the address of each connected worker to the core that it is pinned to, if any."""
        try:
            found = self.client.sync(
                self.client.scheduler.identity, n_workers=-1, callback_timeout=30 * CONNECT_SECONDS
            )["workers"]
        except (OSError, AttributeError):  # A disconnected client's `scheduler` is None.
            raise InputError(
                "The scheduler is gone. What was finished is kept; start it, and run this again."
            ) from None
        if self.queue:
            self.queue.fill({worker["name"] for worker in found.values()})
        return {
            address: self.cores[worker["name"] % len(self.cores)] if self.cores else None
            for address, worker in found.items()
        }

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self.client.get_executor(workers=[worker], pure=False).submit(function, *arguments)


@contextmanager
def connected(cluster: Cluster, jobs: int) -> Iterator[Pool]:
    """Joins or starts the cluster. It starts at most one worker a job, and stops those it began."""
    security = _security(cluster.tls) if cluster.tls else None
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        if cluster.scheduler:
            yield Pool(stack.enter_context(_join(cluster.scheduler, security)), cluster.device, [])
            return
        count = min(cluster.workers or _default_workers(cluster.device), jobs)
        if cluster.queue:
            queue = JobQueue(cluster.queue, cluster.tls, security, count)
            started, cores = stack.enter_context(queue.cluster), []
        else:
            queue, cores = None, _idlest_cores()
            with _ctrl_c_blocked():
                started = stack.enter_context(_local(count, security))
        client = stack.enter_context(Client(started, set_as_default=False))
        yield Pool(client, cluster.device, cores, queue)


def _default_workers(device: str) -> int:
    """There is one worker for each core, or a single one if they would have to share a GPU."""
    on_gpu = device == "gpu" or (device == "auto" and find_spec("jax_plugins"))
    return 1 if on_gpu else available_cores()


def _local(workers: int, security: Security | None) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        # Other users of this machine can reach loopback too; a throw-away key keeps them out.
        security=security or True,
        # Near a memory limit Dask pauses a worker until it has moved data to disk. Our workers
        # hold no data that it could move, so the pause would never end.
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        scheduler_kwargs=NO_DASHBOARD,
        worker_dashboard_address=None,
    )


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Threads and processes that start in this context ignore Ctrl-C for good.

    The command handles Ctrl-C alone, and then stops its workers in an orderly way.
    """
    if sys.platform == "win32":
        # With no handler named, this switches Ctrl-C off or on, and new processes inherit that.
        ignore = ctypes.windll.kernel32.SetConsoleCtrlHandler
        ignore(None, True)
        try:
            yield
        finally:
            ignore(None, False)
        return
    # Starting the tracker unblocks the signal, so it has to start before the signal is blocked.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _join(address: str, security: Security | None) -> Client:
    try:
        return Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        reason = str(error.__cause__ or error).rpartition(">: ")[2]
        raise InputError(
            f"Cannot connect to a Dask scheduler at {address} ({reason}). Check the address, that "
            "the scheduler is running, and any certificates."
        ) from None


def _security(tls: Tls) -> Security:
    files = {
        f"tls_{role}_{part}": str(getattr(tls, part))
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    security = Security(require_encryption=True, tls_ca_file=str(tls.ca), **files)
    try:
        security.get_connection_args("client")
    except ssl.SSLError as error:
        raise InputError(
            f"The files in [tls] are not a PEM certificate with its key and authority ({error})."
        ) from None
    return security


def _idlest_cores() -> list[int]:
    """Lists this process's cores, the least busy first, so that two studies use different ones."""
    if not hasattr(os, "sched_getaffinity"):
        return []
    load = dict(enumerate(psutil.cpu_percent(0.1, percpu=True)))
    return sorted(os.sched_getaffinity(0), key=lambda core: load.get(core, 0.0))
