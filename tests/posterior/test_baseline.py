"""A model without its shocks, against normal densities that are written out in full."""

import json
from contextlib import chdir
from dataclasses import replace
from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hcest
from hcest import dynare
from hcest.report.analyses import ANALYSES, NO_RESPONSES
from hcest.report.fit_page import fit_page
from hcest.report.view import FitView, Options
from hcest.runs.config import read_config
from hcest.runs.record import record_posterior
from hcest.status import Status
from tests.references import dense_log_likelihood
from tests.release.outputs import run

PERIODS = 12
DATA = pd.DataFrame(np.random.default_rng(0).normal(1, 0.5, (PERIODS, 2)), columns=["a", "b"])
SIGMA = np.array([[0.3, 0.1], [0.1, 0.2]])
LAG = np.array([[0.5, 0.2], [-0.1, 0.3]])
ERRORS = {
    "var1": {"Sigma": SIGMA, "D": LAG},
    "vecm": {"Sigma": SIGMA, "Gamma": LAG, "alpha_v": np.r_[-0.2, 0.1], "beta_v": np.r_[1, -0.5]},
}
OBSERVABLES = hcest.Observables(
    lambda past, now, p: {"a": now.x, "b": 2 * now.x}, drift=lambda p: {"b": 0.01}
)
MODEL = hcest.Model(
    name="ar",
    variables=["x"],
    shocks=["e"],
    equations=lambda past, now, nxt, eps, p: {
        "x": now.x - jnp.sqrt(p.m) - p.rho * (past.x - jnp.sqrt(p.m)) - eps.e
    },
    parameters={"m": 0.49, "rho": 0.5},
    steady_state=lambda p: {"x": jnp.sqrt(p.m)},
    priors={"m": hcest.priors.normal(1, 1), "rho": hcest.priors.uniform(0, 2)},
    observables={"both": OBSERVABLES},
)


@pytest.mark.parametrize(("errors", "gaps"), [("var1", False), ("vecm", False), ("vecm", True)])
def test_the_likelihood_is_the_errors_density_wherever_there_is_a_steady_state(errors, gaps):
    data = DATA.copy()
    if gaps:
        data.iloc[5, 0] = np.nan
    posterior = hcest.build_posterior(MODEL, data, errors=errors, no_shocks=True)
    evaluate = jax.jit(posterior.density.likelihood.evaluate)

    def at(m, rho):
        return evaluate({"m": m, "rho": rho}, ERRORS[errors], data.to_numpy())

    d = data.to_numpy() - [0.7, 1.4] - np.outer(np.arange(PERIODS), [0, 0.01])
    zero = np.zeros((1, 1))
    dense = dense_log_likelihood(np.zeros((2, 1)), zero, zero, zero, d, ERRORS[errors])
    # The second root is explosive, which does not matter to a model that is never disturbed.
    for rho in (0.5, 1.5):
        assert float(at(0.49, rho)[0]) == pytest.approx(dense, abs=1e-9)
    assert at(-1.0, 0.5) == (-np.inf, Status.NO_STEADY_STATE)


def test_a_diffuse_level_stays_unknown_so_that_the_baseline_still_compares():
    observables = hcest.Observables(
        lambda past, now, p: {"a": now.x},
        error_covariance=lambda p: p.m * jnp.eye(1),
        start="diffuse",
    )
    walk = replace(
        MODEL,
        equations=lambda past, now, nxt, eps, p: {"x": now.x - past.x - eps.e},
        observables={"a": observables},
    )
    likelihood = hcest.build_posterior(walk, DATA, no_shocks=True).density.likelihood
    found = jax.jit(likelihood.evaluate)({"m": 0.3}, {}, DATA[["a"]].to_numpy())[0]
    since_first = DATA["a"].to_numpy()[1:] - DATA["a"][0]
    given_first = stats.multivariate_normal.logpdf(since_first, cov=0.3 * (np.eye(PERIODS - 1) + 1))
    assert float(found) == pytest.approx(given_first - np.log(2 * np.pi) / 2, abs=1e-9)


