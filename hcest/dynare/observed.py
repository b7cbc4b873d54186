"""`varobs`, `observation_trends` and the options of `estimation`, as `Observables`."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import jax.numpy as jnp
import pandas as pd

from hcest.data import ReadOptions, load_data
from hcest.dynare import keywords, limits
from hcest.dynare.contents import Contents
from hcest.dynare.expressions import evaluate, unknown, walk
from hcest.dynare.matlab.arrays import elements, numbers, table
from hcest.dynare.matlab.files import read_m_file
from hcest.dynare.matlab.workspace import Workspace
from hcest.dynare.shocks import Covariance
from hcest.dynare.source import Place, blamed_on, existing_file
from hcest.errors import InputError
from hcest.models.model import STARTS, Named, Names, Observables

_DATA_ENDINGS = ("", ".m", ".mat", ".csv", ".xlsx", ".xls")
_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d{0,6}):([A-Z]{1,3})([1-9]\d{0,6})", re.I)


def is_set(contents: Contents, name: str) -> bool:
    return name in contents.options and contents.options[name].text.lower() not in ("0", "false")


def number_option(contents: Contents, name: str, low: float, high: float) -> float | None:
    """None if it is not given, or if it is out of range, which is then refused."""
    if name not in contents.options:
        return None
    text, place = contents.options[name]
    try:
        value = float(text.strip("[]"))
    except ValueError:
        value = math.nan
    if low <= value <= high and (value.is_integer() or high < 1):
        return value
    hint = {
        "order": "hcest estimates first-order approximations only",
        "lik_init": "use lik_init=1, 2 or 4, or diffuse_filter",
    }.get(name, f"give one number, at least {low:g}")
    contents.refusals.append(f"{place}: {name}={text} is not supported: {hint}.")
    return None


def observables(contents: Contents, errors: Covariance) -> Observables:
    names, options = contents.observed, contents.options
    for name, reason in keywords.REFUSED_OPTIONS_OF_ESTIMATION.items():
        if is_set(contents, name):
            contents.refusals.append(f"{options[name].place}: {name} is not supported: {reason}.")
    number_option(contents, "order", 1, 1)
    first, count, presample = (
        int(number_option(contents, name, low, 1e9) or default)
        for name, low, default in (("first_obs", 1, 1), ("nobs", 1, 0), ("presample", 0, 0))
    )
    start = STARTS[int(number_option(contents, "lik_init", 1, len(STARTS)) or 1) - 1]
    if (
        is_set(contents, "diffuse_filter")
        or (number_option(contents, "kalman_algo", 0, 4) or 0) > 2
    ):
        start = "diffuse"
    in_logs, demeaned = is_set(contents, "loglinear"), is_set(contents, "prefilter")
    centred = demeaned or is_set(contents, "noconstant")
    _check_trends(contents)
    units: Callable[[Any], Any] = jnp.log if in_logs else lambda level: level

    def slopes(p: Names) -> Named:
        values = evaluate(contents.trends.values(), lambda node: p[node.value])
        return dict(zip(contents.trends, values, strict=True))

    def measure(past: Names, now: Names, p: Names) -> Named:
        series = {name: units(now[name]) for name in names}
        for name in names if centred else ():
            series[name] -= units(p.steady[name])
        # Dynare's trends have run for one period in the first row of the data.
        for name, slope in ({} if demeaned else slopes(p)).items():
            series[name] += slope
        return series

    def refuse(_: object) -> NoReturn:
        raise InputError(contents.refusals[0])

    data = None
    if "datafile" in options:
        name, folder = options["datafile"].text, contents.path.parent
        files = [name + end for end in _DATA_ENDINGS]
        data = existing_file([folder, *contents.search_path], *files, any_case=True)
        data = data or folder / name
    return Observables(
        measure,
        refuse if contents.refusals else None,
        slopes if contents.trends else None,
        error_covariance=errors.matrix if errors else None,
        data=data,
        read_data=refuse if contents.refusals else partial(_read_data, contents),
        rows=(first, count or None),
        presample=presample,
        start=start,
        start_in_logs=in_logs,
        take_logs=in_logs and not is_set(contents, "logdata"),
        demean=demeaned,
        are_variables=True,
    )


def _check_trends(contents: Contents) -> None:
    for name, slope in contents.trends.items():
        constant = all(
            leaf.op in ("number", "parameter") for leaf in walk([slope]) if not leaf.args
        )
        if name not in contents.observed or not constant:
            raise InputError(
                f"the trend of '{name}' must be for a variable in varobs, and depend on "
                "parameters alone."
            )


def _read_script(contents: Contents, path: Path) -> pd.DataFrame:
    """Plain lists of numbers or, failing that, the series that the script's arithmetic leaves."""
    with suppress(InputError):
        return load_data(path)
    workspace = Workspace(path.parent, {}, limits.Budget(limits.OPERATIONS, "operations"))
    with blamed_on(Place(path, 1)):
        workspace.follow_all(read_m_file(path)[path.stem].statements)
    series = {}
    for name in contents.observed:
        value = workspace.values.get(name, unknown(f"It is not assigned.{workspace.missed_file}"))
        lost = [x.value if x.op == "unknown" else "" for x in elements(value) if x.op != "number"]
        if lost or 1 not in table(value).shape:
            raise InputError(
                f"{path} gives no series {name}. {''.join(lost[:1]) or 'It is not a vector.'} Run "
                "the script in MATLAB or Octave, and save its series with save -v7."
            )
        series[name] = numbers(value).ravel()
    if len(lengths := {len(values) for values in series.values()}) > 1:
        raise InputError(f"The series of {path} must have one length, not {sorted(lengths)}.")
    return load_data(pd.DataFrame(series))


def _read_data(contents: Contents, path: Path | None) -> pd.DataFrame:
    options = contents.options
    if path is None:
        raise InputError(f"{contents.path} names no datafile. Give one with --data.")
    if not existing_file([path.parent], path.name):
        raise options["datafile"].place.error(
            f"there is no data file '{path}'. Put it there, or name one with --data."
        )
    if path.suffix.lower() == ".m":
        return _read_script(contents, path)
    if not path.suffix.lower().startswith(".xls"):
        return load_data(path)
    sheet = options["xls_sheet"].text if "xls_sheet" in options else None
    if "xls_range" not in options:
        return load_data(path, ReadOptions(sheet=sheet))
    text, place = options["xls_range"]
    if not (corners := _RANGE.fullmatch(text)):
        raise place.error(f"xls_range={text} is not a range such as B2:D200.")
    left, top, right, bottom = corners.groups()
    try:
        cells = pd.read_excel(
            path,
            sheet_name=int(sheet) - 1 if sheet and sheet.isdecimal() else sheet or 0,
            usecols=f"{left}:{right}",
            skiprows=int(top) - 1,
            nrows=int(bottom) - int(top) + 1,
            header=None,
        )
        named = cells.iloc[1:].set_axis(list(map(str, cells.iloc[0])), axis="columns")
    except Exception as error:  # the spreadsheet libraries raise whatever damage happens to cause
        raise place.error(f"cannot read {text} of '{path}': {error}.") from None
    return load_data(named.infer_objects().reset_index(drop=True))
