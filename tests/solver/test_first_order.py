import itertools
from dataclasses import replace

import jax
import numpy as np
import pytest
import scipy.linalg

import hcest
from hcest.errors import InputError
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.posterior.structural import StructuralPrior
from hcest.solver.first_order import solve_first_order
from hcest.solver.linearise import linearise
from hcest.status import Status
from tests.references import reference


@pytest.mark.parametrize("name", ["hc", "rbc"])
@pytest.mark.parametrize("point", ["table3", "mid"])
def test_matches_dynare(name, point):
    expected = reference(name)["points"][point]
    solved = hcest.solve(name, expected["parameters"])
    irf, fevd = solved.irf(), solved.fevd().sel(horizon=reference(name)["horizons"])
    names = {variable: variable for variable in solved.steady_state.index}
    for variable in names:
        assert solved.steady_state[variable] == pytest.approx(
            expected["steady_state_level"][variable], rel=1e-10
        )
    if name == "hc":
        names |= {"y_level": "Y_lev", "c_level": "C_lev", "i_level": "I_lev"}
    for (ours, theirs), shock in itertools.product(names.items(), expected["irf"]):
        np.testing.assert_allclose(irf.loc[shock, ours], expected["irf"][shock][theirs], atol=1e-10)
        shares = np.array(expected["variance_decomposition"][theirs][shock], float)
        np.testing.assert_allclose(fevd.loc[shock, ours], shares, atol=1e-8)


def test_a_passing_shock_moves_hc_levels_for_good():
    expected = reference("hc")["points"]["table3"]["long_run"]
    irf = hcest.solve("hc").irf(5000)
    for shock, limit in expected.items():
        assert float(irf.loc[shock, "y_level", 4999]) == pytest.approx(limit, abs=1e-9)


def qz_policy(past, now, lead, shock):
    """x_t = P x_(t-1) + Q eps_t from the stable deflating subspace, and its dimension."""
    n = len(now)
    zero, one = np.zeros((n, n)), np.eye(n)
    *_, top, bottom, _, Z = scipy.linalg.ordqz(
        np.block([[zero, one], [-past, -now]]),
        np.block([[one, zero], [zero, lead]]),
        sort=lambda top, bottom: np.abs(top) <= (1 + 1e-6) * np.abs(bottom),
    )
    stable = int((np.abs(top) <= (1 + 1e-6) * np.abs(bottom)).sum())
    if stable != n:
        return None, None, stable
    P = Z[n:, :n] @ np.linalg.inv(Z[:n, :n])
    return P, -np.linalg.solve(now + lead @ P, shock), stable


