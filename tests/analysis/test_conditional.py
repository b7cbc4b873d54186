"""Conditional forecasts against one dense normal law, which shares no code with them."""

import json
from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hcest
from hcest.analysis.conditional import Conditions, conditional_forecast
from hcest.analysis.fitted import fitted_model
from hcest.analysis.scenario import Condition, Scenario, read_scenario, stated_scenario
from hcest.measurement import error_kind
from hcest.statespace.likelihood import Likelihood
from hcest.statespace.smoother import Disturbances, propagate
from tests.analysis.fitted_cases import fitted_at, solved_at, wide

CASES = Path(__file__).parents[1] / "cases"
FACTOR = np.array([[0.1, 0.0], [0.04, 0.09]])
ERRORS = {"D": np.array([[0.5, 0.1], [0.0, 0.3]]), "Sigma": np.array([[4, 1], [1, 2]]) * 1e-3}
NOISE, SLOPE, MEANS = 0.03, 0.01, {"gdp": 0.5, "rate": -0.2}
MODEL = hcest.Model(
    name="pair",
    variables=("a", "b", "lag", "Y"),
    log_variables=("Y",),
    shocks=("e", "u"),
    shock_factor=lambda p: jnp.asarray(FACTOR),
    equations=lambda past, now, nxt, eps, p: {
        "a": now.a - p.rho * past.a - eps.e,
        "b": now.b - 0.3 * past.b - eps.u,
        "lag": now.lag - past.a,
        "Y": jnp.log(now.Y / 2) - now.a - now.b,
    },
    parameters={"rho": 0.6},
    steady_state=lambda p: {"a": 0.0, "b": 0.0, "lag": 0.0, "Y": 2.0},
)
OBSERVABLES = hcest.Observables(
    lambda past, now, p: {"gdp": jnp.log(now.Y), "rate": now.b},
    drift=lambda p: {"gdp": SLOPE},
    error_covariance=lambda p: np.diag([NOISE**2, 0.0]),
    take_logs=True,
)
LENGTH, HORIZON, PAST = 8, 5, 120
DATA = pd.DataFrame(
    [np.log(2), 0] + 0.15 * np.random.default_rng(0).normal(size=(LENGTH, 2)),
    pd.period_range("2008Q1", periods=LENGTH, freq="Q"),
    ["gdp", "rate"],
)
DATA.iloc[3, 0] = DATA.iloc[-1, 1] = np.nan
GIVEN = {"gdp": [4.0, None, 4.4], "Y": [None, 2.5], "a": [None, None, None, -0.1]}
IN_LOGS = ("gdp", "rate", "Y")


@cache
def fitted(*rhos):
    errors = error_kind("var1")(tuple(DATA))
    likelihood = Likelihood(MODEL, OBSERVABLES, errors, 0, has_gaps=True)
    # Three draws of any kind have the same shapes, and so share their compiled code.
    points = [solved_at(likelihood, {"rho": np.array(rho), **ERRORS}) for rho in (rhos * 3)[:3]]
    points = jax.tree.map(lambda *parts: np.concatenate(parts), *points)
    return fitted_model(likelihood, DATA, *points, MEANS)


def scenario(given, by=None, reweight=True):
    return read_scenario(given, by, MODEL, DATA, reweight=reweight)


@cache
def dense(rho):
    """Each quantity, in each period from the sample's first on, as a row of loadings on 1 and on
    the standard normals of all periods since a distant past."""
    periods = PAST + LENGTH + HORIZON
    one, *_ = rows = np.eye(1 + 5 * periods)
    a, b, m, found = 0 * one, 0 * one, np.zeros((2, len(one))), []
    for t, w in enumerate(rows[1:].reshape(periods, 5, -1), -PAST):
        (e, u), lag = FACTOR @ w[:2], a
        a, b = rho * a + e, 0.3 * b + u
        m = ERRORS["D"] @ m + np.linalg.cholesky(ERRORS["Sigma"]) @ w[2:4]
        Y = np.log(2) * one + a + b
        gdp = Y + (SLOPE * t + MEANS["gdp"]) * one + m[0] + NOISE * w[4]
        rate = b + MEANS["rate"] * one + m[1]
        found.append(dict(a=a, b=b, lag=lag, Y=Y, gdp=gdp, rate=rate, e=e, u=u, m=m, w=w))
    return found[PAST:]


