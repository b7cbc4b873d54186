"""Settings of the process: its device, its threads and its cache. They change only the speed.

Nothing here changes `os.environ`, which child processes would inherit.
"""

import ctypes
import gc
import os
import platform
import sys
import threading
import time
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

from hcest.errors import InputError, unknown_name

DEVICES = ("auto", "cpu", "gpu")
IMPORTED_AT = time.time()
_own_process = threading.Event()


def configure_process() -> None:
    """For a process that is hcest's own, such as the command's. It imports nothing heavy."""
    # Importing and tracing make millions of objects, and hardly any garbage.
    gc.set_threshold(100_000)
    if not _own_process.is_set():
        _own_process.set()
        if "hcest.arrays" in sys.modules:
            configure_libraries()


def configure_libraries() -> None:
    """The rest of `configure_process`, which waits until hcest has imported JAX.

    It does nothing in a process that is the user's, and keeps the user's own settings in any.
    """
    if not _own_process.is_set():
        return
    import jax

    if "OPENBLAS_NUM_THREADS" not in os.environ:
        _limit_blas()
    if jax.config.values["jax_compilation_cache_dir"] is None and (folder := cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # We wait for every result, so to compute it in another thread would only add a hand-over.
    jax.config.update("jax_cpu_enable_async_dispatch", False)


def cache_folder() -> Path | None:
    """Where compiled code is kept between runs, or None if that folder cannot be written."""
    with suppress(OSError, RuntimeError):  # A user may have no home folder.
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
        # Compiled code is for one kind of processor, and a home folder may be shared by many.
        folder = Path(home).expanduser() / "hcest" / "compiled" / (platform.node() or "local")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None


def import_threadpoolctl() -> None:
    """Its first import sets a variable for OpenMP, which this undoes. `scipy.io` imports it too."""
    was_set = "KMP_DUPLICATE_LIB_OK" in os.environ
    import threadpoolctl  # noqa: F401

    if not was_set:
        os.environ.pop("KMP_DUPLICATE_LIB_OK", None)


def _limit_blas() -> AbstractContextManager[object]:
    """Chains are the threads, and a library's own threads would only compete with them."""
    # The limit reaches only what is loaded, and JAX calls SciPy's copy of the library.
    import scipy.linalg  # noqa: F401

    import_threadpoolctl()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, user_api="blas")


def single_threaded_blas() -> AbstractContextManager[object]:
    """One thread for BLAS, for the time of a fit in a process that is the user's."""
    # The limit is the whole process's, so fits in several threads would restore it out of order.
    in_main_thread = threading.current_thread() is threading.main_thread()
    if "OPENBLAS_NUM_THREADS" in os.environ or not in_main_thread:
        return nullcontext()
    return _limit_blas()


def return_freed_memory() -> None:
    """Compiling frees hundreds of megabytes, which Linux's allocator would keep for each thread."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def use_device(name: str) -> None:
    """Chooses where this process computes. `auto` is a GPU if JAX finds one."""
    if name not in DEVICES:
        raise unknown_name("device", name, DEVICES)
    if name == "auto":
        return
    import jax

    if name == "cpu":
        jax.config.update("jax_platforms", "cpu")
    try:
        found = jax.default_backend()
    except RuntimeError as error:
        found = f"none ({str(error).splitlines()[0]})"
    if name == "gpu" and found != "gpu":
        raise InputError(
            f"No GPU was found: JAX's device is {found}. With an NVIDIA card and its driver, "
            'install the cuda extra (pip install ".[cuda]"); otherwise use --device cpu.'
        )
    if found != name:
        raise InputError(f"JAX has already started on the {found}. Choose the device before that.")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
