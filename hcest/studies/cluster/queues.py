"""Workers as jobs of Slurm or PBS, through dask-jobqueue."""

import re
import shlex
import shutil
import signal
import socket
import sys
import time
import warnings
from collections import Counter
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from distributed import Security
from distributed.core import Status

from hcest.errors import HcestWarning, InputError, unknown_name
from hcest.studies.cluster.job_states import NoAnswer, end_of_log, unfinished_jobs
from hcest.studies.cluster.jobqueue_file import jobqueue_lines, jobqueue_setting
from hcest.studies.cluster.settings import NO_DASHBOARD, Queue, Tls

# Importing dask-jobqueue installs a handler that makes Ctrl-C exit with 0, so ours is put back.
_on_ctrl_c = signal.getsignal(signal.SIGINT)
try:
    from dask_jobqueue.core import JobQueueCluster
    from dask_jobqueue.pbs import PBSJob
    from dask_jobqueue.slurm import SLURMJob
finally:
    signal.signal(signal.SIGINT, _on_ctrl_c)

DEFAULT_WALLTIME, DEFAULT_MEMORY = "04:00:00", "4GB"
# The seconds between questions to the batch system, which many users share.
STATE_INTERVAL = 15.0
# After so many jobs in a row have ended without connecting, no more are submitted in their place.
MOST_FAILED_STARTS = 3
_WORKER_SETTINGS = (
    # A worker has no data to spill, so a pause near the memory limit would never end.
    "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
    "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False",
)


class _Closing:
    """Marks a job as closed. Dask checks that when it closes, and dask-jobqueue omits it."""

    async def close(self) -> None:
        await super().close()  # type: ignore[misc]
        self.status = Status.closed


class _SlurmJob(_Closing, SLURMJob):
    slurm_cluster: str | None = None

    def _job_id_from_submit_output(self, out: str) -> str:
        """A directive can send the job to another cluster, which later commands must then name."""
        if match := re.search(r" on cluster ([\w.-]+)", out):
            self.slurm_cluster = match[1]
            self.cancel_command = f"scancel --clusters={match[1]}"
        return str(super()._job_id_from_submit_output(out))


class _PbsJob(_Closing, PBSJob):
    pass


_JOBS: dict[str, Any] = {"slurm": _SlurmJob, "pbs": _PbsJob}


def job_script(queue: Queue, tls: Tls | None) -> str:
    """Returns a worker's script, with placeholders for the scheduler's address and its name."""
    _warn_of_unused_settings(queue)
    protocol = "tls://" if tls else "tcp://"
    job = _JOBS[queue.system](
        f"{protocol}SCHEDULER:PORT",
        name="NAME",
        protocol=protocol,
        interface=queue.interface,
        **_job_options(queue, tls),
    )
    return str(job.job_script())


def _job_options(queue: Queue, tls: Tls | None) -> dict[str, Any]:
    """Our file wins over jobqueue.yaml, and lists are joined. dask-jobqueue reads other keys."""
    setting, lines = partial(jobqueue_setting, queue.system), partial(jobqueue_lines, queue.system)
    arguments = ["--no-dashboard", "--dashboard-address", NO_DASHBOARD["dashboard_address"]]
    if tls:
        arguments += ["--tls-ca-file", tls.ca, "--tls-cert", tls.cert, "--tls-key", tls.key]
    # As in dask-jobqueue, the shell reads the text of jobqueue.yaml, so $HOME and the like work.
    python = setting("python") or shlex.quote(sys.executable)
    return {
        "job_name": setting("name") or "hcest",
        "cores": 1,
        "processes": 1,
        "memory": queue.memory or setting("memory") or DEFAULT_MEMORY,
        "walltime": queue.walltime or setting("walltime") or DEFAULT_WALLTIME,
        "queue": queue.queue,
        "account": queue.account,
        "python": shlex.quote(queue.python) if queue.python else python,
        "job_extra_directives": [*lines("job-extra-directives"), *queue.directives],
        "job_script_prologue": [*_WORKER_SETTINGS, *lines("job-script-prologue"), *queue.prologue],
        "worker_extra_args": [
            *lines("worker-extra-args"),
            *(shlex.quote(str(argument)) for argument in arguments),
        ],
    }


def _scheduler_options(queue: Queue) -> dict[str, Any]:
    given = jobqueue_setting(queue.system, "scheduler-options") or {}
    ours = (*NO_DASHBOARD, "host", "interface", "protocol", "security")
    kept = {key: value for key, value in given.items() if key not in ours}
    return {**kept, **NO_DASHBOARD, **_where_to_listen(queue)}


def _warn_of_unused_settings(queue: Queue) -> None:
    setting = partial(jobqueue_setting, queue.system)
    unused = [key for key in ("cores", "processes") if setting(key) not in (None, 1)]
    options = setting("scheduler-options") or {}
    unused += [key for key in (*NO_DASHBOARD, "protocol", "security") if options.get(key)]
    if unused:
        warnings.warn(
            f"hcest does not use {', '.join(unused)} from jobqueue.yaml. Each worker is a job of "
            "one core that gets all of the memory named, no dashboard is served, and [tls] sets "
            "the security.",
            HcestWarning,
            stacklevel=1,
        )


