"""What is taken out of the data comes back in the results, and cutting a sample moves nothing."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from hcest.analysis import checks
from hcest.analysis.forecast import forecast
from hcest.analysis.smoother import decomposition, smooth
from hcest.data import ReadOptions, Recipe, load_data
from hcest.loading import load_model
from hcest.posterior.observed import checked_likelihood
from hcest.posterior.point import log_likelihood_at
from hcest.posterior.sample import read_sample
from tests.analysis.fitted_cases import autoregression, fitted_at, wide

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
TRENDING = load_data(CASES / "trending.csv")


def edited(folder, case, old, new):
    text = (CASES / f"{case}.mod").read_text().replace(old, new)
    (folder / "model.mod").write_text(text.replace("datafile='", f"datafile='{CASES}/"))
    return load_model(folder / "model.mod")


def sample_of(model, *arguments, **options):
    return read_sample(model, model.observables_named(None)[1], *arguments, **options)


def fitted(model, *arguments):
    sample = sample_of(model, *arguments)
    likelihood = checked_likelihood(model, model.observables["varobs"], sample, None)
    return fitted_at(likelihood, sample.observed, {}, means=sample.means)


def assert_results_are_the_data(fit, y):
    table = smooth(fit)
    errors = wide(table, kind="error")["y"] if fit.has_errors else 0
    for kind in ("fitted", "level"):
        np.testing.assert_allclose(wide(table, kind=kind)["y"] + errors, y, rtol=1e-10)
    np.testing.assert_allclose(decomposition(fit).groupby("period")["mean"].sum(), y, rtol=1e-10)


def test_the_mean_is_put_back_however_the_data_are_shifted():
    model, data = load_model(CASES / "prefilter.mod"), load_data(CASES / "high.csv")
    for shift in (0, *np.random.default_rng(0).normal(0, 100, 3)):
        fit, expected = (
            fitted(model, data + shift),
            np.add(EXPECTED["prefilter"]["forecast"], shift),
        )
        for kind in ("observed", "level"):
            np.testing.assert_allclose(wide(forecast(fit, 4), kind=kind)["y"], expected)
        assert_results_are_the_data(fit, data["y"] + shift)
        row = checks.moments(fit).query("transform == 'level' and statistic == 'mean'")
        np.testing.assert_allclose(row[["data", "median"]], data["y"].mean() + shift)


def test_logs_a_mean_and_a_trend_are_put_back_together(tmp_path):
    (tmp_path / "model.mod").write_text("""
        var y; varexo e; model; log(y/2) = 0.6*log(y(-1)/2) + e; end;
        steady_state_model; y = 2; end; varobs y;
        shocks; var e; stderr 0.1; var y; stderr 0.05; end;
        observation_trends; y (0.02); end; estimation(datafile=none, loglinear, prefilter=1);
    """)
    model, data = load_model(tmp_path / "model.mod"), np.exp(TRENDING / 10)
    fit, logs = fitted(model, data, "2000Q1:"), np.log(data["y"]["2000Q1":].to_numpy())
    assert_results_are_the_data(fit, np.exp(logs))

    trend = logs.mean() + 0.02 * (np.arange(41) - 19.5)
    V = 0.01 / 0.64 * linalg.toeplitz(0.6 ** np.arange(41))
    ahead = V[40, :40] @ np.linalg.solve(V[:40, :40] + 0.0025 * np.eye(40), logs - trend[:40])
    median = wide(forecast(fit, 1), "median", kind="observed")["y"].item()
    assert median == pytest.approx(np.exp(trend[40] + ahead), rel=1e-6)
    scaled = wide(forecast(fitted(model, 7 * data, "2000Q1:"), 1), "upper", kind="observed")
    np.testing.assert_allclose(scaled, 7 * wide(forecast(fit, 1), "upper", kind="observed"))


def test_a_cut_sample_keeps_its_trend():
    model, case = load_model(CASES / "trend_sample.mod"), EXPECTED["trend_sample"]
    sample = sample_of(model, None, case["sample"])
    likelihood = checked_likelihood(model, model.observables["varobs"], sample, None)
    found = log_likelihood_at(likelihood, sample.observed, {}, {})
    assert found == pytest.approx(case["log_likelihood"], abs=1e-9)
    law = stats.multivariate_normal(cov=linalg.toeplitz(0.6 ** np.arange(40)) / 0.64)
    assert found == pytest.approx(law.logpdf(TRENDING["y"][40:] - 0.2 * np.arange(41, 81)))


@pytest.mark.parametrize("dated", [True, False])
def test_every_way_of_cutting_gives_the_same_sample(tmp_path, dated):
    data = TRENDING if dated else pd.DataFrame({"y": TRENDING["y"].to_numpy()})
    whole, rng = load_model(CASES / "trend_sample.mod"), np.random.default_rng(0)
    periods = load_data(data).index
    for first, count in rng.integers(2, 40, (5, 2)):
        span = f"{periods[first - 1]}:{periods[first + count - 2]}"
        by_option = edited(
            tmp_path, "trend_sample", ".csv'", f".csv', first_obs={first}, nobs={count}"
        )
        samples = [
            sample_of(whole, data, span),
            sample_of(by_option, data),
            sample_of(by_option, data, recipe=Recipe(series={"y": "1 * y"})),
            sample_of(whole, data, recipe=Recipe(sample=span)),
            sample_of(whole, data, span, recipe=Recipe(sample=f"{periods[1]}:")),
            *([sample_of(by_option, recipe=Recipe(series={"y": "y"}))] if dated else []),
        ]
        for sample in samples:
            assert sample.trend_start == first - 1
            assert list(sample.observed.index) == list(periods[first - 1 :][:count])
            np.testing.assert_array_equal(sample.observed["y"], data["y"][first - 1 :][:count])


def test_dating_a_spreadsheet_keeps_the_sheet_and_range_that_the_model_names(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for sheet in (1, 2):
            table = pd.DataFrame({"y": sheet * np.linspace(0.5, 3, 15)})
            table.to_excel(book, sheet_name=f"s{sheet}", index=False)
    text = (CASES / "prefilter.mod").read_text()
    options = "'book.xlsx', xls_sheet=s2, xls_range=A1:A13"
    (tmp_path / "model.mod").write_text(text.replace("'high.csv', prefilter=1", options))
    model, read = load_model(tmp_path / "model.mod"), ReadOptions(start="1990Q1")
    for recipe in (None, Recipe(series={"y": "y"})):
        observed = sample_of(model, read=read, recipe=recipe).observed["y"]
        np.testing.assert_allclose(observed, table["y"][:12])
        assert str(observed.index[-1]) == "1992Q4"


def test_a_python_trend_restarts_only_if_the_series_themselves_do():
    model, data = autoregression()[0].model, TRENDING.rename(columns={"y": "x"})
    plain = replace(model.observables["x"], drift=lambda p: {"x": 0.2})
    for from_data, expected in [
        (None, 40),
        (lambda table: table.diff(), 40),
        (lambda table: table - table.iloc[0], 0),
    ]:
        observables = replace(plain, from_data=from_data)
        assert read_sample(model, observables, data, "2000Q1:").trend_start == expected
    hc = load_model("hc")
    assert read_sample(hc, hc.observables["per_trend"], None, "1980Q1:").trend_start == 0
