"""Scores against closed forms and SciPy, and the Diebold-Mariano test against statsmodels."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.api import OLS

from hcest.studies.evaluation.scores import Predictive, diebold_mariano, score_forecast


def expected_distance(mean, sd):
    """E|X| for a normal X."""
    return stats.foldnorm.mean(np.abs(mean) / sd, scale=sd)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_is_scored_exactly(seed):
    rng = np.random.default_rng(seed)
    weights, means = rng.dirichlet(np.ones(5), 2), 0.5 * rng.normal(size=(2, 5, 1, 2))
    roots = np.eye(2) + 0.2 * rng.normal(size=(2, 5, 1, 2, 2))
    covariances, y = roots @ roots.mT, 3 * seed * rng.normal(size=(1, 2))
    found = score_forecast(Predictive(weights, means, covariances), y)
    w, m, S = weights.ravel() / 2, means.reshape(10, 2), covariances.reshape(10, 2, 2)
    for j in range(2):
        law = stats.norm(m[:, j], sd := np.sqrt(S[:, j, j]))
        pairs = expected_distance(m[:, j, None] - m[:, j], np.hypot(sd[:, None], sd))
        expected = {
            "mean": w @ m[:, j],
            "pit": w @ law.cdf(y[0, j]),
            "log_score": np.log(w @ law.pdf(y[0, j])),
            "crps": w @ expected_distance(m[:, j] - y[0, j], sd) - w @ pairs @ w / 2,
        }
        assert {key: found[key][0, j] for key in expected} == pytest.approx(expected, abs=1e-8)
        assert w @ law.cdf(found["lower"][0, j]) == pytest.approx(0.05, abs=5e-4)
    joint = w @ [stats.multivariate_normal.pdf(y[0], *law) for law in zip(m, S, strict=True)]
    assert found["joint_log_score"][0] == pytest.approx(np.log(joint), abs=1e-8)


def test_a_missing_outcome_has_a_forecast_but_no_score():
    covariances = np.broadcast_to([[4.0, 1.0], [1.0, 1.0]], (2, 1, 2, 2, 2))
    forecast = Predictive(np.ones((2, 1)), np.ones((2, 1, 2, 2)), covariances)
    found = score_forecast(forecast, np.array([[3.0, np.nan], [np.nan, np.nan]]))
    assert found["upper"][1] == pytest.approx(stats.norm.ppf(0.95, 1, [2, 1]))
    assert np.isnan(found["crps"]).tolist() == [[False, True], [True, True]]
    joint = [stats.norm.logpdf(3, 1, 2), np.nan]
    assert found["joint_log_score"] == pytest.approx(joint, nan_ok=True)


@pytest.mark.parametrize(("horizon", "lags"), [(1, 4), (8, 7)])
def test_diebold_mariano_is_a_regression_with_newey_west_errors(horizon, lags):
    d = np.convolve(np.random.default_rng(0).normal(0.1, 1, 42), np.ones(3), "valid")
    t = OLS(d, np.ones(40)).fit(cov_type="HAC", cov_kwds={"maxlags": lags}).tvalues[0]
    t *= np.sqrt((40 + 1 - 2 * horizon + horizon * (horizon - 1) / 40) / 40)
    expected = (t, 2 * stats.t.sf(abs(t), 39))
    assert diebold_mariano(np.append(d, [np.nan] * 3), horizon) == pytest.approx(expected, abs=1e-8)


def test_there_is_no_test_of_few_or_equal_forecasts():
    assert np.isnan(diebold_mariano(np.arange(10.0), 6)).all()
    assert np.isnan(diebold_mariano(np.zeros(40), 1)).all()