def test_a_baseline_needs_measurement_errors():
    with pytest.raises(hcest.InputError, match=r"needs measurement errors.*--errors vecm"):
        hcest.build_posterior(MODEL, DATA, no_shocks=True)


def test_the_config_key_makes_a_baseline_and_only_a_baseline_records_it(tmp_path):
    path = tmp_path / "config.toml"
    path.write_text('no_shocks = true\nerrors = "white"\n[fixed]\nrho = 0.1')
    record = record_posterior(read_config(path).posterior(MODEL, DATA))
    assert (record["model"], record["no_shocks"]) == ("ar-no-shocks", True)
    assert record["fixed"] == {"rho": 0.1}
    assert "no_shocks" not in record_posterior(hcest.build_posterior(MODEL, DATA, errors="white"))
    path.write_text('no_shocks = "yes"')
    with pytest.raises(hcest.InputError, match="true or false"):
        read_config(path)


MOD_FILE = """
var x a;
varexo e;
parameters m;
m = 0;
model(linear);
x = 0.8 * x(-1) + e;
a = m + x;
end;
steady_state_model; x = 0; a = m; end;
varobs a;
shocks; var e; stderr 1; var a; stderr 0.5; end;
estimated_params; m, normal_pdf, 0, 2; end;
estimation(datafile='data.csv');
"""
ESTIMATE = "estimate mean.mod --no-shocks --chains 1 --config short.toml --json"
FOLDER = "results/mean-no-shocks-varobs-nuts"


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    """Of a baseline whose errors are the file's own. The file is read, and so compiled, once."""
    read_mod = dynare.read_mod
    read_once = cache(lambda path: read_mod(path))
    with chdir(tmp_path_factory.mktemp("baseline")), pytest.MonkeyPatch.context() as patch:
        patch.setattr(dynare, "read_mod", lambda path, _=None: read_once(Path(path).resolve()))
        Path("mean.mod").write_text(MOD_FILE)
        Path("short.toml").write_text("draws = 400\n[nuts]\nwarmup = 100")
        DATA.to_csv("data.csv", index=False)
        yield run(ESTIMATE)[1]


def test_the_evidence_is_the_closed_form(summary):
    exact = stats.multivariate_normal.logpdf(DATA["a"], cov=0.25 * np.eye(PERIODS) + 4)
    found = summary["log_marginal_likelihood"]
    assert abs(found["bridge"]["value"] - exact) < 4 * found["bridge"]["se"] < 0.1
    assert found["laplace"]["value"] == pytest.approx(exact, abs=1e-6)
    at_zero = run("loglik mean.mod --no-shocks --json")[1]["log_likelihood"]
    assert at_zero == pytest.approx(stats.norm.logpdf(DATA["a"], 0, 0.5).sum(), abs=1e-9)


def test_it_resumes_in_a_folder_of_its_own_and_only_as_a_baseline(summary):
    assert json.loads(Path(FOLDER, "summary.json").read_text())["no_shocks"]
    assert run(f"{ESTIMATE} --resume")[1]["parameters"] == summary["parameters"]
    with_shocks = ESTIMATE.replace(" --no-shocks", "").removesuffix(" --json")
    assert run(f"{with_shocks} --out {FOLDER} --resume")[0] == 2


def test_it_reopens_and_every_analysis_has_numbers(summary, monkeypatch):
    fit, options = hcest.load(FOLDER), Options(draws=8)
    results = {name: analyse(FitView(fit, options)) for name, analyse in ANALYSES.items()}
    for name, result in results.items():
        assert not result.table.isna().any(axis=None), name
        monkeypatch.setitem(ANALYSES, name, lambda view, result=result: result)
    assert not results["irf"].table[["median", "upper_unit"]].any(axis=None)
    assert (results["fevd"].table.query("source == 'errors'")["median"] == 1).all()
    assert "shock" not in set(results["smooth"].table["kind"])
    page = repr(fit_page(fit, options=options))
    for words in ("It is a baseline", NO_RESPONSES[-30:], "--no-shocks"):
        assert words in page
