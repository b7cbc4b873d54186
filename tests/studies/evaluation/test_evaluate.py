"""Whole evaluations of a model whose forecasts have a closed form: an unknown mean and an AR(1)."""

import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from typer.testing import CliRunner

from hcest.cli.main import app
from hcest.errors import InputError
from hcest.loading import load_model
from hcest.runs.config import Config
from hcest.runs.folder import load
from hcest.samplers.smc import updating
from hcest.studies.cluster.settings import Cluster
from hcest.studies.evaluation import run
from hcest.studies.evaluation.page import evaluation_page
from hcest.studies.evaluation.plan import Request, plan_evaluation
from hcest.studies.evaluation.result import Evaluation

TESTS = Path(__file__).parents[2]
MODEL = load_model(TESTS / "release" / "inputs" / "mean.mod")
SAMPLE = TESTS / "studies" / "samples" / "evaluation_format_1"
PAIR = TESTS / "cases" / "pair.csv"
Y = pd.Series(
    1 + np.random.default_rng(0).normal(size=20), pd.period_range("1990Q1", periods=20, freq="Q")
)
# The level jumps so far that reweighting alone could not follow it.
Y["1993Q1":] += 14
CONFIG = Config({"chains": 2, "draws": 600}, settings={"nuts": {"warmup": 60}})


