"""Which rows of a grid hold the data, as against titles, headers, totals and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from hcest.data.options import ReadOptions
from hcest.data.reading import vocabulary
from hcest.data.reading.axis import TimeAxis, likely_header
from hcest.data.reading.grid import Grid, as_text, listed, note, quoted
from hcest.data.reading.numbers import Cell, is_gap, is_number, is_text, rough_value
from hcest.data.reading.spellings import NO_YEAR, stamp
from hcest.data.reading.vocabulary import means
from hcest.errors import InputError

_NEARLY_A_PERIOD = re.compile(r"\d\S*( \S{1,4})?|\S{1,4}[ -]\d{2,5}")
_LATE_IN_UTC = re.compile(r"-(?:2[89]|3[01])[T ][12]\d:[03]0:00(?:\.0+)?(?:Z|\+00:?00)$")
_SUMMARY = re.compile(r"total|sum|mean|average|avg|annual|year|growth|change", re.I)


def dated_rows(axis: TimeAxis, options: ReadOptions) -> list[int]:
    grid, stamps = axis.grid, axis.stamps
    top = options.header or 0
    filled = [row for row in stamps if row >= top and grid.has_numbers(row, axis.columns)]
    if not filled:
        raise InputError(f"There are no data under row {top}. Check --read header=.")
    first = _last_adjoining_period(axis, filled[0], range(filled[0] - 1, top - 1, -1))
    last = _last_adjoining_period(axis, filled[-1], range(filled[-1] + 1, len(grid.rows)))
    left_out = []
    for row in range(max(top, first - 1, grid.has_header), len(grid.rows)):
        if row in stamps or not grid.has_numbers(row, axis.columns):
            continue
        label = " ".join(as_text(grid.rows[row][column]) for column in axis.columns).strip()
        inside, adjacent = first < row < last, row in (first - 1, last + 1)
        cells = [cell for cell in grid.rows[row] if cell != ""]
        is_prose = sum(map(is_text, cells)) > 1 + sum(map(is_text, grid.rows[filled[0]]))
        if adjacent and (part := stamp(label)) and part.kind != "Y" and part.year == NO_YEAR:
            raise InputError(
                f"In {grid.place(row, axis.columns[0])}, {quoted(label)} has no year, and none "
                "follows from the periods around it. Write its year, as in 1964Q1."
            )
        if (inside and not _SUMMARY.search(label) and not is_prose) or (
            adjacent and _NEARLY_A_PERIOD.fullmatch(label) and not _SUMMARY.search(label)
        ):
            what = f"{quoted(label)} is not a period" if label else "the period is missing"
            raise InputError(
                f"In {grid.place(row, axis.columns[0])}, {what}. Spell it like the others, or "
                f"delete that {'column' if grid.transposed else 'row'}."
            )
        if inside or (row > last and not is_prose) or not (label or grid.transposed):
            left_out.append(f"{grid.row_name(row)} {quoted(label) if label else ''}".strip())
    if left_out:
        more = f" and {len(left_out) - 3} more" if len(left_out) > 3 else ""
        note(f"Left out for having no period: {', '.join(left_out[:3])}{more}.")
    _check_one_table(axis, first, last)
    if _LATE_IN_UTC.search(as_text(cell := grid.rows[filled[0]][axis.columns[0]])):
        note(
            f"Times of day are ignored. If {quoted(cell)} is midnight of the next day in your time "
            "zone, every period is read one too early: save the dates without times."
        )
    rows = [row for row in stamps if first <= row <= last]
    if any(stamps[row].kind != "Y" for row in rows):  # A year without numbers is a heading.
        rows = [r for r in rows if stamps[r].kind != "Y" or grid.has_numbers(r, axis.columns)]
    return rows


def _check_one_table(axis: TimeAxis, first: int, last: int) -> None:
    """A header may come again further down, but not with other names."""
    grid = axis.grid
    for row in () if grid.transposed else range(first, last):
        is_header = row not in axis.stamps and any(
            above[axis.columns[0]] == grid.rows[row][axis.columns[0]] != ""
            for above in grid.rows[:first]
        )
        if is_header and not grid.has_numbers(row) and grid.rows[row] not in grid.rows[:first]:
            raise InputError(
                f"A second table with other series starts in {grid.row_name(row)}. Save each table "
                "as a file; a config file's [data] table can join them."
            )


def _last_adjoining_period(axis: TimeAxis, edge: int, outwards: range) -> int:
    """Extends the data over adjoining periods that have no numbers, but not to a title's date."""
    kind = axis.stamps[edge].kind
    for row in outwards:
        if row in axis.stamps and axis.stamps[row].kind == kind:
            edge = row
        elif any(len(as_text(cell)) > 3 for cell in axis.grid.rows[row]):
            break
    return edge