class _Cluster(JobQueueCluster):
    def _get_worker_security(self, security: Security | None) -> None:
        """Stops dask-jobqueue adding the TLS files unquoted; `_job_options` adds them quoted."""


class JobQueue:
    """A scheduler in this process, and `count` jobs that are submitted again if they end."""

    def __init__(self, queue: Queue, tls: Tls | None, security: Security | None, count: int):
        self._count, self._command = count, _JOBS[queue.system].submit_command
        if not shutil.which(self._command):
            raise InputError(f"There is no {self._command} here. Run this on a login node.")
        self._system, scheduler_options = queue.system, _scheduler_options(queue)
        self._connected: set[str] = set()
        self._failed_starts = 0
        self._last_check = time.monotonic()
        # What the batch system last said of the jobs that have not connected.
        self.status = ""
        _warn_of_unused_settings(queue)
        if not tls:
            warnings.warn(
                "Without [tls], anyone who can reach this cluster's network can run code as you.",
                HcestWarning,
                stacklevel=1,
            )
        self.cluster = _Cluster(
            job_cls=_JOBS[queue.system],
            protocol="tls://" if tls else "tcp://",
            security=security,
            interface=queue.interface,
            scheduler_options=scheduler_options,
            silence_logs="critical",
            **_job_options(queue, tls),
        )

    def fill(self, connected: Collection[str]) -> None:
        """Submits as many jobs as are missing, given the names of the workers that are connected.

        Raises:
            InputError: If a job is refused, or if jobs keep ending before they connect.
        """
        jobs = dict(self.cluster.workers)
        arrived = {job.job_id for name, job in jobs.items() if name in connected} - self._connected
        if arrived:
            self._connected |= arrived
            self._failed_starts = 0
        # Dask notices the end of a job that has connected, but it knows nothing of the others.
        awaited = {name: job for name, job in jobs.items() if job.job_id not in self._connected}
        if awaited and time.monotonic() - self._last_check > STATE_INTERVAL:
            self._drop_ended(awaited)
            self._last_check = time.monotonic()
        self._submit()

    def _drop_ended(self, awaited: dict[str, Any]) -> None:
        ids = [job.job_id for job in awaited.values()]
        slurm_cluster = getattr(next(iter(awaited.values())), "slurm_cluster", None)
        try:
            states = unfinished_jobs(self._system, ids, slurm_cluster)
        except NoAnswer as error:
            self.status = f"The state of their jobs is unknown ({error}), so read the jobs' logs."
            return
        counts = ", ".join(f"{n} {state}" for state, n in Counter(states.values()).items())
        self.status = f"Their jobs: {counts}." if counts else ""
        ended = {name: job for name, job in awaited.items() if job.job_id not in states}
        for name, job in ended.items():
            del self.cluster.worker_spec[name]
            self._failed_starts += 1
            print(f"Job {job.job_id} ended before its worker connected.", file=sys.stderr)
        if ended and not self.cluster.worker_spec and self._failed_starts >= MOST_FAILED_STARTS:
            raise InputError(
                f"{self._failed_starts} jobs in a row ended before their workers connected. What "
                "was finished is kept. Check `python`, `prologue` and the network in the cluster's "
                f"settings; --dry-run prints the job script. The last job was {job.job_id}. "
                + end_of_log(job.job_id, Path(job.log_directory or ".").absolute())
            )

    def _submit(self) -> None:
        cluster = self.cluster

        async def submitted() -> None:
            # This forgets the jobs that have ended, whose names the new ones take over.
            await cluster
            # `scale` would submit in the background, where a refusal is only logged.
            while len(cluster.worker_spec) < wanted:
                cluster.worker_spec.update(cluster.new_worker_spec())
            await cluster

        wanted = self._count if self._failed_starts < MOST_FAILED_STARTS else 0
        if len(cluster.worker_spec) < wanted or set(cluster.workers) != set(cluster.worker_spec):
            try:
                cluster.sync(submitted)
            except (RuntimeError, ValueError) as error:
                raise InputError(
                    f"{self._command} refused a job; --dry-run prints its script. {error}"
                ) from None


def _where_to_listen(queue: Queue) -> dict[str, str]:
    network = queue.network()
    if host := network.get("host"):
        try:
            # jobqueue.yaml may give the port with the host.
            socket.create_server((host.partition(":")[0], 0)).close()
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"Cannot listen on {host} ({error}). Give an address of this machine."
            ) from None
        return network
    usable = [
        name
        for name, addresses in psutil.net_if_addrs().items()
        if any(address.family == socket.AF_INET for address in addresses)
    ]
    if network["interface"] not in usable:
        raise unknown_name("network interface", network["interface"], usable)
    return network
