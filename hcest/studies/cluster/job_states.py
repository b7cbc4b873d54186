"""Asking Slurm or PBS what has become of jobs, and finding what a job wrote before it ended."""

import re
import subprocess
from collections.abc import Collection
from pathlib import Path

ANSWER_SECONDS = 60
LOG_LINES = 8
_LOG_BYTES = 4000
_SLURM_ENDED = (
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY",
    "PREEMPTED", "TIMEOUT",
)  # fmt: skip
# Torque shows a finished job as C, and PBS Professional as F or X.
_PBS_ENDED = ("C", "F", "X")
_PBS_STATES = {"Q": "queued", "H": "held", "R": "running", "W": "waiting", "E": "exiting"}


class NoAnswer(Exception):
    """The batch system could not be asked. The message says why."""


def unfinished_jobs(system: str, ids: Collection[str], cluster: str | None) -> dict[str, str]:
    """Maps those of the jobs that are still queued or running to their state, in words.

    Args:
        system: "slurm" or "pbs".
        ids: The numbers of the jobs.
        cluster: The Slurm cluster that has the jobs, if it is not the default one.

    Raises:
        NoAnswer: If the system does not say, so that a job is never taken for dead by mistake.
    """
    if system == "slurm":
        command = ["squeue", "--noheader", "--format=%i %T (%r)", f"--jobs={','.join(ids)}"]
        rows = _rows([*command, *([f"--clusters={cluster}"] if cluster else [])], "Invalid job id")
        states = {
            id_: " ".join(words).removesuffix(" (None)")
            for id_, *words in rows
            if not set(words[:1]) & set(_SLURM_ENDED)
        }
    else:
        # The columns are the job, its name, user, time, state and queue.
        states = {
            row[0].partition(".")[0]: _PBS_STATES.get(row[-2], row[-2])
            for row in _rows(["qstat", *ids], "Unknown Job Id|Job has finished")
            if len(row) > 2 and row[-2] not in _PBS_ENDED
        }
    return {id_: states[id_] for id_ in ids if id_ in states}


def _rows(command: list[str], job_is_gone: str) -> list[list[str]]:
    """Both systems report a forgotten job as an error, which `job_is_gone` matches."""
    try:
        answer = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=ANSWER_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NoAnswer(f"{command[0]}: {getattr(error, 'strerror', None) or error}") from None
    if answer.returncode and not re.search(job_is_gone, answer.stderr, re.IGNORECASE):
        raise NoAnswer(answer.stderr.strip() or f"{command[0]} exited with {answer.returncode}")
    return [line.split() for line in answer.stdout.splitlines() if line.strip()]


def end_of_log(job_id: str, folder: Path) -> str:
    """Quotes the last lines of the job's log, if that is in `folder` under a usual name."""
    patterns = (f"*-{job_id}.err", f"*-{job_id}.out", f"*.e{job_id}", f"{job_id}.*.ER")
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with path.open("rb") as log:
            log.seek(max(0, path.stat().st_size - _LOG_BYTES))
            lines = log.read().decode(errors="replace").strip().splitlines()
        if lines:
            return "\n    ".join([f"Its log, {path}, ends with:", *lines[-LOG_LINES:]])
    return f"It left no log in {folder}."