def undated_rows(grid: Grid, options: ReadOptions) -> list[int]:
    top = options.header or int(grid.has_header)
    rows = [row for row in range(top, len(grid.rows)) if not grid.is_blank(row)]
    marks = {mark.lower() for mark in options.missing or ()}
    has_labels = options.period is not None
    runs = [
        list(run)
        for is_data, run in groupby(
            rows, lambda row: grid.has_header or _is_data(grid.rows[row], marks, has_labels)
        )
        if is_data
    ]
    runs = [run for run in runs if any(map(grid.has_numbers, run))]
    if not runs:
        raise no_periods(grid) if any(map(grid.has_numbers, rows)) else _no_numbers(grid)
    data = max(runs, key=len)
    while _is_heading(grid.rows[data[0]]) and data[0] == rows[0] and not top:
        data = data[1:]
    if [row for row in data if _is_rule(grid.rows[row])] == data[:1]:
        note(f"The dashes of {grid.row_name(data[0])} are not read as a period with gaps.")
        data = data[1:]
    for run in runs:
        if run[-1] != data[-1] and any(_is_like(grid, row, data[-1]) for row in run):
            row = rows[rows.index(min(run[-1], data[-1])) + 1]
            cell = next(cell for cell in grid.rows[row] if is_text(cell))
            raise InputError(
                f"The numbers are interrupted by {quoted(cell)} in {grid.row_name(row)}. Keep one "
                "table in the file or, if that marks a gap, name it with --read missing=MARK."
            )
    if blank := sorted(set(range(_below_names(grid, data[0]), data[-1])) - set(data)):
        note(
            f"The empty {grid.row_name(blank[0])} is skipped, {len(blank)} such in all. Without "
            "dates, a period that is missing must be marked: write NaN in its cells."
        )
    return data


def _below_names(grid: Grid, first: int) -> int:
    """The row under the series' names, if only empty ones part them from the `first` row of data.
    To skip those would move every value to an earlier period."""
    above = next((row for row in reversed(range(first)) if not grid.is_blank(row)), first)
    pairs = zip(grid.rows[above], grid.rows[first], strict=False)
    has_names = all(name != "" for name, cell in pairs if cell != "")
    return above + 1 if above < first and has_names else first


def _is_data(row: Sequence[Cell], marks: set[str], has_labels: bool) -> bool:
    cells = [cell for cell in row if cell != ""]
    text = [cell for cell in cells if is_text(cell) and as_text(cell).lower() not in marks]
    if len(cells) == 1 and text:
        return bool(re.fullmatch(r"[+-]?\d\S*", as_text(text[0])))  # a mistyped number
    numbers = sum(map(is_number, cells))
    return not text or numbers >= (1 if has_labels else len(text))


def _is_heading(row: Sequence[Cell]) -> bool:
    """Whether the row holds only names such as x or f, which further down would mark gaps."""
    cells = [cell for cell in row if cell != ""]
    return all(is_gap(cell) and cell in ("x", "X", "f", "F") for cell in cells)