def given_that(rows, zeros):
    """The rows, given that each of the rows `zeros` is zero."""
    inverse = np.linalg.pinv(zeros[:, 1:])
    return rows - rows[:, 1:] @ inverse @ zeros


def dense_law(rho, case):
    """The future's loadings, the conditions' distances from their values, and the names."""
    law = dense(rho)
    one = np.eye(1, len(law[0]["a"]))[0]
    data = (DATA + list(MEANS.values())).to_numpy()
    seen = [
        law[t][name] - data[t, i] * one
        for t in range(LENGTH)
        for i, name in enumerate(DATA)
        if not np.isnan(data[t, i])
    ]
    names = ["gdp", "rate", *MODEL.variables, "e", "u"]
    future = np.array([period[name] for period in law[LENGTH:] for name in names])
    gaps = np.array(
        [
            law[LENGTH + h - 1][name] - (np.log(value) if name in IN_LOGS else value) * one
            for h, _, name, value in case.conditions
        ]
    )
    future, gaps = (given_that(rows, np.array(seen)) for rows in (future, gaps))
    if not case.by:
        return given_that(future, gaps), gaps, names
    # All else is held at its own draw: what is left to move are the named shocks given the rest.
    held = [row for period in law[LENGTH:] for row in period["w"][2:]]
    held += [period[name] for period in law[LENGTH:] for name in "eu" if name not in case.by]
    held += list(np.eye(len(one))[1 : 1 + 5 * (PAST + LENGTH)])
    free = np.eye(len(one) - 1) - np.linalg.pinv(np.array(held)[:, 1:]) @ np.array(held)[:, 1:]
    return future - future[:, 1:] @ np.linalg.pinv(gaps[:, 1:] @ free) @ gaps, gaps, names


@pytest.mark.parametrize("by", [None, ["e"], ["u", "e"]])
def test_mean_and_covariance_are_those_of_the_dense_law(by):
    case = scenario(GIVEN, by)
    law, _, names = dense_law(0.6, case)
    problem = Conditions(fitted(0.6), case, HORIZON)
    future = jax.tree.map(lambda x: x[:1], problem.future)
    # One path for each standard normal, after the path in which all are zero.
    states, shocks = future.space.R.shape[1:]
    w = np.eye(1 + states + HORIZON * (shocks + 2))[1:]
    initial, e, u = np.split(w, [states, states + HORIZON * shocks])
    roots = [root[0] for root in problem.roots]
    drawn = Disturbances(
        (roots[0] @ initial + future.space.mean[0][:, None])[None],
        (roots[1][0] @ e.reshape(HORIZON, shocks, -1))[None],
        (roots[2][0] @ u.reshape(HORIZON, 2, -1))[None],
        np.empty((1, 0, 0, w.shape[1])),
    )
    problem.impose(drawn, future, np.array([0]))
    x = propagate(future.space, drawn)
    parts = [future.observed.linear(x) + drawn.noise, future.level.linear(x)]
    paths = np.concatenate([*parts, FACTOR @ drawn.shocks[:, :, :2]], axis=2).reshape(len(law), -1)
    loadings = paths[:, 1:] - paths[:, :1]
    np.testing.assert_allclose(paths[:, 0], law[:, 0], atol=1e-8)
    np.testing.assert_allclose(loadings @ loadings.T, law[:, 1:] @ law[:, 1:].T, atol=1e-8)

    found = conditional_forecast(fitted(0.6), case, HORIZON)
    mean = pd.DataFrame(law[:, 0].reshape(HORIZON, -1), columns=names)
    linear = ["a", "b", "lag"]
    np.testing.assert_allclose(wide(found.table)[linear], mean[linear], atol=1e-8)
    needed = mean[["e", "u"]][:4] / np.linalg.norm(FACTOR, axis=1)
    np.testing.assert_allclose(wide(found.shocks), needed, atol=1e-8)
    rows = found.table.set_index(["horizon", "kind", "variable"])
    for condition in case.conditions:
        bands = rows.loc[condition[:3], ["mean", "lower", "upper"]].astype(float)
        np.testing.assert_allclose(bands, condition.value, atol=1e-8)
    sd = np.linalg.norm(law[-len(names) + 1, 1:])
    band = np.exp(mean["rate"].iloc[-1] + sd * stats.norm.ppf([0.05, 0.95]))
    bands = rows.loc[(HORIZON, "observed", "rate"), ["lower", "upper"]].astype(float)
    np.testing.assert_allclose(bands, band, rtol=0.1 * sd)


