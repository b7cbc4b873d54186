"""From days or months to any coarser frequency, and how a coarse series relates to a fine one."""

from typing import NamedTuple

import pandas as pd

from hcest.data.periods import FREQUENCIES, frequency_of, span
from hcest.errors import InputError

_LONGEST_BREAK = 7  # days without a value at the edge of a period that is still complete

PERIODS_IN_A_YEAR = {"annual": 1, "quarterly": 4, "monthly": 12}
AGGREGATES = ("sum", "mean", "last", "growth")


class Aggregation(NamedTuple):
    """How a series of a lower frequency follows from the model's series, which is by period.

    Each of its values stands in the last period that it covers. Below, `index` holds the model's
    periods.

    Attributes:
        frequency: "annual" or "quarterly".
        aggregate: "sum", "mean" or "last". With "growth", the model's series is a change from one
            period to the next, and this one is the change in the mean of what changes.
    """

    frequency: str
    aggregate: str

    def weights(self, index: pd.Index) -> tuple[float, ...]:
        """The weights of the last period and of each one before it."""
        k = PERIODS_IN_A_YEAR[str(frequency_of(index))] // PERIODS_IN_A_YEAR[self.frequency]
        if self.aggregate == "growth":
            return tuple(min(lag + 1, 2 * k - 1 - lag) / k for lag in range(2 * k - 1))
        return {"sum": (1.0,) * k, "mean": (1 / k,) * k, "last": (1.0,)}[self.aggregate]

    def ends(self, index: pd.Index) -> pd.Series:
        """Whether each period is one in which a value can stand."""
        code = FREQUENCIES[self.frequency]
        return pd.Series(index.asfreq(code) != (index + 1).asfreq(code), index)

    def covering(self, periods: pd.Index, index: pd.Index) -> pd.Index:
        """Those of the `index` in which a value would depend on any of the `periods`."""
        marked = pd.Series(index.isin(periods), index)
        return index[marked.rolling(len(self.weights(index)), min_periods=1).max() > 0]


def to_frequency(frame: pd.DataFrame, frequency: str, how: str = "mean") -> pd.DataFrame:
    """A period of which a part is missing becomes a gap, never the mean of the rest."""
    own = frequency_of(frame.index)
    if own == frequency:
        return frame
    order = list(FREQUENCIES)
    if own is None:
        raise InputError(
            f"The data have no dates, so they cannot be made {frequency}. Date the first row "
            "with --read start=1964Q1."
        )
    if order.index(own) < order.index(frequency):
        raise InputError(
            f"The data are {own} ({span(frame.index)}) and cannot be made {frequency}. Give "
            f"{frequency} or finer data."
        )
    code = FREQUENCIES[frequency]
    index = frame.index.asfreq(code).unique()
    return pd.DataFrame({name: _aggregated(frame[name], code, how) for name in frame}, index)


def _aggregated(series: pd.Series, code: str, how: str) -> pd.Series:
    series = series.dropna()
    fine, coarse = series.index, series.index.asfreq(code)
    since_start = pd.Series(fine.asi8 - coarse.asfreq(fine.freq, "start").asi8, coarse)
    until_end = pd.Series(coarse.asfreq(fine.freq, "end").asi8 - fine.asi8, coarse)
    grouped = series.set_axis(coarse).groupby(level=0)
    # A quarterly series in a monthly file has one value a quarter.
    if coarse.is_unique and len(series) > 2:
        return grouped.first()
    slack = _LONGEST_BREAK if fine.freqstr == "D" else 0
    starts, ends = (edge.groupby(level=0).min() <= slack for edge in (since_start, until_end))
    complete = {"first": starts, "last": ends}.get(how, starts & ends)
    if how in ("mean", "sum") and not slack:
        complete &= grouped.size() == (since_start + until_end + 1).groupby(level=0).first()
    return grouped.agg(how).where(complete)
