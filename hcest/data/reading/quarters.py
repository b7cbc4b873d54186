"""Quarters and months whose cells do not give the whole period.

Many tables write the year once and leave it out of the rows that follow, and some write a quarter
as a range of months. What such a cell means shows only in the run of cells around it.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from hcest.data.reading.spellings import NO_YEAR, Stamp, month_range

_PER_YEAR = {"Q": 4, "M": 12, "m": 12}
# A reading is believed if it fits this share of the cells.
_MOST = 0.75

TURNED_INTO_DATES = (
    "A spreadsheet has turned ranges of months such as 4-6 into dates. They are read as quarters; "
    "check the first and the last period."
)


class Dated(NamedTuple):
    """Stamps by row, and what the user should be told of how they were read."""

    stamps: dict[int, Stamp]
    notes: tuple[str, ...] = ()


def with_month_ranges(stamps: Mapping[int, Stamp]) -> Dated:
    """Reads as quarters the dates that are really ranges of months.

    On its own, `1994/ 1- 3.` is the third of January. A spreadsheet also turns `4-6` into the
    sixth of April, or the fourth of June, of the year in which the file was opened.
    """
    dates = {row: found for row, found in stamps.items() if _may_be_range(found)}
    ranges = {row: period for row, found in dates.items() if (period := _as_range(found))}
    parts = {found.part for found in ranges.values()}
    has_others = any(found.kind == "Q" and found.year == NO_YEAR for found in stamps.values())
    if len(ranges) < _MOST * len(dates) or len(parts) + has_others < 2:
        return Dated(dict(stamps))
    read = {**stamps, **ranges}
    commonest, count = Counter(found.year for found in ranges.values()).most_common(1)[0]
    quarters = [found for found in read.values() if found.kind == "Q"]
    is_in_order = set(_steps(quarters)) <= {0, 1} or set(_steps(quarters)) <= {0, -1}
    if commonest != NO_YEAR and (2 * count <= len(quarters) or is_in_order):
        return Dated(read)
    # Most of the cells have one year, which must be the spreadsheet's own.
    invented = [row for row, found in ranges.items() if found.year == commonest]
    return Dated(read | {r: read[r]._replace(year=NO_YEAR) for r in invented}, (TURNED_INTO_DATES,))


def _may_be_range(found: Stamp) -> bool:
    return found.kind in "D?" or (found.kind == "m" and 0 <= found.year < 100)


def _as_range(found: Stamp) -> Stamp | None:
    if found.kind == "m":  # 6-Apr, which on its own is April 2006
        readings = [(NO_YEAR, found.part, found.year)]
    elif found.kind == "D":
        readings = [found[1:]]
    else:  # The year comes first or last.
        readings = [found[1:], (found.day, found.year, found.part)]
    for year, first, last in readings:
        if period := month_range(year, first, last) or month_range(year, last, first):
            return period
    return None


def _runs_on(stamps: Sequence[Stamp]) -> bool:
    """Whether most of the periods follow the one before, upwards or downwards."""
    steps = [abs(step) for step in _steps(stamps) if step]
    return bool(steps) and steps.count(1) >= _MOST * len(steps)


def _steps(stamps: Sequence[Stamp]) -> list[int]:
    return [
        (later.year - found.year) * _PER_YEAR[found.kind] + later.part - found.part
        for found, later in pairwise(stamps)
    ]


def with_years(stamps: Mapping[int, Stamp], years: Mapping[int, int]) -> Dated:
    """Gives each quarter or month that has no year the one that it stands under.

    The year moves on where the quarters start again, as they do within a fiscal year. Periods
    above the first year are counted back from it, and left out if that is not safe.

    Args:
        stamps: The periods by row, some of which may lack their year.
        years: The rows in which a year is written, beside the period or as a part of it.
    """
    dated, year = {}, NO_YEAR
    for row in sorted({*stamps, *years}):
        year = years.get(row, year)
        if row in stamps and not _lacks_year(stamps[row]):
            dated[row] = stamps[row]
        elif row in stamps and year != NO_YEAR:
            dated[row] = stamps[row]._replace(year=year)
    notes = []
    for kind in _PER_YEAR:
        rows = [row for row, found in dated.items() if found.kind == kind]
        if not any(_lacks_year(found) for found in stamps.values() if found.kind == kind):
            continue
        direction = _direction([found for found in stamps.values() if found.kind == kind])
        moved = _moved_on(rows, dated, stamps, direction)
        if moved != {row: dated[row] for row in rows} and _fits_better(moved, dated, years):
            notes.append(_moved_note(next(r for r in rows if moved[r] != dated[r]), dated, moved))
            dated |= moved
        if rows and min(years, default=None) == rows[0]:
            dated |= _counted_back(rows[0], dated[rows[0]], stamps, direction)
    return Dated(dict(sorted(dated.items())), tuple(notes))


def _lacks_year(found: Stamp) -> bool:
    return found.year == NO_YEAR


def _direction(stamps: Sequence[Stamp]) -> int:
    """1 if the quarters or months mostly run forwards, and -1 if backwards."""
    count = _PER_YEAR[stamps[0].kind]
    steps = [(later.part - found.part) % count for found, later in pairwise(stamps)]
    return -1 if steps.count(count - 1) > steps.count(1) else 1


def _moved_on(
    rows: Sequence[int], dated: Mapping[int, Stamp], written: Mapping[int, Stamp], direction: int
) -> dict[int, Stamp]:
    """The periods if the year changes wherever the quarters or months under it start again."""
    moved = {}
    for year, block in groupby(rows, lambda row: dated[row].year):
        previous = None
        for row in block:
            if not _lacks_year(written[row]):
                year = written[row].year
            elif previous is not None and (dated[row].part - previous) * direction < 0:
                year = year + direction if year >= 100 else (year + direction) % 100
            moved[row], previous = dated[row]._replace(year=year), dated[row].part
    return moved


def _fits_better(
    moved: Mapping[int, Stamp], dated: Mapping[int, Stamp], years: Mapping[int, int]
) -> bool:
    """A year may also head several runs of its quarters, one for each series of a long table.

    The two cases differ in whether the end of one year's rows leads on to the next year's.
    """
    changes = [(a, b) for a, b in pairwise(moved) if dated[a].year != dated[b].year]
    before, after = (
        sum(abs(_steps([each[a], each[b]])[0]) == 1 for a, b in changes) for each in (dated, moved)
    )
    is_always_written = all(row in years for row in moved)
    return _runs_on(list(moved.values())) and after >= before + is_always_written


def _moved_note(row: int, dated: Mapping[int, Stamp], moved: Mapping[int, Stamp]) -> str:
    letter = moved[row].kind.upper()
    return (
        f"The periods under the year {dated[row].year} run past its end, so the year is counted "
        f"on: {moved[row].year}{letter}{moved[row].part} is one of them. If the file names a "
        "fiscal year by the year in which it ends, every period is read a year late; then date the "
        "rows yourself, with --read period=none --read start=1964Q1."
    )


def _counted_back(
    first: int, period: Stamp, stamps: Mapping[int, Stamp], direction: int
) -> dict[int, Stamp]:
    """The unbroken run of quarters or months that leads up to the row `first`."""
    counted, count = {}, _PER_YEAR[period.kind]
    for row in range(first - 1, -1, -1):
        year, part = divmod(period.year * count + period.part - 1 - direction, count)
        period = Stamp(period.kind, year if period.year >= 100 else year % 100, part + 1)
        if stamps.get(row) != period._replace(year=NO_YEAR):
            break
        counted[row] = period
    return counted
