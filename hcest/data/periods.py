"""The index of a table: its frequencies, and how its periods are spelled."""

import re
from contextlib import suppress
from itertools import groupby

import pandas as pd

from hcest.data.options import ReadOptions
from hcest.data.reading.dates import ImpossibleDate, resolve
from hcest.data.reading.spellings import YEARS, Stamp, stamp
from hcest.errors import InputError

# From the coarsest to the finest, with pandas' codes.
FREQUENCIES = {"annual": "Y", "quarterly": "Q", "monthly": "M", "daily": "D"}


def frequency_of(index: pd.Index) -> str | None:
    """A key of FREQUENCIES, or None for rows without dates."""
    if not isinstance(index, pd.PeriodIndex):
        return None
    return {code: name for name, code in FREQUENCIES.items()}[index.freqstr[0]]


def period_labels(index: pd.Index) -> list[str]:
    """1964Q1, 1959M01, 2011, 2021-01-01, or 1, 2, ... for rows without dates."""
    if isinstance(index, pd.PeriodIndex) and index.freqstr == "M":
        return [f"{year}M{month:02d}" for year, month in zip(index.year, index.month, strict=True)]
    return [str(period) for period in index]


def span(index: pd.Index) -> str:
    first, last = period_labels(index[[0, -1]])
    return f"{first} to {last}" if frequency_of(index) else f"rows {first} to {last}"


def spans(index: pd.Index) -> list[str]:
    """Ascending periods as their unbroken runs, each "FIRST:LAST" or one period."""
    runs = groupby(enumerate(index), lambda numbered: numbered[1] - numbered[0])
    labels = [period_labels(index[[row for row, _ in run]]) for _, run in runs]
    return [f"{run[0]}:{run[-1]}" if len(run) > 1 else run[0] for run in labels]


def row_numbers(count: int) -> pd.RangeIndex:
    return pd.RangeIndex(1, count + 1, name="period")


def parse_period(text: str) -> pd.Period:
    """One period that a user typed. Spellings that only a whole column could settle are refused."""
    text = text.strip()
    found = Stamp("Y", int(text)) if re.fullmatch("[12][0-9]{3}", text) else stamp(text)
    if found and found.kind == "n" and re.fullmatch(r"\d{4}-\d\d", text):
        found = found._replace(kind="M")
    if found and found.kind in "YQMmD" and found.year in YEARS:
        with suppress(ImpossibleDate):
            ((code, ordinal),) = resolve([found], ReadOptions())
            return pd.Period(ordinal=ordinal, freq=code)
    raise InputError(f"'{text}' is not a period. Write 1964Q1, 1959M01, 2011 or 2021-01-01.")
