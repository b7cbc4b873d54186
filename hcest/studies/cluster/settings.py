"""The settings that say where jobs run, and the reader of the TOML file behind --cluster."""

import os
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from hcest.errors import InputError, unknown_name
from hcest.runs.stored import read_versioned_toml
from hcest.studies.cluster.jobqueue_file import jobqueue_setting

MOST_WORKERS = 10_000
# Dask opens an HTTP port even without a dashboard, by default on every interface.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
SYSTEMS = ("slurm", "pbs")
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(?P<port>\d{1,5})", re.ASCII)
# dask-jobqueue writes these settings into a shell script unquoted, so each must match a pattern.
# The second entry is an example for the error message.
_PATTERNS = {
    "queue": (r"[\w.,@-]+", "normal"),
    "account": (r"[\w.@-]+", "econ-123"),
    "walltime": (r"(\d+-)?\d+(:\d\d){0,2}", "04:00:00"),
    "memory": (r"[1-9]\d* ?[MG]i?B", "4GB"),
    "interface": (r"\w[\w.:-]*", "ib0"),
    "host": (r"\w[\w.-]*", "10.0.0.1"),
}


@dataclass(frozen=True)
class Tls:
    """PEM files: the authority that both ends trust, and this end's certificate and key."""

    ca: Path
    cert: Path
    key: Path


@dataclass(frozen=True)
class Queue:
    """A batch system, on which each worker is a job of one core.

    What is left out here comes from the user's jobqueue.yaml, and failing that from our defaults.
    """

    system: str
    interface: str | None = None
    host: str | None = None
    queue: str | None = None
    account: str | None = None
    walltime: str | None = None
    memory: str | None = None
    python: str | None = None
    directives: tuple[str, ...] = ()
    prologue: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.system not in SYSTEMS:
            raise unknown_name("system", self.system, SYSTEMS)
        if not self.network():
            raise InputError(
                "Workers on other machines cannot reach loopback. Name the network to listen on, "
                'as in interface = "ib0", or an address on it, as in host = "10.0.0.1".'
            )
        for key, (pattern, example) in _PATTERNS.items():
            value = getattr(self, key)
            if value is not None and not re.fullmatch(pattern, value, re.ASCII):
                raise InputError(f'{key} cannot be {value!r}. Write it like "{example}".')
        for line in (*self.directives, *self.prologue, self.python or ""):
            if not line.isprintable():
                raise InputError(f"{line!r} must be one line of plain text.")

    def network(self) -> dict[str, str]:
        """Says where the scheduler listens, as its `host` or its `interface`."""
        options = jobqueue_setting(self.system, "scheduler-options") or {}
        for key, value in (
            ("host", self.host),
            ("interface", self.interface),
            ("host", options.get("host")),
            ("interface", options.get("interface")),
            ("interface", jobqueue_setting(self.system, "interface")),
        ):
            if value:
                return {key: str(value)}
        return {}


@dataclass(frozen=True)
class Cluster:
    """Where jobs run. By default, one worker is started on this machine for each core.

    With `workers=0` jobs run in this process, without Dask. `scheduler` is the address of a Dask
    cluster that is already running. `device` is what the workers compute on.
    """

    workers: int | None = None
    scheduler: str | None = None
    queue: Queue | None = None
    tls: Tls | None = None
    device: str = "cpu"

    def __post_init__(self) -> None:
        if self.workers is not None and not 0 <= self.workers <= MOST_WORKERS:
            raise InputError(f"workers must be from 0 to {MOST_WORKERS:,}, not {self.workers}.")
        if self.device not in ("cpu", "gpu", "auto"):
            raise unknown_name("device", self.device, ("cpu", "gpu", "auto"))
        if self.queue and not self.workers:
            raise InputError(f"Say how many {self.queue.system} jobs to submit, with --workers.")
        if self.scheduler is not None:
            self._check_scheduler(self.scheduler)

    def _check_scheduler(self, address: str) -> None:
        if self.workers is not None or self.queue:
            raise InputError(
                "A running scheduler has its own workers. Give either a scheduler, or workers and "
                "perhaps a system to start them on."
            )
        match = _ADDRESS.fullmatch(address)
        if not match or not 0 < int(match["port"]) < 2**16:
            raise InputError(f"{address!r} is not an address like tls://10.0.0.1:8786.")
        if address.startswith("tls://") and not self.tls:
            raise InputError(f"{address} needs certificates: give [tls] in a --cluster file.")
        if self.tls and not address.startswith("tls://"):
            raise InputError(f"With [tls], the address must begin with tls://, unlike {address}.")

    @property
    def serial(self) -> bool:
        return self.workers == 0


_QUEUE_KEYS = [field.name for field in fields(Queue)]
_KINDS = {
    **dict.fromkeys(("scheduler", *_QUEUE_KEYS), str),
    **{"workers": int, "directives": list, "prologue": list, "tls": dict},
}
_WANTED = {
    str: "text in quotes",
    int: "a whole number",
    list: "a list of texts",
    dict: "a table, [tls]",
}


def read_cluster_file(path: Path) -> dict[str, Any]:
    """Returns those arguments of `Cluster` that the file gives."""
    content = read_versioned_toml(path)
    try:
        return _parse(content, path.parent)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def _parse(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    if not content:  # The fits would otherwise run here, perhaps on a login node.
        raise InputError("There is no cluster. Give system, scheduler, workers or [tls].")
    for key, value in content.items():
        if key not in _KINDS:
            raise unknown_name("key", key, (*_KINDS, "format_version"))
        lines = value if type(value) is list else []
        if type(value) is not _KINDS[key] or any(type(line) is not str for line in lines):
            raise InputError(f"'{key}' must be {_WANTED[_KINDS[key]]}, not {value!r}.")
    given: dict[str, Any] = {
        key: content[key] for key in ("workers", "scheduler") if key in content
    }
    if queue := {key: content[key] for key in _QUEUE_KEYS if key in content}:
        if "system" not in queue:
            raise InputError(f'\'{next(iter(queue))}\' needs system = "slurm" or "pbs".')
        lists: dict[str, Any] = {
            key: tuple(queue.get(key, ())) for key in ("directives", "prologue")
        }
        given["queue"] = Queue(**(queue | lists))
    if "tls" in content:
        given["tls"] = _tls(content["tls"], folder)
    return given


def _tls(table: dict[str, Any], folder: Path) -> Tls:
    keys = [field.name for field in fields(Tls)]
    for key in table:
        if key not in keys:
            raise unknown_name("key", key, keys, "[tls]")
    paths = {}
    for key in keys:
        if type(table.get(key)) is not str or not table[key].isprintable():
            raise InputError(f'[tls] needs a file name for {key}, as in {key} = "{key}.pem".')
        paths[key] = (folder / os.path.expanduser(table[key])).absolute()  # noqa: PTH111
        if not paths[key].is_file():
            raise InputError(f"There is no file {paths[key]}, which [tls] gives as {key}.")
    return Tls(**paths)
