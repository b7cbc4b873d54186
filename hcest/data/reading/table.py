"""From a grid to series by period, for wide and long tables alike."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hcest.data import limits
from hcest.data.options import ReadOptions
from hcest.data.periods import FREQUENCIES, parse_period, period_labels, row_numbers
from hcest.data.reading import vocabulary
from hcest.data.reading.axis import TimeAxis, axis_at, column_called, find_axis
from hcest.data.reading.dates import Period, stamps_of_numbers
from hcest.data.reading.grid import Grid, listed, note
from hcest.data.reading.long import is_long, long_series
from hcest.data.reading.names import (
    clean,
    distinct_names,
    header_row,
    labels_in,
    most_informative,
    with_subheadings,
)
from hcest.data.reading.rows import (
    aligned,
    check_widths,
    counts_rows,
    dated_rows,
    no_periods,
    undated_rows,
)
from hcest.data.reading.spellings import NO_YEAR, stamp
from hcest.data.reading.values import Column, read_values
from hcest.data.reading.vocabulary import means
from hcest.errors import InputError


def table_of(grid: Grid, options: ReadOptions) -> pd.DataFrame:
    if options.header and options.header >= max(len(grid.rows), len(grid.columns)):
        raise InputError(f"There are no data under row {options.header}. Check --read header=.")
    axis = find_axis(grid, options)
    if axis is None:
        return _undated(grid, options)
    if options.start:
        raise InputError(
            "The data have their own dates, so the option start does not apply. Choose periods "
            "with --sample, or ignore the dates with --read period=none."
        )
    return _stack_calendar_table(_dated(axis, options))


class _Body:
    """The columns of a table other than its periods, and their headers."""

    def __init__(
        self,
        grid: Grid,
        rows: Sequence[int],
        periods: Sequence[int],
        options: ReadOptions,
        first: int,
    ) -> None:
        """`first` is where the data start, counting rows of frequencies that are not read."""
        self.grid = grid = aligned(grid, [first, *rows] if first < rows[0] else rows, periods)
        self.first, self.corner = first, min(periods, default=None)
        indices = [index for index in range(len(grid.columns)) if index not in periods]
        self.columns = [Column(grid, index, rows, options) for index in indices]
        numeric = [column.index for column in self.columns if column.is_numeric]
        if not numeric:
            raise InputError(
                "No column holds mostly numbers. Check the file, and name its mark for a gap "
                "with --read missing=MARK."
            )
        self.header = header_row(grid, self.first, numeric, self.corner, options)
        check_widths(grid, rows, self.header, numeric[-1])

    def title(self, column: Column) -> str:
        return "" if self.header is None else clean(self.grid.rows[self.header][column.index])

    def is_calendar(self, column: Column) -> bool:
        """Whether the column only counts the rows or repeats the periods."""
        title = self.title(column)
        if title.lower() in ("", "index", "#", "unnamed: 0") and self.header is not None:
            return column.index == 0 and counts_rows(column.cells)
        if self.grid.transposed or not means(vocabulary.PERIOD, title):
            return False
        if title.lower() not in ("obs", "time") or not column.is_numeric:
            return True
        # "obs" and "time" may also be the names of series, so their values decide.
        values = column.by_mark["."]
        return counts_rows(column.cells) or bool(stamps_of_numbers(values.tolist()))

    def wide_series(self, options: ReadOptions) -> tuple[list[Column], list[str]]:
        series, left_out = [], []
        for column in self.columns:
            title = self.title(column)
            if self.is_calendar(column):
                continue
            if column.is_numeric:
                series.append(column)
            elif not title or means(vocabulary.ATTRIBUTE, title):
                continue
            elif column.text:
                left_out.append(title)
            elif not self.grid.transposed or "" not in column.cells:
                series.append(column)
        if left_out and not self.grid.transposed:
            note(f"Left out for holding text: {listed(left_out)}.")
        if not series:
            raise InputError("There are periods, but no series beside them. Check the file.")
        rows = range(self.first)
        if self.grid.transposed and self.header is None:  # the names may be on the right
            rows = range(series[0].rows[-1] + 1, len(self.grid.rows)) or rows
        labels = labels_in(self.grid, rows, [column.index for column in series], self.corner)
        names = [self.title(column) for column in series]
        if self.grid.transposed and options.header is None and (best := most_informative(labels)):
            names = best.texts
        elif self.header is not None and self.header + 1 < self.first:
            below = self.grid.rows[self.header + 1]
            names = with_subheadings(names, [clean(below[column.index]) for column in series])
        return series, distinct_names(names, labels)


def _undated(grid: Grid, options: ReadOptions) -> pd.DataFrame:
    rows = undated_rows(grid, options)
    body = _Body(grid, rows, (), options, rows[0])
    for column in body.columns if options.period is None else ():
        unread_dates = body.is_calendar(column) and not counts_rows(column.cells)
        if (unread_dates or _may_hold_dates(column, body)) and not column.is_empty:
            raise no_periods(grid, f", not even {column.describe((column.text or [0])[0])}")
    series, names = body.wide_series(options)
    index = row_numbers(len(rows))
    if options.start:
        index = pd.period_range(parse_period(options.start), periods=len(rows), name="period")
    return pd.DataFrame(read_values(series, options), index, names)


def _may_hold_dates(column: Column, body: _Body) -> bool:
    """Whether this is text in the first column, or text with digits in most of its cells."""
    if column.is_numeric or means(vocabulary.ATTRIBUTE, body.title(column)):
        return False
    with_digits = sum(any(map(str.isdigit, str(column.cells[at]))) for at in column.text)
    is_first = all(other.is_empty for other in body.columns[: column.index])
    return is_first or 2 * with_digits > len(column.cells)


def _dated(axis: TimeAxis, options: ReadOptions) -> pd.DataFrame:
    rows = dated_rows(axis, options)
    for message in axis.notes:
        note(message)
    periods = axis.periods(rows, options)
    code = _one_frequency(periods, options)
    first = rows[0]
    rows = [row for row, period in zip(rows, periods, strict=True) if period.code == code]
    ordinals = np.array([period.ordinal for period in periods if period.code == code])
    body = _Body(axis.grid, rows, axis.columns, options, first)
    columns = [column for column in body.columns if not body.is_calendar(column)]
    titles = [body.title(column) for column in columns]
    if not axis.grid.transposed and is_long(columns, titles, ordinals, options):
        chosen = {
            name: column_called(body.grid, name)
            for name in (options.value, *(options.by or ()))
            if name
        }
        series, groups, names = long_series(columns, titles, ordinals, chosen, options)
    else:
        series, names = body.wide_series(options)
        series = _without_second_axes(axis, body, series, names)
        groups = np.zeros(len(rows), dtype=int)
    distinct, position = np.unique(ordinals, return_inverse=True)
    index = pd.PeriodIndex.from_ordinals(distinct, freq=code, name="period")
    limits.check_shape(len(index), len(names))
    values = _placed(read_values(series, options), position, groups, index, axis.grid, rows)
    return pd.DataFrame(values, index, names)


def _one_frequency(periods: Sequence[Period], options: ReadOptions) -> str:
    """The frequency asked for, or a finer one. By default it is quarterly, or the commonest."""
    counts = Counter(period.code for period in periods)
    codes = list(FREQUENCIES.values())
    there = [code for code in codes if code in counts]
    if not there:
        raise InputError(
            "The periods are half-years or numbered weeks, which are not read. Give years, "
            "quarters, months or days."
        )
    if options.frequency:
        wanted = codes.index(FREQUENCIES[options.frequency])
        return next((code for code in there if codes.index(code) >= wanted), there[-1])
    code = "Q" if "Q" in there else max(reversed(there), key=counts.__getitem__)
    if len(counts) > 1:
        word = {code: word for word, code in FREQUENCIES.items()}
        others = " or ".join(word[other] for other in there if other != code)
        note(
            f"The periods have several frequencies, and only the {word[code]} ones are read "
            f"({counts[code]} of {len(periods)})."
            + (f" For others say --read frequency={others}." if others else "")
        )
    return code


def _without_second_axes(
    axis: TimeAxis, body: _Body, series: list[Column], names: list[str]
) -> list[Column]:
    """Tables side by side must share their periods. A repeat of the periods is no series."""
    own = [axis.grid.rows[row][axis.columns[0]] for row in series[0].rows]
    for column in body.columns:
        if not series[0].index < column.index < series[-1].index or column.is_empty:
            continue
        if column.is_numeric and not (body.is_calendar(column) or axis.grid.transposed):
            continue
        other = axis_at(axis.grid, column.index)
        if other is None or len(set(other.stamps.values())) < 2:
            continue
        pairs = enumerate(zip(column.cells, own, strict=True))
        differing = next((at for at, (cell, ours) in pairs if cell not in (ours, "")), None)
        if differing is not None and other.spelled == axis.spelled and other.named >= axis.named:
            raise InputError(
                f"A second table with its own periods starts at {column.describe(differing)}. "
                "Save each table as a file; a config file's [data] table can join them."
            )
        if differing is None and column in series:
            del names[series.index(column)]
            series.remove(column)
    return series


def _placed(
    values: NDArray,
    position: NDArray,
    groups: NDArray,
    index: pd.PeriodIndex,
    grid: Grid,
    rows: Sequence[int],
) -> NDArray:
    """Arranges values [row, column] as [period, series], by each row's period and group."""
    table = np.full((len(index), groups.max() + 1, values.shape[1]), np.nan)
    _, first, slot = np.unique(
        position * table.shape[1] + groups, return_index=True, return_inverse=True
    )
    table[position[first], groups[first]] = values[first]
    repeats = np.flatnonzero(first[slot] != np.arange(len(rows))).tolist()
    for at in repeats:
        kept = table[position[at], groups[at]]
        if ((kept != values[at]) & ~np.isnan(kept) & ~np.isnan(values[at])).any():
            raise InputError(
                f"{period_labels(index[[position[at]]])[0]} comes twice with different values, in "
                f"{grid.row_name(rows[first[slot[at]]])} and {grid.row_name(rows[at])}. Correct "
                "the period or, if a column tells series apart, name it with --read by=NAME."
            )
        np.copyto(kept, values[at], where=np.isnan(kept))
    if repeats:
        note(f"A period comes again in {grid.row_name(rows[repeats[0]])}; it is read once.")
    return table.reshape(len(index), -1)


def _stack_calendar_table(frame: pd.DataFrame) -> pd.DataFrame:
    """A table with years one way and the four quarters or twelve months the other is one series."""
    if frame.index.freqstr[0] != "Y":
        return frame
    parts = {name: part for name in frame if (part := stamp(name)) and part.year == NO_YEAR}
    for code, count in (("M", 12), ("Q", 4)):
        names = {part.part: name for name, part in parts.items() if part.kind.upper() == code}
        if len(names) == count and frame.shape[1] <= count + 7:
            if others := [name for name in frame if name not in names.values()]:
                note(
                    f"The table is read as one series by year and period, without {listed(others)}."
                )
            ordinals = (frame.index.asi8[:, None] * count + np.arange(count)).ravel()
            values = frame[[names[part] for part in sorted(names)]].to_numpy().ravel()
            index = pd.PeriodIndex.from_ordinals(ordinals, freq=code, name="period")
            series = pd.Series(values, index, name="value")
            return series.loc[series.first_valid_index() : series.last_valid_index()].to_frame()
    return frame
