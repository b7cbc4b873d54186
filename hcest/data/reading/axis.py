"""Finding the periods in a grid: down a column or across a row, in one cell or in several."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from hcest.data.options import ReadOptions
from hcest.data.reading import vocabulary
from hcest.data.reading.dates import ImpossibleDate, Period, coverage, resolve, stamps_of_numbers
from hcest.data.reading.grid import Grid, as_text, listed, quoted
from hcest.data.reading.numbers import Cell, is_text, rough_value
from hcest.data.reading.quarters import Dated, with_month_ranges, with_years
from hcest.data.reading.spellings import NO_YEAR, YEARS, Stamp, stamp
from hcest.data.reading.vocabulary import means, same_name
from hcest.errors import InputError

HEAD = 200  # a table starts within this many rows
_MOST = 0.6
_FISCAL_YEAR = re.compile(r"^fy|fy$|fiscal|年度|^\d{4}[-/]\d\d$", re.I)


@dataclass(frozen=True)
class TimeAxis:
    """Where the periods are. If they run across, the grid is transposed so that they run down."""

    grid: Grid
    columns: tuple[int, ...]
    stamps: dict[int, Stamp]  # by row
    named: bool  # its header says that it holds periods
    spelled: bool  # the periods are text such as 1964Q1, not bare numbers that could be data
    notes: tuple[str, ...] = ()  # for the user, should this axis be the one that is read

    def rank(self) -> tuple[bool, int, bool, bool, bool]:
        distinct = len(set(self.stamps.values()))
        trusted = (self.named or self.spelled) and distinct > 1
        says_frequency = next(iter(self.stamps.values())).kind in "QM"
        return trusted, distinct, not self.grid.transposed, self.named, says_frequency

    def periods(self, rows: Sequence[int], options: ReadOptions) -> list[Period]:
        try:
            return resolve([self.stamps[row] for row in rows], options)
        except ImpossibleDate as failure:
            row, column = rows[failure.position], self.columns[0]
            order = f" in the order {options.dates}" if options.dates else ""
            text = " ".join(as_text(self.grid.rows[row][each]) for each in self.columns).strip()
            raise InputError(
                f"{quoted(text)} in {self.grid.place(row, column)} is not a possible date{order}. "
                "Correct it."
            ) from None


def find_axis(grid: Grid, options: ReadOptions) -> TimeAxis | None:
    if options.period and options.period.lower() == "none":
        return None
    if options.period:
        return _chosen_axis(
            grid.transpose() if options.layout == "across" else grid, options.period
        )
    found = []
    if options.layout != "across":
        found += [axis_at(grid, column) for column in range(len(grid.columns))]
    if options.layout in ("across", None):
        turned = grid.transpose()
        rows = range(min(len(grid.rows), HEAD))
        found += [axis_at(turned, row, options.layout == "across") for row in rows]
    axes = [axis for axis in found if axis]
    if not axes and options.layout:
        raise InputError(
            f"No periods were found for layout={options.layout}. Spell them like 1964Q1, or leave "
            "that option out."
        )
    return max(axes, key=TimeAxis.rank, default=None)


def _chosen_axis(grid: Grid, name: str) -> TimeAxis:
    column = column_called(grid, name)
    axis = axis_at(grid, column, chosen=True)
    if axis is None:
        cells = [cell for cell in grid.columns[column] if cell != ""]
        raise InputError(
            f"The column '{name}' does not hold periods, but {listed(cells, 4)}. Spell them like "
            "1964Q1, or ignore them with --read period=none --read start=1964Q1."
        )
    return axis


def column_called(grid: Grid, name: str) -> int:
    """The position of the column that the user names by its header, or by its number from 1."""
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(grid.columns):
        return int(name) - 1
    for row in grid.rows[:HEAD]:
        for column, cell in enumerate(row):
            if same_name(cell, name):
                return column
    raise InputError(f"There is no column '{name}'. The columns are {listed(likely_header(grid))}.")


def likely_header(grid: Grid) -> list[Cell]:
    rows = ([cell for cell in row if cell != ""] for row in grid.rows[:HEAD])
    return max(rows, key=len, default=[])


def axis_at(grid: Grid, column: int, chosen: bool = False) -> TimeAxis | None:
    cells = grid.columns[column]
    start = next((row for row, cell in enumerate(cells[:HEAD]) if _may_start(cell)), None)
    if start is None or (grid.has_header and start == 0):
        start = next((row for row, cell in enumerate(cells[1:HEAD], 1) if _may_start(cell)), None)
    if start is None:
        return None
    headers = [cell for cell in cells[:start] if cell != ""]
    named = chosen or any(means(vocabulary.PERIOD, header) for header in headers)
    if not named and column and len(headers) == 1 and means(vocabulary.ATTRIBUTE, headers[0]):
        return None  # These are dates of release or the like, not periods.
    sample = [*cells[start : start + 20], *cells[start :: max(1, len(cells) // 20)]]
    if any(map(_spelled_stamp, sample)):
        spelled = _spelled_stamps(cells, start)
        axis = TimeAxis(grid, (column,), spelled.stamps, named, True, spelled.notes)
        axis = _with_parts(axis) or axis
        if _is_plausible(axis):
            return axis
    # A data column fails at once, so that wide tables stay quick.
    if not named and stamps_of_numbers(list(_numbers(cells[start : start + 5]).values())) is None:
        return None
    numbers = {start + row: value for row, value in _numbers(cells[start:]).items()}
    stamps = stamps_of_numbers(list(numbers.values()))
    if stamps is None:  # A numbered footnote may be in the way, so try only rows with data.
        numbers = {row: numbers[row] for row in numbers if grid.has_numbers(row, [column])}
        stamps = stamps_of_numbers(list(numbers.values()))
    if stamps is None:
        return None
    axis = TimeAxis(grid, (column,), dict(zip(numbers, stamps, strict=True)), named, spelled=False)
    axis = _with_parts(axis) or axis
    return axis if _is_plausible(axis) else None


def _may_start(cell: Cell) -> bool:
    return _spelled_stamp(cell) is not None or rough_value(cell) is not None


def _spelled_stamp(cell: Cell) -> Stamp | None:
    found = stamp(cell)
    return found if found and (found.year != NO_YEAR or found.kind == "Y") else None


def _numbers(cells: Sequence[Cell]) -> dict[int, float]:
    values = enumerate(map(rough_value, cells))
    return {row: value for row, value in values if value is not None}


def _stamps_from(cells: Sequence[Cell], start: int) -> Dated:
    """The cells that spell a period or a part of one, from `start` and the run just above it."""
    while start and (above := stamp(cells[start - 1])) and above.kind in "QMm":
        start -= 1
    rows = range(start, len(cells))
    return with_month_ranges({row: found for row in rows if (found := stamp(cells[row]))})


def _spelled_stamps(cells: Sequence[Cell], start: int) -> Dated:
    """A bare number among spelled periods is a year; a bare Q2 takes the year above it."""
    stamps, notes = _stamps_from(cells, start)
    for row in range(start, len(cells)):
        value = None if row in stamps else rough_value(cells[row])
        # A range finds an integer at once, but compares a float with each of its members.
        if value and value % 1 == 0 and int(value) in YEARS:
            stamps[row] = Stamp("Y", int(value))
    years = {
        row: NO_YEAR if found.kind == "?" else found.year
        for row, found in stamps.items()
        if found.year != NO_YEAR
    }
    dated = with_years(dict(sorted(stamps.items())), years)
    return Dated(dated.stamps, notes + dated.notes)


def _with_parts(axis: TimeAxis) -> TimeAxis | None:
    """Years joined with the quarters or months beside or beneath them, and perhaps days."""
    grid, (column,) = axis.grid, axis.columns
    years = {row: found.year for row, found in axis.stamps.items() if _is_year(found)}
    if not years or len(years) < len(axis.stamps):
        return None
    start = min(years)
    beneath = _spelled_stamps(grid.columns[column], start)
    if not all(map(_is_year, beneath.stamps.values())):
        return TimeAxis(grid, (column,), beneath.stamps, axis.named, True, beneath.notes)
    if len(set(years.values())) == 1 and any(found.kind == "n" for found in axis.stamps.values()):
        return None  # 2003-04 on its own may be a month.
    headers = grid.rows[start - 1] if start else [""] * len(grid.columns)
    named = [c for c, header in enumerate(headers[:HEAD]) if means(vocabulary.PERIOD, header)]
    for other in dict.fromkeys([*_neighbours(grid, column), *named]):
        if other == column:
            continue
        parts, notes = _parts(grid.columns[other], start, headers[other], axis)
        if not parts:
            continue
        found = _rows_with_parts(parts, years, grid.columns[column], grid.columns[other])
        stamps, moved = with_years(found, years)
        notes += moved or _fiscal_note(grid.columns[column][: start + 1])
        days = next((c for c in named if means(vocabulary.DAY, headers[c])), None)
        if days is None:
            return TimeAxis(grid, (column, other), stamps, axis.named, True, notes)
        for row, month in stamps.items():
            day = rough_value(grid.rows[row][days]) or 0
            stamps[row] = month._replace(kind="D", day=int(day) if day in range(32) else 0)
        return TimeAxis(grid, (column, other, days), stamps, axis.named, True, notes)
    return None


def _neighbours(grid: Grid, column: int) -> Iterator[int]:
    """The nearest column that is not blank to the right, and then to the left."""
    for side in (range(column + 1, len(grid.columns)), range(column - 1, -1, -1)):
        yield from islice((c for c in side if any(cell != "" for cell in grid.columns[c])), 1)


def _rows_with_parts(
    parts: dict[int, Stamp],
    years: dict[int, int],
    year_cells: Sequence[Cell],
    part_cells: Sequence[Cell],
) -> dict[int, Stamp]:
    """The part of the year in each row. A year without one beside it is an annual figure."""
    found = {row: part for row, part in parts.items() if row in years or year_cells[row] == ""}
    for row in years.keys() - parts.keys():
        following = found.get(row + 1) if row + 1 not in years else None
        if following and following.part == 2 and part_cells[row] != "":
            # The first quarter or month is mistyped. Part 0 has it refused as no possible date.
            found[row] = following._replace(part=0)
        elif rough_value(part_cells[row]) is None:
            found[row] = Stamp("Y", NO_YEAR)
    return found


def _is_year(found: Stamp) -> bool:
    """A calendar year, or a fiscal one such as 1994/95."""
    return found.kind == "Y" or (found.kind == "n" and found.part == (found.year + 1) % 100)


def _fiscal_note(cells: Sequence[Cell]) -> tuple[str, ...]:
    """A warning if the first year or its header, which end `cells`, speak of fiscal years."""
    if not any(_FISCAL_YEAR.search(as_text(cell)) for cell in cells[-2:]):
        return ()
    return (
        "The years are fiscal, but their quarters or months are read as the calendar's. If the "
        "first row is another period, say so: --read period=none --read start=1964Q2.",
    )


def _parts(cells: Sequence[Cell], start: int, header: Cell, years: TimeAxis) -> Dated:
    """The quarters or months in a column beside the years, if that is what it holds."""
    stamps, notes = _stamps_from(cells, start)
    spelled = {row: found for row, found in stamps.items() if found.year == NO_YEAR}
    if len(spelled) >= len(years.stamps) / 2:
        if header == "" or means(vocabulary.PERIOD, header):
            return Dated(spelled, notes)
        # Under another header, M1 and M2 are series, and so is 1-3 if 13-20 is there too.
        distinct = set(spelled.values())
        least = 4 if min(distinct).kind == "M" else 2
        others = (as_text(cells[row]) for row in years.stamps if row not in stamps)
        is_plain = len(distinct) >= least and not any(text[:1].isdigit() for text in others)
        return Dated(spelled if is_plain else {}, notes)
    return Dated(_numbered_parts(cells, start, header, years))


def _numbered_parts(
    cells: Sequence[Cell], start: int, header: Cell, years: TimeAxis
) -> dict[int, Stamp]:
    numbers = {row: value for row, value in _numbers(cells).items() if row >= start}
    if not numbers or not all(value in range(1, 13) for value in numbers.values()):
        return {}
    if means(vocabulary.QUARTER, header) and max(numbers.values()) <= 4:
        kind = "Q"
    elif means(vocabulary.MONTH, header):
        kind = "m"
    else:
        steps = {later - value for value, later in pairwise(numbers.values())}
        if steps not in ({1, -3}, {1, -11}, {-1, 3}, {-1, 11}):
            return {}
        kind = "Q" if 3 in map(abs, steps) and max(numbers.values()) <= 4 else "m"
    parts = {row: Stamp(kind, NO_YEAR, int(value)) for row, value in numbers.items()}
    return parts if len({found.year for found in years.stamps.values()}) < len(parts) else {}


def _is_plausible(axis: TimeAxis) -> bool:
    """Whether most rows with data have a period, and bare numbers without a header run evenly."""
    grid, stamps = axis.grid, axis.stamps
    if not stamps:
        return False
    rows = [r for r in range(min(stamps), len(grid.rows)) if grid.has_numbers(r, axis.columns)]
    if not rows or sum(row in stamps for row in rows) < _MOST * len(rows):
        return False
    distinct = len(set(stamps.values()))
    if axis.named or (axis.spelled and (distinct > 1 or not grid.transposed)):
        return True
    if grid.transposed:
        labels = grid.rows[: min(stamps)]
        labelled = any(is_text(cell) for row in labels for cell in row[axis.columns[0] + 1 :][-9:])
        years = [found.year for found in stamps.values() if found.kind == "Y"]
        if labelled and len(years) == distinct > 2 and years == sorted(years):
            return True  # The table shows selected years.
        least = 1 if labelled and axis.spelled else 2 if labelled else 3
    else:
        least = 2 if min(stamps) and grid.rows[min(stamps) - 1][axis.columns[0]] == "" else 3
    if distinct < least:
        return False
    try:
        periods = resolve(list(stamps.values()), ReadOptions())
    except (ImpossibleDate, InputError):
        return False
    steps = [abs(later.ordinal - period.ordinal) <= 1 for period, later in pairwise(periods)]
    return coverage(periods) >= 0.9 and sum(steps) >= 0.7 * len(steps)