def _is_rule(row: Sequence[Cell]) -> bool:
    return all(re.fullmatch(r"(?::?-+:?)?", as_text(cell)) and cell == cell for cell in row)


def _is_like(grid: Grid, row: int, model: int) -> bool:
    texts = [sum(map(is_text, grid.rows[each])) for each in (row, model)]
    filled = [sum(cell != "" for cell in grid.rows[each]) for each in (row, model)]
    return texts[0] <= texts[1] and filled[0] > filled[1] / 2 and grid.has_numbers(row)


def _no_numbers(grid: Grid) -> InputError:
    found = f" It starts with {listed(likely_header(grid), 5)}." if likely_header(grid) else ""
    return InputError(
        f"There is no table of numbers in it.{found} Check that the data were saved, or say how "
        "its cells are separated with --read separator=comma, semicolon, tab, bar or space."
    )


def no_periods(grid: Grid, example: str = "") -> InputError:
    return InputError(
        f"No column was recognised as dates{example}. The columns are "
        f"{listed(likely_header(grid))}. Choose one with --read period=NAME, say --read "
        "layout=across if the periods are in a row, or take the rows in order with --read "
        "period=none (and --read start=1964Q1 to date them)."
    )


def counts_rows(cells: Sequence[Cell]) -> bool:
    values = [rough_value(cell) for cell in cells]
    first = values[0]
    # Larger numbers may be dates.
    return first in range(1000) and values == [(first or 0) + n for n in range(len(cells))]


def aligned(grid: Grid, rows: Sequence[int], period_columns: Sequence[int]) -> Grid:
    """Shifts a header that leaves out the first column, as R and pandas write it, to fit."""
    if grid.widths is None:
        return grid
    header = next((row for row in reversed(range(rows[0])) if not grid.is_blank(row)), None)
    if header is None or {grid.widths[row] for row in rows} != {grid.widths[header] + 1}:
        return grid
    if all(grid.rows[row][grid.widths[header]] == "" for row in rows):
        return grid
    if means(vocabulary.PERIOD, grid.rows[header][0]):
        moves = sorted(period_columns) == [0, 1] and grid.separator == " "
    else:
        # A few numbers with decimal commas could pass for counted rows.
        counted = counts_rows([grid.rows[row][0] for row in rows])
        moves = 0 in period_columns or (counted and (grid.widths[header] > 1 or len(rows) > 9))
    if not moves or (grid.widths[header] == 1 and " " in as_text(grid.rows[header][0])):
        return grid
    moved, widths = list(grid.rows), list(grid.widths)
    moved[header] = ["", *grid.rows[header][:-1]]
    widths[header] += 1
    return replace(grid, rows=moved, widths=widths)


def check_widths(grid: Grid, rows: Sequence[int], header: int | None, last_series: int) -> None:
    """In a text file, a row with a cell too many or too few has its numbers in wrong columns."""
    if grid.widths is None:
        return
    widths = grid.widths
    usual = Counter(widths[row] for row in rows).most_common(1)[0][0]
    width = usual if header is None else widths[header]
    for row in rows:
        if any(map(is_number, grid.rows[row][width:])):
            raise InputError(
                f"Row {row + 1} has {widths[row]} cells, but "
                f"{'most have' if header is None else 'the header has'} {width}. Put numbers that "
                "hold the separator in quotes, or check --read separator=, decimal= and header=."
            )
    short = [row for row in rows if widths[row] <= last_series and widths[row] < width]
    if short and grid.separator == " ":
        raise InputError(
            f"Row {short[0] + 1} has {widths[short[0]]} cells instead of {width}, and spaces do "
            "not show which is missing. Write NaN for a gap."
        )
    if short:
        note(
            f"Row {short[0] + 1} has {widths[short[0]]} cells instead of {width}. Its last series "
            "are read as gaps; check that the file is complete."
        )
