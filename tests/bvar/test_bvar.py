"""The VAR against textbook formulas that share no code with it."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate as scipy_integrate
from scipy import stats
from scipy.special import logsumexp

from hcest.bvar.conjugate import MinnesotaVar, log_hyperprior
from hcest.bvar.draws import draw_posterior, log_likelihood_by_period
from hcest.bvar.quadrature import Quadrature, integrate
from hcest.errors import InputError


def series(periods=30, n=2, seed=0):
    rng, y = np.random.default_rng(seed), np.zeros((periods, n))
    for t in range(1, periods):
        y[t] = 0.7 * y[t - 1] + 0.2 * y[t - 1, ::-1] + rng.normal(size=n) * (1 + np.arange(n))
    index = pd.period_range("1990Q1", periods=periods, freq="Q")
    return pd.DataFrame(y + 3, index, list("abc"[:n]))


def student_predictives(y, lags, presample, logs):
    """The law of each period, and of the one after the sample, by updating in the usual form:
    levels on a constant and lags, with a prior mean of one on each series' own first lag."""
    n, first = y.shape[1], max(presample, 1)
    (lambda_, mu, delta), psi = np.exp(logs[:3]), np.exp(2 * logs[3:])
    past = [np.array([y[max(t - s, 0)] for s in range(1, lags + 1)]) for t in range(len(y) + 1)]
    m = past[first].mean(axis=0)
    dummies = np.vstack(
        [
            np.hstack([np.zeros((n, 1)), np.tile(np.diag(m), lags)]) / mu,
            np.append(1, np.tile(m, lags)) / delta,
        ]
    )
    minnesota = np.outer(np.arange(1, lags + 1) ** 2, psi).ravel() / lambda_**2
    V = np.linalg.inv(np.diag(np.append(0, minnesota)) + dummies.T @ dummies)
    B, S, d, laws = np.eye(1 + n * lags, n, -1), np.diag(psi), n + 2, []
    for t in range(first, len(y) + 1):
        x = np.append(1, past[t])
        q = 1 + x @ V @ x
        laws.append(stats.multivariate_t(x @ B, q * S / (d - n + 1), d - n + 1))
        if t < len(y):
            e, gain = y[t] - x @ B, V @ x / q
            B, V = B + np.outer(gain, e), V - q * np.outer(gain, gain)
            S, d = S + np.outer(e, e) / q, d + 1
    return laws


def student_product(y, lags, presample, logs):
    laws = student_predictives(y, lags, presample, logs)
    total = sum(map(lambda law, row: law.logpdf(row), laws, y[max(presample, 1) :]))
    return total + (0 if presample else -np.log(np.pi * (1 + y[0] ** 2)).sum())


@pytest.mark.parametrize(
    ("n", "lags", "presample"), [(1, 1, 1), (2, 2, 2), (3, 4, 2), (2, 3, 0), (2, 1, 4)]
)
def test_the_likelihood_is_a_product_of_student_densities(n, lags, presample):
    data = series(n=n, seed=lags)
    var = MinnesotaVar(data, lags, presample)
    points = np.random.default_rng(n).normal(size=(3, 3 + n))
    expected = [student_product(data.to_numpy(), lags, presample, logs) for logs in points]
    assert var.log_likelihood(points) == pytest.approx(expected, abs=1e-8)


def test_the_prior_takes_nothing_from_the_scored_periods():
    """If it did, the densities of every possible last value would not sum to one."""
    data, logs = series(12, 1), np.array([[-1.0, 0.3, 0.2, 0.1]])
    before = MinnesotaVar(data[:-1], 3, 1).log_likelihood(logs)[0]

    def density(last):
        data.iloc[-1] = last
        return np.exp(MinnesotaVar(data, 3, 1).log_likelihood(logs)[0] - before)

    nodes, weights = np.polynomial.legendre.leggauss(60)
    values = [density(3 + 3 * np.tan(x * np.pi / 2)) for x in nodes]
    total = np.sum(weights * values * 1.5 * np.pi / np.cos(nodes * np.pi / 2) ** 2)
    assert total == pytest.approx(1, abs=1e-8)


def test_the_hyperpriors_have_the_papers_modes_and_standard_deviations():
    grid = np.linspace(-25, 4, 29001)
    for place, (mode, sd) in enumerate([(0.2, 0.4), (1, 1), (1, 1)]):
        density = np.exp(log_hyperprior(np.outer(grid, np.eye(4)[place])))
        x, weights = np.exp(grid), density / density.sum()
        assert x[np.argmax(density / x)] == pytest.approx(mode, rel=1e-3)
        assert weights @ x**2 - (weights @ x) ** 2 == pytest.approx(sd**2)
    found = integrate(log_hyperprior, np.zeros(4), np.random.default_rng(0))
    assert found.log_integral == pytest.approx(0, abs=4 * found.se)


