"""Runs of the first release whose results have since been corrected still open and resume."""

import json
import shutil
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import hcest
from hcest.errors import HcestWarning
from hcest.runs.first_release import first_release_readings
from tests.release import outputs
from tests.release.recorded import FOLDER, INPUTS, recorded

CASES = Path(__file__).parents[1] / "cases"
RUNS = FOLDER / "0.1.0" / "runs"


@pytest.fixture(autouse=True)
def beside_the_cases(tmp_path):
    shutil.copy(INPUTS / "short.toml", shutil.copytree(CASES, tmp_path / "cases"))
    with chdir(tmp_path / "cases"):
        yield


@pytest.mark.filterwarnings("error::hcest.errors.HcestWarning")
def test_the_means_of_prefilter_are_read_again_or_said_to_be_lost():
    expected = json.loads(Path("expected.json").read_text())["prefilter"]["forecast"]
    forecast = hcest.load(RUNS / "prefilter").forecast(4, draws=4).query("kind == 'observed'")
    np.testing.assert_allclose(forecast["mean"], expected)
    Path("high.csv").unlink()
    with pytest.warns(HcestWarning, match="deviations from those means"):
        assert hcest.load(RUNS / "prefilter").posterior.means == {}


def test_a_run_with_a_moved_trend_extends_with_that_trend_and_says_so():
    before = hcest.load(shutil.copytree(RUNS / "trend_sample", "run"))
    command = recorded("0.1.0", "runs")["trend_sample"].removeprefix("hcest ")
    with patch("hcest.report.run_folder.save_fit_figures"):
        _, summary = outputs.run(f"{command} --draws 120 --out run --resume --json")
    assert any("moved the trends" in warning for warning in summary["warnings"])
    fit = hcest.load("run")
    np.testing.assert_array_equal(fit.positions[:, :50], before.positions)
    with pytest.warns(HcestWarning, match="moved the trends"):
        fitted = fit.smooth(draws=2).query("kind == 'fitted'")["mean"]
    np.testing.assert_allclose(fitted, pd.read_csv("trending.csv")["y"][40:])


def test_a_diffuse_run_keeps_its_likelihood_and_is_not_compared_with_new_ones():
    fit = hcest.load(RUNS / "diffuse_unused")
    with pytest.warns(HcestWarning, match="depend on unobserved variables"):
        assert fit.posterior.density.likelihood.unit_roots.in_lagged_variables
    later = hcest.load(RUNS / "diffuse_unused")
    later.summary["source"]["sample"] = {}
    with pytest.raises(hcest.InputError, match="first release"):
        hcest.compare(fit, later)


def test_one_reading_takes_the_steady_state_out_as_noconstant_did():
    posterior = hcest.build_posterior(INPUTS / "mean.mod")
    readings = [each.density.likelihood for each in first_release_readings(posterior)]
    assert [float(each.solve({"m": 3.0})[1].level[0]) for each in readings] == pytest.approx([3, 0])
