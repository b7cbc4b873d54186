"""What `batch` and `calibrate` share: the flags that say where fits run, and Ctrl-C."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hcest.backend import use_device
from hcest.cli.options import INTERRUPTED

if TYPE_CHECKING:
    from hcest.studies.cluster.settings import Cluster

WorkersFlag = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="N",
        help="Workers to start, of one core each; by default one for each core. With 0, the fits "
        "run one after another in this process.",
    ),
]
SchedulerFlag = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster that is running."),
]
ClusterFlag = Annotated[
    Path | None,
    typer.Option("--cluster", metavar="FILE.toml", help="Settings for Slurm, PBS and TLS."),
]


def chosen_cluster(
    workers: int | None, scheduler: str | None, path: Path | None, device: str | None
) -> "Cluster":
    """Returns the cluster that the flags and the file describe, where flags win over the file.

    It also sets this process's device, so it must be called before any work in JAX.
    """
    from hcest.studies.cluster.chosen import cluster_of

    cluster = cluster_of(workers, scheduler, path, device)
    # With workers this process only checks and saves, perhaps on a login node without a GPU.
    use_device(cluster.device if cluster.serial else "cpu")
    return cluster


@contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C, says how to continue and exits with the code for an interruption."""
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. The finished fits are kept: repeat the command.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
