"""Impulse responses and variance decompositions, at one point or over leading axes of draws.

Responses are produced one period at a time, since all periods of all draws may not fit in memory.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hcest.arrays import NumpyArray
from hcest.models.model import Model
from hcest.solver.second_order import DecisionRule

Response = Annotated[NumpyArray, "... variable shock"]
Variances = Annotated[NumpyArray, "... shock variable horizon"]
# Below this share of the largest one, a standard deviation is rounding error.
NEGLIGIBLE_SD = 1e-12


def impulse_responses(Z: Any, T: Any, R: Any, horizon: int) -> Iterator[Response]:
    """Z T^h R for h = 0, 1, ..., the responses of x_t = Z s_t where s_t = T s_(t-1) + R e_t."""
    Z, T, R = np.asarray(Z), np.asarray(T), np.asarray(R)
    for _ in range(horizon):
        yield Z @ R
        R = T @ R


def rule_responses(rule: DecisionRule, horizon: int) -> Iterator[Response]:
    """The responses of a decision rule, with its terms of second order if it has them.

    Under pruning these are the mean responses over all histories, which Dynare estimates by
    simulation, because the terms that depend on the history have mean zero.
    """
    m, identity = len(rule.lagged), np.eye(len(rule.state_names))
    correction = np.zeros_like(rule.first[:, m:])
    for w in impulse_responses(identity, rule.transition, identity[:, m:], horizon):
        if rule.second is not None:
            squares = np.einsum("vis,is->vs", rule.second @ w, w)
            correction = rule.first[:, :m] @ correction[rule.lagged] + squares / 2
        yield rule.first @ w + correction


def response_names(model: Model) -> list[str]:
    """The variables, then the levels of those that were divided by a stochastic trend."""
    return [*model.shown_variables, *(f"{name}_level" for name in model.trending)]


def with_levels(model: Model, responses: Iterable[Response]) -> Iterator[Response]:
    """The responses of `response_names(model)`, from those of all the model's variables."""
    trending = [model.variables.index(name) for name in model.trending]
    trend = np.zeros(())
    for x in responses:
        shown = x[..., : len(model.shown_variables), :]
        yield np.concatenate([shown, x[..., trending, :] + trend], axis=-2)
        if model.growth:
            trend = trend + x[..., model.variables.index(model.growth), None, :]


def labelled_responses(model: Model, responses: Iterable[Response]) -> xr.DataArray:
    """The responses at one point, with the levels, by shock, variable and horizon."""
    paths = np.array(list(with_levels(model, responses))).T
    horizons = np.arange(paths.shape[-1])
    coords = {"shock": list(model.shocks), "variable": response_names(model), "horizon": horizons}
    return xr.DataArray(paths, coords, list(coords), name="irf")


def forecast_variances(responses: Iterable[Response], horizons: Collection[int]) -> Variances:
    """What each shock adds to the forecast error variance. Horizon 1 is the impact."""
    total, kept = np.zeros(()), []
    for horizon, x in enumerate(responses, 1):
        total = total + x**2
        if horizon in horizons:
            kept.append(total.mT)
    return np.stack(kept, axis=-1)


def long_forecast_variances(
    Z: Any, T: Any, R: Any, horizons: Sequence[int], model: Model | None = None
) -> Variances:
    """`forecast_variances` of `impulse_responses`, and `with_levels` if a model is given.

    It takes one draw at a time with all its periods, which is quicker if those are hundreds.
    """
    found, longest, shocks = [], max(horizons), np.shape(R)[-1]
    within = (np.arange(longest) < np.array(horizons)[:, None]).astype(float)
    for Z_d, power, paths in zip(*map(np.asarray, (Z, T, R)), strict=True):
        while (missing := longest * shocks - paths.shape[1]) > 0:
            paths, power = np.hstack([paths, power @ paths[:, :missing]]), power @ power
        x = (Z_d @ paths).reshape(len(Z_d), longest, shocks)
        if model is not None:
            levels = x[[model.variables.index(name) for name in model.trending]]
            if model.growth:
                levels[:, 1:] += np.cumsum(x[model.variables.index(model.growth), :-1], axis=0)
            shown = x[: len(model.shown_variables)]
            x = np.concatenate([shown, levels]) if len(levels) else shown
        found.append(within @ np.square(x, out=x))
    return np.array(found).transpose(0, 3, 1, 2)


def variance_shares(variances: Variances) -> Variances:
    """Each source's share, or NaN where a variable has no forecast error at all."""
    total = variances.sum(axis=-3, keepdims=True)
    largest = total.max(axis=-2, keepdims=True)
    return variances / np.where(total > NEGLIGIBLE_SD**2 * largest, total, np.nan)
