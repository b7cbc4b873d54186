from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from hcest.analysis import checks
from tests.analysis.fitted_cases import autoregression, fitted_at, us_case, wide


def test_moments_of_an_autoregression_with_noise():
    likelihood, observed, values = autoregression(noise=True)
    table = checks.moments(fitted_at(likelihood, observed, values))
    table = table.set_index(["kind", "transform", "statistic"]).sort_index()
    variance = 0.25 / (1 - 0.49)
    change = 2 * 0.3 * variance
    expected = {
        ("model", "level", "mean"): 0.96,
        ("model", "level", "sd"): np.sqrt(variance),
        ("model", "level", "autocorrelation"): 0.7,
        ("model", "change", "sd"): np.sqrt(change),
        ("model", "change", "autocorrelation"): -0.15,
        ("observed", "level", "autocorrelation"): 0.7 * variance / (variance + 0.09),
        ("observed", "change", "sd"): np.sqrt(change + 0.18),
        ("observed", "change", "autocorrelation"): (-0.15 * change - 0.09) / (change + 0.18),
    }
    assert table["median"][list(expected)].tolist() == pytest.approx(list(expected.values()))
    assert table["data"]["model", "change", "sd"] == pytest.approx(observed["x"].diff().std(ddof=0))


def test_unit_roots_leave_only_the_moments_of_changes():
    fitted = fitted_at(*us_case("hc", "per_trend", "vecm"))
    table = checks.moments(fitted)
    exists = table.dropna().query("transform == 'level'")
    assert set(zip(exists["kind"], exists["variable"], strict=True)) == {("model", "hours")}

    long = pd.DataFrame(np.tile(fitted.space.level, (3000, 1)), columns=fitted.series)
    samples = checks.replicated_data(replace(fitted, observed=long), 60)[0]
    changes = np.diff(samples[300:], axis=0)
    found = table.query("kind == 'observed' and transform == 'change'").set_index("statistic")
    pooled = changes.transpose(1, 0, 2).reshape(3, -1)
    np.testing.assert_allclose(found["median"]["sd"], pooled.std(axis=1), rtol=0.01)
    np.testing.assert_allclose(
        found["median"]["correlation"], np.corrcoef(pooled)[0, 1:], atol=0.01
    )
    lagged = [np.corrcoef(x[1:].ravel(), x[:-1].ravel())[0, 1] for x in changes.swapaxes(0, 1)]
    np.testing.assert_allclose(found["median"]["autocorrelation"], lagged, atol=0.01)


def test_replications_keep_the_first_periods_and_the_gaps():
    likelihood, observed, values = us_case("hc", "per_trend", "vecm", gaps=True)
    sample = checks.replicated_data(fitted_at(likelihood, observed, values), 1)[0, ..., 0]
    np.testing.assert_allclose(sample[:2], observed[:2], rtol=0, atol=1e-12)
    np.testing.assert_array_equal(np.isnan(sample), observed.isna())


def test_predictive_check_passes_the_true_model_and_catches_a_break():
    fitted = fitted_at(*us_case("rbc", "per_capital", "var1", gaps=True))
    own = pd.DataFrame(checks.replicated_data(fitted, 1, seed=5)[0, ..., 0], columns=fitted.series)
    shares = checks.predictive_check(replace(fitted, observed=own))["share_above"]
    assert shares.between(0.001, 0.999).all()
    own.iloc[90:] = own.iloc[90] + (own.iloc[90:] - own.iloc[90]) / 2
    table = checks.predictive_check(replace(fitted, observed=own)).set_index("statistic")
    assert (table["share_above"]["late sd / early sd"] > 0.99).all()


def test_residuals_and_their_tests():
    likelihood, observed, values = autoregression()
    fitted, x = fitted_at(likelihood, observed, values), observed["x"].to_numpy() - 0.96
    expected = np.append(x[0] * np.sqrt(0.51), x[1:] - 0.7 * x[:-1]) / 0.5
    np.testing.assert_allclose(wide(checks.residuals(fitted))["x"], expected)
    found = checks.residual_tests(fitted).set_index("statistic")["median"]
    for name, series in {"p, independence": expected, "p, constant variance": expected**2}.items():
        assert found[name] == pytest.approx(acorr_ljungbox(series, [8])["lb_pvalue"].item())
    assert found["p, normality"] == pytest.approx(stats.jarque_bera(expected).pvalue)


def test_residuals_skip_the_presample_and_the_gaps():
    table = checks.residuals(fitted_at(*us_case("hc", "per_trend", "vecm", gaps=True)))
    assert str(table["period"].min()) == "1964Q3"
    assert table["median"].isna().sum() == 5
