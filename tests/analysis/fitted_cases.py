"""Models at known parameter points, with data, for the analyses that follow a fit."""

import json
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from hcest import data
from hcest.analysis.fitted import fitted_model
from hcest.measurement import error_kind
from hcest.models import hc, rbc
from hcest.models.model import Model, Observables
from hcest.statespace.likelihood import Likelihood

ERRORS = json.loads((Path(__file__).parents[1] / "reference/hc.json").read_text())["error_points"]


def error_values(errors):
    if errors == "none":
        return {}
    point = {
        k: np.array(v, float) for k, v in ERRORS["vecm1" if errors == "vecm" else "var1"].items()
    }
    L = point.pop("L")
    return {**({} if errors == "white" else point), "Sigma": L @ L.T}


def us_case(name, observables, errors, gaps=False):
    """The likelihood, the US data, and Table 3's means with some errors."""
    model = {"hc": hc, "rbc": rbc}[name].model
    chosen = model.observables[observables]
    observed = chosen.from_data(data.select_sample(data.bundled_data(), "1964Q1:2008Q4")).copy()
    if gaps:
        observed.iloc[65, 1] = observed.iloc[104] = observed.iloc[-1, 2] = np.nan
    measurement = error_kind(errors)(tuple(observed))
    likelihood = Likelihood(model, chosen, measurement, measurement.presample, has_gaps=True)
    values = {name: np.array(model.parameters[name], float) for name in model.priors}
    return likelihood, observed, {**values, **error_values(errors)}


_solve = jax.jit(Likelihood.solve, static_argnums=0)


def solved_at(likelihood, values, draws=1):
    """The solution, the model's state space and the errors' values at one point, `draws` times."""
    errors = {name: values[name] for name in likelihood.measurement.parameters}
    own = {name: value for name, value in values.items() if name not in errors}
    found = (*_solve(likelihood, own)[:2], errors)
    return jax.tree.map(lambda x: np.stack([np.asarray(x)] * draws), found)


def fitted_at(likelihood, observed, values, draws=1, means=None):
    return fitted_model(likelihood, observed, *solved_at(likelihood, values, draws), means)


@cache
def autoregression(noise=False):
    """x = m1 m2 + rho (x(-1) - m1 m2) + sigma eps, in which only the product m1 m2 matters."""
    observables = Observables(
        lambda past, now, p: {"x": now.x},
        error_covariance=(lambda p: p.tau**2 * np.eye(1)) if noise else None,
    )
    model = Model(
        name="ar",
        variables=("x",),
        shocks=("eps",),
        equations=lambda past, now, nxt, eps, p: {
            "x": now.x - (1 - p.rho) * p.m1 * p.m2 - p.rho * past.x - p.sigma * eps.eps
        },
        parameters=dict(m1=1.2, m2=0.8, rho=0.7, sigma=0.5, tau=0.3),
        steady_state=lambda p: {"x": p.m1 * p.m2},
        observables={"x": observables},
    )
    observed = pd.DataFrame({"x": 1 + np.random.default_rng(0).normal(size=60)}, index=range(1, 61))
    values = {name: np.array(value) for name, value in model.parameters.items()}
    return Likelihood(model, observables, error_kind("none")(("x",)), 0, False), observed, values


def wide(table, column="mean", **where):
    """Periods by variables, for the rows that match."""
    for name, value in where.items():
        table = table[table[name] == value]
    return table.pivot(index="period", columns="variable", values=column)[
        table["variable"].unique()
    ]
