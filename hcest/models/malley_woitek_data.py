"""The two sets of observables of Malley and Woitek, from a data set in levels."""

import numpy as np
import pandas as pd

from hcest.data.logs import checked_log
from hcest.data.periods import frequency_of, period_labels, span
from hcest.data.select import select_columns
from hcest.errors import InputError

TREND_GROWTH = 1.0051  # gross quarterly growth of output per head, the paper's footnote 19
HOURS_IN_A_WEEK = 168
QUARTERS_IN_A_YEAR = 4


def per_capital(frame: pd.DataFrame) -> pd.DataFrame:
    """ln(Y / 4K), ln(C / 4K) and ln(hours / 168), from flows at annual rates."""
    logs = _quarterly_logs(frame, ["output", "consumption", "hours", "capital"])
    return _observables(logs, logs["capital"] + np.log(QUARTERS_IN_A_YEAR))


def per_trend(frame: pd.DataFrame) -> pd.DataFrame:
    """Log output and consumption per head, less a trend from the first output; ln(hours / 168)."""
    logs = _quarterly_logs(frame, ["output", "consumption", "hours", "population"])
    first_output = (logs["output"] - logs["population"]).iloc[0]
    if np.isnan(first_output):
        raise InputError(
            "The per_trend observables are relative to the first quarter's output per head, but "
            f"output or population is missing in {period_labels(frame.index[:1])[0]}. Start the "
            "--sample later."
        )
    trend = first_output + np.arange(len(logs)) * np.log(TREND_GROWTH)
    return _observables(logs, logs["population"] + trend)


def _observables(logs: pd.DataFrame, log_divisor: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "output": logs["output"] - log_divisor,
            "consumption": logs["consumption"] - log_divisor,
            "hours": logs["hours"] - np.log(HOURS_IN_A_WEEK),
        }
    )


def _quarterly_logs(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    frequency = frequency_of(frame.index)
    if frequency not in ("quarterly", None):
        remedy = (
            "Give quarterly data."
            if frequency == "annual"
            else "Average them to quarters with --read frequency=quarterly."
        )
        raise InputError(
            f"The model is quarterly, but the data are {frequency} ({span(frame.index)}). {remedy}"
        )
    levels = select_columns(frame, names)
    return pd.DataFrame({name: checked_log(levels[name], name) for name in names})
