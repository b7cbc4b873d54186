"""Running a set of jobs wherever a `Cluster` says."""

from collections.abc import Callable, Generator, Hashable, Mapping
from importlib.util import find_spec
from typing import TypeVar

from hcest.backend import use_device
from hcest.errors import InputError
from hcest.studies.cluster.settings import Cluster
from hcest.studies.cluster.worker import Failure, attempt

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_jobs(
    work: Callable[[Job], Result],
    jobs: Mapping[str, Job],
    cluster: Cluster,
    kind: Callable[[Job], Hashable] = lambda job: None,
) -> Generator[tuple[str, Result | Failure], None, None]:
    """Yields each job's name and `work(job)` as it finishes. Closing the generator stops them.

    Args:
        work: A function at the top level of a module, so that workers can import it.
        jobs: The argument of each job, by the job's name. Jobs and results are pickled.
        cluster: Where the jobs run.
        kind: Gives equal values for jobs that run the same compiled code. A worker keeps to one
            kind while any job of it is left, and so compiles as little as possible.

    Yields:
        A `Failure` in place of the result if a job raises, or if it keeps losing its worker.
    """
    kinds: dict[Hashable, list[str]] = {}
    for name, job in jobs.items():
        kinds.setdefault(kind(job), []).append(name)
    if not jobs:
        return
    if cluster.serial:
        use_device(cluster.device)
        for key, names in kinds.items():
            for name in names:
                yield name, attempt(work, jobs[name], key)
        return
    check_installed(cluster)
    from hcest.studies.cluster.dispatch import dispatch
    from hcest.studies.cluster.launch import connected

    with connected(cluster, len(jobs)) as pool:
        yield from dispatch(work, jobs, kinds, pool)


def check_installed(cluster: Cluster) -> None:
    """Refuses a cluster with workers if Dask is not installed."""
    if not cluster.serial and not all(
        map(find_spec, ("distributed", "dask_jobqueue", "cryptography"))
    ):
        raise InputError(
            'Workers need Dask. In a clone of hcest, run pip install ".[cluster]"; or do the fits '
            "one after another with --workers 0."
        )
