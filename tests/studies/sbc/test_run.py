"""Whole SBC runs on a tiny model: an AR(1) with an unknown mean and a root that may explode."""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hcest
from hcest.cli.main import main
from hcest.errors import InputError
from hcest.posterior.structural import StructuralPrior
from hcest.runs.config import Config
from hcest.samplers.steps import SamplerError
from hcest.studies.cluster.settings import Cluster
from hcest.studies.sbc import fit as sbc_fit
from hcest.studies.sbc import run as sbc
from hcest.studies.sbc.report import result_text, save_report
from hcest.studies.sbc.result import status_of, summarise
from hcest.studies.sbc.run import run_sbc, template_posterior
from tests.release.recorded import assert_keeps_keys

SAMPLE = Path(__file__).parents[1] / "samples" / "calibration_format_1"
MEAN = "<b>=m"


def ar1(shock_sd=1.0):
    return hcest.Model(
        "ar1",
        ["x"],
        ["e"],
        lambda past, now, nxt, eps, p: {"x": now.x - p.rho * past.x - shock_sd * eps.e},
        {"rho": 0.5, MEAN: 1.0},
        lambda p: {"x": 0.0},
        priors={"rho": hcest.priors.uniform(0, 1.25), MEAN: hcest.priors.gamma(0.3, 0.25)},
        observables={"levels": hcest.Observables(lambda past, now, p: {"y": p[MEAN] + now.x})},
    )


MODEL = ar1()
FITS = 30


def run(folder, fits=FITS, model=MODEL, config=None, periods=6, **options):
    template = template_posterior(config or Config(), model, periods)
    options = {"chains": 1, "draws": 100, "settings": {"warmup": 40, "max_tree_depth": 4}} | options
    return run_sbc(template, fits, Cluster(workers=0), folder, **options)


@pytest.fixture(scope="module", autouse=True)
def quick_fits():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hcest.samplers.modes.MAX_ITERATIONS", 2)
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sbc")
    return run(folder), folder


@pytest.fixture
def copy(finished, tmp_path, monkeypatch):
    """Of the finished folder; drawing is the slowest part of a run that has little to do."""
    monkeypatch.setattr(sbc, "save_report", lambda *_: None)
    return shutil.copytree(finished[1], tmp_path / "copy")


def test_a_sound_sampler_is_calibrated(finished):
    result, folder = finished
    assert result.passed and list(result.ranks) == ["rho", MEAN, "log_likelihood"]
    assert result.truth["rho"].max() < 1  # a fifth of its prior has no solution
    assert stats.kstest(result.truth["rho"], "uniform").pvalue > 0.001
    table = pd.read_csv(folder / "ranks.csv")
    assert list(table["rank"]) == list(result.ranks.to_numpy().ravel())
    page = (folder / "calibration.html").read_text()
    assert "Calibrated" in page and "&lt;b&gt;=m" in page and MEAN not in page
    assert (folder / "ranks.png").stat().st_size > 0
    assert_keeps_keys("calibrate, folder", folder)


def test_a_missing_jacobian_is_caught_and_its_parameter_named(tmp_path, monkeypatch):
    sound = StructuralPrior.constrain

    def without_the_slope_of_the_logarithm(prior, z):
        values, log_density = sound(prior, z)
        return values, log_density - jnp.log(values[MEAN])

    monkeypatch.setattr(StructuralPrior, "constrain", without_the_slope_of_the_logarithm)
    monkeypatch.setattr(sbc, "save_report", lambda *_: None)
    result = run(tmp_path, 20, replace(MODEL))  # a copy shares no compiled code
    assert not result.passed and result.rejected == [MEAN]
    assert result.ranks[MEAN].mean() > 30 and "NOT CALIBRATED" in result_text(result)


def test_a_second_run_does_what_is_missing_with_the_same_result(finished, copy, monkeypatch):
    (copy / "fits" / "00007.json").unlink()
    done = []
    monkeypatch.setattr(sbc, "run_job", lambda job: done.append(job.number) or sbc_fit.run_job(job))
    result = run(copy, FITS + 1)
    assert done == [7, FITS + 1]
    pd.testing.assert_frame_equal(result.ranks[:FITS], finished[0].ranks)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"periods": 7}, "data.periods was 6 and is now 7"),
        ({"config": Config(priors={"rho": hcest.priors.uniform(0, 1)})}, r"priors.rho was unif"),
        ({"model": ar1(shock_sd=2.0)}, "equations or values have changed"),
        ({"fits": 9}, "--fits must be from 10"),
        ({"periods": 3}, "--periods must be from 4"),
        ({"config": Config(options={"presample": -1})}, "presample must be at least 0"),
        ({"config": Config(options={"errors": "vecm"})}, "Unknown column 'y'.*holds fixed"),
        ({"draws": 48}, "ranked among 49 draws"),
    ],
)
def test_a_changed_or_bad_definition_is_refused_and_nothing_is_lost(copy, change, message):
    before = {path: path.read_bytes() for path in copy.rglob("*.*")}
    with pytest.raises(InputError, match=message):
        run(copy, **change)
    assert {path: path.read_bytes() for path in copy.rglob("*.*")} == before


