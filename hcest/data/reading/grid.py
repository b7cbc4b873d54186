"""A rectangle of cells: what every file format is turned into before it is understood."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from hcest.data import limits
from hcest.data.reading.numbers import Cell, is_number
from hcest.data.short_names import shortened
from hcest.errors import HcestWarning

_WIDTH = 60  # of a cell in a message


@dataclass(frozen=True)
class Grid:
    rows: Sequence[Sequence[Cell]]
    name: str = ""  # of a sheet, or of a file in an archive
    separator: str | None = None  # of a text file
    widths: Sequence[int] | None = None  # how many cells each line of a text file had
    has_header: bool = False  # the format itself says that the first row holds the names
    transposed: bool = False

    @classmethod
    def of(
        cls,
        rows: list[list[Cell]],
        name: str = "",
        separator: str | None = None,
        has_header: bool = False,
    ) -> "Grid":
        widths = [len(row) for row in rows]
        width = max(widths, default=0)
        limits.check_shape(len(rows), width)
        for row in rows:
            row.extend([""] * (width - len(row)))
        return cls(rows, name, separator, widths if separator else None, has_header)

    @cached_property
    def columns(self) -> Sequence[Sequence[Cell]]:
        return list(zip(*self.rows, strict=True))

    @cached_property
    def _first_numbers(self) -> list[set[int]]:
        # A period takes up three cells at most, so the first four numbers of a row tell enough.
        return [
            set(islice((c for c, cell in enumerate(row) if is_number(cell)), 4))
            for row in self.rows
        ]

    def has_numbers(self, row: int, besides: Sequence[int] = ()) -> bool:
        return not self._first_numbers[row].issubset(besides)

    def is_blank(self, row: int) -> bool:
        return all(cell == "" for cell in self.rows[row])

    def transpose(self) -> "Grid":
        return replace(self, rows=self.columns, widths=None, has_header=False, transposed=True)

    def row_name(self, row: int) -> str:
        return f"{'column' if self.transposed else 'row'} {row + 1}"

    def place(self, row: int, column: int) -> str:
        row, column = (column, row) if self.transposed else (row, column)
        return f"row {row + 1}, column {column + 1}"


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return "" if cell != cell else repr(cell).removesuffix(".0")


def quoted(cell: Cell) -> str:
    """A cell for a message: short, on one line, and without control characters."""
    return listed([cell])


def listed(cells: Sequence[Cell], most: int = 12) -> str:
    """The first few cells for a message, each in quotes."""
    more = f" and {len(cells) - most} more" if len(cells) > most else ""
    return ", ".join(map(repr, shortened([as_text(cell) for cell in cells[:most]], _WIDTH))) + more


def note(message: str) -> None:
    warnings.warn(message, HcestWarning, stacklevel=2)
