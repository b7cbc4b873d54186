"""The likelihood of users' models, against a dense normal density written from their equations."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_lyapunov, toeplitz
from scipy.stats import multivariate_normal

from hcest.models.model import Model, Observables
from hcest.posterior.observed import checked_likelihood
from hcest.posterior.sample import Sample
from hcest.solver.structure import observed_states

PERIODS = 30
NOISE = np.array([[0.3, 0.1], [0.1, 0.2]])
DATA = np.random.default_rng(0).standard_normal((PERIODS, 2)).cumsum(axis=0)


def compiled(model, data, errors="none", presample=None):
    observables = model.observables["only"]
    likelihood = checked_likelihood(
        model, observables, Sample(pd.DataFrame(data)), errors, presample
    )
    return jax.jit(jax.value_and_grad(lambda *values: likelihood.evaluate(*values, data)[0]))


def test_diffuse_start_with_correlated_errors_and_gaps():
    model = Model(
        "walk",
        ["level", "slope"],
        ["e"],
        lambda past, now, nxt, eps, p: {
            "level": now.level - past.level - now.slope,
            "slope": now.slope - p.rho * past.slope - eps.e,
        },
        {"rho": 0.5},
        lambda p: {"level": 0, "slope": 0},
        observables={
            "only": Observables(
                lambda past, now, p: {"a": now.level, "b": p.rho * now.level},
                error_covariance=lambda p: jnp.asarray(NOISE),
                start="diffuse",
            )
        },
    )
    data = DATA.copy()
    data[0, 0] = data[5] = np.nan
    seen, y = ~np.isnan(data.ravel()), data.ravel()[~np.isnan(data.ravel())]

    def dense(rho):
        cumulate = np.tri(PERIODS)
        level = cumulate @ toeplitz(rho ** np.arange(PERIODS)) @ cumulate.T / (1 - rho**2)
        V = np.kron(level, np.outer([1, rho], [1, rho])) + np.kron(np.eye(PERIODS), NOISE)
        V, x = V[np.ix_(seen, seen)], np.tile([1, rho], PERIODS)[seen]
        information, score = x @ np.linalg.solve(V, x), x @ np.linalg.solve(V, y)
        return (
            multivariate_normal(cov=V).logpdf(y)
            + (score**2 / information - np.log(information)) / 2
        )

    value, gradient = compiled(model, data)({"rho": 0.7}, {})
    assert value == pytest.approx(dense(0.7), abs=1e-8)
    assert gradient["rho"] == pytest.approx((dense(0.70001) - dense(0.69999)) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("errors", ["var1", "vecm"])
@pytest.mark.parametrize("start", ["diffuse", "wide"])
def test_a_start_together_with_added_errors(start, errors):
    loadings = np.array([1, 0.7])
    model = Model(
        "walk",
        ["x"],
        ["e"],
        lambda past, now, nxt, eps, p: {"walk": now.x - past.x - eps.e},
        {},
        lambda p: {"x": 0},
        observables={
            "only": Observables(lambda past, now, p: {"a": now.x, "b": 0.7 * now.x}, start=start)
        },
    )
    D, alpha, beta = np.array([[0.5, 0.1], [-0.2, 0.3]]), np.array([-0.3, 0.2]), np.array([1, -0.5])
    steps = np.arange(PERIODS)
    V = np.kron(np.minimum.outer(steps, steps), np.outer(loadings, loadings))
    x, y = np.tile(loadings, PERIODS), DATA.ravel()
    if start == "wide":
        x[:2] = 0
        V += 10 * (np.outer(x, x) + np.diag(x == 0))

    def lag(matrix, periods):
        return np.kron(np.eye(PERIODS, k=-periods), matrix)

    # The errors' own recursion leaves the signal plus their innovations.
    noise = np.kron(np.eye(PERIODS), NOISE)
    if errors == "var1":
        values, difference = {"D": D}, np.eye(len(y)) - lag(D, 1)
        noise[:2, :2] = solve_discrete_lyapunov(D, NOISE)
    else:
        values, noise = {"alpha_v": alpha, "beta_v": beta, "Gamma": D}, noise[4:, 4:]
        difference = np.eye(len(y)) - lag(np.eye(2) + np.outer(alpha, beta) + D, 1) + lag(D, 2)
        difference = difference[4:]
    V, x, y = difference @ V @ difference.T + noise, difference @ x, difference @ y
    dense = multivariate_normal(cov=V).logpdf(y)
    if start == "diffuse":
        information, score = x @ np.linalg.solve(V, x), x @ np.linalg.solve(V, y)
        dense += (score**2 / information - np.log(information)) / 2

    likelihood = checked_likelihood(
        model, model.observables["only"], Sample(pd.DataFrame(DATA)), errors
    )
    value, _ = jax.jit(likelihood.evaluate)({}, values | {"Sigma": NOISE}, DATA)
    assert value == pytest.approx(dense, abs=1e-8)


MOVING_AVERAGE = Model(
    "moving average",
    ["x", "last", "hidden"],
    ["e"],
    lambda past, now, nxt, eps, p: {
        "x": now.x - eps.e - p.theta * past.last,
        "last": now.last - eps.e,
        "hidden": now.hidden - 0.9 * past.hidden - now.x,
    },
    {"theta": 0.5},
    lambda p: {"x": 0, "last": 0, "hidden": 0},
    observables={"only": Observables(lambda past, now, p: {"x": now.x})},
)


def test_without_errors_whether_or_not_the_data_reveal_the_shocks():
    y, evaluate = DATA[:, 0], compiled(MOVING_AVERAGE, DATA[:, :1], presample=2)

    def dense(theta):
        V = toeplitz([1 + theta**2, theta, *[0] * (PERIODS - 2)])
        return multivariate_normal(cov=V).logpdf(y) - multivariate_normal(cov=V[:2, :2]).logpdf(
            y[:2]
        )

    for theta in (0.5, -1.0, 1.2, 5.0):
        value, gradient = evaluate({"theta": theta}, {})
        assert value == pytest.approx(dense(theta), abs=1e-7)
        slope = (dense(theta + 1e-6) - dense(theta - 1e-6)) / 2e-6
        assert gradient["theta"] == pytest.approx(slope, rel=1e-5, abs=1e-5)


def test_a_state_downstream_is_left_out_unless_its_root_is_explosive():
    model = Model(
        "debt",
        ["pi", "debt"],
        ["e", "u"],
        lambda past, now, nxt, eps, p: {
            "Fisher": p.phi * now.pi - nxt.pi - eps.e,
            "budget": now.debt - p.root * past.debt + now.pi - eps.u,
        },
        {"phi": 2.0, "root": 0.5},
        lambda p: {"pi": 0, "debt": 0},
        observables={"only": Observables(lambda past, now, p: {"pi": now.pi})},
    )
    observables, y = model.observables["only"], DATA[:, :1]
    assert sorted(observed_states(model, observables)) == [False, True]
    likelihood = checked_likelihood(model, observables, Sample(pd.DataFrame(y)), None)

    @jax.jit
    def both(values):
        _, space, _ = likelihood.solve(values)
        return likelihood.total(space, {}, y), likelihood.by_period(space, {}, y).sum()

    for values in ({"phi": 2.0, "root": 0.5}, {"phi": 0.5, "root": 1.5}):
        total, unpruned = both(values)
        assert total == pytest.approx(float(unpruned), abs=1e-9)
