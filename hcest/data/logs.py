"""Logarithms of series in levels."""

import numpy as np
import pandas as pd

from hcest.data.periods import frequency_of, period_labels
from hcest.errors import InputError


def checked_log(series: pd.Series, name: str) -> pd.Series:
    """The natural logarithm, or an error that names the first period that is not positive."""
    bad = series[series <= 0]
    if len(bad):
        place = period_labels(bad.index[:1])[0]
        place = place if frequency_of(bad.index) else f"row {place}"
        others = f" (and not positive in {len(bad) - 1} more periods)" if len(bad) > 1 else ""
        raise InputError(
            f"Cannot take the log of '{name}': it is {bad.iloc[0]:g} in {place}{others}. Give the "
            "series in levels, and leave the cell of a missing value empty."
        )
    return np.log(series)
