"""A study's folder. It holds study.json, and a run folder for each finished fit."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hcest.errors import InputError
from hcest.files import atomic_path, rename, to_json, write_text
from hcest.runs.checkpoint import check_free, locked
from hcest.runs.fit import stored_draws
from hcest.runs.folder import load
from hcest.runs.record import with_stored_likelihood
from hcest.runs.stored import FORMAT_VERSION, read_versioned_json
from hcest.studies.cluster.worker import Failure
from hcest.studies.fits import definition_changes, remove_partial_files
from hcest.studies.grid.fit import DATA_FILES, FILES
from hcest.studies.grid.plan import PlannedFit

INDEX_FILE = "study.json"
SHOWN_REFUSALS = 10
_RESULTS = (
    "converged", "warnings", "parameters", "log_marginal_likelihood", "diagnostics", "seconds",
    "source", "versions",
)  # fmt: skip

Summary = dict[str, Any]


def check_study_folder(folder: Path) -> None:
    """Refuses a folder that holds anything but a study which this version can read."""
    if (folder / INDEX_FILE).is_file():
        read_versioned_json(folder / INDEX_FILE)
    else:
        check_free(folder, "It holds no study; choose another with --out.")


@contextmanager
def locked_study(folder: Path) -> Iterator[None]:
    """Keeps a second study out, and clears away what an interrupted one was writing."""
    check_study_folder(folder)
    with locked(folder):
        remove_partial_files(folder)
        if not (folder / INDEX_FILE).exists():
            write_text(folder / INDEX_FILE, to_json({"format_version": FORMAT_VERSION, "fits": []}))
        yield


def finished_fits(folder: Path, fits: Sequence[PlannedFit]) -> dict[str, Summary]:
    """Returns the summaries of the fits that the folder already holds, by their names.

    Raises:
        InputError: If a stored fit has other data, priors, settings or equations than its plan.
    """
    summaries, reasons = {}, {}
    to_check: dict[tuple[str, str], list[PlannedFit]] = {}
    for fit in fits:
        if not os.path.lexists(folder / fit.name):
            continue
        try:
            summaries[fit.name] = _read_summary(folder / fit.name)
            reason = _changes(fit, summaries[fit.name])
        except InputError as error:
            reason = str(error).rstrip(".")
        if reason:
            reasons[fit.name] = reason
        elif not _is_same_built_in(fit, summaries[fit.name]):
            to_check.setdefault((fit.model, fit.variant), []).append(fit)
    for group in to_check.values():
        for fit in _with_changed_model(folder, group):
            reasons[fit.name] = "the model's equations or values have changed"
    refusals = [f"  {name}: {reason}" for name, reason in reasons.items()]
    if refusals:
        more = len(refusals) - SHOWN_REFUSALS
        shown = refusals[:SHOWN_REFUSALS] + [f"  and {more} more"] * (more > 0)
        raise InputError(
            f"These folders in {folder} are not the fits that the study now asks for:\n"
            + "\n".join(shown)
            + "\nRestore the study, delete them to have them fitted again, or choose another --out."
        )
    return summaries


def _read_summary(path: Path) -> Summary:
    if absent := [name for name in DATA_FILES if not (path / name).is_file()]:
        raise InputError(f"it has no {absent[0]}")
    return read_versioned_json(path / "summary.json")


def _changes(fit: PlannedFit, summary: Summary) -> str | None:
    if absent := [key for key in _RESULTS if key not in summary]:
        return f"its summary.json has no '{absent[0]}'"
    return definition_changes(summary, fit.definition) or None


def _is_same_built_in(fit: PlannedFit, summary: Summary) -> bool:
    """A built-in model cannot have changed if the same version of hcest fitted it."""
    source = fit.posterior.source["model"]
    made_by = (summary["source"]["model"], summary["versions"]["hcest"])
    return not Path(source).suffix and made_by == (source, version("hcest"))


def _with_changed_model(folder: Path, fits: list[PlannedFit]) -> list[PlannedFit]:
    """Returns those fits whose model no longer gives the stored likelihood at a stored draw.

    This test lets a model's file be moved, or its comments be edited. It has to compile for each
    length of sample, so only the oldest and the newest fit are tested unless those two disagree.
    """

    def differs(fit: PlannedFit) -> bool:
        stored = load(folder / fit.name)
        terms = stored_draws(stored, "log_likelihood", "observed")[0, 0]
        try:
            with_stored_likelihood(fit.posterior, stored.positions[0, 0], terms)
        except InputError:
            return True
        return False

    by_age = sorted(fits, key=lambda fit: (folder / fit.name / "summary.json").stat().st_mtime)
    changed = {differs(fit) for fit in {by_age[0], by_age[-1]}}
    if len(changed) > 1:
        return list(filter(differs, fits))
    return fits if changed.pop() else []


def save_fit(folder: Path, fit: PlannedFit, files: object) -> Summary | Failure:
    """Checks what a worker has sent, saves it as a run folder, and returns its summary.

    The folder appears whole or not at all. Only the files named in `FILES` are written, so that a
    worker cannot choose a path.
    """
    if not (isinstance(files, dict) and all(isinstance(files.get(n), bytes) for n in FILES)):
        return Failure("The worker sent back something other than a fit.")
    try:
        summary = json.loads(files["summary.json"])
    except ValueError:
        summary = None
    if reason := _changes(fit, summary if isinstance(summary, dict) else {}):
        return Failure(f"The worker sent back another fit: {reason}.")
    partial = folder / f".partial-{os.getpid()}-{fit.name}"
    try:
        partial.mkdir()
        for name in FILES:
            with atomic_path(partial / name) as path:
                path.write_bytes(files[name])
        rename(partial, folder / fit.name)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return dict(summary)
