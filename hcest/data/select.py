"""Choosing the periods and the series of a table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hcest.data import limits
from hcest.data.periods import FREQUENCIES, frequency_of, parse_period, span
from hcest.errors import InputError, unknown_name


def select_sample(frame: pd.DataFrame, sample: str | None) -> pd.DataFrame:
    """The rows of "FIRST:LAST", one for every period; either end may be left open."""
    index = frame.index
    if len(index) == 0:
        raise InputError("The data have no rows.")
    first, last = index[0], index[-1]
    if sample is not None:
        start, end = _ends(sample, index)
        first = _bound(start, index, "start") if start else first
        last = _bound(end, index, "end") if end else last
        if start and end and first > last:
            raise InputError(f"The sample '{sample}' ends before it starts. Write FIRST:LAST.")
        if not index[0] <= first <= last <= index[-1]:
            raise InputError(
                f"The sample '{sample}' is outside the data, which cover {span(index)}. "
                "Choose a --sample within that."
            )
    every_period = (
        pd.period_range(first, last) if frequency_of(index) else pd.RangeIndex(first, last + 1)
    )
    limits.check_shape(len(every_period), frame.shape[1])
    return frame.reindex(every_period.rename("period"))


def first_and_last(
    periods: str, index: pd.Index, what: str
) -> tuple[pd.Period | int | None, pd.Period | int | None]:
    """The ends of "FIRST:LAST" or of one period, which may lie outside the index.

    An open end is None. `what` names the periods in errors.
    """
    if not isinstance(periods, str) or periods.count(":") > 1 or not periods.strip(": "):
        example = "2020Q1:2020Q3" if frequency_of(index) else "61:63"
        raise InputError(f"Write {what} as FIRST:LAST, like {example}, and not as {periods!r}.")
    ends = [end.strip() for end in periods.split(":")]
    first = _bound(ends[0], index, "start", what) if ends[0] else None
    last = _bound(ends[-1], index, "end", what) if ends[-1] else None
    if first is not None and last is not None and first > last:
        raise InputError(f"'{periods}' ends before it starts. Write {what} as FIRST:LAST.")
    return first, last


def excluded_periods(exclude: Iterable[str], index: pd.Index) -> pd.Index:
    """The periods of the data that lie in any of the spans."""
    excluded = np.zeros(len(index), bool)
    for periods in exclude:
        first, last = first_and_last(periods, index, "the excluded periods")
        rows = index.slice_indexer(first, last)
        if not len(index[rows]):
            raise InputError(
                f"The excluded periods '{periods}' are outside the data, which cover "
                f"{span(index)}. Correct them, or leave them out."
            )
        excluded[rows] = True
    return index[excluded]


def _ends(sample: str, index: pd.Index) -> tuple[str, str]:
    if not isinstance(sample, str) or sample.count(":") != 1:
        example = "1964Q1:2008Q4" if frequency_of(index) else "1:80"
        raise InputError(
            f"The sample '{sample}' is not FIRST:LAST. Write it like {example}; either end may be "
            f"left out. The data cover {span(index)}."
        )
    start, end = sample.split(":")
    return start.strip(), end.strip()


def _bound(text: str, index: pd.Index, side: str, what: str = "the sample") -> pd.Period | int:
    frequency = frequency_of(index)
    if frequency is None:
        if not (text.isdecimal() and len(text) < 10):
            raise InputError(
                f"The data have no dates, so '{text}' cannot bound {what}. Give row numbers, "
                f"as in {'--sample ' * (what == 'the sample')}1:{len(index)}, or date the first "
                "row with --read start=1964Q1."
            )
        return int(text)
    period = parse_period(text)
    code = FREQUENCIES[frequency]
    codes = list(FREQUENCIES.values())
    if codes.index(period.freqstr[0]) > codes.index(code):
        raise InputError(
            f"The data are {frequency} ({span(index)}), so '{text}' cannot bound {what}. "
            "Spell its ends as the data's periods are spelled."
        )
    return period.asfreq(code, how=side)


def select_columns(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The named series, whatever their letter case, under the names and in the order asked for."""
    names = list(names)
    remedy = (
        "Rename it in the file, name the columns with --read names=A,B,..., or map it under "
        "[data.series] in a config file."
    )
    found = [find_column(name, frame.columns, remedy) for name in names]
    return frame[found].set_axis(names, axis="columns")


def find_column(name: str, columns: Iterable[str], remedy: str = "") -> str:
    columns = list(columns)
    if name in columns:
        return name
    matches = [column for column in columns if folded(column) == folded(name)]
    if len(matches) > 1:
        raise InputError(
            f"The column '{name}' could be {' or '.join(map(repr, matches))}. Rename one of them."
        )
    if not matches:
        raise InputError(f"{unknown_name('column', name, columns, 'the data')} {remedy}".strip())
    return matches[0]


def folded(name: str) -> str:
    return " ".join(str(name).replace("_", " ").casefold().split())
