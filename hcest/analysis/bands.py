"""Impulse responses and variance decompositions over posterior draws, as tables with bands."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import jax
import numpy as np
import pandas as pd

from hcest.analysis.quantiles import BAND
from hcest.analysis.responses import (
    Response,
    impulse_responses,
    long_forecast_variances,
    response_names,
    variance_shares,
    with_levels,
)
from hcest.arrays import NumpyArray
from hcest.posterior.density import Point
from hcest.solver.equations import name_parameters
from hcest.solver.structure import structure
from hcest.statespace.likelihood import Likelihood

HPD_MASS = 0.9
UNIT_SHOCK = 0.01
# With unit roots there is no infinite horizon; a hundred years stand in for it.
LONG_HORIZON = 400
FEVD_HORIZONS = (1, 4, 8, 12, 20, 40, LONG_HORIZON)


def hpd_interval(draws: Annotated[NumpyArray, "draw ..."]) -> tuple[NumpyArray, NumpyArray]:
    """The shortest interval that holds 90% of the draws."""
    return _shortest(np.sort(draws, axis=0))


def _shortest(ordered: Annotated[NumpyArray, "draw ..."]) -> tuple[NumpyArray, NumpyArray]:
    span = math.ceil(HPD_MASS * len(ordered)) - 1
    first = np.argmin(ordered[span:] - ordered[: len(ordered) - span], axis=0)[None]
    return np.take_along_axis(ordered, first, 0)[0], np.take_along_axis(ordered, first + span, 0)[0]


def _bands(draws: Annotated[NumpyArray, "draw ..."]) -> list[NumpyArray]:
    """The quantiles of `BAND` and then the HPD interval, from one sort."""
    ordered = np.moveaxis(np.sort(np.moveaxis(draws, 0, -1).copy()), -1, 0)
    places = (len(ordered) - 1) * np.array(list(BAND.values()))
    neighbours = ((ordered[math.floor(at)], ordered[math.ceil(at)], at % 1) for at in places)
    return [*(low + (high - low) * share for low, high, share in neighbours), *_shortest(ordered)]


def _variable_responses(
    likelihood: Likelihood, points: Point, R: Any, horizon: int
) -> Iterator[Response]:
    responses = impulse_responses(points.solution.Z, points.solution.T, R, horizon)
    return with_levels(likelihood.model, responses)


def irf_table(likelihood: Likelihood, points: Point, horizon: int) -> pd.DataFrame:
    """Medians and both kinds of 90% band, for one standard deviation and an innovation of 0.01."""
    model, solution = likelihood.model, points.solution
    responses = {
        suffix: _variable_responses(likelihood, points, R, horizon)
        for suffix, R in (("", solution.R), ("_unit", UNIT_SHOCK * solution.from_shocks))
    }
    return _response_rows(model.shocks, response_names(model), horizon, responses)


def observed_irf_table(likelihood: Likelihood, points: Point, horizon: int) -> pd.DataFrame:
    """The same for the observed series, as the model measures them."""
    model, solution, space = likelihood.model, points.solution, points.space
    # The state space may have further states, which no shock moves on impact.
    further = ((0, 0), (0, space.T.shape[-1] - solution.T.shape[-1]), (0, 0))
    responses = {
        suffix: impulse_responses(space.Z, space.T, np.pad(R, further), horizon)
        for suffix, R in (("", solution.R), ("_unit", UNIT_SHOCK * solution.from_shocks))
    }
    return _response_rows(model.shocks, likelihood.measurement.series, horizon, responses)


def _response_rows(
    shocks: Sequence[str],
    names: Sequence[str],
    horizon: int,
    responses: Mapping[str, Iterator[Response]],
) -> pd.DataFrame:
    """`responses` are keyed by the ending of their columns' names."""
    columns = {}
    for suffix, paths in responses.items():
        bands = np.array([_bands(x) for x in paths])
        for name, band in zip(
            (*BAND, "hpd90_lower", "hpd90_upper"), bands.transpose(1, 3, 2, 0), strict=True
        ):
            columns[name + suffix] = band.ravel()
    # The first release's columns keep their places.
    columns = dict(sorted(columns.items(), key=lambda column: column[0].startswith("hpd")))
    index = pd.MultiIndex.from_product(
        [shocks, names, range(horizon)],
        names=["shock", "variable", "horizon"],
    )
    return pd.DataFrame(columns, index).reset_index()


