"""Today's outputs have every key, column and file of every release, and its stored runs work.

These tests are in one file so that they share the compiled code of their two small models.
"""

import json
import os
import shutil
from contextlib import chdir
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hcest
from hcest import dynare
from tests.release import outputs
from tests.release.recorded import (
    FOLDER,
    INPUTS,
    RELEASES,
    assert_keeps_keys,
    outline,
    recorded,
    shortfalls,
)

each_release = pytest.mark.parametrize("release", RELEASES)

Y = pd.read_csv(INPUTS / "y.csv")["y"].to_numpy()


@cache
def by_quadrature(parameter):
    """The posterior mean and sd, and the log evidence, of mean.mod's m or root.mod's rho."""

    def density(m, rho):
        first = stats.norm.logpdf(Y[0], m, 1 / np.sqrt(1 - rho**2))
        return np.exp(first + stats.norm.logpdf(Y[1:, None] - m, rho * (Y[:-1, None] - m)).sum(0))

    if parameter == "m":
        x = np.linspace(-10, 10, 2001)
        joint = density(x, 0.8) * stats.norm.pdf(x, 0, 2)
    else:
        x = np.linspace(0, 1, 2001)[1:-1]
        joint = density(0.0, x) * stats.beta.pdf(x, 2.625, 2.625)  # the mean 0.5 and the sd 0.2
    mean = np.average(x, weights=joint)
    sd = np.sqrt(np.average((x - mean) ** 2, weights=joint))
    return mean, sd, np.log(np.trapezoid(joint, x))


@pytest.fixture(scope="module", autouse=True)
def in_a_copy_of_the_inputs(tmp_path_factory):
    """Each .mod file is read once, since compiled code is found by the model's identity."""
    folder = shutil.copytree(INPUTS, tmp_path_factory.mktemp("release") / "inputs")
    read_mod = dynare.read_mod
    read_once = cache(lambda path: read_mod(path))
    with chdir(folder), pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(
            dynare, "read_mod", lambda path, _=None: read_once(Path(path).resolve())
        )
        monkeypatch.setattr("hcest.report.style.DOTS_PER_INCH", 30)
        yield


@pytest.fixture(scope="module")
def quick():
    return outputs.quick_outputs()


@each_release
def test_commands_keep_their_exit_codes(release, quick):
    assert shortfalls(recorded(release, "exit_codes"), quick[0]) == []


@each_release
def test_outputs_keep_their_keys_and_columns(release, quick):
    released = {
        name: keys
        for name, keys in recorded(release, "outputs").items()
        if name in quick[1] or name.partition(",")[0] not in outputs.EXPENSIVE
    }
    assert shortfalls(released, {name: outline(x) for name, x in quick[1].items()}) == []


@pytest.mark.skipif(
    not os.environ.get("HCEST_SLOW"), reason="takes minutes; set HCEST_SLOW=1 before a release"
)
@pytest.mark.parametrize("name", outputs.EXPENSIVE)
def test_expensive_outputs_keep_their_keys_and_columns(name, shared):
    for file in outputs.SHARED_DATA:
        shutil.copy(shared / "data" / file, ".")
    for key, output in outputs.expensive_outputs(name).items():
        assert_keeps_keys(key, output)


def test_a_lost_or_retyped_key_is_noticed_and_a_new_one_is_not():
    released = outline({"fits": [{"se": None, "name": "hc"}], "best": 1})
    assert not shortfalls(released, outline({"fits": [{"se": 1, "name": "", "n": 1}], "best": 2}))
    assert shortfalls(released, outline({"fits": [{"se": 1}], "best": "hc"})) == [
        "fits[].name is gone",
        "best > was 'number' and is now 'text'",
    ]
    with pytest.raises(AssertionError, match="log_likelihood is gone"):
        assert_keeps_keys("loglik", {"loglik": 1.0})


def stored(release, name):
    return FOLDER / release / "runs" / name


def continued(release, name, folder, more=""):
    """The fit that the stored run's own command gives, with --resume, in a copy of its folder."""
    shutil.copytree(stored(release, name), folder)
    command = recorded(release, "runs")[name].removeprefix("hcest ")
    with patch("hcest.report.run_folder.save_fit_figures"):  # Drawing would take most of the time.
        code, summary = outputs.run(f"{command} {more} --out {folder} --resume --json")
    assert code == (0 if summary["converged"] else 3)
    fit = hcest.load(folder)
    row, evidence = fit.parameters().iloc[0], fit.evidence().loc["bridge"]
    mean, sd, log_evidence = by_quadrature(row.name)
    assert abs(row["mean"] - mean) < 4 * sd / np.sqrt(row["ess_bulk"])
    assert abs(evidence["value"] - log_evidence) < 5 * evidence["se"] + 1e-3
    return fit


@each_release
@pytest.mark.parametrize("sampler", ["nuts", "tarb", "smc"])
def test_a_stored_run_opens_whole_and_can_be_analysed(release, sampler):
    folder = stored(release, sampler)
    fit = hcest.load(folder)
    written = json.loads((folder / "summary.json").read_text())
    assert shortfalls(written | {"format_version": "null"}, fit.summary) == []
    np.testing.assert_array_equal(fit.observed["y"], Y)
    # Beyond the stored horizon the responses are computed again, from the stored positions.
    longer = fit.irf(61).query("horizon < 60")
    np.testing.assert_allclose(longer["median"], fit.irf()["median"], atol=1e-12)
    forecast = fit.forecast(draws=8).query("kind == 'observed'")
    assert len(forecast) == 20 and (forecast["lower"] < forecast["upper"]).all()
    if sampler == "nuts":
        position, lp = fit.positions[0, -1], fit.idata["sample_stats"]["lp"].values[0, -1]
        assert float(fit.posterior.log_density(position)) == pytest.approx(lp, abs=1e-10)


@each_release
@pytest.mark.parametrize("sampler", ["nuts", "tarb"])
def test_a_stored_run_extends_and_keeps_its_draws(release, sampler, tmp_path):
    before = hcest.load(stored(release, sampler))
    fit = continued(release, sampler, tmp_path / "run", "--draws 300")
    assert fit.positions.shape == (1, 300, 1)
    np.testing.assert_array_equal(fit.positions[:, :200], before.positions)
    assert shortfalls(outline(before.summary), outline(fit.summary)) == []


@each_release
def test_a_finished_smc_run_resumes_to_the_same_particles(release, tmp_path):
    before, fit = hcest.load(stored(release, "smc")), continued(release, "smc", tmp_path / "run")
    np.testing.assert_array_equal(fit.positions, before.positions)
    assert shortfalls(outline(before.summary), outline(fit.summary)) == []


@each_release
@pytest.mark.parametrize(
    ("name", "finished_draws"),
    [
        ("nuts_interrupted", 100),
        ("nuts_interrupted_in_warmup", 0),
        ("tarb_interrupted", 100),
        ("smc_interrupted", 0),
    ],
)
def test_an_interrupted_run_resumes_and_keeps_its_draws(release, name, finished_draws, tmp_path):
    with pytest.raises(hcest.InputError, match="has not finished"):
        hcest.load(stored(release, name))
    unbroken = hcest.load(stored(release, name.partition("_")[0])).positions
    positions = continued(release, name, tmp_path / "run").positions
    assert positions.shape == unbroken.shape
    np.testing.assert_array_equal(positions[:, :finished_draws], unbroken[:, :finished_draws])
