import errno
import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hcest
from hcest.errors import InputError
from hcest.runs.checkpoint import Checkpoint, locked
from hcest.runs.diagnostics import arviz, divergence_fault, mixing_faults, statistics
from hcest.runs.draws import Draws
from hcest.runs.first_release import differ_by_defaults
from hcest.runs.runner import CheckpointedRunner
from hcest.runs.sampled import as_sampled
from hcest.runs.samplers import make_sampler
from hcest.samplers.nuts import Nuts
from tests.runs import conjugate
from tests.runs.conjugate import DATA, posterior

SHORT = {
    "nuts": {"warmup": 60},
    "tarb": {"warmup": 20},
    "smc": {"effective_share": 0.4, "moves": 1},
}
SAMPLES = Path(__file__).parent / "samples"


def short_fit(sampler="nuts", draws=100, of=None, **options):
    return hcest.estimate(
        of or posterior(), sampler, draws=draws, settings=SHORT[sampler], progress=False, **options
    )


@pytest.fixture(scope="module")
def fit():
    return hcest.estimate(posterior(), progress=False)


@pytest.mark.parametrize(
    ("sampler", "method"), [("nuts", "bridge"), ("tarb", "chib_jeliazkov"), ("smc", "smc")]
)
def test_each_sampler_recovers_the_closed_form(sampler, method, fit):
    fit = fit if sampler == "nuts" else hcest.estimate(posterior(), sampler, progress=False)
    assert fit.converged and fit.summary["edges"] == {}
    assert not fit.summary["fast_filter"]["plain_filter"]
    table = fit.parameters()
    sd = np.sqrt(np.diag(conjugate.POSTERIOR_COVARIANCE))
    assert (
        np.abs(table["mean"] - conjugate.POSTERIOR_MEAN) < 4 * sd / np.sqrt(table["ess_bulk"])
    ).all()
    np.testing.assert_allclose(table["sd"], sd, rtol=0.1)
    evidence = fit.evidence()
    for name in (method, "geweke"):
        assert (
            abs(evidence["value"][name] - conjugate.LOG_EVIDENCE) < 5 * evidence["se"][name] + 1e-3
        )
    if sampler != "smc":
        assert evidence["value"]["laplace"] == pytest.approx(conjugate.LOG_EVIDENCE, abs=1e-6)


def test_responses_and_variance_shares_have_their_closed_forms(fit):
    irf = fit.irf()
    np.testing.assert_allclose(irf["median"], conjugate.RHO ** np.arange(60), atol=1e-12)
    np.testing.assert_allclose(irf["upper_unit"], 0.01 * irf["median"], atol=1e-12)
    assert len(fit.irf(100)) == 100
    shares = fit.fevd().set_index(["kind", "variable", "source", "horizon"])["median"]
    # This series' impact response equals its error's standard deviation.
    assert shares["observed", "second", "e", 1] == pytest.approx(0.5)
    assert shares["observed", "second", "errors", 1] == pytest.approx(0.5)
    assert shares["model", "x", "e", 1] == pytest.approx(1)


def test_a_saved_fit_opens_whole_and_is_never_overwritten(fit, tmp_path):
    fit.save(tmp_path / "run")
    loaded = hcest.load(tmp_path / "run")
    assert loaded.summary == fit.summary
    pd.testing.assert_frame_equal(loaded.irf(), fit.irf(), check_dtype=False)
    pd.testing.assert_frame_equal(loaded.fevd(), fit.fevd(), check_dtype=False)
    pd.testing.assert_frame_equal(loaded.observed, DATA, check_names=False)
    assert "\nobserved,'=1+1," in (tmp_path / "run" / "fevd.csv").read_text()
    idata = arviz().from_netcdf(tmp_path / "run" / "posterior.nc")
    assert idata["log_likelihood"]["observed"].dims == ("chain", "draw", "period")
    assert idata["posterior"]["m0"].shape == idata["sample_stats"]["lp"].shape
    assert idata["observed_data"]["observed"].shape == DATA.shape
    with pytest.raises(InputError, match="not empty"):
        fit.save(tmp_path / "run")
    with pytest.raises(InputError, match="never run on a folder's word"):
        loaded.irf(100)
    assert len(hcest.load(tmp_path / "run", conjugate.MODEL).irf(100)) == 100
    with pytest.raises(InputError, match="has changed since this fit"):
        hcest.load(tmp_path / "run", conjugate.conjugate_model(0.7)).irf(100)


@pytest.mark.parametrize("name", ["summary.json", "posterior.nc", "irf.csv"])
def test_a_damaged_folder_is_named(fit, tmp_path, name):
    fit.save(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[: 0 if "csv" in name else 300])
    with pytest.raises(InputError, match=r"damaged|not valid JSON"):
        hcest.load(tmp_path)


