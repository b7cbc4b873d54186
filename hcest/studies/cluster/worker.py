"""What a worker does with a job.

Dask's scheduler imports this module too, so it must not import JAX or anything else that is heavy.
"""

import gc
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from hcest.backend import configure_process, use_device
from hcest.errors import InputError


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a job that failed, and says why it did."""

    message: str


@dataclass(frozen=True)
class UnusableWorker:
    """The answer of a worker that cannot do any job, such as one without the GPU asked for."""

    message: str


# Jobs share the process's compiled code, so they run one at a time even if a worker has threads.
_job_lock = threading.Lock()
_last_kind: list[Hashable] = []


def attempt(work: Callable[[Any], Any], job: Any, kind: Hashable) -> Any:
    """Returns `work(job)`, or a `Failure` if that raises.

    The compiled code is dropped whenever the kind of job changes, so that memory stays bounded.
    """
    if _last_kind and _last_kind != [kind] and "jax" in sys.modules:
        sys.modules["jax"].clear_caches()
        gc.collect()
    _last_kind[:] = [kind]
    try:
        return work(job)
    except InputError as error:
        return Failure(str(error))
    except (Exception, SystemExit) as error:  # A user's model can raise anything.
        return Failure("".join(traceback.format_exception_only(error)).strip())


def run_packed(
    packed: bytes, client_version: str, device: str, core: int | None
) -> bytes | UnusableWorker:
    """Runs one job on a worker. `packed` holds the pickled arguments of `attempt`.

    Unpickling a job imports JAX, so it must wait until this function has configured the process.
    """
    if (own := version("hcest")) != client_version:
        return UnusableWorker(
            f"It has hcest {own}, not {client_version}. Install the same version on all."
        )
    import dask

    # Inside a task, xarray would ask Dask for a lock on a file that exists only in memory.
    with _job_lock, dask.config.set(scheduler="synchronous"):
        if core is not None:
            # XLA's threads start later and inherit this core. Dask's heartbeat thread has started
            # already, so it keeps every core.
            os.sched_setaffinity(0, {core})
        configure_process()
        # Workers may share a GPU, and the first would otherwise take most of its memory.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        try:
            use_device(device)
        except InputError as error:
            return UnusableWorker(str(error))
        return pickle.dumps(attempt(*pickle.loads(packed)))
