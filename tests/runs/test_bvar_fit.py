"""The VAR as a fit: its command, its run folder, and its place in a comparison."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hcest
from hcest.cli.main import app
from hcest.errors import InputError
from hcest.runs.estimate_bvar import estimate_bvar

CASES, SAMPLES = Path(__file__).parents[1] / "cases", Path(__file__).parent / "samples"
MODEL_RUN = SAMPLES / "run_format_1"


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("bvar") / "run"
    text = run("estimate", "bvar", "--like", MODEL_RUN, "--lags", 2, "--draws", 200, "--out", out)
    assert "VAR(2)" in text and "take the values of its first period" in " ".join(text.split())
    return out


def test_it_takes_the_series_and_the_presample_of_the_model_and_compares(folder):
    model, var = hcest.load(MODEL_RUN), hcest.load(folder)
    assert var.converged and var.summary["presample"] == model.summary["presample"] == 0
    pd.testing.assert_frame_equal(var.observed, model.observed)
    comparison = hcest.compare(model, folder)
    gap = model.evidence()["value"]["bridge"] - var.evidence()["value"]["quadrature"]
    assert comparison.table["log_bayes_factor"]["bvar"] == pytest.approx(-gap)
    assert len(comparison.running_difference()) == 40
    assert any("--presample 1" in text for text in comparison.warnings)


def test_it_does_not_compare_on_other_terms(folder):
    model, var = hcest.load(MODEL_RUN), hcest.load(folder)
    with pytest.raises(InputError, match="different numbers of first periods"):
        hcest.compare(model, estimate_bvar(model, lags=1, presample=1, draws=10))
    with pytest.raises(InputError, match="diffuse start"):
        hcest.compare(replace(model, summary=model.summary | {"start": "diffuse"}), var)


def test_the_folder_forecasts_and_refuses_what_needs_a_model(folder):
    fit = hcest.load(folder)
    table = fit.forecast(3)
    expected = fit.draws.forecast_moments(3)[0].mean(axis=0)
    assert table["mean"].to_numpy() == pytest.approx(expected.T.ravel(), abs=1e-10)
    assert str(table["period"][0]) == "2000Q1" and (folder / "forecast.png").is_file()
    for refused in (fit.irf, fit.fevd, fit.smooth, fit.identification, fit.residuals):
        with pytest.raises(InputError, match="no other analysis"):
            refused()
    with pytest.raises(InputError, match="no conditional forecasts"):
        fit.forecast(3, given={"first": [1.0]})


def test_it_is_analysed_and_reported(folder, tmp_path):
    assert run("analyse", folder, "forecast", "--horizon", 2, "--csv").count("observed,") == 6
    with pytest.raises(InputError, match="no other analysis"):
        run("analyse", folder, "irf")
    stored = SAMPLES / "bvar_format_1"
    run("report", stored, "--out", tmp_path / "one.html")
    assert "hcest estimate bvar" in (tmp_path / "one.html").read_text()


def test_nothing_is_overwritten(folder):
    command = ("estimate", "bvar", "--like", MODEL_RUN, "--out", folder)
    with pytest.raises(InputError, match="not empty"):
        run(*command)
    with pytest.raises(InputError, match="lags was 2 and is now 4"):
        run(*command, "--resume")


def test_a_subtracted_mean_is_added_back():
    """The sample mean is made of the scored data, so it may not reach the prior."""
    demeaned = estimate_bvar(CASES / "prefilter.mod", lags=1, draws=200)
    plain = estimate_bvar(data=CASES / "high.csv", lags=1, presample=0, draws=200)
    assert abs(demeaned.observed["y"].mean()) < 1e-10
    assert demeaned.evidence()["value"].item() == pytest.approx(plain.evidence()["value"].item())
    assert demeaned.forecast(2)["mean"].tolist() == pytest.approx(
        plain.forecast(2)["mean"].tolist()
    )


def test_excluded_values_have_no_effect():
    data = pd.read_csv(CASES / "pair.csv", index_col=0)
    wild = data.copy()
    wild.loc["2000Q1":"2000Q2"] = 1e3
    a, b = (estimate_bvar(data=x, lags=1, exclude="2000Q1:2000Q2", draws=10) for x in (data, wild))
    assert a.converged and a.summary["data"]["excluded"] == ["2000Q1:2000Q2"]
    pd.testing.assert_frame_equal(a.evidence(), b.evidence())
    with pytest.raises(InputError, match="exclude different periods"):
        hcest.compare(a, estimate_bvar(data=data, lags=1, draws=10))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("bvar --lags 0", "from 1 to 24 lags"),
        ("rbc --lags 2", "for bvar alone"),
        ("bvar --no-shocks", "no structural shocks"),
        ("bvar --like nosuch", "Unknown model"),
    ],
)
def test_bad_flags_are_refused(words, message):
    with pytest.raises(InputError, match=message):
        run("estimate", *words.split())


def test_the_stored_sample_opens_and_a_damaged_one_says_so(tmp_path):
    fit = hcest.load(SAMPLES / "bvar_format_1")
    assert fit.evidence()["value"].item() < 0 and np.isfinite(fit.forecast(2)["mean"]).all()
    copy = shutil.copytree(SAMPLES / "bvar_format_1", tmp_path / "run")
    (copy / "summary.json").write_text(json.dumps(fit.summary | {"lags": 3}))
    with pytest.raises(InputError, match="damaged"):
        hcest.load(copy)