def test_density_distance_and_probability_are_those_of_the_dense_law():
    case, rhos = scenario(GIVEN), (0.2, 0.6, 0.8)
    densities, squares = [], []
    for draw, rho in enumerate(rhos):
        gaps = dense_law(rho, case)[1]
        covariance = gaps[:, 1:] @ gaps[:, 1:].T
        densities.append(stats.multivariate_normal(gaps[:, 0], covariance).logpdf(0 * gaps[:, 0]))
        squares.append(gaps[:, 0] @ np.linalg.solve(covariance, gaps[:, 0]))
        found = Conditions(fitted(*rhos), case, HORIZON).at(draw).log_density
        assert found == pytest.approx(densities[-1] - np.log(4.0 * 4.4 * 2.5), abs=1e-8)
    found = conditional_forecast(fitted(*rhos), case, 2)
    weights = np.exp(densities) / np.exp(densities).sum()
    assert found.effective_draws == pytest.approx(1 / np.sum(weights**2), abs=1e-8)
    assert found.distance == pytest.approx(np.sqrt(np.median(squares)), abs=1e-8)
    assert found.probability == pytest.approx(stats.chi2.sf(squares, 4).mean(), abs=1e-8)
    assert found.shares.sum() == pytest.approx(1)
    assert found.table["horizon"].max() == 2


@pytest.mark.parametrize("options", [{"reweight": False}, {"by": ["e"]}])
def test_draws_that_are_not_reweighted_count_equally(options):
    case, rhos = scenario(GIVEN, **options), (0.2, 0.6, 0.8)
    means = np.mean([dense_law(rho, case)[0][2::8, 0] for rho in rhos], axis=0)
    found = conditional_forecast(fitted(*rhos), case, HORIZON)
    np.testing.assert_allclose(wide(found.table)["a"], means, atol=1e-8)
    assert found.effective_draws is None


def test_an_extreme_scenario_is_called_implausible():
    found = conditional_forecast(fitted(0.6), scenario({"a": [0.0, 1.0]}, ["e"]), 2)
    assert "implausible" in found.warnings()[0]
    assert "+10.00 standard deviations of e, in 2010Q2" in found.findings()[1]
    assert conditional_forecast(fitted(0.6), scenario({"a": [0.0, 0.1]}), 2).warnings() == []


def test_a_value_that_the_others_imply_may_be_given_again():
    pair = {"a": [0.1], "b": [0.2]}
    once, twice = (
        conditional_forecast(fitted(0.6), scenario(given), 2)
        for given in (pair, pair | {"Y": [2 * np.exp(0.3)]})
    )
    np.testing.assert_allclose(twice.table["upper"], once.table["upper"], atol=1e-8)
    assert twice.probability == pytest.approx(once.probability)


