"""Dynare's dates, and the rows of the data that `first_obs`, `last_obs` and `nobs` choose."""

import math
import re
from collections.abc import Callable

import pandas as pd

from hcest.data.periods import frequency_of, parse_period, span
from hcest.dynare.contents import Contents, Option
from hcest.dynare.options import number_option
from hcest.errors import InputError
from hcest.models.model import Rows

_DATE = re.compile(
    r"""(?:dates\(['"])?(?P<date>\d{1,4}(?:[YA]|[QMWSH]\d{1,2}|-\d\d-\d\d))(?:['"]\))?"""
    r"(?P<shift>(?:[-+]\d{1,4}){0,9})",
    re.I,
)
# FIRST, FIRST:LAST or FIRST:STEP:LAST.
_LENGTHS = re.compile(r"([1-9][0-9]{0,4})(?:(?::([1-9][0-9]{0,4}))?:([1-9][0-9]{0,4}))?")
_ENDS = ("first_obs", "last_obs", "nobs")


def as_period(name: str, option: Option) -> pd.Period | int:
    """A date such as 1990Q1, 1990M1+6 or 1990Y. Dynare dates undated rows 1Y, 2Y, and so on."""
    try:
        if not (match := _DATE.fullmatch(re.sub(r"\s", "", option.text))):
            raise InputError("It is not a date.")
        date, shift = match["date"].upper(), sum(map(int, re.findall(r"[-+]\d+", match["shift"])))
        if re.fullmatch(r"\d{1,3}[YA]", date):
            return int(date[:-1]) + shift
        return parse_period(date.rstrip("YA")) + shift
    except InputError:
        raise option.place.error(
            f"{name} has the date {option.text}, but hcest knows only years, quarters, months and "
            "days, as in 1990Y, 1990Q1 or 1990M1."
        ) from None


def dated(table: pd.DataFrame, name: str, first: Option | None) -> pd.DataFrame:
    """The table with `first` as the date of its first row, unless it has dates of its own."""
    if first is None or frequency_of(table.index):
        return table
    if isinstance(start := as_period(name, first), int):
        return table
    return table.set_axis(pd.period_range(start, periods=len(table), name=table.index.name))


def data_options(contents: Contents) -> dict[str, str]:
    """Where `contents.options` holds each option on the data, by its name in `estimation`.

    As in Dynare, the `data` command replaces the file and the sample of `estimation`.
    """
    options = contents.options
    prefix = "data." * any(name.startswith("data.") for name in options)
    keys = {name: prefix + name for name in _ENDS} | {
        name: prefix + name if prefix + name in options else name
        for name in ("xls_sheet", "xls_range")
    }
    keys["datafile"] = "data.file" if "data.file" in options else "datafile"
    return {name: key for name, key in keys.items() if key in options}


def recursive_nobs(contents: Contents) -> tuple[int, ...]:
    """The lengths in nobs=[40:60] or nobs=[40, 50], ascending; none unless there are several."""
    key = data_options(contents).get("nobs")
    listed = re.fullmatch(r"\[(.+)\]", contents.options[key].text) if key else None
    lengths: set[int] = set()
    for item in listed[1].split(",") if listed else ():
        if not (span := _LENGTHS.fullmatch(item)):
            return ()
        first, step, last = span.groups()
        lengths.update(range(int(first), int(last or first) + 1, int(step or 1)))
    return tuple(sorted(lengths)) if len(lengths) > 1 else ()


def default_rows(contents: Contents) -> Rows | Callable[[pd.Index], Rows]:
    """The first row and the number of rows or, given dates, a function that finds them."""
    options, keys = contents.options, data_options(contents)
    _check_data_command(contents, keys)
    given = {name: options[keys[name]] for name in _ENDS if name in keys}
    counts = {}
    if lengths := recursive_nobs(contents):
        counts["nobs"] = lengths[-1]
        contents.warnings.append(
            f"{given['nobs'].place}: nobs={given['nobs'].text} asks for a recursive estimation, "
            f"which `hcest evaluate` makes. Other commands use the longest sample, of "
            f"{lengths[-1]} periods."
        )
    counts |= {
        name: int(number_option(contents, keys[name], 1, math.inf) or 1)
        for name in given
        if name not in counts and not _DATE.fullmatch(given[name].text)
    }
    if counts.keys() == given.keys() and "last_obs" not in given:
        return counts.get("first_obs", 1), counts.get("nobs")

    def rows(periods: pd.Index) -> Rows:
        periods = dated(pd.DataFrame(index=periods), "set_time", options.get("set_time")).index
        found = {name: counts.get(name) or _row(name, given[name], periods) for name in given}
        first = found.get("first_obs", 1)
        # A number in nobs counts rows, and a date there is that of the last row.
        lasts = {
            name: found[name] + (first - 1) * (name == "nobs" and name in counts)
            for name in found
            if name != "first_obs"
        }
        if len(set(lasts.values())) > 1:
            raise given["nobs"].place.error("nobs and last_obs disagree. Remove one of them.")
        for name, last in lasts.items():
            if last < first:
                raise given[name].place.error(f"{name}={given[name].text} is before first_obs.")
            return first, last - first + 1
        return first, None

    return rows


def _row(name: str, option: Option, periods: pd.Index) -> int:
    """The row, counted from 1, that has the option's date."""
    period, frequency = as_period(name, option), frequency_of(periods)
    stated = f"{name}={option.text}"
    if frequency is None:
        if isinstance(period, int):
            return period
        raise option.place.error(
            f"{stated} is a date, but the data have none. Date their first row with set_time or "
            "--read start=1964Q1, or give a row number."
        )
    if isinstance(period, int) or period not in periods:
        raise option.place.error(
            f"{stated} is not a period of the data, which are {frequency} and cover "
            f"{span(periods)}. Change that option, or choose a --sample."
        )
    return list(periods).index(period) + 1


def _check_data_command(contents: Contents, keys: dict[str, str]) -> None:
    options = contents.options
    if not any(name.startswith("data.") for name in options):
        return
    if "datafile" in options and "data.file" in options:
        contents.refusals.append(
            f"{options['datafile'].place}: the data command names a file too. Keep one of the two."
        )
    contents.warnings += [
        f"{options[name].place}: {name} is not used, since the data command chooses the sample, as "
        "in Dynare. State it there."
        for name in _ENDS
        if name in options
    ]
    if contents.trends and "first_obs" in keys:
        contents.warnings.append(
            f"{options[keys['first_obs']].place}: after the data command, Dynare counts the "
            "periods of observation_trends from the sample's start. hcest always counts them from "
            "the first row of the file. To reproduce Dynare, remove the earlier rows."
        )
