from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.linalg

from hcest.errors import InputError
from hcest.loading import load_model
from hcest.posterior.build import build_posterior
from hcest.posterior.observed import checked_likelihood
from hcest.posterior.point import log_likelihood_at
from hcest.posterior.sample import Sample, read_sample
from hcest.statespace.fixed_gain import fixed_gain_filter
from hcest.statespace.kalman import kalman_filter
from hcest.statespace.likelihood import Likelihood
from hcest.statespace.state_space import StateSpace
from tests.references import dense_log_likelihood, error_point, reference, simulated

evaluate = jax.jit(Likelihood.evaluate, static_argnums=0)


def likelihood_of(name, observed, errors, presample=None, observables="per_capital"):
    model = load_model(name)
    return checked_likelihood(
        model, model.observables[observables], Sample(observed), errors, presample
    )


@pytest.mark.parametrize(
    "case", reference("us_bea_log_likelihood"), ids=lambda c: "-".join(list(c.values())[:4])
)
def test_both_filters_match_the_reference_on_us_data(case, shared):
    model = load_model(case["model"])
    chosen = model.observables[case["observables"]]
    observed = read_sample(model, chosen, shared / "data" / "us_bea.csv").observed
    likelihood = checked_likelihood(model, chosen, Sample(observed), "vecm")
    values = reference(case["model"])["points"][case["point"]]["parameters"]
    errors = error_point(case["model"], case["errors"])
    fast, _ = evaluate(likelihood, values, errors, observed.to_numpy())
    assert fast == pytest.approx(case["log_likelihood"], abs=1e-6)
    plain = log_likelihood_at(likelihood, observed, values, errors)
    assert plain == pytest.approx(case["log_likelihood"], abs=1e-6)


@pytest.mark.parametrize("name", ["hc", "rbc"])
def test_var1_matches_dynare_with_and_without_gaps(name):
    cases = [case for case in reference(name)["loglik"] if case["errors"] == "var1"]
    assert len(cases) == 6
    observables = {"yk": "per_capital", "y": "per_trend"}[reference(name)["observables"]["obs_y"]]
    for case in cases:
        observed = simulated(case["data"])
        values = reference(name)["points"][case["point"]]["parameters"]
        likelihood = likelihood_of(name, observed, "var1", observables=observables)
        value, _ = evaluate(likelihood, values, error_point(name, "var1"), observed.to_numpy())
        assert value == pytest.approx(case["dynare"], abs=1e-6)


def dense_from_dynare(name, observed, errors):
    """From Dynare's policy, so that it shares no code with the solver either."""
    point = reference(name)["points"]["mid"]
    policy = point["policy_klein"]
    rows = [{"output": "yk", "consumption": "ck", "hours": "u"}[series] for series in observed]
    Z, T, R = (
        np.array([policy["Z"][row] for row in rows]),
        *map(np.array, (policy["T"], policy["R"])),
    )
    d = observed.to_numpy() - [point["steady_state_log"][row] for row in rows]
    start = scipy.linalg.solve_discrete_lyapunov(T, R @ R.T)
    return dense_log_likelihood(Z, T, R, start, d, errors)


@pytest.mark.parametrize(
    ("kind", "data", "presample"),
    [
        ("vecm", "sim_hc.csv", 2),
        ("vecm", "sim_hc.csv", 5),
        ("vecm", "sim_hc_missing.csv", 2),
        ("var1", "sim_hc.csv", 2),
        ("var1", "sim_hc_missing_first.csv", 0),
        ("white", "sim_hc.csv", 0),
    ],
)
def test_equals_the_dense_normal_density(kind, data, presample):
    observed = simulated(data).iloc[:110]
    errors = error_point("hc", "vecm2" if kind == "vecm" else "var1")
    errors = {"Sigma": errors["Sigma"]} if kind == "white" else errors
    expected = dense_from_dynare("hc", observed, errors)
    if presample > 2 * (kind == "vecm"):
        expected -= dense_from_dynare("hc", observed.iloc[:presample], errors)
    likelihood = likelihood_of("hc", observed, kind, presample)
    values = reference("hc")["points"]["mid"]["parameters"]
    value, _ = evaluate(likelihood, values, errors, observed.to_numpy())
    assert value == pytest.approx(expected, abs=1e-6)
    assert log_likelihood_at(likelihood, observed, values, errors) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize(
    ("kind", "presample", "irregular"),
    [
        ("vecm", 2, {"exclude": "2006Q1:2006Q3"}),
        ("vecm", 3, {"scales": {"periods": "2006Q1:2006Q2", "errors": True}}),
        ("var1", 0, {"exclude": "2008Q4", "scales": {"periods": "2007Q1"}}),
    ],
)
def test_late_gaps_and_scales_leave_the_earlier_periods_to_the_fixed_gain(
    kind, presample, irregular
):
    posterior = build_posterior("rbc", errors=kind, presample=presample, **irregular)
    likelihood, observed = posterior.density.likelihood, posterior.observed.to_numpy()
    assert 168 <= likelihood.regular_periods <= 172
    values = reference("rbc")["points"]["mid"]["parameters"]
    errors = error_point("rbc", "vecm2" if kind == "vecm" else "var1")
    space = jax.jit(likelihood.solve)(values)[1]

    def plain(*arguments):
        return likelihood.by_period(*arguments).sum()

    found, expected = (
        jax.jit(jax.value_and_grad(lambda *x, f=f: f(*x, observed), (0, 1)))(space, errors)
        for f in (likelihood.total, plain)
    )
    assert found[0] == pytest.approx(float(expected[0]), rel=1e-11, abs=1e-8)
    slopes = [
        [x.level, x.Z, x.T, x.R, e["Sigma"] + e["Sigma"].T] for _, (x, e) in (found, expected)
    ]
    for ours, theirs in zip(*slopes, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7 * np.abs(theirs).max())


