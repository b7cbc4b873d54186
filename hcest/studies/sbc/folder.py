"""An SBC folder. calibration.json says what is being checked, and fits/ has each fit's record."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hcest.errors import InputError
from hcest.files import to_json, write_text
from hcest.runs.checkpoint import check_free, locked
from hcest.runs.stored import FORMAT_VERSION, read_versioned_json
from hcest.studies.cluster.worker import Failure
from hcest.studies.fits import definition_changes, remove_partial_files
from hcest.studies.sbc.fit import DIAGNOSTICS, Record, Simulated
from hcest.studies.sbc.ranks import RANKED_DRAWS

INDEX_FILE = "calibration.json"
FITS = "fits"


def check_definition(folder: Path, definition: Record) -> Record | None:
    """Refuses a folder that holds anything but fits of this definition.

    Returns the content of calibration.json. If the folder has no fit yet, its definition is still
    free to change, and the result is None.
    """
    if not (folder / INDEX_FILE).is_file():
        check_free(folder, "It holds no calibration; choose another with --out.")
        return None
    stored = read_versioned_json(folder / INDEX_FILE)
    if not isinstance(stored.get("definition"), dict):
        raise InputError(f"{folder / INDEX_FILE} is damaged. Restore it, or choose another --out.")
    if not any((folder / FITS).glob("[!.]*.json")):
        return None
    if changes := definition_changes(stored["definition"], definition):
        raise _mismatch(folder, changes)
    return stored


def _mismatch(folder: Path, changes: str) -> InputError:
    return InputError(
        f"The fits in {folder} are of another calibration: {changes}. Restore that, or choose "
        "another --out."
    )


@contextmanager
def locked_sbc(folder: Path, definition: Record, first: Simulated) -> Iterator[None]:
    """Locks the folder, and checks that its fits come from the same model.

    The true values and the last data of the `first` fit are stored under the key `probe`. They
    change if the model's equations do, but not if its file is merely moved.
    """
    probe = np.nan_to_num([*first.truth.values(), *first.observed.to_numpy()[-3:].ravel()])
    with locked(folder):
        if (stored := check_definition(folder, definition)) is None:
            content = {"format_version": FORMAT_VERSION, "definition": definition, "probe": probe}
            write_text(folder / INDEX_FILE, to_json(content))
        elif not _is_close(stored.get("probe"), probe):
            raise _mismatch(folder, "the model's equations or values have changed")
        (folder / FITS).mkdir(exist_ok=True)
        remove_partial_files(folder)
        remove_partial_files(folder / FITS)
        yield


def _is_close(stored: Any, probe: np.ndarray) -> bool:
    if not (
        isinstance(stored, list) and len(stored) == len(probe) and all(map(_is_number, stored))
    ):
        return False
    return np.allclose(stored, probe, rtol=1e-6, atol=1e-8)


def read_fits(folder: Path, fits: int, quantities: list[str]) -> dict[int, Record]:
    records = {}
    for number in range(1, fits + 1):
        if (path := _path(folder, number)).exists():
            records[number] = read_versioned_json(path)
            if not _is_valid(records[number], number, quantities):
                raise InputError(f"{path} is damaged. Delete it to have that fit done again.")
    if further := len(list((folder / FITS).glob("[!.]*.json"))) - len(records):
        print(f"{further} more fits are kept, but not judged: raise --fits.", file=sys.stderr)
    return records


def save_fit(folder: Path, number: int, record: Record, quantities: list[str]) -> Record | Failure:
    """Checks and saves what a worker has sent, and returns it as it will be read again."""
    text = to_json({"format_version": FORMAT_VERSION, **record})
    if not _is_valid(stored := json.loads(text), number, quantities):
        return Failure("The worker sent back something other than this fit.")
    write_text(_path(folder, number), text)
    return dict(stored)


def _path(folder: Path, number: int) -> Path:
    return folder / FITS / f"{number:05d}.json"


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _is_valid(record: Record, number: int, quantities: list[str]) -> bool:
    def has(table: str, keys: Any, valid: Any) -> bool:
        values = record.get(table)
        return isinstance(values, dict) and all(k in values and valid(values[k]) for k in keys)

    def is_figure(value: Any) -> bool:
        return value is None or _is_number(value)

    if record.get("fit") != number or not _is_number(record.get("seconds")):
        return False
    if not has("truth", quantities, is_figure) or len(record["truth"]) != len(quantities):
        return False
    if "failure" in record:
        return isinstance(record["failure"], str) and "ranks" not in record
    return has("diagnostics", DIAGNOSTICS, is_figure) and has(
        "ranks", quantities, lambda rank: type(rank) is int and 0 <= rank <= RANKED_DRAWS
    )
