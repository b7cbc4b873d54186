"""MATLAB's .mat files, and .m files that only assign lists of numbers. Nothing in them is run."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hcest.backend import import_threadpoolctl
from hcest.data import limits
from hcest.data.formats.frames import as_cell
from hcest.data.formats.mat_structure import check_structure
from hcest.data.periods import parse_period, period_labels
from hcest.data.reading.grid import Grid, note, quoted
from hcest.data.reading.numbers import Cell, is_number
from hcest.data.reading.spellings import stamp
from hcest.errors import InputError

Variables = dict[str, NDArray]  # each [row, column], of floats or of text

_ASSIGNMENT = re.compile(r"\s*([A-Za-z]\w*)\s*=\s*\[([^\[\]]*)\]'?\s*;?")
SCRIPT = re.compile(r"^[ \t]*[A-Za-z]\w*[ \t]*=[ \t]*\[", re.M)


def mat_grids(content: bytes) -> list[Grid]:
    if content[512:516] == b"\x89HDF":
        return _grids(dict(_hdf5_variables(content)))
    import_threadpoolctl()
    from scipy.io import loadmat

    if 0 not in content[:4]:  # as SciPy tells version 5 and later from version 4
        check_structure(content)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read
        loaded = loadmat(io.BytesIO(content))
    variables = {name: value for name, value in loaded.items() if not name.startswith("__")}
    return _grids(dict(_flattened(variables, 0)))


def _flattened(variables: dict[str, Any], depth: int) -> Iterator[tuple[str, NDArray]]:
    limits.check_nesting(depth)
    for name, value in variables.items():
        if type(value) is not np.ndarray or value.ndim > 2:
            note(f"The variable {quoted(name)} is not a plain vector or matrix, and is left out.")
        elif value.dtype.names and value.size == 1:
            yield from _flattened({key: value[key].item() for key in value.dtype.names}, depth + 1)
        elif value.dtype.kind in "fiub":
            yield name, value
        elif value.dtype.kind == "U":
            yield name, value.reshape(-1, 1)
        elif value.dtype.kind == "O" and all(np.size(item) <= 1 for item in value.flat):
            items = [np.asarray(item).item() if np.size(item) else "" for item in value.flat]
            yield name, np.array(items, dtype=object).reshape(value.shape)


def _hdf5_variables(content: bytes) -> Iterator[tuple[str, NDArray]]:
    import h5py

    found: list[tuple[str, Any]] = []
    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(lambda path, item: found.append((path, item)))  # follows no link
        cells = 0
        for path, item in found:
            if not isinstance(item, h5py.Dataset) or path.startswith("#"):
                continue
            is_numeric = item.dtype.kind == "f" or b"int" in item.attrs.get("MATLAB_class", b"")
            if not is_numeric or item.ndim != 2 or item.external or item.is_virtual:
                note(f"The variable {quoted(path)} is left out. To keep it, save with -v7.")
                continue
            cells += item.size
            limits.check_cells(cells)
            yield path.rsplit("/", 1)[-1], item[()].T


def script_grids(text: str) -> list[Grid]:
    code = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text)).rstrip()
    variables, position = {}, 0
    while position < len(code):
        assignment = _ASSIGNMENT.match(code, position)
        try:
            if assignment is None:
                raise ValueError
            lines = (line.replace(",", " ").split() for line in re.split("[;\n]", assignment[2]))
            rows = [line for line in lines if line]
            variables[assignment[1]] = np.array(rows, dtype=float, ndmin=2)
        except ValueError:
            statement = code[position:].lstrip().split("\n", 1)[0]
            raise InputError(
                f"{quoted(statement)} is not a plain list of numbers, and MATLAB code is never "
                "run. Run the script in MATLAB or Octave and save its series with save -v7."
            ) from None
        position = assignment.end()
    return _grids(variables)


def _grids(variables: Variables) -> list[Grid]:
    """Variables of one length make one table, named after the first of them."""
    limits.check_cells(sum(value.size for value in variables.values()))
    start = variables.pop("INIT__", None)  # the first period, as Dynare saves it
    tables: dict[int, Variables] = {}
    name_lists: dict[int, list[Cell]] = {}
    widths = {value.shape[1] for value in variables.values() if len(value) > 1}
    for name, value in variables.items():
        value = value.T if len(value) == 1 else value
        if value.dtype.kind in "UO" and value.shape[1] == 1 and value.size in widths:
            texts = [as_cell(item) for item in value.flat]
            if not any(is_number(text) or stamp(text) for text in texts):
                name_lists.setdefault(len(texts), texts)
                continue
        if value.size > 1:
            tables.setdefault(len(value), {})[name] = value
    return [_grid(table, name_lists, start) for table in tables.values()]


def _grid(table: Variables, name_lists: dict[int, list[Cell]], start: NDArray | None) -> Grid:
    header: list[Cell] = []
    columns: list[list[Cell]] = []
    for name, value in table.items():
        width = value.shape[1]
        limits.check_shape(len(value), width + len(columns))
        if value.dtype.kind == "O" and width > 1 and len(table) == 1:  # a sheet, with its header
            return Grid.of([[as_cell(item) for item in row] for row in value], name)
        numbered: list[Cell] = [f"{name}{number}" for number in range(1, width + 1)]
        header += [name] if width == 1 else name_lists.get(width, numbered)
        columns += [[as_cell(item) for item in column] for column in value.T.tolist()]
    if start is not None and start.dtype.kind == "U" and not any(map(_is_dated, columns)):
        first = parse_period(str(start.item()).removesuffix("Y"))
        header.insert(0, "period")
        columns.insert(0, [*period_labels(pd.period_range(first, periods=len(columns[0])))])
    rows = [header, *map(list, zip(*columns, strict=True))]
    return Grid.of(rows, next(iter(table)), has_header=True)


def _is_dated(column: list[Cell]) -> bool:
    return stamp(column[0]) is not None