@pytest.mark.parametrize("name", ["hc", "rbc"])
def test_agrees_with_qz_over_the_prior_box_and_at_every_corner(name):
    model = load_model(name)
    sampled = StructuralPrior(model).sampled
    low, high = np.array([prior.support for prior in sampled.values()]).T
    # The size of a shock does not enter the policy, so its corners would only repeat.
    ends = [(0.5,) if key.startswith("sigma_") else (0, 1) for key in sampled]
    places = np.vstack(
        [list(itertools.product(*ends)), np.random.default_rng(0).random((500, len(sampled)))]
    )

    def solve(x):
        solution = solve_first_order(model, dict(zip(sampled, x, strict=True)))
        return solution, linearise(model, solution.values, solution.steady_state)[:4]

    solutions, blocks = jax.device_get(jax.jit(jax.vmap(solve))(low + places * (high - low)))
    assert (solutions.status == Status.OK).all()
    for index in range(len(places)):
        P, Q, _ = qz_policy(*(block[index] for block in blocks))
        Z = solutions.Z[index]
        np.testing.assert_allclose(Z @ solutions.from_past[index], P, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(Z @ solutions.from_shocks[index], Q, rtol=1e-8, atol=1e-8)


def new_keynesian(past, now, nxt, eps, p):
    return {
        "demand": now.y - nxt.y + now.r - nxt.pi - now.d,
        "Phillips": now.pi - 0.99 * nxt.pi - p.kappa * now.y,
        "Taylor": now.r - p.smoothing * past.r - (1 - p.smoothing) * p.phi * now.pi,
        "shock": now.d - p.rho * past.d - eps.e,
    }


NAMES = ("y", "pi", "r", "d")
NEW_KEYNESIAN = Model(
    "nk", NAMES, ("e",), new_keynesian, dict(kappa=0.1, smoothing=0.5, phi=1.5, rho=0.8),
    steady_state=lambda p: dict.fromkeys(NAMES, 0.0),
)  # fmt: skip


def test_statuses_agree_with_the_root_count():
    draws = np.random.default_rng(1).uniform([0.01, 0, 0.2, 0], [1, 0.9, 2, 1.3], (400, 4))

    def solve(x):
        solution = solve_first_order(
            NEW_KEYNESIAN, dict(zip(NEW_KEYNESIAN.parameters, x, strict=True))
        )
        return solution.status, linearise(NEW_KEYNESIAN, solution.values, solution.steady_state)[:4]

    statuses, blocks = jax.device_get(jax.jit(jax.vmap(solve))(draws))
    for index, (_, _, phi, rho) in enumerate(draws):
        if phi < 1 < rho:  # the count is right, but the explosive root is the shock's
            assert statuses[index] != Status.OK
            continue
        expected = {3: Status.NO_STABLE_SOLUTION, 4: Status.OK, 5: Status.INDETERMINATE}
        assert statuses[index] == expected[qz_policy(*(block[index] for block in blocks))[2]]
        assert (statuses[index] == Status.OK) == (phi > 1 > rho)


def test_solves_an_equation_that_has_only_leads():
    def equations(past, now, nxt, eps, p):
        return {
            "expectation": nxt.x - 2 * nxt.k,
            "definition": now.z - now.x - now.a,
            "shock": now.a - 0.5 * past.a - eps.e,
            "lag": now.k - past.z,
        }

    model = Model("leads", list("xzak"), ["e"], equations, {}, lambda p: dict.fromkeys("xzak", 0.0))
    # E x' = 2 (x + a), so x = -2 / (2 - 0.5) a.
    assert float(hcest.solve(model).irf().loc["e", "x", 0]) == pytest.approx(-4 / 3)


@pytest.mark.parametrize(
    ("model", "parameters", "words"),
    [
        ("rbc", {"rho_a": 1.05}, "no stable solution: 3 roots .* for 2 .*1.05.*rho_a = 1.05"),
        (NEW_KEYNESIAN, {"phi": 0.5}, "indeterminate: 1 roots? .* for 2"),
        ("hc", {"B": 0.011}, "no steady state.*must be positive"),
        ("hc", {"alpha": 1.5}, "alpha = 1.5 is impossible"),
        ("hc", {"sigma_a": -1}, "at least 0"),
        ("hc", {"alpah": 0.3}, "Did you mean 'alpha'"),
        ("hc", {"alpha": "0.3"}, "must be a finite number"),
        ("hc", {"alpha": float("nan")}, "must be a finite number"),
        ("rcb", {}, "Did you mean 'rbc'"),
        (
            replace(NEW_KEYNESIAN, steady_state=lambda p: dict(y=1.0, pi=0.0, r=0.0, d=0.0)),
            {},
            r"'Phillips' \(residual -0.1\)",
        ),
    ],
)
def test_failures_are_explained(model, parameters, words):
    with pytest.raises(InputError, match=words):
        hcest.solve(model, parameters)


def test_derived_parameters_follow_every_point_and_have_derivatives():
    rbc = load_model("rbc")
    values = {name: value for name, value in rbc.parameters.items() if name != "beta"}
    model = replace(
        rbc, parameters={**values, "r": 0.01}, priors={}, limits={},
        derived=lambda p: {"beta": 1 / (1 + p.r)},
    )  # fmt: skip

    @jax.jit
    @jax.value_and_grad
    def response(r):
        solution = solve_first_order(model, {"r": r})
        return (solution.Z @ solution.R)[0, 0]

    for r, beta in ((0.01, 0.990099), (0.02, 0.980392)):
        direct = hcest.solve("rbc", {"beta": beta}).irf().loc["eps_a", "y", 0]
        value, slope = response(r)
        assert value == pytest.approx(float(direct), rel=1e-5)
        difference = response(r + 1e-6)[0] - response(r - 1e-6)[0]
        assert slope == pytest.approx(float(difference) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_sparse_jacobian_and_its_derivative_have_their_closed_forms(seed):
    n, rng = 24, np.random.default_rng(seed)
    names = [f"x{i}" for i in range(n)]
    # past, now, next; one dense row, so that some columns can share no direction.
    weights = rng.uniform(-0.5, 0.5, (3, n, n)) * (rng.random((3, n, n)) < 0.06)
    weights[1, 0, : n // 2] = 0.1
    np.fill_diagonal(weights[1], 0)

    def equations(past, now, nxt, eps, p):
        rows = {name: -now[name] for name in names}
        for date, i, j in zip(*np.nonzero(weights), strict=True):
            x = (past, now, nxt)[date][names[j]]
            rows[names[i]] += weights[date, i, j] * jax.numpy.sin(p.a * x)
        return rows | {"x3": rows["x3"] + p.a**2 * eps.e}

    model = Model("sparse", names, ["e"], equations, {"a": 0.7})
    linear, slope = jax.jit(
        lambda a: jax.jvp(lambda a: linearise(model, {"a": a}, np.zeros(n))[:4], (a,), (1.0,))
    )(0.7)
    expected = 0.7 * weights
    expected[1] -= np.eye(n)
    np.testing.assert_allclose(linear[:3], expected, atol=1e-15)
    np.testing.assert_allclose(slope[:3], weights, atol=1e-15)
    np.testing.assert_allclose(
        [linear[3], slope[3]], np.outer([0.49, 1.4], np.eye(n)[3])[..., None]
    )