def _error_variances(
    likelihood: Likelihood, points: Point, weights: Annotated[NumpyArray, "draw mix obs"]
) -> Annotated[NumpyArray, "draw mix horizon"]:
    """The forecast error variance of each weighted sum of the measurement errors."""
    draws, mixes, n = weights.shape
    total = np.zeros((draws, mixes, len(FEVD_HORIZONS)))
    if (noise := points.space.H) is not None:
        total += np.einsum("dvi,dij,dvj->dv", weights, noise, weights)[..., None]
    if not (lags := likelihood.measurement.lags(points.errors)):
        return total
    states = n * len(lags)
    companion = np.tile(np.eye(states, k=-n), (draws, 1, 1))
    companion[:, :n] = np.concatenate(lags, axis=-1)
    # Sigma may be singular, which a Cholesky factor would not allow.
    directions, variances, _ = np.linalg.svd(points.errors["Sigma"], hermitian=True)
    R = np.eye(states, n) @ (directions * np.sqrt(variances)[:, None])
    Z = weights @ np.eye(n, states)
    return total + long_forecast_variances(Z, companion, R, FEVD_HORIZONS).sum(axis=1)


def fevd_table(likelihood: Likelihood, points: Point) -> pd.DataFrame:
    """Quartiles and means of the variance shares.

    The rows of kind "model" are for the model's variables, and those of kind "observed" add the
    measurement errors.
    """
    model, observables, space = likelihood.model, likelihood.observables, points.space
    names, series = response_names(model), structure(model, observables).series
    Z, T, R = points.solution.Z, points.solution.T, points.solution.R
    of_model = long_forecast_variances(Z, T, R, FEVD_HORIZONS, model)
    of_series = long_forecast_variances(space.Z, space.T, space.R, FEVD_HORIZONS)

    mixes = {name: {name: 1.0} for name in series}
    if observables.errors_in:
        p = name_parameters(model, points.solution.values, points.solution.steady_state.T)
        with_errors = jax.device_get(dict(observables.errors_in(p)))
        with_errors = {name: with_errors[name] for name in names if name in with_errors}
        mixes |= with_errors
        extra = [names.index(name) for name in mixes if name not in series]
        of_series = np.concatenate([of_series, of_model[:, :, extra]], axis=2)
    weights = np.zeros((len(of_model), len(mixes), len(series)))
    for row, mix in enumerate(mixes.values()):
        for name, weight in mix.items():
            weights[:, row, series.index(name)] = weight
    of_errors = _error_variances(likelihood, points, weights)
    shares = variance_shares(np.concatenate([of_series, of_errors[:, None]], axis=1))
    shares = np.insert(shares, -1, shares[:, :-1].sum(axis=1), axis=1)
    return pd.concat(
        [
            _share_rows("observed", list(mixes), [*model.shocks, "structural", "errors"], shares),
            _share_rows("model", names, list(model.shocks), variance_shares(of_model)),
        ],
        ignore_index=True,
    )


def _share_rows(
    kind: str, variables: list[str], sources: list[str], shares: NumpyArray
) -> pd.DataFrame:
    shares = shares.transpose(0, 2, 1, 3).reshape(len(shares), -1)
    q25, median, q75 = np.quantile(shares, [0.25, 0.5, 0.75], axis=0)
    index = pd.MultiIndex.from_product(
        [[kind], variables, sources, FEVD_HORIZONS], names=["kind", "variable", "source", "horizon"]
    )
    columns = {"q25": q25, "median": median, "q75": q75, "mean": shares.mean(axis=0)}
    return pd.DataFrame(columns, index).reset_index()