def evaluate(y=Y, folder=None, resume=False, model=MODEL, end=None, horizon=2):
    request = Request([model], "1992Q3", end, horizon, CONFIG, y.to_frame("y"))
    return run.run_evaluation(plan_evaluation(request), run.HERE, folder, resume, progress=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("evaluation")


@pytest.fixture(scope="module", autouse=True)
def only_tables():
    """Drawing takes longer than all the rest, so one test does it for all."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "_save_figures", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def result(folder):
    return evaluate(folder=folder)


def test_every_forecast_is_that_of_the_origins_exact_posterior(result):
    covariance = linalg.toeplitz(0.8 ** np.arange(22)) / (1 - 0.8**2) + 2**2
    assert result.origins["fitted"].tolist() == [True] + [False] * 9
    assert result.origins["stages"].max() > 1 and result.origins["stages"].min() == 0
    for row in result.forecasts.itertuples():
        t = Y.index.get_loc(row.origin) + 1
        later = covariance[t + row.horizon - 1]
        gain = np.linalg.solve(covariance[:t, :t], later[:t])
        law = stats.norm(gain @ Y[:t], np.sqrt(later[t + row.horizon - 1] - gain @ later[:t]))
        # The mean's s.d. is at most 1.2, and 300 of the particles are effective at the least.
        error = 4 * (1 - 0.8**row.horizon) * 1.2 / np.sqrt(300)
        assert (row.mean, row.upper) == pytest.approx((law.mean(), law.ppf(0.95)), abs=error)
        if abs(row.actual - law.mean()) < 3 * law.std():
            assert row.log_score == pytest.approx(law.logpdf(row.actual), abs=3 * error)
    last = result.parameters.iloc[-1]
    weights = np.linalg.solve(covariance[:19, :19], np.full(19, 2.0**2))
    sd = np.sqrt(2**2 * (1 - weights.sum()))
    assert (last["mean"], last["sd"]) == pytest.approx((weights @ Y[:19], sd), abs=4 * sd / 17)


def test_later_data_change_no_earlier_forecast_and_nothing_is_compiled_again(result):
    changed, compiled = Y.copy(), []
    changed["1994Q1":] -= 3

    def listen(event, *_, **__):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        other = evaluate(changed).forecasts
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    columns, earlier = ["mean", "lower", "upper"], other["origin"] < pd.Period("1994Q1")
    is_same = (other[columns] == result.forecasts[columns]).all(axis="columns")
    assert is_same.tolist() == earlier.tolist()
    assert compiled == []


def test_a_resumed_evaluation_equals_an_unbroken_one(result, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    for path in copy.glob("checkpoint/*origin-199[34]Q[1-4].npz"):
        path.unlink()
    pd.testing.assert_frame_equal(evaluate(Y, copy, True).forecasts, result.forecasts)
    pd.testing.assert_frame_equal(Evaluation.load(copy).forecasts, result.forecasts)


def test_the_stored_checkpoint_resumes_and_keeps_its_finished_origins(result, tmp_path):
    copy = shutil.copytree(SAMPLE / "unfinished", tmp_path / "copy")
    stored = np.load(copy / "checkpoint" / "1-mean-origin-1992Q3.npz")["forecast.mean"]
    means = evaluate(Y, copy, True).forecasts["mean"].to_numpy()
    assert means[2:4].tolist() == stored.ravel().tolist() and not (copy / "fits").exists()
    assert means == pytest.approx(result.forecasts["mean"].to_numpy(), abs=0.15)


def test_a_folder_is_not_continued_on_other_terms(result, folder):
    with pytest.raises(InputError, match="Add --resume"):
        evaluate(Y, folder)
    with pytest.raises(InputError, match="observed data have changed"):
        evaluate(Y + 1, folder, True)
    with pytest.raises(InputError, match="horizon was 2 and is now 3"):
        evaluate(Y, folder, True, horizon=3)
    with pytest.raises(InputError, match="equations or values of mean have changed"):
        evaluate(Y, folder, True, replace(MODEL, shock_factor=lambda p: np.array([[2.0]])))


def test_a_failed_update_is_replaced_by_a_new_fit(result, folder, tmp_path, monkeypatch):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "checkpoint" / "1-mean-origin-1992Q3.npz").unlink()
    monkeypatch.setattr(updating, "MOST_STAGES", 0)
    # The first fit stands in for the new one, which would have to be compiled.
    fit = load(next(copy.glob("fits/*")), MODEL)
    monkeypatch.setattr("hcest.studies.evaluation.forecasts.estimate", lambda *_, **__: fit)
    again = evaluate(Y, copy, True)
    assert again.origins["fitted"].tolist() == [True, True] + [False] * 8
    assert any("at 1992Q3: The model was fitted anew" in text for text in again.warnings)


def test_an_evaluation_that_is_refused_leaves_its_folder_free(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise InputError("no likelihood")

    monkeypatch.setattr("hcest.studies.evaluation.forecasts.estimate", refuse)
    with pytest.raises(InputError, match="no likelihood"):
        evaluate(Y, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]


def command(*words):
    words = ["evaluate", "bvar", "--data", PAIR, "--lags", 1, "--horizon", 2, *words]
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_the_command_prints_scores_by_series_and_horizon(tmp_path):
    done = command("--from", "2009Q3", "--out", tmp_path, "--json")
    scores, rows = (
        json.loads(done.stdout)["models"]["bvar"],
        pd.read_csv(tmp_path / "forecasts.csv"),
    )
    actual = pd.read_csv(PAIR, index_col=0)["y"]
    first = rows.query("series == 'y' and horizon == 1").set_index("period")
    assert done.exit_code == 0 and scores["count"]["y"] == [2, 1]
    assert scores["rmse"]["y"][0] == pytest.approx(((first["mean"] - actual) ** 2).mean() ** 0.5)
    assert scores["log_score"]["y"][0] == pytest.approx(first["log_score"].mean())
    inside = (first["lower"] < first["actual"]) & (first["actual"] < first["upper"])
    assert scores["coverage"]["y"][0] == inside.mean()


def test_workers_give_the_same_forecasts_and_finished_stretches_are_kept(tmp_path, monkeypatch):
    sent = []

    def run_jobs(work, jobs, cluster, kind):
        sent.append(len(jobs))
        yield from ((name, work(pickle.loads(pickle.dumps(job)))) for name, job in jobs.items())

    monkeypatch.setattr(run, "run_jobs", run_jobs)
    plan = plan_evaluation(Request(["bvar"], "2009Q3", data=PAIR, lags=1, refit_every=1))
    here = run.run_evaluation(plan, run.HERE, tmp_path, False, False)
    next(tmp_path.glob("checkpoint/*2009Q3.npz")).unlink()
    there = run.run_evaluation(plan, Cluster(workers=2), tmp_path, True, False)
    assert sent == [1]
    pd.testing.assert_frame_equal(here.forecasts, there.forecasts)


def test_the_stored_sample_opens_and_is_drawn():
    stored, evaluation = (
        json.loads((SAMPLE / "evaluation.json").read_text()),
        Evaluation.load(SAMPLE),
    )
    rmse = evaluation.to_dict()["models"]["mean"]["rmse"]["y"]
    assert rmse == pytest.approx(stored["models"]["mean"]["rmse"]["y"])
    rows = evaluation.forecasts.query("horizon == 1").set_index(["model", "origin"])
    losses = (rows["mean"] - rows["actual"]) ** 2
    test = evaluation.tests().query("score == 'squared_error' and horizon == 1").iloc[0]
    assert (test["model"], test["against"]) == ("mean", "bvar")
    assert test["advantage"] == pytest.approx((losses["bvar"] - losses["mean"]).mean())
    assert np.sign(test["statistic"]) == np.sign(test["advantage"])
    assert "Against bvar" in repr(evaluation)
    page = evaluation_page(
        replace(evaluation, labels={"y": "<b>$y$</b>"}, parameters=evaluation.parameters[:0])
    )
    assert page.to_html().count("<img") == 3 and "<b>$" not in page.to_html()


def test_models_are_tested_only_on_the_same_values():
    evaluation = Evaluation.load(SAMPLE)
    rows = evaluation.forecasts
    is_var = rows["model"] == "bvar"
    renamed = replace(evaluation, forecasts=rows.assign(series=rows["series"].mask(is_var, "gdp")))
    pd.testing.assert_frame_equal(renamed.tests(), evaluation.tests())
    assert replace(evaluation, forecasts=rows.assign(actual=rows["actual"] + is_var)).tests().empty
