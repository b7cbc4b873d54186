"""Exclusions, scales and mixed frequency together, against dense normal densities."""

import json
import warnings
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta, multivariate_normal, pareto

import hcest
from hcest.analysis.checks import replicated_data
from hcest.analysis.fitted import fitted_model
from hcest.analysis.smoother import decomposition, smooth
from hcest.data import bundled_data
from hcest.errors import HcestWarning, InputError
from hcest.files import to_json
from hcest.loading import load_model
from hcest.measurement import error_kind
from hcest.posterior.check import _compare_scales
from hcest.posterior.density import Point
from hcest.report.irregular import irregular_sample
from hcest.runs.compare import data_difference
from hcest.runs.config import read_config
from hcest.runs.record import posterior_as_recorded, record_posterior, restore_posterior
from hcest.statespace import smoother
from hcest.statespace.aggregation import aggregated
from hcest.statespace.assembly import with_errors
from hcest.statespace.kalman import kalman_filter
from hcest.statespace.state_space import StateSpace
from hcest.studies.grid.fit import job_of
from hcest.studies.grid.plan import plan
from hcest.studies.grid.study import read_study
from hcest.studies.sbc.run import template_posterior

MODEL = """
var a b y z; varexo e u w; parameters rho; rho = 0.6;
model; a = rho*a(-1) + e; b = 0.3*b(-1) + 0.4*a(-1) + u + w; y = 2 + a + b; z = a - 1; end;
steady_state_model; a = 0; b = 0; y = 2; z = -1; end;
shocks; var e; stderr 0.5; var u; stderr 2; corr e, u = 0.5; var z; stderr 0.3; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y z;
observation_trends; y (0.1); end;
heteroskedastic_shocks;
var e; periods 5 9:10; scales 3, 0.5;
var u; periods 11; values 7;
var w; periods 12:13; values 4;
end;
estimation(first_obs=5, heteroskedastic_filter);
"""
# The sample is 2001Q1:2006Q4, which are the rows 5 to 28 of the data.
PERIODS, AHEAD, BEFORE = 24, 4, 80
SCALES = {"periods": "2006Q1:2006Q2", "shocks": ["u"], "errors": True}
VALUES = {"rho": 0.6, "scale_2006Q1": 5.0, "scale_2006Q2": 3.0, "scale_decay": 0.7}
ERRORS = {"D": np.array([[0.5, 0.1], [0.0, 0.3]]), "Sigma": np.array([[0.4, 0.1], [0.1, 0.2]])}


def data():
    rng = np.random.default_rng(0)
    quarters = pd.DataFrame(
        {"z": rng.normal(size=28)}, pd.period_range("2000Q1", "2006Q4", freq="Q")
    )
    quarters.iloc[-1] = np.nan
    years = pd.period_range("2000", "2006", freq="Y")
    return quarters, pd.DataFrame({"total": 12 + 5 * rng.normal(size=7)}, years)


