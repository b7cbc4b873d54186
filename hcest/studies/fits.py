"""What grids and SBC have in common: the states of a fit, and the folder that collects fits."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hcest.files import to_json
from hcest.runs.checkpoint import differences
from hcest.runs.first_release import differ_by_defaults

CONVERGED, NOT_CONVERGED, FAILED, MISSING = "converged", "not converged", "failed", "missing"


def definition_changes(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str:
    """Says how the definition of stored fits differs from the one that is wanted now.

    The answer is empty if they agree. A changed prior is described by its text alone, since its
    shapes and scale would repeat the same news in a less readable form.
    """
    settings = stored.get("settings")
    if isinstance(settings, dict) and differ_by_defaults(
        wanted["sampler"], settings, wanted["settings"]
    ):
        wanted = {**wanted, "settings": settings}
    changes = differences({key: stored.get(key) for key in wanted}, json.loads(to_json(wanted)))
    priors = tuple(c.partition(".text was ")[0] + "." for c in changes if ".text was " in c)
    kept = [c for c in changes if ".text was " in c or not c.startswith(priors)]
    return "; ".join(change.replace(".text was ", " was ") for change in kept)


def remove_partial_files(folder: Path) -> None:
    """Removes what an interrupted command was writing. The caller must hold the folder's lock."""
    for partial in folder.glob(".partial-*"):
        if partial.is_dir():
            shutil.rmtree(partial)
        else:
            partial.unlink()