def test_a_folder_from_a_later_version_is_refused(fit, tmp_path):
    fit.save(tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps({**fit.summary, "format_version": 99}))
    with pytest.raises(InputError, match="Upgrade hcest"):
        hcest.load(tmp_path)


def test_a_stored_run_of_format_1_opens_and_extends(tmp_path):
    shutil.copytree(SAMPLES / "run_format_1", tmp_path / "run")
    stored = hcest.load(tmp_path / "run", conjugate.MODEL)
    assert stored.parameters().shape[0] == 3
    assert stored.posterior.observed.shape == DATA.shape
    longer = short_fit(draws=200, chains=1, out=tmp_path / "run", resume=True)
    np.testing.assert_array_equal(longer.positions[:, :100], stored.positions)


@pytest.mark.parametrize(
    ("given", "expected"),
    [({}, True), ({"target_acceptance": 0.95}, True), ({"warmup": 500}, False)],
)
def test_settings_of_the_first_release_match_the_request_that_made_them(given, expected):
    stored = {"warmup": 800, "target_acceptance": 0.95, "max_tree_depth": 10}
    assert differ_by_defaults("nuts", stored, asdict(make_sampler("nuts", given))) == expected
    assert not differ_by_defaults("nuts", stored | {"stop_early": False}, asdict(Nuts()))


@pytest.mark.parametrize("errors", ["vecm", "var1"])
def test_draws_are_stored_in_the_posteriors_own_coordinates(errors):
    own = posterior(errors=errors, error_prior={"sd_scale": 1.0})
    sampled, rng = as_sampled(own, Nuts()), np.random.default_rng(0)
    positions = sampled.target.draw_starts(rng, 6)[None]

    def lp(of, points):
        point, terms = of.describe(points[0])
        return (point.log_prior + terms.sum(axis=1))[None], point.errors

    draws = Draws(sampled)
    draws.update({"position": positions, "lp": lp(sampled, positions)[0]})
    stored = draws.in_stored_coordinates()
    assert stored.posterior.density == own.density != sampled.density
    expected, values = lp(own, stored.sampled["position"])
    np.testing.assert_allclose(stored.sampled["lp"], expected, rtol=1e-8)
    for name, value in values.items():
        np.testing.assert_allclose(stored.values[name][0], value, rtol=1e-7)


def test_a_short_run_says_that_it_has_not_converged():
    fit = short_fit(draws=20)
    assert not fit.converged
    assert fit.positions.shape == (4, 20, 3)
    assert fit.summary["warnings"][0].startswith("NOT CONVERGED")
    assert "cannot be trusted" in fit.evidence()["warning"]["bridge"]


def test_tuning_again_leaves_a_trace_in_the_summary(fit, monkeypatch):
    assert fit.summary["diagnostics"]["retunings"] == []
    monkeypatch.setattr("hcest.samplers.nuts.sampler.RETUNE_EFFICIENCY", np.inf)
    monkeypatch.setattr("hcest.samplers.nuts.sampler.MAX_RETUNINGS", 1)
    again = short_fit(draws=1000, chains=1)
    (retuning,) = again.summary["diagnostics"]["retunings"]
    assert (retuning["reason"], retuning["discarded_draws"]) == ("slow mixing", 300)
    assert retuning["efficiency"] > 0.05 and retuning["target_acceptance"] == 0.85


def test_the_verdict_sees_each_kind_of_fault():
    good = np.random.default_rng(0).standard_normal((4, 1000))
    assert mixing_faults(statistics({"x": good})) == []
    assert "R-hat of y" in mixing_faults(statistics({"x": good, "y": good + np.eye(4, 1)}))[0]
    assert "ESS of x" in mixing_faults(statistics({"x": np.repeat(good[:, :50], 20, axis=1)}))[-1]
    assert mixing_faults(statistics({"x": np.ones((4, 1000))}))
    assert divergence_fault({"diverging": good > 2}) and not divergence_fault(
        {"diverging": good > 3}
    )


@pytest.mark.parametrize("sampler", ["nuts", "tarb"])
def test_an_extended_run_equals_an_unbroken_one(sampler, tmp_path):
    short_fit(sampler, 150, out=tmp_path)
    extended = short_fit(sampler, 300, out=tmp_path, resume=True)
    np.testing.assert_array_equal(extended.positions, short_fit(sampler, 300).positions)
    with pytest.raises(InputError, match="ask for more"):
        short_fit(sampler, 100, out=tmp_path, resume=True)


