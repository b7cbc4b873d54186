"""Reading what was recorded from each release, and comparing today's outputs with it.

A test that already produces an expensive output calls `assert_keeps_keys` on it. A script can do
the same for a JSON file or a folder:

    python -m tests.release.recorded "replicate malley-woitek" quick/comparison.json
"""

import json
import sys
from pathlib import Path

import pandas as pd
import xarray as xr

FOLDER = Path(__file__).parent
INPUTS = FOLDER / "inputs"
RELEASES = sorted(path.name for path in FOLDER.glob("[0-9]*"))

# The keys of these tables are the model's own names, so they are recorded as *.
NAMED_BY_THE_MODEL = ("quantities", "priors", "fixed", "gaps")
# Which keys these tables have depends on the draws.
DEPENDS_ON_DRAWS = ("pressed_bounds",)
# Programs select a table's rows by the words in these columns.
SELECTORS = ("kind", "transform", "statistic", "method")


def recorded(release, part):
    return json.loads((FOLDER / release / f"{part}.json").read_text(encoding="utf-8"))


def shortfalls(released, today, place=""):
    """What is in `released` but is missing from `today`, or differs there. Additions are free.

    Dictionaries are compared key by key and lists as sets. The type "null" matches any other.
    """
    if isinstance(released, dict) and isinstance(today, dict):
        found = [f"{place}{key} is gone" for key in released if key not in today]
        for key in released:
            if key in today:
                found += shortfalls(released[key], today[key], f"{place}{key} > ")
        return found
    if isinstance(released, list) and isinstance(today, list):
        return [f"{place}{entry} is gone" for entry in released if entry not in today]
    if released == today or "null" in (released, today):
        return []
    return [f"{place}was {released!r} and is now {today!r}"]


def assert_keeps_keys(name, output):
    """Fails unless `output` has every key, column and file that each release gave it."""
    earlier = [recorded(release, "outputs").get(name) for release in RELEASES]
    assert any(earlier), f"No release has an output called '{name}'."
    today = outline(output)
    # The caller's input is not the recorded one, so a list or a table of names may be empty.
    entries = [f"{path}{entry}" for path in today for entry in ("[]", ".*")]
    of_empty = tuple(entry for entry in entries if entry not in today)
    for released in filter(None, earlier):
        expected = {path: kind for path, kind in released.items() if not path.startswith(of_empty)}
        assert not (lost := shortfalls(expected, today)), f"{name}: {lost}"


def outline(output, path=""):
    """The structure of an output without its figures, as {path: type}.

    In a path, `a.b` is the key, column or file b of a, and `a[]` is any entry of the list a.
    """
    kind, parts = _parts(output, path.rpartition(".")[2])
    found = {path or ".": kind}
    for name, part in parts:
        inner = f"{path}[]" if name is None else f"{path}.{name}".removeprefix(".")
        for key, value in outline(part, inner).items():
            if found.get(key, "null") == "null":
                found[key] = value
    return found


class _Leaf(str):
    """The type of something whose content is not looked into."""


def _parts(output, key):
    """The type of `output`, which stands under `key`, and its parts with their names."""
    if isinstance(output, _Leaf):
        return str(output), []
    if isinstance(output, Path):
        return _parts_of_file(output)
    if isinstance(output, pd.DataFrame):
        index = [(f"index {name}", _Leaf("index")) for name in output.index.names if name]
        words = [
            (f"{column}={word}", _Leaf("rows"))
            for column in output.columns.intersection(SELECTORS)
            for word in output[column].dropna().unique()
        ]
        return "table", [*index, *_columns(output), *words]
    if isinstance(output, pd.Series):
        return "series", [(name, _Leaf("entry")) for name in output.index]
    if isinstance(output, xr.DataArray):
        return f"array by {', '.join(output.dims)}", []
    if isinstance(output, xr.Dataset | xr.DataTree):
        return "group", list(output.items())
    if isinstance(output, dict):
        items = [] if key in DEPENDS_ON_DRAWS else output.items()
        return "object", [("*" if key in NAMED_BY_THE_MODEL else name, x) for name, x in items]
    output = output.tolist() if hasattr(output, "tolist") else output
    if isinstance(output, list | tuple):
        return "list", [(None, entry) for entry in output]
    types = {type(None): "null", bool: "boolean", int: "number", float: "number", str: "text"}
    return types[type(output)], []


def _parts_of_file(path):
    if path.is_dir():
        shown = [each for each in sorted(path.glob("[!.]*")) if each.name != "checkpoint"]
        return "folder", [(each.name, each) for each in shown]
    if path.suffix == ".csv":
        return "table", _columns(pd.read_csv(path, nrows=0))
    if path.suffix == ".nc":
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return _parts(tree.load(), "")
    return "file", []


def _columns(table):
    return [(name, _Leaf("column")) for name in table.columns]


if __name__ == "__main__":
    given = Path(sys.argv[2])
    is_json = given.suffix == ".json"
    assert_keeps_keys(sys.argv[1], json.loads(given.read_text("utf-8")) if is_json else given)
