"""The data that a command works on: the bundled set, a file or a DataFrame."""

from functools import cache
from pathlib import Path

import pandas as pd

from hcest.data.options import ReadOptions
from hcest.data.reader import read_frame, read_table
from hcest.errors import InputError


def bundled_data() -> pd.DataFrame:
    """US output, consumption, investment, capital, hours and population, 1964Q1 to 2022Q3."""
    return _bundled_table().copy()


@cache
def _bundled_table() -> pd.DataFrame:
    return read_table(bundled_path())


def bundled_path() -> Path:
    package = Path(__file__).resolve().parent
    in_wheel = package / "us_quarterly.csv"
    return in_wheel if in_wheel.exists() else package.parents[1] / "data" / in_wheel.name


def load_data(
    source: pd.DataFrame | str | Path | None, options: ReadOptions | None = None
) -> pd.DataFrame:
    """A table as `read_table` returns it. None stands for the bundled data."""
    if source is None:
        if options and options.given():
            raise InputError("--read describes a data file, but none is given. Add --data FILE.")
        return bundled_data()
    if isinstance(source, pd.DataFrame):
        return read_frame(source, options)
    if isinstance(source, pd.Series):
        return read_frame(source.to_frame(source.name or "value"), options)
    if isinstance(source, str | Path):
        return read_table(source, options)
    raise InputError(
        f"The data must be a pandas DataFrame or the path of a file, not a {type(source).__name__}."
    )
