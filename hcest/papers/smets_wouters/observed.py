"""The seven observed series, from the user's copy of the authors' data."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from hcest.data import ReadOptions, load_data, select_columns, select_sample
from hcest.data.periods import frequency_of
from hcest.data.select import folded
from hcest.errors import HcestWarning, InputError

# The first four quarters of the published sample only start the filter.
SAMPLE = "1965Q1:2004Q4"
# The authors' file has no dates. These are the quarters of its rows.
AUTHORS_QUARTERS = pd.period_range("1947Q3", "2004Q4", freq="Q", name="period")
# The authors' name of each series, and its mean and standard deviation in the published sample,
# by which their data are recognised.
SERIES = pd.DataFrame(
    [
        ("dy", 0.44046, 0.87072),
        ("dc", 0.51692, 0.69769),
        ("dinve", 0.50963, 2.25364),
        ("dw", 0.41038, 0.55875),
        ("labobs", -0.73911, 2.90727),
        ("pinfobs", 0.99314, 0.61292),
        ("robs", 1.64795, 0.82597),
    ],
    [
        *("output_growth", "consumption_growth", "investment_growth", "wage_growth"),
        *("hours", "inflation", "interest_rate"),
    ],
    ["authors_name", "mean", "sd"],
)
# A copy that was saved with four decimals is still recognised.
SAME_MOMENT = 2e-5

NEEDS_DATA = (
    "The authors' data cannot be shipped with hcest. Get usmodel_data.mat from their replication "
    "files (https://www.aeaweb.org/articles?id=10.1257/aer.97.3.586) or from the folder "
    "Smets_Wouters_2007 of https://github.com/JohannesPfeifer/DSGE_mod, and run: "
    "hcest replicate smets-wouters --data usmodel_data.mat"
)


def read_observed(path: Path | None, read: ReadOptions, sample: str | None) -> pd.DataFrame:
    """The sample's quarters of the seven series, under the names of our model file."""
    if path is None:
        raise InputError(NEEDS_DATA)
    table = _renamed(load_data(path, read), path)
    frequency = frequency_of(table.index)
    if frequency not in (None, "quarterly"):
        raise InputError(f"The model is quarterly, but {path} is {frequency}. Give quarterly data.")
    if frequency is None:
        table = _dated(table, path)
    return select_sample(table, sample or SAMPLE)


def is_published_sample(observed: pd.DataFrame) -> bool:
    """Whether these are the authors' data, over the paper's quarters."""
    return (
        f"{observed.index[0]}:{observed.index[-1]}" == SAMPLE
        and np.allclose(observed.mean(skipna=False), SERIES["mean"], rtol=0, atol=SAME_MOMENT)
        and np.allclose(observed.std(), SERIES["sd"], rtol=0, atol=SAME_MOMENT)
    )


def _renamed(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The authors' name comes first, since their spreadsheet also has raw series such as hours."""
    present, found, missing = set(map(folded, table.columns)), [], []
    for ours, theirs in SERIES["authors_name"].items():
        names = [name for name in (theirs, ours) if folded(name) in present]
        found += names[:1]
        missing += [] if names else [f"{theirs} (or {ours})"]
    if missing:
        raise InputError(
            f"{path} has no series {', '.join(missing)}. Rename its columns, or name them in "
            f"order with --read names=A,B,... {NEEDS_DATA if not found else ''}".strip()
        )
    return select_columns(table, found).set_axis(SERIES.index, axis="columns")


def _dated(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    remedy = "Give the quarter of its first row, as in --read start=1965Q1."
    if len(table) != len(AUTHORS_QUARTERS):
        raise InputError(
            f"{path} has no dates, and {len(table)} rows where the authors' file has "
            f"{len(AUTHORS_QUARTERS)}. {remedy}"
        )
    dated = table.set_axis(AUTHORS_QUARTERS)
    if not is_published_sample(select_sample(dated, SAMPLE)):
        warnings.warn(
            f"{path} has no dates. It is as long as the authors' file, so it is taken to start in "
            f"{AUTHORS_QUARTERS[0]} too, although its values differ. If it does not: {remedy}",
            HcestWarning,
            stacklevel=2,
        )
    return dated