def test_output_alone_needs_no_errors():
    model, observed = load_model("rbc"), simulated("sim_rbc.csv")[["output"]]
    # With no errors to take up a gap, the data must lie near this point's steady state.
    observed += reference("rbc")["points"]["mid"]["steady_state_log"]["yk"] - observed.mean()
    alone = replace(
        model.observables["per_capital"],
        measure=lambda past, now, p: {"output": jnp.log(now.y / past.k)},
    )
    likelihood = checked_likelihood(model, alone, Sample(observed), "none")
    values = reference("rbc")["points"]["mid"]["parameters"]
    value, _ = evaluate(likelihood, values, {}, observed.to_numpy())
    assert value == pytest.approx(dense_from_dynare("rbc", observed, {}), abs=1e-6)


def test_stochastic_singularity_is_refused():
    observed = simulated("sim_rbc.csv")
    words = r"3 observables \(output, consumption, hours\) are driven by 1 effective shock,"
    with pytest.raises(InputError, match=words):
        likelihood_of("rbc", observed, "none")
    with pytest.raises(InputError, match=words):
        white = likelihood_of("rbc", observed, "white")
        log_likelihood_at(white, observed, {}, {"Sigma": np.zeros((3, 3))})


def test_unit_roots_have_no_stationary_start():
    observed, errors = simulated("sim_rbc.csv"), {"Sigma": 1e-5 * np.eye(3)}
    white = likelihood_of("rbc", observed, "white")
    with pytest.raises(InputError, match=r"1 unit root, which makes .*\ba nonstationary.*diffuse"):
        log_likelihood_at(white, observed, {"rho_a": 1.0}, errors)
    with pytest.raises(InputError, match="VECM errors have unit roots"):
        likelihood_of("rbc", observed, "vecm", presample=0)
    solution, space, _ = jax.jit(white.solve)({})
    a = solution.Z[white.model.variables.index("a")]
    assert a @ space.covariance @ a == pytest.approx(0.00395299, abs=5e-9)


def test_a_gap_in_the_first_two_quarters_is_refused_under_vecm():
    observed = simulated("sim_hc_missing_first.csv")
    observed.index = pd.period_range("1964Q1", periods=180, freq="Q")
    with pytest.raises(InputError, match="'output' is missing in 1964Q1"):
        likelihood_of("hc", observed, "vecm")


def test_the_constant_counts_every_value_and_an_empty_quarter_nothing():
    zero = np.zeros((1, 1))
    Z, level = np.zeros((3, 1)), np.zeros(3)
    system = StateSpace(level, level, Z, zero, zero, zero[0], zero, H=np.eye(3), cross=Z.T)
    w, seen = np.zeros((180, 3)), np.ones((180, 3), bool)
    terms = jax.jit(lambda seen: kalman_filter(system, w, seen).terms)
    assert terms(seen).sum() == pytest.approx(-496.2268, abs=1e-4)
    assert jax.jit(fixed_gain_filter)(system, w).total == pytest.approx(-496.2268, abs=1e-4)
    seen[7, 1] = False
    assert terms(seen).sum() == pytest.approx(-496.2268 + 0.918939, abs=1e-4)
    seen[9] = False
    assert terms(seen)[9] == 0


def test_scaling_everything_by_100_costs_540_ln_100():
    observed, errors = simulated("sim_rbc.csv"), error_point("rbc", "var1")
    likelihood = likelihood_of("rbc", observed, "var1")

    @jax.jit
    def total(unit):
        space = likelihood.solve({})[1]
        scaled = space._replace(level=unit * space.level, Z=unit * space.Z)
        of_errors = {**errors, "Sigma": unit**2 * errors["Sigma"]}
        return likelihood.total(scaled, of_errors, unit * observed.to_numpy())

    assert total(1.0) - total(100.0) == pytest.approx(2486.792, abs=1e-3)


def test_the_fixed_gain_filter_equals_the_plain_one_on_random_systems():
    rng = np.random.default_rng(0)
    fast = jax.jit(lambda space, w: fixed_gain_filter(space, w).total)
    plain = jax.jit(lambda system, w: kalman_filter(system, w, np.ones(w.shape, bool)).terms.sum())
    for radius in rng.choice([0.1, 0.9, 0.9999, 1.0, 1.01], 200):
        T, first = rng.standard_normal((2, 4, 4))
        T *= radius / np.abs(np.linalg.eigvals(T)).max()
        root = (
            rng.standard_normal((6, 3)) * np.repeat([10 ** rng.uniform(-3, 0), 1], [4, 2])[:, None]
        )
        noise = root @ root.T
        system = StateSpace(
            np.zeros(2), np.zeros(2), rng.standard_normal((2, 4)), T, root[:4],
            rng.standard_normal(4), first @ first.T, H=noise[4:, 4:], cross=noise[:4, 4:],
        )  # fmt: skip
        w = rng.standard_normal((77, 2))
        assert fast(system, w) == pytest.approx(float(plain(system, w)), rel=1e-8)
