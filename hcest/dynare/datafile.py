"""The data file that a model names, read as Dynare reads it."""

import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from hcest.data import ReadOptions, load_data
from hcest.dynare import limits
from hcest.dynare.contents import Contents, Option
from hcest.dynare.dates import data_options, dated
from hcest.dynare.expressions import unknown
from hcest.dynare.matlab.arrays import elements, numbers, table
from hcest.dynare.matlab.files import read_m_file
from hcest.dynare.matlab.workspace import Workspace
from hcest.dynare.source import Place, errors_located_at, existing_file
from hcest.errors import InputError

_ENDINGS = ("", ".m", ".mat", ".csv", ".xlsx", ".xls")
_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d{0,6}):([A-Z]{1,3})([1-9]\d{0,6})", re.I)


def find_datafile(contents: Contents) -> Path | None:
    """The file of `datafile` or of the `data` command, whose ending may be left out."""
    if not (key := data_options(contents).get("datafile")):
        return None
    name, folder = contents.options[key].text, contents.path.parent
    files = [name + ending for ending in _ENDINGS]
    return existing_file([folder, *contents.search_path], *files, any_case=True) or folder / name


def read_datafile(contents: Contents, path: Path | None) -> pd.DataFrame:
    """The whole table. If it has no dates, it gets those that `set_time` states."""
    options = {name: contents.options[key] for name, key in data_options(contents).items()}
    if series := contents.options.get("data.series"):
        raise series.place.error(
            f"the series {series.text} is an object in MATLAB, which hcest does not run. Save it "
            "to a file, and name that in data(file=...) or with --data."
        )
    if path is None:
        raise InputError(f"{contents.path} names no datafile. Give one with --data.")
    if not existing_file([path.parent], path.name):
        raise options["datafile"].place.error(
            f"there is no data file '{path}'. Put it there, or name one with --data."
        )
    if path.suffix.lower() == ".m":
        found = _read_script(contents, path)
    elif path.suffix.lower().startswith(".xls"):
        found = _read_workbook(options, path)
    else:
        found = load_data(path)
    return dated(found, "set_time", contents.options.get("set_time"))


def _read_script(contents: Contents, path: Path) -> pd.DataFrame:
    """Plain lists of numbers or, failing that, the series that the script's arithmetic leaves."""
    with suppress(InputError):
        return load_data(path)
    workspace = Workspace(path.parent, {}, limits.Budget(limits.OPERATIONS, "operations"))
    with errors_located_at(Place(path, 1)):
        workspace.follow_all(read_m_file(path)[path.stem].statements)
    series = {}
    for name in contents.observed:
        value = workspace.values.get(name, unknown(f"It is not assigned.{workspace.failed_load}"))
        lost = [x.value if x.op == "unknown" else "" for x in elements(value) if x.op != "number"]
        if lost or 1 not in table(value).shape:
            raise InputError(
                f"{path} gives no series {name}. {''.join(lost[:1]) or 'It is not a vector.'} Run "
                "the script in MATLAB or Octave, and save its series with save -v7."
            )
        series[name] = numbers(value).ravel()
    if len(lengths := {len(values) for values in series.values()}) > 1:
        raise InputError(f"The series of {path} must have one length, not {sorted(lengths)}.")
    # Dynare saves the first date as text, and also takes a year as a number.
    start, first = workspace.values.get("INIT__"), None
    if start is not None and start.op in ("text", "number"):
        first = Option(start.value if start.op == "text" else f"{start.value:g}Y", Place(path, 1))
    return dated(load_data(pd.DataFrame(series)), "INIT__", first)


def _read_workbook(options: dict[str, Option], path: Path) -> pd.DataFrame:
    sheet = options["xls_sheet"].text if "xls_sheet" in options else None
    if "xls_range" not in options:
        return load_data(path, ReadOptions(sheet=sheet))
    text, place = options["xls_range"]
    if not (corners := _RANGE.fullmatch(text)):
        raise place.error(f"xls_range={text} is not a range such as B2:D200.")
    left, top, right, bottom = corners.groups()
    try:
        cells = pd.read_excel(
            path,
            sheet_name=int(sheet) - 1 if sheet and sheet.isdecimal() else sheet or 0,
            usecols=f"{left}:{right}",
            skiprows=int(top) - 1,
            nrows=int(bottom) - int(top) + 1,
            header=None,
        )
        named = cells.iloc[1:].set_axis(list(map(str, cells.iloc[0])), axis="columns")
    except Exception as error:  # The spreadsheet libraries raise whatever the damage causes.
        raise place.error(f"cannot read {text} of '{path}': {error}.") from None
    return load_data(named.infer_objects().reset_index(drop=True))