def test_foreign_and_damaged_folders_are_refused(copy):
    path = copy / "fits" / "00003.json"
    record = json.loads(path.read_text())
    path.write_text(json.dumps(record | {"ranks": record["ranks"] | {"rho": 50}}))
    with pytest.raises(InputError, match=r"00003\.json is damaged"):
        run(copy)
    with pytest.raises(InputError, match="holds no calibration"):
        run(copy / "fits")


def test_failed_fits_are_counted_and_only_accidents_are_tried_again(copy, monkeypatch):
    faults = [SamplerError("It stalled."), MemoryError("Out of memory.")]

    def fail(*_):
        raise faults.pop(0)

    with monkeypatch.context() as patch:
        patch.setattr(sbc_fit, "sample", fail)
        result = run(copy, FITS + 2)
    assert not result.passed and not result.rejected and len(result.ranks) == FITS
    assert "2 of 32 fits failed" in result_text(result)
    again = run(copy, FITS + 2)
    assert list(again.fits["reason"][again.fits["status"] == "failed"]) == ["It stalled."]


def test_a_run_in_which_every_fit_failed_says_so(finished, tmp_path):
    result = summarise(finished[0].definition, {1: {"failure": "It stalled.", "seconds": 1.0}})
    save_report(result, tmp_path)
    assert not result.passed and "no fit gave ranks" in result_text(result)
    assert (tmp_path / "ranks.csv").read_text().splitlines()[1] == "1,failed,,,"


@pytest.mark.parametrize(
    ("key", "value"),
    [("max_r_hat", 1.06), ("max_r_hat", None), ("min_ess_tail", 48), ("share_divergent", 0.01)],
)
def test_a_fit_that_has_not_converged_says_so(key, value):
    sound = {"max_r_hat": 1.0, "min_ess_bulk": 99, "min_ess_tail": 99, "share_divergent": 0.0}
    assert status_of({"diagnostics": sound}) == ("converged", "")
    assert status_of({"diagnostics": sound | {key: value}})[0] == "not converged"


def test_the_template_keeps_the_presample_and_the_gaps_of_the_data(tmp_path):
    (tmp_path / "y.csv").write_text("period,y\n" + "".join(
        f"{2000 + t},{'' if t == 4 else t + 1}\n" for t in range(8)
    ))  # fmt: skip
    config = Config(options={"errors": "vecm", "presample": 3})
    template = template_posterior(config, MODEL, 10, tmp_path / "y.csv")
    np.testing.assert_array_equal(template.observed["y"], [1, 2, 3, 0, np.nan, 0, 0, 0, 0, 0])
    truth, observed = sbc_fit.simulate_fit(template, np.random.default_rng(0))
    assert list(observed["y"][:3]) == [1, 2, 3] and observed["y"].isna().sum() == 1
    assert {"Pi[y,y]", "largest_root", "log_likelihood"} < set(truth)
    assert not any("alpha_v" in name for name in truth)


@pytest.mark.parametrize(("fits", "code"), [(FITS, 0), (FITS + 1, 3)])
def test_the_command_prints_json_and_exits_by_the_verdict(copy, monkeypatch, capsys, fits, code):
    config = copy.parent / "short.toml"
    config.write_text("chains = 1\n[nuts]\nwarmup = 40\nmax_tree_depth = 4\n")
    monkeypatch.setattr(sbc, "load_model", lambda *_: MODEL)
    monkeypatch.setattr(sbc_fit, "sample", None)  # so that a further fit fails
    flags = f"calibrate ar1 --fits {fits} --periods 6 --draws 100 --workers 0 --json".split()
    monkeypatch.setattr(sys, "argv", ["hcest", *flags, "--config", str(config), "--out", str(copy)])
    with pytest.raises(SystemExit) as stop:
        main()
    printed = json.loads(capsys.readouterr().out)
    assert (stop.value.code, printed["calibrated"], len(printed["fits"])) == (code, not code, fits)
    assert_keeps_keys("calibrate", printed)


def test_a_folder_of_the_first_format_can_be_added_to(finished, copy):
    shutil.copytree(SAMPLE, copy, dirs_exist_ok=True)
    stored = json.loads((SAMPLE / "fits" / "00001.json").read_text())
    result = run(copy, FITS + 1)
    assert result.ranks.loc[1].to_dict() == stored["ranks"] and len(result.ranks) == FITS + 1
    assert finished[0].truth.loc[1].to_dict() == pytest.approx(stored["truth"])
