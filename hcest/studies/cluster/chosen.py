"""The cluster that a user's arguments choose."""

from pathlib import Path
from typing import Any

from hcest.studies.cluster.jobs import check_installed
from hcest.studies.cluster.settings import Cluster, read_cluster_file


def cluster_of(
    workers: int | None, scheduler: str | None, path: str | Path | None, device: str | None = None
) -> Cluster:
    """The cluster that the arguments and the file describe, where arguments win over the file."""
    arguments = {"workers": workers, "scheduler": scheduler, "device": device}
    given: dict[str, Any] = {key: value for key, value in arguments.items() if value is not None}
    cluster = Cluster(**(read_cluster_file(Path(path)) if path else {}) | given)
    check_installed(cluster)
    return cluster
