"""The numbers in a table's columns, with the decimal mark that the table as a whole shows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hcest.data.options import ReadOptions
from hcest.data.reading.grid import Grid, as_text, note, quoted
from hcest.data.reading.numbers import is_gap, readings, rough_value
from hcest.errors import InputError

_COMMON_GAP_CODES = (-999, -9999, -99999, -999999, -99.99, -999.9, -999.99)


class Column:
    """One column's cells in the rows of the data, read with either decimal mark."""

    def __init__(self, grid: Grid, index: int, rows: Sequence[int], options: ReadOptions) -> None:
        self.grid, self.index, self.rows = grid, index, rows
        cells = grid.columns[index]
        self.cells = [cells[row] for row in rows]
        marks = {mark.lower() for mark in options.missing or ()}
        codes = {rough_value(mark) for mark in marks} - {None}
        self.text: list[int] = []  # positions of cells that are neither numbers nor gaps
        pairs: list[tuple[float | None, float | None]] = []
        for position, cell in enumerate(self.cells):
            pair: tuple[float | None, float | None] | None
            if marks and (as_text(cell).lower() in marks or rough_value(cell) in codes):
                pair = None
            elif not isinstance(cell, str):
                pair = (cell, cell)
            elif (pair := readings(cell) if cell else None) is None and not is_gap(cell):
                self.text.append(position)
            pairs.append(pair or (None, None))
        point, comma = np.array(pairs, dtype=float).reshape(-1, 2).T
        self.by_mark = {".": point, ",": comma}
        self.count = int((~np.isnan(point) | ~np.isnan(comma)).sum())

    @property
    def is_numeric(self) -> bool:
        return self.count > 0 and self.count >= len(self.text)

    @property
    def is_empty(self) -> bool:
        return self.count == 0 and not self.text

    def only_with(self, mark: str) -> NDArray:
        """Positions of the cells that are numbers with this decimal mark alone."""
        other = self.by_mark["," if mark == "." else "."]
        return np.flatnonzero(~np.isnan(self.by_mark[mark]) & np.isnan(other))

    def describe(self, position: int) -> str:
        return (
            f"{quoted(self.cells[position])} in {self.grid.place(self.rows[position], self.index)}"
        )


def read_values(columns: Sequence[Column], options: ReadOptions) -> NDArray:
    """The numbers of these columns as an array [row, column], with NaN for gaps."""
    for column in columns:
        if column.text:
            raise InputError(
                f"{column.describe(column.text[0])} is not a number. Correct it or, if it marks "
                "a gap, name it with --read missing=MARK."
            )
    shown = [{mark for mark in ".," if len(column.only_with(mark))} for column in columns]
    in_table = set().union(*shown)
    table_mark = options.decimal or (min(in_table) if len(in_table) == 1 else None)
    values = []
    for column, marks in zip(columns, shown, strict=True):
        if table_mark is None and not in_table and (position := _first_ambiguous(column)) >= 0:
            table_mark = _customary_mark(column, position)
        mark = table_mark or _own_mark(column, marks)
        if wrong := marks - {mark}:
            raise InputError(
                f"{column.describe(column.only_with(wrong.pop())[0])} is not a number with a "
                f"decimal {'point' if mark == '.' else 'comma'}. Check --read decimal=."
            )
        values.append(column.by_mark[mark])
        _check_values(column, values[-1])
    return np.column_stack(values)


def _first_ambiguous(column: Column) -> int:
    point, comma = column.by_mark.values()
    positions = np.flatnonzero((point != comma) & ~np.isnan(point) & ~np.isnan(comma))
    return int(positions[0]) if len(positions) else -1


def _own_mark(column: Column, marks: set[str]) -> str:
    if len(marks) == 2:
        raise InputError(
            f"{column.describe(column.only_with('.')[0])} has a decimal point, but "
            f"{column.describe(column.only_with(',')[0])} has a decimal comma. Use one of them."
        )
    if not marks and (position := _first_ambiguous(column)) >= 0:
        raise _ambiguous(column, position)
    return min(marks, default=".")


def _customary_mark(column: Column, position: int) -> str:
    """The usual decimal mark, if three digits follow every point or comma in the table."""
    separator = column.grid.separator
    if "." in as_text(column.cells[position]):
        if separator != ";":
            return "."
    elif separator == ";":
        return ","
    elif separator == "," or column.grid.has_header:
        note(
            f"The comma of {column.describe(position)} is read as separating thousands. If it is "
            "a decimal mark, say --read decimal=comma."
        )
        return "."
    raise _ambiguous(column, position)


def _ambiguous(column: Column, position: int) -> InputError:
    point, comma = (values[position] for values in column.by_mark.values())
    return InputError(
        f"{column.describe(position)} could be {point:g} or {comma:g}. Say --read decimal=point "
        "for the first or --read decimal=comma for the second."
    )


def _check_values(column: Column, values: NDArray) -> None:
    if np.isinf(values).any():
        raise InputError(
            f"{column.describe(int(np.isinf(values).argmax()))} is infinite. Correct it, or leave "
            "the cell empty."
        )
    if not (values < 0).any():
        return
    coded = np.isin(values, _COMMON_GAP_CODES)
    if coded.any() and not (values[~coded] < values[coded].max() / 2).any():
        note(
            f"{column.describe(int(coded.argmax()))} is read as a number. If it marks a gap, say "
            f"--read missing={values[coded][0]:g}."
        )
    for position in np.flatnonzero(values < 0).tolist():
        if str(column.cells[position]).startswith("("):
            note(f"Numbers in brackets are read as negative, such as {column.describe(position)}.")
            break
