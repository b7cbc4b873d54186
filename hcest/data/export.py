"""Tables as CSV that a spreadsheet opens without running anything."""

import csv
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from hcest.data.periods import period_labels

_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@])")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


def to_csv(frame: pd.DataFrame, index: bool = True) -> str:
    """CSV text, with numbers in full and gaps empty. An unnamed index is headed `period`."""
    header = [" ".join(map(str, n)) if isinstance(n, tuple) else n for n in frame.columns]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    if index:
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        header = [level.name or "period" for level in levels] + header
        columns = levels + columns
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(zip(*map(_cells, columns), strict=True))
    return output.getvalue()


def _cells(column: pd.Series | pd.Index) -> list[str]:
    if isinstance(column.dtype, pd.PeriodDtype):
        return period_labels(pd.PeriodIndex(column))
    return [_cell(value) for value in column.tolist()]


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value))
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unguarded(text: str) -> str:
    """Text as it was before `to_csv` put an apostrophe in front of it."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
