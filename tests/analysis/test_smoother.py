from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from hcest.analysis.forecast import forecast
from hcest.analysis.smoother import decomposition, smooth
from hcest.errors import InputError
from tests.analysis.fitted_cases import autoregression, fitted_at, solved_at, us_case, wide

CASES = [("hc", "per_trend", "vecm"), ("rbc", "per_capital", "var1")]


def by_statsmodels(likelihood, observed, values, ahead=0):
    """Eq. 14 with an exact diffuse start for VECM errors. Returns its results and the solution."""
    solution, space, _ = solved_at(likelihood, values)
    level, drift, Z, T, R, _, start = (part[0] for part in space[:7])
    n, eye = len(T), np.eye(3)
    if likelihood.measurement.name == "vecm":
        A1 = eye + np.outer(values["alpha_v"], values["beta_v"]) + values["Gamma"]
        of_errors = np.block([[A1, -values["Gamma"]], [eye, 0 * eye]])
    else:
        of_errors = values["D"]
    size = n + len(of_errors)
    smoother = KalmanSmoother(3, size, R.shape[1] + 3, tolerance=0)
    padded = np.vstack([observed.to_numpy(), np.full((ahead, 3), np.nan)])
    baseline = level + np.arange(len(padded))[:, None] * drift
    # statsmodels' thresholds are absolute, so it works in per cent.
    smoother.bind(np.ascontiguousarray(100 * (padded - baseline)))
    smoother["design"] = np.hstack([Z, np.eye(3, len(of_errors))])
    smoother["transition"] = linalg.block_diag(T, of_errors)
    smoother["selection"] = 100 * linalg.block_diag(R, np.eye(len(of_errors), 3))
    smoother["state_cov"] = linalg.block_diag(np.eye(R.shape[1]), values["Sigma"])
    first = Initialization(size)
    first.set((0, n), "known", stationary_cov=1e4 * start)
    first.set((n, size), "diffuse" if likelihood.measurement.name == "vecm" else "stationary")
    smoother.initialize(first)
    return smoother.smooth(), solution.Z[0], baseline, n


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_smoother_equals_statsmodels(case, gaps):
    given = us_case(*case, gaps)
    reference, Z, _, n = by_statsmodels(*given)
    table, states = smooth(fitted_at(*given)), reference.smoothed_state.T / 100
    variables = states[:, : Z.shape[1]] @ Z.T
    np.testing.assert_allclose(wide(table, kind="deviation"), variables, rtol=0, atol=1e-8)
    np.testing.assert_allclose(wide(table, kind="error"), states[:, n : n + 3], rtol=0, atol=1e-8)
    shocks = wide(table, kind="shock").to_numpy()
    expected = reference.smoothed_state_disturbance.T[:-1, : shocks.shape[1]]
    np.testing.assert_allclose(shocks[1:], expected, rtol=0, atol=1e-8)


def test_bands_are_the_smoothed_distribution():
    given = us_case(*CASES[0], gaps=True)
    reference, _, _, n = by_statsmodels(*given)
    table = smooth(fitted_at(*given, draws=500))
    width = wide(table, "upper", kind="error") - wide(table, "lower", kind="error")
    # From period 3: statsmodels' smoothed variances are not exact in the diffuse periods.
    sd = np.sqrt(reference.smoothed_state_cov.diagonal()[2:, n : n + 3]) / 100
    np.testing.assert_allclose(width[2:], 2 * stats.norm.ppf(0.95) * sd, rtol=0.15)


def test_human_capital_is_cumulated_growth():
    likelihood, observed, values = us_case(*CASES[0])
    table = smooth(fitted_at(likelihood, observed, values))
    levels, H = wide(table, kind="level"), wide(table, kind="trend")["trend"]
    output = np.log(levels["y"]) + H - np.arange(180) * np.log(1.0051)
    np.testing.assert_allclose(output, wide(table, kind="fitted")["output"], atol=1e-10)
    assert H.iloc[0] == 0


@pytest.mark.parametrize("case", [*CASES, "noise", "exact"])
def test_parts_add_up_to_the_data(case):
    given = autoregression(case == "noise") if isinstance(case, str) else us_case(*case, gaps=True)
    fitted, observed = fitted_at(*given, draws=2), given[1]
    table, name = smooth(fitted), fitted.model.variables[0]
    whole = wide(table, kind="fitted") + (0 if case == "exact" else wide(table, kind="error"))
    np.testing.assert_allclose(whole.where(observed.notna()), observed, rtol=0, atol=1e-8)
    parts = decomposition(fitted, [name])
    sums = parts.groupby(["kind", "variable", "period"], sort=False)["mean"].sum().reset_index()
    np.testing.assert_allclose(wide(sums, kind="observed"), whole, rtol=0, atol=1e-10)
    own = wide(table, kind="deviation")[[name]]
    np.testing.assert_allclose(wide(sums, kind="model"), own, rtol=0, atol=1e-10)


def test_a_shock_contributes_its_impulse_responses():
    fitted = fitted_at(*autoregression())
    shocks = wide(smooth(fitted), kind="shock")["eps"]
    part = wide(decomposition(fitted), source="eps")["x"]
    np.testing.assert_allclose(part, np.convolve(shocks, 0.5 * 0.7 ** np.arange(60))[:60])


@pytest.mark.parametrize("case", CASES)
def test_forecast_equals_statsmodels(case):
    given = us_case(*case, gaps=True)
    reference, _, baseline, _ = by_statsmodels(*given, ahead=12)
    mean = (reference.forecasts.T / 100 + baseline)[180:]
    sd = np.sqrt(reference.forecasts_error_cov.diagonal()[180:]) / 100
    table = forecast(fitted_at(*given), 12)
    for column, share in {"lower": 0.05, "q25": 0.25, "median": 0.5, "upper": 0.95}.items():
        found = wide(table, column, kind="observed")
        # A 5% quantile of 4,000 paths has a standard error of 0.033 sd.
        np.testing.assert_allclose((found - mean) / sd, stats.norm.ppf(share), atol=0.14)
    assert list(found.index[[0, -1]]) == [pd.Period("2009Q1"), pd.Period("2011Q4")]


def test_forecast_bands_cover_simulated_data(monkeypatch):
    monkeypatch.setattr("hcest.analysis.forecast.FORECAST_PATHS", 500)
    fitted, rng = fitted_at(*autoregression(noise=True)), np.random.default_rng(1)
    samples, x = [], rng.normal(size=300) * 0.5 / np.sqrt(1 - 0.7**2)
    for _ in range(16):
        x = 0.7 * x + 0.5 * rng.normal(size=300)
        samples.append(0.96 + x + 0.3 * rng.normal(size=300))
    inside = []
    for seed, sample in enumerate(np.transpose(samples)):
        past = replace(fitted, observed=pd.DataFrame({"x": sample[:12]}))
        bands = forecast(past, 4, seed).query("kind == 'observed'")
        inside.append([(bands[a] < sample[12:]) & (sample[12:] < bands[b]) for a, b in PAIRS])
    wide_band, narrow_band = np.mean(inside, axis=0)
    np.testing.assert_allclose(wide_band, 0.9, atol=3 * np.sqrt(0.09 / 300))
    np.testing.assert_allclose(narrow_band, 0.5, atol=3 * np.sqrt(0.25 / 300))


PAIRS = [("lower", "upper"), ("q25", "q75")]


def test_bad_requests_are_named():
    fitted = fitted_at(*autoregression())
    with pytest.raises(InputError, match="1 to 400"):
        forecast(fitted, 0)
    with pytest.raises(InputError, match="Did you mean 'x'"):
        decomposition(fitted, ["X"])
