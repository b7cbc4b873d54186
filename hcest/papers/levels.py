"""The data that a replication is asked to run on: complete quarterly series in levels."""

from collections.abc import Sequence

import pandas as pd

from hcest.data import ReadOptions, load_data, period_labels, select_columns, select_sample
from hcest.data.logs import checked_log
from hcest.data.periods import frequency_of, span
from hcest.errors import InputError
from hcest.papers.request import Request

FEWEST_QUARTERS = 24


def requested_data(request: Request, default_sample: str | None = None) -> pd.DataFrame:
    frame = load_data(request.data, ReadOptions.from_pairs(list(request.read)))
    if (frequency := frequency_of(frame.index)) not in ("quarterly", None):
        raise InputError(
            f"The paper's models are quarterly, but the data are {frequency}. Give quarterly "
            "data; --read frequency=quarterly averages shorter periods."
        )
    frame = select_sample(frame, request.sample or default_sample)
    if len(frame) < FEWEST_QUARTERS:
        raise InputError(
            f"This replication needs {FEWEST_QUARTERS} quarters, and the sample, "
            f"{span(frame.index)}, has {len(frame)}. Give a longer one."
        )
    return frame


def positive_levels(
    frame: pd.DataFrame, required: Sequence[str], optional: Sequence[str] = ()
) -> pd.DataFrame:
    """The named columns, which may have gaps; the optional ones where they exist."""
    present = {str(name).lower().replace(" ", "_") for name in frame.columns}
    levels = select_columns(frame, [*required, *(name for name in optional if name in present)])
    for name, series in levels.items():
        checked_log(series, name)
    return levels


def refuse_gaps(levels: pd.DataFrame) -> None:
    for name, series in levels.items():
        if series.isna().any():
            first = period_labels(series.index[series.isna()])[0]
            raise InputError(
                f"'{name}' is missing in period {first}, and this replication's recursions cannot "
                "span a gap. Fill it, or choose a --sample without it."
            )