@pytest.mark.parametrize("sampler", ["nuts", "tarb", "smc"])
def test_a_full_disk_and_a_cut_file_lose_nothing(sampler, tmp_path, monkeypatch, capsys):
    whole = short_fit(sampler, 200, out=tmp_path / "whole")
    room = len(list((tmp_path / "whole" / "checkpoint").iterdir())) - 4
    write, written = Checkpoint.write, []

    def until_full(self, name, record):
        if len(written) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, name, record)
        written.append(name)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Checkpoint, "write", until_full)
        short_fit(sampler, 200, out=tmp_path / "cut")
    with pytest.raises(InputError, match="--resume"):
        hcest.load(tmp_path / "cut")
    last = tmp_path / "cut" / "checkpoint" / f"{written[-1]}.npz"
    last.write_bytes(last.read_bytes()[:-40])
    resumed = hcest.estimate(
        posterior(), sampler, draws=200, settings=SHORT[sampler], out=tmp_path / "cut", resume=True
    )
    np.testing.assert_array_equal(resumed.positions, whole.positions)
    assert resumed.summary["log_marginal_likelihood"] == whole.summary["log_marginal_likelihood"]
    said = capsys.readouterr().err
    assert f"{last} is damaged" in said
    assert "resuming after" in said


def test_resuming_names_what_has_changed(tmp_path):
    short_fit(out=tmp_path)
    before = (tmp_path / "summary.json").read_bytes()
    for options, words in (
        ({"of": posterior(priors={"m1": hcest.priors.normal(0, 3)})}, r"priors\.m1"),
        ({"of": posterior(data=DATA + 0.01)}, "observed data have changed"),
        ({"of": posterior(conjugate.conjugate_model(0.7))}, "model's equations"),
        ({"seed": 1}, "seed was 0 and is now 1"),
    ):
        with pytest.raises(InputError, match=words):
            short_fit(out=tmp_path, resume=True, **options)
    with pytest.raises(InputError, match="not empty"):
        short_fit(out=tmp_path)
    with locked(tmp_path), pytest.raises(InputError, match="Another run is writing"):
        short_fit(out=tmp_path, resume=True)
    assert (tmp_path / "summary.json").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sampler": "nut"}, "Did you mean 'nuts'"),
        ({"draws": 10**9}, "draws must be a whole number"),
        ({"chains": 0}, "chains must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"settings": {"warmpu": 100}}, "Did you mean 'warmup'"),
        ({"settings": {"warmup": "100"}}, "must be a value like"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        hcest.estimate(posterior(), out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_the_bayes_factor_of_two_priors_is_the_closed_form(fit):
    wide = posterior(priors=dict.fromkeys(conjugate.MODEL.priors, hcest.priors.normal(0, 20)))
    other = hcest.estimate(wide, progress=False)
    comparison = hcest.compare(other, fit, names=["wide", "narrow"])
    exact = conjugate.stats.multivariate_normal.logpdf(
        DATA.to_numpy().ravel(),
        cov=conjugate.COVARIANCE + 400 * conjugate.DESIGN @ conjugate.DESIGN.T,
    )
    row = comparison.table.loc["wide"]
    assert (
        abs(row["log_bayes_factor"] - exact + conjugate.LOG_EVIDENCE)
        < 4 * row["log_bayes_factor_se"]
    )
    assert comparison.verdict().startswith("narrow beats wide")
    assert row["strength"] == "very strong"
    assert comparison.running_difference().shape == (len(DATA), 1)


def test_predictive_scores_add_up_to_the_evidence_and_the_divergence(fit):
    covariance, mean = conjugate.POSTERIOR_COVARIANCE / 4, conjugate.POSTERIOR_MEAN / 2
    divergence = (np.trace(covariance) + mean @ mean - 3 - np.linalg.slogdet(covariance)[1]) / 2
    scores = fit.predictive_scores()
    assert scores["fit"].sum() - divergence == pytest.approx(conjugate.LOG_EVIDENCE, abs=0.15)
    assert (scores["score"] >= scores["fit"]).all()


def test_fits_to_other_data_are_not_compared(fit):
    for other, words in (
        (posterior(sample="1991Q1:1999Q4"), r"\(40 periods\) against 1991Q1:1999Q4 \(36 periods\)"),
        (
            posterior(data=DATA.assign(first=DATA["first"] - 1)),
            "differently, in first; mean of first",
        ),
        (posterior(presample=2), "first periods, 0 against 2"),
    ):
        with pytest.raises(InputError, match=words):
            hcest.compare(fit, short_fit(of=other))
    reordered = short_fit(of=posterior(data=DATA.iloc[:, ::-1]), draws=50)
    assert hcest.compare(fit, reordered).verdict().startswith("Rough only")


def test_blas_has_one_thread_during_a_fit_and_its_own_number_after(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    during = set()
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.setattr(CheckpointedRunner, "stage", lambda *_: during.update(threads()))
    with threadpool_limits(2, user_api="blas"):
        short_fit()
        assert (during, threads()) == ({1}, {2})