def dense_law(usual=False):
    """The means of the series, and how they and the quarterly y load on independent normals."""
    length = BEFORE + PERIODS + AHEAD
    sd, of_errors = np.tile([0.5, 2.0, 0.0], (length, 1)), np.ones(length)
    sd[BEFORE + np.array([0, 4, 5]), 0] *= [3, 0.5, 0.5]
    sd[BEFORE + 6, 1], sd[BEFORE + 7 : BEFORE + 9, 2] = 7, 4
    of_errors[BEFORE + 20 :] = [5, *(1 + 2 * 0.7 ** np.arange(3 + AHEAD))]
    sd[:, 1] *= of_errors
    if usual:
        sd[BEFORE + 1 :] = sd[0]
    mix = np.linalg.cholesky([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    normals = np.eye(6 * length).reshape(length, 6, -1)
    a, b, m, ys, rows = 0, 0, np.zeros((2, 6 * length)), [], []
    for t in range(length):
        e, u, w = sd[t, :, None] * (mix @ normals[t, :3])
        a, b = 0.6 * a + e, 0.3 * b + 0.4 * a + u + w
        m = ERRORS["D"] @ m + of_errors[t] * np.linalg.cholesky(ERRORS["Sigma"]) @ normals[t, 3:5]
        ys.append(a + b)
        rows.append([sum(ys[-4:]) + m[0], a + m[1] + of_errors[t] * 0.3 * normals[t, 5]])
    y_mean = 2 + 0.1 * (np.arange(length) - BEFORE + 5)
    means = np.c_[np.convolve(y_mean, np.ones(4))[:length], -np.ones(length)]
    return means[BEFORE:], np.array(rows)[BEFORE:], y_mean[BEFORE:], np.array(ys)[BEFORE:]


@pytest.fixture(scope="module")
def posterior(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "mixed.mod"
    path.write_text(MODEL)
    quarters, years = data()
    annual = {"formula": "total", "frequency": "annual", "aggregate": "sum"}
    recipe = {"files": {"years": years}, "series": {"y": annual, "z": "z"}}
    return hcest.build_posterior(
        path, quarters, errors="var1", exclude="2004Q2", scales=SCALES, recipe=recipe
    )


@pytest.fixture(scope="module")
def solved(posterior):
    found = (*jax.jit(posterior.density.likelihood.solve)(VALUES)[:2], ERRORS)
    return jax.tree.map(lambda x: np.asarray(x)[None], found)


@pytest.fixture(scope="module")
def fitted(posterior, solved):
    return fitted_model(posterior.density.likelihood, posterior.observed, *solved)


def given_the_data(posterior):
    """The log density of the data, and the mean and covariance of the normals given them."""
    means, rows, _, _ = dense_law()
    seen = posterior.observed.notna().to_numpy()
    A, d = rows[:PERIODS][seen], (posterior.observed.to_numpy() - means[:PERIODS])[seen]
    gain = np.linalg.solve(A @ A.T, A).T
    return multivariate_normal(cov=A @ A.T).logpdf(d), gain @ d, np.eye(A.shape[1]) - gain @ A


def test_values_stand_where_they_belong(posterior):
    observed, (_, years) = posterior.observed, data()
    # The total of 2004 holds the excluded quarter.
    kept = years["total"].drop([pd.Period("2000"), pd.Period("2004")])
    assert observed["y"].dropna().to_dict() == kept.set_axis(kept.index.asfreq("Q")).to_dict()
    assert list(map(str, observed.index[observed["z"].isna()])) == ["2004Q2", "2006Q4"]


def test_log_likelihood(posterior, fitted):
    assert fitted.filtered.terms.sum() == pytest.approx(given_the_data(posterior)[0], abs=1e-8)


def test_smoothed_quarters_of_the_annual_series_and_the_decomposition(posterior, fitted):
    _, _, y_mean, y = dense_law()
    table = smooth(fitted).query("kind == 'level' and variable == 'y'")
    right = y_mean + y @ given_the_data(posterior)[1]
    np.testing.assert_allclose(table["mean"], right[:PERIODS], atol=1e-8)
    parts = decomposition(fitted).pivot_table("mean", "period", "variable", "sum")
    assert np.nanmax(np.abs(parts - posterior.observed)) < 1e-8


def test_the_future_has_the_decaying_scale(posterior, fitted):
    means, rows, _, _ = dense_law()
    _, mean, covariance = given_the_data(posterior)
    ahead = smoother.space_ahead(fitted.space, fitted.filtered, PERIODS, AHEAD)
    x, P, Z, T = ahead.mean[0], ahead.covariance[0], ahead.Z[0], ahead.T[0]
    shocks, errors = smoother.shock_scales(ahead, AHEAD + 1), smoother.error_scales(ahead, AHEAD)[0]
    for h, row in enumerate(rows[PERIODS:]):
        found = fitted.baseline(PERIODS + AHEAD)[0, PERIODS + h, :, 0] + Z @ x
        np.testing.assert_allclose(found, means[PERIODS + h] + row @ mean, atol=1e-8)
        F = Z @ P @ Z.T + ahead.H[0] * np.outer(errors[h], errors[h])
        np.testing.assert_allclose(F, row @ covariance @ row.T, atol=1e-8)
        x, P = T @ x, T @ P @ T.T + smoother.state_noise(ahead, shocks[:, h + 1])[0]


def test_simulated_samples_have_the_scales(fitted):
    copies, sd = 20_000, np.linalg.norm(dense_law()[1][:PERIODS], axis=-1)
    ratio = replicated_data(fitted, copies)[0].std(axis=-1) / sd
    assert np.abs(ratio[fitted.seen] - 1).max() < 4.5 / np.sqrt(2 * copies)


def test_the_record_brings_the_posterior_back(posterior):
    summary = json.loads(to_json(record_posterior(posterior) | {"source": posterior.source}))
    assert summary["data"]["excluded"] == ["2004Q2"]
    restored = restore_posterior(summary, posterior.observed, None)
    for field in ("scales", "weights"):
        assert getattr(restored.density.likelihood, field) == getattr(
            posterior.density.likelihood, field
        )
    assert restored.density.names == posterior.density.names
    assert json.loads(to_json(record_posterior(restored))).items() <= summary.items()


def test_the_check_sets_annual_changes_beside_annual_changes(posterior, solved):
    """The check lets the usual shocks follow the first period, until the sum's lags are filled."""
    _, _, _, y = dense_law(usual=True)
    point = Point(None, solved[1], {}, None, None)
    found = _compare_scales(posterior, point)[0]["y"]["model_change_sd"]
    assert found == pytest.approx(np.linalg.norm(y[5:9].sum(0) - y[1:5].sum(0)), rel=1e-9)


def test_the_report_says_what_was_done(posterior):
    text = " ".join(irregular_sample(json.loads(to_json(record_posterior(posterior)))))
    for words in ("y is annual", "2004Q2 are excluded", "rows 12:13", "of w is 4", "scale_decay"):
        assert words in text


def test_fits_compare_across_scales_but_not_across_exclusions():
    def stated(**settings):
        built = hcest.build_posterior("rbc", **settings)
        return record_posterior(built), built.observed

    plain = stated()
    assert "scales" not in plain[0] and "excluded" not in plain[0]["data"]
    assert data_difference(*plain, *stated(scales={"periods": "1980Q2"})) is None
    assert (
        data_difference(*stated(exclude="1980"), *stated(exclude=["1980Q1", "1980Q2:1980"])) is None
    )
    reason = data_difference(*plain, *stated(exclude="1980"))
    assert "they exclude different periods, none against 1980Q1:1980Q4" in reason


def test_the_priors_are_lenza_and_primiceris(posterior):
    priors, s = posterior.model.priors, np.array([0.9, 1.5, 40.0])
    np.testing.assert_allclose(priors["scale_2006Q1"].log_density(s), pareto(1).logpdf(s))
    a, b = priors["scale_decay"].shapes
    assert ((a - 1) / (a + b - 2), beta(a, b).std()) == pytest.approx((0.8, 0.2), abs=1e-4)


def test_studies_and_calibrations_keep_the_scales_and_the_gaps(tmp_path):
    (tmp_path / "mixed.mod").write_text(MODEL)
    for name, table in zip(("quarters", "years"), data(), strict=True):
        table.rename_axis("date").to_csv(tmp_path / f"{name}.csv")
    settings = """exclude = "2004Q2"
        scales = { periods = "2006Q1" }
        priors = { scale_2006Q1 = [1, 9] }
        [data]
        file = "quarters.csv"
        files = { years = "years.csv" }
        series = { z = "z", y = { formula = "total", frequency = "annual", aggregate = "sum" } }"""
    (tmp_path / "config.toml").write_text(settings)
    (tmp_path / "study.toml").write_text(f'models = ["mixed.mod"]\n{settings}')
    (planned,) = plan(read_study(tmp_path / "study.toml"), pack=False)
    job = job_of(planned)
    studied = posterior_as_recorded(job.definition, job.model, job.observed, job.source)
    config = read_config(tmp_path / "config.toml")
    template = template_posterior(config, tmp_path / "mixed.mod", periods=32)
    for each in (studied, template):
        likelihood = each.density.likelihood
        assert each.model.priors["scale_2006Q1"].support == (1, 9)
        assert likelihood.weights == ((1.0,) * 4, (1.0,))
        assert likelihood.scales.episodes[0].spans == ((0, 0, 3.0),)
        assert each.observed.loc["2004Q2"].isna().all()
        assert set(each.observed["y"].dropna().index.quarter) == {4}


def test_vecm_errors_with_scales_and_gaps():
    """Given two periods with a flat prior, the errors' own path from them can be taken out."""
    rng, length, one = np.random.default_rng(1), 12, np.ones((1, 1))
    values = {
        "alpha_v": np.array([-0.2, 0.1]),
        "beta_v": np.array([1.0, -1.0]),
        "Gamma": 0.2 * rng.normal(size=(2, 2)),
        "Sigma": ERRORS["Sigma"],
    }
    errors, Z = error_kind("vecm")(("y", "z")), np.array([[1.0], [0.5]])
    of_shock, of_errors = 0.5 + 3 * rng.random((length, 1)), 0.5 + 3 * rng.random((length, 2))
    d, seen = rng.normal(size=(length, 2)), np.ones((length, 2), bool)
    seen[5:7] = seen[-1, 0] = False

    @jax.jit
    def filtered():
        zero = np.zeros(2)
        space = StateSpace(zero, zero, Z, 0.8 * one, one, zero[:1], one / 0.36, H=0.1 * np.eye(2))
        space = with_errors(space.with_shock_scale(of_shock, of_errors), errors, values)
        return kalman_filter(space, d, seen).terms.sum()

    # The first column is the constant, and the others are the loadings on independent normals.
    constant, start, *normals = np.eye(2 + 5 * length)
    x, m, rows, (A1, A2) = start / 0.6, [], [], errors.lags(values)
    for t, e in enumerate(np.reshape(normals, (length, 5, -1))):
        x = 0.8 * x + of_shock[t] * e[0]
        own = Z * x + 0.1**0.5 * of_errors[t, :, None] * e[1:3]
        v = of_errors[t, :, None] * (np.linalg.cholesky(values["Sigma"]) @ e[3:])
        m.append(np.outer(d[t], constant) - own if t < 2 else A1 @ m[-1] + A2 @ m[-2] + v)
        rows.append(own + m[-1])
    A = np.array(rows)[2:][seen[2:]]
    right = multivariate_normal(A[:, 0], A[:, 1:] @ A[:, 1:].T).logpdf(d[2:][seen[2:]])
    assert filtered() == pytest.approx(right, abs=1e-8)


def test_any_weights_give_the_weighted_sums():
    rng = np.random.default_rng(2)
    weights = tuple(tuple(rng.random(count)) for count in (5, 1, 3))
    level, drift, Z, T = (rng.normal(size=shape) for shape in (3, 3, (3, 2), (2, 2)))
    space = StateSpace(level, drift, Z, 0.4 * T, np.eye(2), np.zeros(2), np.eye(2))
    wider = jax.device_get(jax.jit(lambda: aggregated(space, weights))())
    shocks, paths = rng.normal(size=(10, 2)), []
    for each in (space, wider):
        x, path = each.mean, []
        for t, e in enumerate(shocks):
            x = each.T @ x + each.R @ e
            path.append(each.level + t * each.drift + each.Z @ x)
        paths.append(np.array(path).T)
    for w, own, summed in zip(weights, *paths, strict=True):
        np.testing.assert_allclose(summed[len(w) - 1 :], np.convolve(own, w, "valid"), atol=1e-12)


def test_a_built_in_model_takes_an_annual_column():
    levels = bundled_data().loc["1964Q1":"1983Q4"]
    annual = {"frequency": "annual", "aggregate": "sum", "formula": "years.output"}
    totals = levels[["output"]].groupby(levels.index.asfreq("Y")).sum()
    series = {name: f"data.{name}" for name in levels} | {"output": annual}
    recipe = {"files": {"years": totals}, "series": series}
    mixed = hcest.build_posterior("rbc", levels, "1964:1983", errors="var1", recipe=recipe)
    plain = hcest.build_posterior("rbc", levels, "1964:1983", errors="var1").observed
    assert mixed.density.likelihood.weights == ((0.25,) * 4, (1.0,), (1.0,))
    pd.testing.assert_frame_equal(mixed.observed.iloc[:, 1:], plain.iloc[:, 1:])
    # The log of a mean exceeds the mean of the logs by half their variance, to second order.
    gap = (mixed.observed["output"] - plain["output"].rolling(4).mean()).dropna()
    half_variance = np.log(levels["output"]).rolling(4).var(ddof=0)[gap.index] / 2
    assert len(gap) == 20
    np.testing.assert_allclose(gap, half_variance, rtol=0.03)
    with pytest.raises(InputError, match=r"output is annual\. Use --errors var1"):
        hcest.build_posterior("rbc", levels, "1964:1983", recipe=recipe)
    model = load_model("rbc")
    own = model.observables["per_capital"]
    in_changes = replace(own, from_data=lambda table: own.from_data(table).diff())
    with pytest.raises(InputError, match="makes output from output of other periods"):
        changed = replace(model, observables={"changes": in_changes})
        hcest.build_posterior(changed, levels, "1964:1983", errors="var1", recipe=recipe)


def test_excluded_values_reach_no_mean_and_no_trend(tmp_path):
    path = tmp_path / "demeaned.mod"
    path.write_text(MODEL.replace("first_obs=5, heteroskedastic_filter", "prefilter"))
    clean = data()[0].fillna(0).assign(y=np.arange(28.0))
    wild = clean.copy()
    wild.iloc[20:24] = 1e6
    for series in ({}, {"y": "demean(y) + detrend(z)", "z": "hp(z) + mean(data.y)"}):
        with warnings.catch_warnings(action="ignore", category=HcestWarning):
            one, other = (
                hcest.build_posterior(path, x, exclude=["2005"], recipe={"series": series})
                for x in (clean, wild)
            )
        pd.testing.assert_frame_equal(one.observed, other.observed)
        assert one.means == other.means
        assert one.density.likelihood.trend_start == -np.r_[0:20, 24:28].mean()


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"exclude": "2020Q3:2020Q1"}, "ends before it starts"),
        ({"exclude": "2030Q1:2030Q4"}, "outside the data, which cover 1964Q1 to 2022Q3"),
        ({"exclude": "2020M03"}, "cannot bound the excluded periods"),
        ({"exclude": "1964Q2"}, "cannot be excluded"),
        ({"exclude": "1964:"}, "whole sample"),
        ({"exclude": "1965:"}, "leave 2 periods"),
        ({"exclude": 2020}, "must be text"),
        ({"scales": {"errors": True}}, "needs its periods"),
        ({"scales": {"periods": "1980", "shock": ["eps_a"]}}, "Did you mean 'shocks'"),
        ({"scales": {"periods": "1980", "shocks": ["eps"]}}, "Did you mean 'eps_a'"),
        ({"scales": {"periods": "1980", "errors": ["hour"]}}, "Did you mean 'hours'"),
        ({"scales": {"periods": "1980", "factor": -1}}, "a number from 0 up"),
        ({"scales": {"periods": "1980", "shocks": False}}, "no shock and no error"),
        ({"scales": {"periods": "1980Q1:"}}, "both ends"),
        ({"scales": {"periods": "1970Q1:1990Q1"}}, "asks for 81 scales"),
        ({"scales": [{"periods": "1980"}, {"periods": "1990"}]}, "a name of its own"),
    ],
)
def test_what_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        hcest.build_posterior("rbc", **settings)


@pytest.mark.parametrize("settings", [{"exclude": "2020"}, {"scales": {"periods": "2020Q2"}}])
def test_periods_beyond_the_sample_get_a_warning(settings):
    with pytest.warns(HcestWarning, match="outside the sample, 1964Q1 to 2008Q4"):
        hcest.build_posterior("rbc", **settings)
