"""Scenarios from the command line and from Python: kept with the run, and shown in its report."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import hcest
from hcest.cli.main import app
from hcest.errors import HcestWarning
from hcest.report.page import Page
from hcest.report.scenarios import scenario_sections
from hcest.report.view import FitView, Options
from tests import tiny_fit

SAMPLE = Path(__file__).parents[1] / "runs/samples/scenario_format_1.json"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr("hcest.report.style.DOTS_PER_INCH", 30)
    (tmp_path / "a boom.csv").write_text("date,y\n2010Q1,2\n2010Q3,1\n")
    with tiny_fit.workspace(tmp_path):
        yield tmp_path / "run"


def analyse(run, *arguments):
    words = ["analyse", run, "--draws", 10, "--horizon", 4, *arguments]
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_a_scenario_is_evidence_on_the_parameters(run):
    """Given y in the next period, the mean of the one after is y times the mean of rho."""
    fit = hcest.load(run)
    rho, y = fit.idata["posterior"]["rho"].values.ravel(), 4.0
    weights = stats.norm.pdf(y - rho * tiny_fit.Y[-1])
    exact, plain = y * np.average(rho, weights=weights), y * rho.mean()
    with pytest.warns(HcestWarning, match="implausible"):
        means = [fit.forecast(2, given={"y": [y]}, reweight=x)["mean"][1] for x in (True, False)]
    assert means[1] == pytest.approx(plain, abs=1e-8)
    assert abs(means[0] - exact) < 0.1 * abs(exact - plain)


def test_csv_prints_the_table_alone_and_keeps_nothing(run):
    result = analyse(run, "forecast", "--given", run.parent / "a boom.csv", "--by", "e", "--csv")
    table = pd.read_csv(io.StringIO(result.stdout))
    plain = hcest.load(run).forecast(4, draws=10)
    assert (list(table), len(table)) == (list(plain), len(plain))
    assert table["mean"][[0, 2]].tolist() == pytest.approx([2, 1])
    assert "standard deviations of e, in 2010Q1" in result.stderr
    assert not (run / "scenarios").exists()


def test_a_scenario_is_kept_with_the_run(run):
    path = run.parent / "a boom.csv"
    analyse(run, "--given", path, "--by", "e")
    files = {file.name for file in (run / "analysis").glob("*.csv")}
    assert files == {"forecast-a_boom-by-e.csv", "shocks-a_boom-by-e.csv"}
    path.write_text("date,y\n2010Q1,0\n")
    with pytest.raises(hcest.InputError, match="another scenario named a_boom-by-e"):
        analyse(run, "--given", path, "--by", "e", "--out", run.parent / "other")

    hcest.load(run).save(run.parent / "copy")
    shutil.copy(SAMPLE, run.parent / "copy/scenarios/old.json")
    (run.parent / "copy/scenarios/renamed.json").write_text(
        SAMPLE.read_text().replace('"e"', '"<i>"')
    )
    view = FitView(hcest.load(run.parent / "copy"), Options(draws=10, horizon=4))
    boom, old, renamed = scenario_sections(view)
    assert boom.blocks[-1].rows == [["2010Q1", "2"], ["2010Q3", "1"]]
    assert old.blocks[-1].rows == [["2010Q2", "1.5"]]
    assert "Unknown shock &#39;&lt;i&gt;&#39;" in Page("", [], [], [renamed]).to_html()


def test_python_keeps_a_scenario_only_under_a_name(run):
    fit = hcest.load(run)
    fit.conditional_forecast({"y": [1.0]}, draws=10)
    assert fit.scenarios.read() == {}
    found = fit.conditional_forecast({"y": [1.0]}, name="one", draws=10)
    assert hcest.load(run).scenarios.read() == {"one": found.scenario}
    with pytest.raises(hcest.InputError, match="name becomes a file's"):
        fit.conditional_forecast({"y": [1.0]}, name="../one")
    with pytest.raises(hcest.InputError, match="Add those values"):
        fit.forecast(by=["e"])


@pytest.mark.parametrize("damage", [("1.5", '"1.5"'), ("1.5", "NaN"), ('"by"', '"with"')])
def test_a_damaged_scenario_is_named(run, damage):
    (run / "scenarios").mkdir()
    (run / "scenarios/old.json").write_text(SAMPLE.read_text().replace(*damage))
    with pytest.raises(hcest.InputError, match=r"old\.json is damaged"):
        analyse(run, "scenarios", "--csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forecast", "--by", "e"], "Add --given"),
        (["smooth", "--given", "y.csv"], "Name that analysis"),
        (["scenarios"], "no scenarios"),
    ],
)
def test_analyse_refuses(run, arguments, message):
    with pytest.raises(hcest.InputError, match=message):
        analyse(run, *arguments)