@pytest.mark.parametrize(
    ("given", "by", "message"),
    [
        ({"a": [0.1], "b": [0.2], "Y": [2.0]}, None, "Y = 2 in 2010Q1 .* equations tie it"),
        ({"a": [0.1], "lag": [None, 0.2]}, None, "lag = 0.2 in 2010Q2 .* equations tie it"),
        ({"b": [0.1]}, ["e"], "e cannot move it"),
        ({"lag": [0.1]}, ["e", "u"], "cannot move it by then"),
        ({"a": [0.1], "Y": [2.0]}, ["e"], "Name more shocks"),
        ({"gdp": [-1.0]}, None, "must be positive"),
        ({"Y": [0.0]}, None, "must be positive"),
        ({"gpd": [1.0]}, None, "Did you mean 'gdp'"),
        ({"e": [1.0]}, None, "add --by e"),
        ({"a": [1.0]}, ["ee"], "Unknown shock 'ee'"),
        ({"a": [1.0], "level:a": [1.0]}, None, "both stand for a"),
        ({"a": [1.0], "b": {"2010Q1": 1.0}}, None, "in the same way"),
        ({"a": [None]}, None, "no values"),
        ({"a": {401: 1.0}}, None, "1 to 400"),
        ({"a": {"2009Q4": 1.0}}, None, "first period can be 2010Q1"),
        ({"a": {"2010M01": 1.0, "2010M02": 1.0}}, None, "monthly, but"),
        ({"a": {2010: 1.0, 2011: 1.0}}, None, "annual, but"),
    ],
)
def test_what_cannot_be_met_is_refused(given, by, message):
    with pytest.raises(hcest.InputError, match=message):
        conditional_forecast(fitted(0.6), scenario(given, by), HORIZON)


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame({"GDP": [1.0, None, 3.0]}),
        pd.DataFrame({"gdp": [1.0, 3.0]}, [1, 3]),
        pd.DataFrame({"gdp": [1.0, 3.0], "horizon": [1, 3], "a": np.nan}),
        pd.DataFrame({"gdp": [1.0, 3.0], "date": ["2010Q1", "2010Q3"]}),
        pd.Series([1.0, 3.0], pd.to_datetime(["2010-03-31", "2010-09-30"]), name="gdp"),
        {"gdp": {"2009Q4": None, "2010Q1": 1.0, "2010Q3": 3.0}},
    ],
)
def test_ways_to_date_the_values(given):
    expected = Condition(1, "observed", "gdp", 1.0), Condition(3, "observed", "gdp", 3.0)
    assert scenario(given) == Scenario(expected)


def test_numbers_continue_an_undated_sample():
    undated = DATA.set_axis(range(1, LENGTH + 1))
    found = read_scenario({"a": {LENGTH + 2: 1.0}}, None, MODEL, undated)
    assert found.conditions == (Condition(2, "level", "a", 1.0),)
    with pytest.raises(hcest.InputError, match="--start"):
        read_scenario({"a": {"2010Q1": 1.0}}, None, MODEL, undated)


def test_the_case_of_a_sum():
    posterior = hcest.build_posterior(CASES / "conditional.mod")
    case = fitted_at(posterior.density.likelihood, posterior.observed, {"rho": np.array(0.6)})
    expected = json.loads((CASES / "expected.json").read_text())["conditional"]
    for key, by in (("a_given_y", None), ("a_given_y_by_e", ["e"])):
        given = read_scenario(CASES / "pair_path.csv", by, case.model, case.observed)
        table = conditional_forecast(case, given, 3).table
        np.testing.assert_allclose(wide(table, kind="observed")["a"], expected[key], atol=1e-8)


def test_a_files_scenario_with_future_scales_and_an_annual_series(tmp_path):
    """y is observed as an annual sum, and e is three times its usual size in 2010Q1."""
    commands = """
    conditional_forecast_paths; var a; periods 1:2; values 2; end;
    conditional_forecast(parameter_set=calibration, controlled_varexo=(e));
    """
    (tmp_path / "pair.mod").write_text((CASES / "conditional.mod").read_text() + commands)
    data = pd.read_csv(CASES / "pair.csv", index_col=0)
    data.index = pd.PeriodIndex(data.index, freq="Q")
    data["y"] = data["y"].rolling(4).sum().where(data.index.quarter == 4)
    posterior = hcest.build_posterior(
        tmp_path / "pair.mod",
        data,
        recipe={"series": {"a": "a", "y": {"frequency": "annual", "aggregate": "sum"}}},
        scales={"periods": "2010Q1", "shocks": ["e"], "factor": 3},
    )
    case = fitted_at(posterior.density.likelihood, posterior.observed, {"rho": np.array(0.6)})

    stated = conditional_forecast(case, stated_scenario(case.model), 3)
    needed = np.array([2 - 0.6 * data["a"].iloc[-1], 2 - 0.6 * 2])
    np.testing.assert_allclose(wide(stated.table, kind="level")["a"], [2, 2, 1.2], atol=1e-8)
    np.testing.assert_allclose(wide(stated.shocks)["e"], needed, atol=1e-8)
    assert stated.distance == pytest.approx(np.linalg.norm(needed / [3, 1]), abs=1e-8)

    annual = read_scenario({"y": {2010: 6.0}}, None, case.model, case.observed)
    assert annual.conditions == (Condition(4, "observed", "y", 6.0),)
    quarters = wide(conditional_forecast(case, annual, 4).table, kind="level")["y"]
    assert quarters.sum() == pytest.approx(6, abs=1e-8)
