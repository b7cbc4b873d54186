import json

import numpy as np
import pandas as pd
import pytest

from hcest.data import read_table, to_csv
from hcest.errors import InputError
from hcest.files import to_json
from hcest.models.gong_greiner_semmler import model_1, model_2
from hcest.models.model import Names
from hcest.papers import gong_greiner_semmler as paper
from hcest.papers.gong_greiner_semmler import claims, estimators, recovery, samples
from hcest.papers.gong_greiner_semmler.dynamics import Economy, trend_growth
from hcest.papers.request import Request
from hcest.solver.second_order import decision_rule
from tests.release.recorded import assert_keeps_keys

TRUTH = model_1.parameters


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("gong")
    return out, json.loads(to_json(paper.replicate(Request(out, quick=True)).json))


@pytest.fixture(scope="module")
def smooth():
    return samples.simulated(TRUTH)


@pytest.fixture(scope="module")
def table(run):
    return read_table(run[0] / "simulated_data.csv")


def test_every_cell_has_its_expected_verdict(run):
    out, result = run
    assert [result[key] for key in ("reproduced", "errata", "unexplained")] == [9, 5, 0]
    cells = pd.read_csv(out / "cells.csv")
    assert cells.loc[cells["table"].str.startswith("Table"), "recomputed"].isna().all()


def test_what_is_not_identified_is_named_and_not_shown(run):
    out, result = run
    assert result["not_identified"] == {
        "0": ["A", "delta_h", "mu_h"],
        "II.1": ["A", "zeta"],
        "II.3": ["kappa", "p1", "p2", "delta_h"],
    }
    estimates = pd.read_csv(out / "estimates.csv")
    assert list(estimates["estimate"].notna()) == list(estimates["status"] == "estimated")
    assert (pd.read_csv(out / "equally_good_solutions.csv")["largest moment"] < 1e-12).all()


def test_steady_state_and_roots_equal_a_second_implementation():
    economy = claims.economies(paper.PUBLISHED.values())["Model II, Germany"]
    x = economy.steady_state()
    expected = [0.9495390452, 1.7310445487, 0.1263090195, 0.9980956613]
    assert [x[name] for name in "khcu"] == pytest.approx(expected, abs=1e-8)
    roots = [-0.0565686587, -0.0054747365, 0.0314747471, 0.0825683465]
    assert economy.roots() == pytest.approx(roots, abs=1e-8)


@pytest.mark.parametrize("model", [model_1, model_2])
def test_engine_has_the_same_stable_roots(model):
    rule = decision_rule(model)
    roots = np.sort(np.linalg.eigvals(rule.first[rule.lagged, : len(rule.lagged)]).real)
    np.testing.assert_allclose(roots[-2:] - 1, Economy(model.parameters).roots()[:2], atol=1e-9)


def test_direct_maximisation_sides_with_the_derived_equation_13():
    derived, printed, direct = claims.study_time_paths().values()
    assert np.abs(derived - direct).max() < 1e-5
    assert printed[0] - direct[0] > 0.008


def test_steps_recover_the_truth_only_from_true_presets(smooth):
    free = ["s", "A", "rho", "sigma", *estimators.EDUCATION]
    start = {**TRUTH, **{name: 1.1 * TRUTH[name] for name in free}}
    true_presets = {name: TRUTH[name] for name in ("rho", "sigma")}
    found = estimators.papers_steps(smooth, start, true_presets)[-1].values
    assert found == pytest.approx(TRUTH, abs=1e-5)
    biased = estimators.papers_steps(smooth, start)[-1].values
    assert [biased[name] for name in free[:4]] == pytest.approx(
        [0.29443, 0.06431, 0.01211, 1.37763], abs=1e-3
    )


def test_presets_tie_rho_to_sigma(smooth):
    sample = smooth.with_noise(np.random.default_rng(0))
    found = estimators.papers_steps(sample, TRUTH)[1].values
    assert found["rho"] == pytest.approx(0.01 + (2 - found["sigma"]) * sample.growth["c"].mean())


