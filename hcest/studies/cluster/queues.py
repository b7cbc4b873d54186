"""Workers as jobs of Slurm or PBS, through dask-jobqueue."""

import shlex
import shutil
import signal
import socket
import sys
import warnings
from typing import Any

import psutil
from distributed import Security
from distributed.core import Status

from hcest.errors import HcestWarning, InputError, unknown_name
from hcest.studies.cluster.settings import NO_DASHBOARD, Queue, Tls

# Importing dask-jobqueue installs a handler that makes Ctrl-C exit with 0, so ours is put back.
_on_ctrl_c = signal.getsignal(signal.SIGINT)
try:
    from dask_jobqueue.core import JobQueueCluster
    from dask_jobqueue.pbs import PBSJob
    from dask_jobqueue.slurm import SLURMJob
finally:
    signal.signal(signal.SIGINT, _on_ctrl_c)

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
    pass


class _PbsJob(_Closing, PBSJob):
    pass


_JOBS: dict[str, Any] = {"slurm": _SlurmJob, "pbs": _PbsJob}


def job_script(queue: Queue, tls: Tls | None) -> str:
    """Returns a worker's script, with placeholders for the scheduler's address and its name."""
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
    arguments = ["--no-dashboard", "--dashboard-address", NO_DASHBOARD["dashboard_address"]]
    if tls:
        arguments += ["--tls-ca-file", tls.ca, "--tls-cert", tls.cert, "--tls-key", tls.key]
    return {
        "job_name": "hcest",
        "cores": 1,
        "processes": 1,
        "memory": queue.memory,
        "walltime": queue.walltime,
        "queue": queue.queue,
        "account": queue.account,
        "python": shlex.quote(queue.python or sys.executable),
        "job_extra_directives": list(queue.directives),
        "job_script_prologue": [*_WORKER_SETTINGS, *queue.prologue],
        "worker_extra_args": [shlex.quote(str(argument)) for argument in arguments],
    }


class _Cluster(JobQueueCluster):
    def _get_worker_security(self, security: Security | None) -> None:
        """Stops dask-jobqueue adding the TLS files unquoted; `_job_options` adds them quoted."""


class JobQueue:
    """A scheduler in this process, and `count` jobs that are submitted again if they end."""

    def __init__(self, queue: Queue, tls: Tls | None, security: Security | None, count: int):
        self._count, self._command = count, _JOBS[queue.system].submit_command
        if not shutil.which(self._command):
            raise InputError(f"There is no {self._command} here. Run this on a login node.")
        listen = _where_to_listen(queue)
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
            scheduler_options={**NO_DASHBOARD, **listen},
            silence_logs="critical",
            **_job_options(queue, tls),
        )

    def fill(self) -> None:
        """Submits as many jobs as are missing."""

        async def submitted() -> None:
            # `scale` would submit in the background, where a refusal is only logged.
            while len(self.cluster.worker_spec) < self._count:
                self.cluster.worker_spec.update(self.cluster.new_worker_spec())
            await self.cluster

        if len(self.cluster.workers) < self._count:
            try:
                self.cluster.sync(submitted)
            except (RuntimeError, ValueError) as error:
                raise InputError(
                    f"{self._command} refused a job; --dry-run prints its script. {error}"
                ) from None


def _where_to_listen(queue: Queue) -> dict[str, str]:
    if queue.host:
        try:
            socket.create_server((queue.host, 0)).close()
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"Cannot listen on {queue.host} ({error}). Give an address of this machine."
            ) from None
        return {"host": queue.host}
    usable = [
        name
        for name, addresses in psutil.net_if_addrs().items()
        if any(address.family == socket.AF_INET for address in addresses)
    ]
    if queue.interface not in usable:
        raise unknown_name("network interface", str(queue.interface), usable)
    return {"interface": str(queue.interface)}
