"""The scenarios that are kept with a fit: one file each in the run's folder, under scenarios/.

A file holds the conditions and not the forecast, so it stays right when the run is extended.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hcest.analysis.scenario import Condition, Scenario
from hcest.errors import InputError
from hcest.files import to_json, write_text
from hcest.runs.stored import FORMAT_VERSION, read_versioned_json

SUBFOLDER = "scenarios"
_NAME = re.compile(r"\w[\w.+-]{0,99}")


@dataclass
class Scenarios:
    """A fit's scenarios by name. They are in `folder` if the fit has one, and else in memory."""

    folder: Path | None = None
    _unsaved: dict[str, Scenario] = field(default_factory=dict)

    def read(self) -> dict[str, Scenario]:
        files = sorted((self.folder / SUBFOLDER).glob("[!.]*.json")) if self.folder else []
        return {path.stem: _read(path) for path in files} | self._unsaved

    def check_name(self, name: str, scenario: Scenario, overwrite: bool) -> None:
        """Refuses a name that is no file's, or that another scenario has."""
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(
                f"A scenario's name becomes a file's, so {name!r} will not do. Use up to 100 "
                "letters, digits, hyphens and underscores."
            )
        # Windows and macOS do not tell upper case from lower in the names of files.
        same = [each for key, each in self.read().items() if key.casefold() == name.casefold()]
        if not overwrite and any(each != scenario for each in same):
            raise InputError(
                f"The fit already has another scenario named {name}. Add --overwrite, or choose "
                "another --name."
            )

    def add(self, name: str, scenario: Scenario) -> None:
        if self.folder:
            _write(scenario, self.folder / SUBFOLDER / f"{name}.json")
        else:
            self._unsaved[name] = scenario

    def save(self, folder: Path) -> None:
        """Writes them all to a run folder. A fit that had no folder keeps later ones there too."""
        for name, scenario in self.read().items():
            _write(scenario, folder / SUBFOLDER / f"{name}.json")
        if self.folder is None:
            self.folder, self._unsaved = folder.resolve(), {}


def default_name(file: Path, scenario: Scenario) -> str:
    """The file's stem, with the shocks that may move."""
    words = [file.name.partition(".")[0], *["by"] * bool(scenario.by), *scenario.by]
    return re.sub(r"[^\w-]+", "_", "-".join(words)).lstrip("-")[:100] or "scenario"


def _write(scenario: Scenario, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    content = {
        "format_version": FORMAT_VERSION,
        "by": scenario.by,
        "reweight": scenario.reweight,
        "conditions": [each._asdict() for each in scenario.conditions],
    }
    write_text(path, to_json(content))


def _read(path: Path) -> Scenario:
    content = read_versioned_json(path)
    by, reweight, entries = (content.get(key) for key in ("by", "reweight", "conditions"))
    if not (
        isinstance(by, list)
        and all(isinstance(shock, str) for shock in by)
        and isinstance(reweight, bool)
        and isinstance(entries, list)
        and entries
        and all(map(_is_condition, entries))
    ):
        raise InputError(f"The scenario in {path} is damaged. Delete the file, and give it again.")
    return Scenario(tuple(Condition(**entry) for entry in entries), tuple(by), reweight)


def _is_condition(entry: Any) -> bool:
    return (
        isinstance(entry, dict)
        and entry.keys() == set(Condition._fields)
        and type(entry["horizon"]) is int
        and entry["kind"] in ("observed", "level")
        and isinstance(entry["variable"], str)
        and type(entry["value"]) in (int, float)
        and -1e300 < entry["value"] < 1e300
    )