def test_joint_estimator_recovers_every_parameter_with_honest_errors():
    sample, rng = samples.simulated(TRUTH, recovery.CYCLE), np.random.default_rng(0)
    steps = [estimators.joint(sample.with_noise(rng, 0.1), TRUTH) for _ in range(40)]
    t = np.array([[(s.values[name] - TRUTH[name]) / s.se[name] for name in s.free] for s in steps])
    assert (np.abs(t.mean(axis=0)) < 4 / np.sqrt(40)).all()
    np.testing.assert_allclose(t.std(axis=0), 1, atol=4 / np.sqrt(80))


def test_gmm_errors_equal_the_spread_of_its_estimates(smooth):
    rng = np.random.default_rng(0)
    steps = [
        estimators.gmm("I.1", estimators.residuals(smooth.with_noise(rng), "kc"), TRUTH, ("s", "A"))
        for _ in range(200)
    ]
    spread = np.std([step.values["s"] for step in steps])
    assert np.mean([step.se["s"] for step in steps]) == pytest.approx(spread, rel=0.2)


def test_trend_variant_follows_its_recursion():
    p, theta = (
        Names("parameter", dict(kappa0=0.036, p2=0.2, delta_h=0.007, nu=0.039, beta=0.989)),
        1,
    )
    for growth in trend_growth(p, np.full(30, 0.9)):
        assert growth == pytest.approx(0.036 / theta * 0.1**0.2 - 0.007)
        theta = 0.989 * theta + 0.039


def test_stocks_grow_with_flows_that_grow_steadily():
    flow = 3 * 1.01 ** np.arange(50)
    np.testing.assert_allclose(samples.perpetual_inventory(flow), flow / 0.035, rtol=2e-3)
    h = samples.human_capital(flow)
    np.testing.assert_allclose(h, 1.01 ** (0.62 * np.arange(50)), rtol=1e-3)


def test_yearly_series_are_interpolated(table):
    yearly = table.copy()
    yearly.loc[table.index.quarter != 2, samples.YEARLY] = np.nan
    filled = samples.checked_table(yearly)
    assert str(filled.index[0]) == "1962Q2" and filled.index[-1].quarter == 2
    np.testing.assert_allclose(filled["degrees"], table.loc[filled.index, "degrees"], rtol=0.01)


def test_units_change_a_alone(table):
    flows = table.drop(columns=samples.STOCKS)
    other = flows.assign(**{name: 1e6 * flows[name] for name in ("consumption", "investment")})
    trend = claims.estimates_in(paper.PUBLISHED.values(), "Table 4", "US")
    one, two = (
        paper.estimate_all(x, trend).set_index(["step", "parameter"]) for x in (flows, other)
    )
    rows = [("I.1", "s"), ("I.2", "rho"), ("I.2", "sigma")]
    np.testing.assert_allclose(
        one.loc[rows, "estimate"], two.loc[rows, "estimate"], equal_nan=False
    )


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda x: x.drop(columns="degrees"), "degrees"),
        (lambda x: x.assign(degrees=x.employment), "same units"),
        (lambda x: x.assign(education=x.education.where(x.index < "1964Q1")), "in common"),
        (lambda x: x.assign(employment=x.employment.where(x.index != "1970Q2")), "1970Q2"),
        (lambda x: x.drop(columns="capital").assign(investment=0.9 ** np.arange(139)), "shrinks"),
    ],
)
def test_bad_data_are_refused_before_anything_is_written(tmp_path, table, spoil, message):
    (tmp_path / "data.csv").write_text(to_csv(spoil(table)))
    with pytest.raises(InputError, match=message):
        paper.replicate(Request(tmp_path / "out", data=tmp_path / "data.csv"))
    assert not (tmp_path / "out").exists()


def test_impossible_values_are_refused():
    with pytest.raises(InputError, match="only if p1 < 1"):
        Economy({**TRUTH, "p1": 1.0}).steady_state()


def test_the_released_keys_and_files_are_kept(run):
    assert_keeps_keys("replicate gong-greiner-semmler", run[1])
    assert_keeps_keys("replicate gong-greiner-semmler, folder", run[0])
