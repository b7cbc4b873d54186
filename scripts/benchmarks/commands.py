"""Whole commands, as a user waits for them."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def start(arguments, cache, cores):
    pinned = ["taskset", "--cpu-list", ",".join(map(str, cores))]
    return subprocess.Popen(
        [*pinned, sys.executable, "-m", "hcest", *map(str, arguments)],
        env={**os.environ, "JAX_COMPILATION_CACHE_DIR": str(cache)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def finish(arguments, cache, cores, allowed=(0,)):
    """CPU seconds and peak gigabytes."""
    _, status, usage = os.wait4(start(arguments, cache, cores).pid, 0)
    if os.waitstatus_to_exitcode(status) not in allowed:
        sys.exit(f"hcest {' '.join(map(str, arguments))} failed or did not converge")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def growth(cores):
    with tempfile.TemporaryDirectory() as name:
        folder, runs = Path(name), {}
        for draws in (10, 1000, 10_000):  # the first fills the cache
            arguments = ["estimate", "rbc", "--draws", draws, "--out", folder / str(draws)]
            runs[draws] = finish(arguments, folder / "cache", cores, allowed=(0, 3))
    (long, large), (short, small) = runs[10_000], runs[1000]
    yield (
        "`estimate rbc`, 10,000 draws a chain against 1,000",
        f"{long:.0f} s",
        f"{short:.0f} s",
        f"{long / short:.1f}",
    )
    yield "Its peak memory", f"{large:.2f} GB", f"{small:.2f} GB", f"{large / small:.1f}"