def test_the_quadrature_agrees_with_a_grid():
    var = MinnesotaVar(series(25, 1), 2, 2)
    axes = [np.arange(-7, 2, 0.6), *[np.arange(-5, 3, 0.6)] * 2, np.arange(-3, 2, 0.3)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 4)
    expected = logsumexp(var.log_density(grid)) + np.log(0.6**3 * 0.3)
    found = integrate(var.log_density, var.start, np.random.default_rng(0))
    assert found.se < 0.01
    assert found.log_integral == pytest.approx(expected, abs=4 * found.se)


def test_a_gap_is_integrated_out():
    data, logs = series(14), np.array([-1.0, 0.3, 0.2, 0.1, 0.4])
    data.iloc[6, 1] = np.nan
    var, y = MinnesotaVar(data, 2, 2), data.to_numpy().copy()
    steps = np.linspace(-12, 12, 97)
    points = np.column_stack([np.tile(logs, (len(steps), 1)), steps])
    values = var.completed(points)[:, 6, 1]
    expected = [student_product(np.where(np.isnan(y), x, y), 2, 2, logs) for x in values]
    found = var.log_density(points) - log_hyperprior(logs[None])
    assert np.log(scipy_integrate.trapezoid(np.exp(found), steps)) == pytest.approx(
        np.log(scipy_integrate.trapezoid(np.exp(expected), values)), abs=1e-8
    )


def test_missing_last_periods_leave_the_marginal_likelihood_as_it_was():
    data = series(40)
    longer = data.reindex(pd.period_range("1990Q1", periods=43, freq="Q"))
    short, long = (
        integrate(var.log_density, var.start, np.random.default_rng(0))
        for var in (MinnesotaVar(data, 2, 2), MinnesotaVar(longer, 2, 2))
    )
    assert long.effective_points > 1000
    assert long.log_integral == pytest.approx(
        short.log_integral, abs=4 * np.hypot(short.se, long.se)
    )


def draws_at(var, point, count):
    one = Quadrature(np.array([point]), np.zeros(1), 0.0, 0.0)
    return draw_posterior(var, one, count, np.random.default_rng(0))


def test_the_draws_give_the_student_forecast():
    data, logs = series(12), np.array([-0.5, 0.3, 0.2, 0.1, 0.4])
    mean, covariance = draws_at(MinnesotaVar(data, 3, 2), logs, 20_000).forecast_moments(1)
    law = student_predictives(data.to_numpy(), 3, 2, logs)[-1]
    assert (np.abs(mean.mean(0) - law.loc) < 4 * mean.std(0) / np.sqrt(len(mean))).all()
    centred = mean[:, 0] - law.loc
    second = covariance[:, 0] + centred[:, :, None] * centred[:, None]
    error = second.mean(0) - law.shape * law.df / (law.df - 2)
    assert (np.abs(error) < 4 * second.std(0) / np.sqrt(len(mean))).all()


@pytest.mark.parametrize("lags", [1, 3])
def test_terms_and_forecasts_equal_the_dense_normal_density(lags):
    data = series(12)
    data.iloc[4] = data.iloc[5, 0] = data.iloc[10, 1] = np.nan
    var = MinnesotaVar(data, lags, 1)
    draws, y = draws_at(var, var.start, 1), data.to_numpy()

    def dense(start, periods):
        """The mean and covariance of the periods that follow the lags `start`."""
        past = [np.column_stack([row, np.zeros((2, 2 * periods))]) for row in start[::-1]]
        for t in range(periods):
            new = sum(A @ row for A, row in zip(draws.A[0], past[::-1], strict=False))
            new[:, 0] += draws.intercept[0]
            new[:, 1 + 2 * t : 3 + 2 * t] += np.linalg.cholesky(draws.Sigma[0])
            past.append(new)
        stacked = np.vstack(past[lags:])
        return stacked[:, 0], stacked[:, 1:] @ stacked[:, 1:].T

    mean, covariance = dense(y[[0] * lags], 11)
    totals = []
    for t in range(1, 12):
        seen = np.flatnonzero(~np.isnan(y[1 : t + 1].ravel()))
        law = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
        totals.append(law.logpdf(y[1:].ravel()[seen]))
    assert log_likelihood_by_period(var, draws)[0].cumsum() == pytest.approx(totals, abs=1e-8)
    mean, covariance = dense(draws.recent[0], 5)
    means, covariances = draws.forecast_moments(5)
    assert means.ravel() == pytest.approx(mean, abs=1e-8)
    assert covariances[0, -1] == pytest.approx(covariance[-2:, -2:], abs=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(b=2.0), "'b' is constant"),
        (lambda d: d.assign(b=2 * d["a"] + 1), "'b' is constant, or an exact function"),
        (lambda d: d.assign(b=d["b"].shift()), "'b' is missing in 1990Q1"),
        (lambda d: d.assign(b=d["b"].where(np.arange(len(d)) < 20)), "lacks 80 values"),
        (lambda d: d.assign(b=d["b"].where(np.arange(len(d)) != 9, np.inf)), "infinite in 1992Q2"),
        (lambda d: d[:5], "at least 6"),
    ],
)
def test_data_without_a_density_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        MinnesotaVar(change(series(100)), 2, 2)
