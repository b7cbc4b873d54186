"""`hcest batch` on one worker and on two: prints the figures of docs/studies.md.

    python scripts/benchmarks/batch.py [STUDY.toml]

Run it on an idle Linux machine with two cores or more. The study is eight fits of RBC on 60
quarters; one given instead must differ in its seeds alone. Whole commands are timed, after a
first run that stops at its first fit and leaves the compiled code on disk.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median

import psutil

STUDY = """
models = ["rbc"]
samples = ["1964Q1:1978Q4"]
seeds = [0, 1, 2, 3, 4, 5, 6, 7]
draws = 1000
"""
FITS, WORKERS = 1000, 100


@dataclass
class Run:
    """The lists have an entry for each fit, taken as the command reports it."""

    seconds: float = 0.0
    finished_at: list = field(default_factory=list)
    in_estimate: list = field(default_factory=list)
    client_cpu: list = field(default_factory=list)
    worker_megabytes: list = field(default_factory=list)


def run_batch(study, workers, scratch, first_only=False):
    out = Path(tempfile.mkdtemp(dir=scratch))
    command = [sys.executable, "-m", "hcest", "batch", study, "--device", "cpu"]
    command += ["--workers", str(workers), "--out", out]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(scratch / "compiled")}
    run, began = Run(), time.monotonic()
    pipes = dict(stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    with psutil.Popen(command, env=environment, **pipes) as client:
        for line in client.stderr:
            print(line, end="", file=sys.stderr)
            if not line.startswith("["):
                continue
            run.finished_at.append(time.monotonic() - began)
            run.client_cpu.append(sum(client.cpu_times()[:2]))
            run.worker_megabytes.append(max(p.memory_info().rss for p in client.children()) / 1e6)
            summary = out / line.split()[1].rstrip(":") / "summary.json"
            run.in_estimate.append(json.loads(summary.read_text())["seconds"])
            if first_only:
                client.send_signal(signal.SIGTERM)
                break
    run.seconds = time.monotonic() - began
    if not first_only and client.returncode not in (0, 3):
        sys.exit(f"hcest batch ended with code {client.returncode}.")
    return run


def steps(values):
    return [later - earlier for earlier, later in pairwise(values)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", type=Path)
    study = parser.parse_args().study
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if study is None:
            (study := scratch / "study.toml").write_text(STUDY)
        cold = run_batch(study, 1, scratch, first_only=True)
        one, two = (run_batch(study, workers, scratch) for workers in (1, 2))

    count, gaps = len(one.finished_at), steps(one.finished_at)
    per_fit = sum(gaps) / len(gaps)
    overhead = median(gap - inside for gap, inside in zip(gaps, one.in_estimate[1:], strict=True))
    start_up = one.seconds - count * per_fit
    compiling = cold.finished_at[0] - one.finished_at[0]
    client = median(steps(one.client_cpu))
    estimate = start_up + compiling + max(FITS / WORKERS * per_fit, per_fit + FITS * client)
    rows = {
        f"{count} fits on one worker": f"{one.seconds:.0f} s",
        "on two workers": f"{two.seconds:.0f} s, {one.seconds / two.seconds:.2f} times as fast",
        "The one worker's memory after each fit": (
            ", ".join(f"{size:.0f}" for size in one.worker_megabytes) + " MB"
        ),
        "Each fit after the first": f"{per_fit:.1f} s",
        "of which figures, files and transport": f"{overhead:.1f} s",
        "Once: starting, tracing, loading compiled code, summing up": f"{start_up:.0f} s",
        "Once more, where nothing is compiled yet": f"{compiling:.0f} s",
        "CPU time of the command itself, for each fit": f"{client:.2f} s",
        f"Estimate, not measured: {FITS:,} such fits on {WORKERS} workers": (
            f"{estimate / 60:.0f} minutes"
        ),
    }
    print("| | |\n|---|--:|", *(f"| {what} | {value} |" for what, value in rows.items()), sep="\n")


if __name__ == "__main__":
    main()
