import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal, norm
from typer.testing import CliRunner

import hcest
from hcest.cli.main import app
from hcest.runs.mode import posterior_mode
from hcest.samplers.box import Box, curvature
from hcest.samplers.optimum import maximise

pytestmark = pytest.mark.filterwarnings("ignore:Bounds truncate the prior")

DATA = 1.5 + 2 * np.random.default_rng(0).standard_normal(50)


def test_a_maximum_on_a_bound_and_one_against_a_wall():
    precision, centre = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([2.0, -1.0])

    def bowl(x):
        return -0.5 * (x - centre) @ precision @ (x - centre), precision @ (centre - x)

    box = Box(np.array([0, -np.inf]), np.array([1.0, 5.0]), np.ones(2))
    found = maximise(box.unbounded(bowl), box.coordinates(np.array([0.0, 3.0])))
    x = box.point(found.position)[0]
    local = curvature(bowl, x, box)
    assert found.converged
    np.testing.assert_allclose(x, [1, -2 / 3], atol=1e-5)
    assert list(local.on_bound) == [True, False]
    np.testing.assert_allclose(local.covariance, [[0, 0], [0, 1 / 3]], atol=1e-8)
    walled = box.unbounded(lambda x: bowl(x) if x[1] > 0 else (-np.inf, x))
    assert not maximise(walled, box.coordinates(np.array([0.5, 3.0]))).converged


def test_laplace_is_exact_for_a_normal_posterior(tmp_path):
    (tmp_path / "mean.mod").write_text(
        """var y; varexo e; parameters mu; mu = 0; model; y = mu + e; end;
        shocks; var e; stderr 2; end; varobs y; estimated_params; mu, normal_pdf, 1, 0.5; end;"""
    )
    found = posterior_mode(hcest.build_posterior(tmp_path / "mean.mod", pd.DataFrame({"y": DATA})))
    precision = 1 / 0.25 + len(DATA) / 4
    expected = [(1 / 0.25 + DATA.sum() / 4) / precision, precision**-0.5]
    assert list(found.table.loc["mu", ["estimate", "se"]]) == pytest.approx(expected, abs=1e-6)
    evidence = multivariate_normal(np.ones(len(DATA)), 0.25 + 4 * np.eye(len(DATA))).logpdf(DATA)
    assert found.laplace == pytest.approx(evidence, abs=1e-6)
    assert found.converged
    assert not found.warnings


def test_the_command_names_a_flat_direction_and_a_bound(tmp_path):
    (tmp_path / "flat.mod").write_text(
        """var y z; varexo e u; parameters A1 A2 cap; model; y = A1*A2 + e; z = cap + u; end;
        steady_state_model; y = A1*A2; z = cap; end; shocks; var u = 1; end; varobs y z;
        estimated_params; A1, 1, 0.5, 2; A2, 1.1, 0.5, 2; cap, 0.5, 0, 1; stderr e, 1; end;
        estimation(datafile=series);"""
    )
    pd.DataFrame({"y": DATA, "z": DATA}).to_csv(tmp_path / "series.csv", index=False)
    with pytest.warns(hcest.errors.HcestWarning):
        result = CliRunner().invoke(app, ["mode", str(tmp_path / "flat.mod"), "--json"])
    found = json.loads(result.stdout)
    table = found["parameters"]
    assert [each["note"] for each in table.values()] == ["flat", "flat", "on its bound 1", ""]
    assert found["values"]["A1"] * found["values"]["A2"] == pytest.approx(DATA.mean(), abs=1e-5)
    assert table["stderr_e"]["estimate"] == pytest.approx(DATA.std(), abs=1e-5)
    assert table["stderr_e"]["se"] == pytest.approx(DATA.std() / math.sqrt(100), rel=1e-4)
    assert (table["A1"]["se"], found["laplace"], result.exit_code) == (None, None, 0)
    assert "A1, A2 is flat" in " ".join(found["warnings"])


# The posterior peaks near mu = 2.2. From the initial value, a search reaches a lower peak at -1.
TWO_PEAKS = """var y; varexo e; parameters mu; mu = -1.2; model; y = mu^3 - 3*mu + e; end;
steady_state_model; y = mu^3 - 3*mu; end; shocks; var e; stderr 2; end; varobs y;
estimated_params; mu, -1.2, -5, 5, normal_pdf, 0, 3; end; estimation(datafile=series%s);"""
HIGH = DATA + 3


def two_peaks(folder, saved=None):
    pd.DataFrame({"y": HIGH}).to_csv(folder / "series.csv", index=False)
    (folder / "peaks.mod").write_text(TWO_PEAKS % ("" if saved is None else ", mode_file=saved"))
    names = np.array(["mu"], object)
    savemat(folder / "saved.mat", {"xparam1": [[saved or 0.0]], "parameter_names": names})
    return folder / "peaks.mod"


def test_a_saved_mode_is_a_start_and_can_be_described_without_a_search(tmp_path):
    def log_likelihood(mu):
        return norm.logpdf(HIGH, mu**3 - 3 * mu, 2).sum()

    posterior = hcest.build_posterior(two_peaks(tmp_path, 2.2))
    with pytest.warns(hcest.errors.HcestWarning, match="not a maximum"):
        command = ["mode", str(tmp_path / "peaks.mod"), "--at-mode-file", "--json"]
        result = CliRunner().invoke(app, command)
    at = json.loads(result.stdout)
    assert (result.exit_code, at["converged"], at["values"]) == (0, False, {"mu": 2.2})
    assert at["log_likelihood"] == pytest.approx(log_likelihood(2.2), abs=1e-9)
    precision = 1 / 9 + ((3 * 2.2**2 - 3) ** 2 - (HIGH - 2.2**3 + 6.6) * 13.2).sum() / 4
    assert at["parameters"]["mu"]["se"] == pytest.approx(precision**-0.5, rel=1e-5)
    volume = math.log(2 * math.pi / precision) / 2
    assert at["laplace"] == pytest.approx(at["log_likelihood"] + at["log_prior"] + volume, abs=1e-5)

    found = posterior_mode(posterior, starts=1)
    best = minimize_scalar(lambda mu: mu**2 / 18 - log_likelihood(mu), (2.0, 2.3), tol=1e-10)
    assert found.values["mu"] == pytest.approx(best.x, abs=1e-6)
    assert len(found.maxima) == 2 and found.maxima[1] < found.maxima[0] - 10


@pytest.mark.parametrize(
    ("saved", "options", "words"),
    [
        (None, {}, "has no saved mode"),
        (7.0, {}, "puts mu at 7, outside its range from -5 to 5"),
        (2.0, {"errors": "white"}, "no value for Sigma"),
    ],
)
def test_a_saved_mode_that_cannot_be_described_is_refused(saved, options, words, tmp_path):
    posterior = hcest.build_posterior(two_peaks(tmp_path, saved), **options)
    with pytest.raises(hcest.InputError, match=words):
        posterior_mode(posterior, at_saved_mode=True)
