"""`varobs`, `observation_trends` and the options of `estimation`, as `Observables`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import jax.numpy as jnp

from hcest.dynare import keywords
from hcest.dynare.contents import Contents
from hcest.dynare.datafile import find_datafile, read_datafile
from hcest.dynare.dates import default_rows, recursive_nobs
from hcest.dynare.expressions import evaluate, walk
from hcest.dynare.options import is_diffuse, is_set, number_option
from hcest.dynare.shocks import Covariance
from hcest.errors import InputError
from hcest.models.model import STARTS, Named, Names, Observables

# The variance of each state in the wide start of the filter, lik_init=2.
WIDE_VARIANCE = 10
SKEWED_FILTER = 5


def observables(contents: Contents, errors: Covariance) -> Observables:
    """What the file observes. If it cannot be estimated, any use of data gives the reason."""
    names, options = contents.observed, contents.options
    for name, reason in keywords.REFUSED_OPTIONS_OF_ESTIMATION.items():
        if is_set(contents, name):
            contents.refuse_estimation(options[name].place, name, reason)
    number_option(contents, "order", 1, 1)
    rows, start = default_rows(contents), _start_of_filter(contents)
    presample = int(number_option(contents, "presample", 0, math.inf) or 0)
    in_logs, demeaned = is_set(contents, "loglinear"), is_set(contents, "prefilter")
    _check_trends(contents)
    units: Callable[[Any], Any] = jnp.log if in_logs else lambda level: level

    def slopes(p: Names) -> Named:
        values = evaluate(contents.trends.values(), lambda node: p[node.value])
        return dict(zip(contents.trends, values, strict=True))

    def measure(past: Names, now: Names, p: Names) -> Named:
        series = {name: units(now[name]) for name in names}
        for name in names if demeaned else ():
            series[name] -= units(p.steady[name])
        # Dynare's trends have run for one period in the first row of the data.
        for name, slope in ({} if demeaned else slopes(p)).items():
            series[name] += slope
        return series

    def refuse(_: object) -> NoReturn:
        raise InputError(contents.refusals[0])

    return Observables(
        measure,
        refuse if contents.refusals else None,
        slopes if contents.trends else None,
        error_covariance=errors.matrix if errors else None,
        data=find_datafile(contents),
        read_data=refuse if contents.refusals else partial(read_datafile, contents),
        rows=rows,
        presample=presample,
        start=start,
        start_in_logs=in_logs,
        take_logs=in_logs and not is_set(contents, "logdata"),
        demean=demeaned,
        are_variables=True,
        recursive_nobs=recursive_nobs(contents),
    )


def _start_of_filter(contents: Contents) -> str:
    options = contents.options
    start = STARTS[int(number_option(contents, "lik_init", 1, len(STARTS)) or 1) - 1]
    is_skewed = number_option(contents, "kalman_algo", 0, SKEWED_FILTER) == SKEWED_FILTER
    if is_skewed and not contents.refusals:
        contents.warnings.append(
            f"{options['kalman_algo'].place}: kalman_algo=5 is Dynare's filter for skewed shocks. "
            "No shock is skewed here, so hcest's Kalman filter gives the same likelihood."
        )
    if is_diffuse(contents):
        return "diffuse"
    scale = options.get("Harvey_scale_factor")
    if start == "wide" and scale and scale.text != str(WIDE_VARIANCE):
        reason = f"with lik_init=2, hcest gives each state the variance {WIDE_VARIANCE}"
        contents.refuse_estimation(scale.place, f"Harvey_scale_factor={scale.text}", reason)
    return start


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
