from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hcest
from hcest.errors import InputError
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.solver.linear_system import LinearSystem
from hcest.solver.repeated_roots import policy_with_repeated_roots
from hcest.solver.schur import merge_repeated
from hcest.solver.second_order import decision_rule, mean_deviation
from hcest.solver.structure import structure
from hcest.status import Status

LAGS = 8
CYCLE = [np.exp(0.7j), np.exp(-0.7j)]
SOLVABLE = {
    "double": [1, 1],
    "triple": [1, 1, 1],
    "fourfold": [1, 1, 1, 1],
    "double with a stable root": [1, 1, 0.999],
    "triple with a stable root": [1, 1, 1, 0.95],
    "double at -1": [-1, -1],
    "triple at -1": [-1, -1, -1],
    "seasonal": [1, -1, 1j, -1j],
    "seasonal twice": [1, -1, 1j, -1j] * 2,
    "airline": [1, 1, -1, 1j, -1j],
    "cycle twice": CYCLE * 2,
    "cycle three times": CYCLE * 3,
    "stable double": [0.99999] * 2,
    "stable triple": [0.9999] * 3,
    "ordinary": [0.5, 0.2],
}


def present_value(ar, beta):
    """x is autoregressive and p = beta E p' + x. The variables are x, its lags, and p."""
    now = jnp.eye(LAGS + 1).at[-1, 0].set(-1)
    on_states = -jnp.vstack([ar, jnp.eye(LAGS - 1, LAGS), jnp.zeros(LAGS)])
    last = jnp.eye(LAGS + 1)[-1:]
    # The equations are mixed, so that no arithmetic is exact. That of p is added to no other:
    # p can be 1e8 times x, so the rounding of its coefficient would move the true roots.
    mix = np.linalg.qr(np.random.default_rng(0).normal(size=(LAGS + 1, LAGS + 1)))[0]
    mix[1:, -1] = 0
    return LinearSystem(
        mix @ now, mix @ on_states, jnp.eye(LAGS, LAGS + 1), -beta * mix @ last.T, last
    )


def closed_form(ar, beta):
    T = jnp.vstack([ar, jnp.eye(LAGS - 1, LAGS)])
    return jnp.vstack([T, jnp.linalg.solve(jnp.eye(LAGS) - beta * T, T)[:1]])


def coefficients(roots):
    return np.pad(-np.poly(roots).real[1:], (0, LAGS - len(roots)))


def with_gradient(policy):
    def loading(ar, beta):
        Z, status = policy(ar, beta)
        return Z[-1, 0], (Z, status)

    return jax.jit(jax.vmap(jax.grad(loading, (0, 1), has_aux=True)))


SOLVE = with_gradient(lambda *point: policy_with_repeated_roots(present_value(*point)))
EXACT = with_gradient(lambda *point: (closed_form(*point), 0))


def solved(function, roots, beta):
    found = function(coefficients(roots)[None], np.array([beta]))
    return jax.tree.map(lambda leaf: np.asarray(leaf[0]), found)


@pytest.mark.parametrize("beta", [0.0, 0.5, 0.99])
@pytest.mark.parametrize("name", SOLVABLE)
def test_policy_and_gradient_equal_the_closed_form(name, beta):
    slopes, (Z, status) = solved(SOLVE, SOLVABLE[name], beta)
    exact_slopes, (exact, _) = solved(EXACT, SOLVABLE[name], beta)
    assert status == Status.OK
    # The present value divides by the lag polynomial at beta, which magnifies rounding errors.
    size = np.abs(exact).max()
    np.testing.assert_allclose(Z[:-1], exact[:-1], rtol=0, atol=1e-13)
    np.testing.assert_allclose(Z[-1], exact[-1], rtol=0, atol=1e-13 * size**2)
    found, expected = np.append(*slopes), np.append(*exact_slopes)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * size * abs(expected).max())


@pytest.mark.parametrize(
    ("roots", "beta", "expected"),
    [
        ([1.00001], 0.9, Status.NO_STABLE_SOLUTION),
        ([1.00001, 1], 0.9, Status.NO_STABLE_SOLUTION),
        ([1.00001, 0.99999], 0.9, Status.NO_STABLE_SOLUTION),
        ([1.00001, 1, 1], 0.9, Status.NO_STABLE_SOLUTION),
        ([1.00001] * 2, 0.9, Status.NO_STABLE_SOLUTION),
        ([1.00001] * 3, 0.9, Status.NO_STABLE_SOLUTION),
        ([-1.00001, 1, 1, 1], 0.9, Status.NO_STABLE_SOLUTION),
        ([1.0001, 1, 0.9999], 0.9, Status.NO_STABLE_SOLUTION),
        ([1, 1], 1.0, Status.INDETERMINATE),
        ([1, 1], 1.01, Status.INDETERMINATE),
        ([1, 1, 1], 1.0, Status.INDETERMINATE),
        ([1, 1, 1], -1.0, Status.INDETERMINATE),
        ([1, 1, 1], 2.0, Status.INDETERMINATE),
    ],
)
def test_failures_keep_their_true_status(roots, beta, expected):
    assert solved(SOLVE, roots, beta)[1][1] == expected


def test_it_lowers_for_a_gpu_without_calling_a_library():
    traced = SOLVE.trace(np.zeros((1, LAGS)), np.zeros(1))
    assert "custom_call" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_only_a_model_with_chained_lags_compiles_the_schur_form():
    smooth_trend = load_model(Path(__file__).parents[1] / "cases" / "double_root.mod")
    assert structure(smooth_trend).has_chained_lags
    assert not structure(load_model("hc")).has_chained_lags


def hidden_trend(past, now, nxt, eps, p):
    """(1 - beta F) (1 - root L) (1 - L)^2 x = e, where every lag is in a block with a lead."""
    return {
        "difference": now.dx - now.x + past.x,
        "second difference": now.ddx - now.dx + past.dx,
        "innovation": now.u - now.ddx + p.root * past.ddx + p.feedback * now.x,
        "forward": now.u - p.beta * nxt.u - eps.e + p.feedback * now.x,
    }


NAMES = ("x", "dx", "ddx", "u")
HIDDEN_TREND = Model(
    "trend", NAMES, ("e",), hidden_trend, dict(root=1.0, beta=0.9, feedback=0.0),
    steady_state=lambda p: dict.fromkeys(NAMES, 0.0),
)  # fmt: skip


def test_a_triple_root_is_solved_in_a_model_that_shows_no_sign_of_it():
    assert not structure(HIDDEN_TREND).has_chained_lags
    h = np.arange(60)
    irf = hcest.solve(HIDDEN_TREND).irf()
    np.testing.assert_allclose(irf.loc["e", "x"], (h + 1) * (h + 2) / 2, rtol=1e-11)


@pytest.mark.parametrize(("root", "of_ddx"), [(1.0, np.nan), (0.5, 4 / 3)])
def test_only_stationary_variables_have_a_variance(root, of_ddx):
    variance = mean_deviation(decision_rule(HIDDEN_TREND, {"root": root}))[1]
    np.testing.assert_allclose(variance, [np.nan, np.nan, of_ddx, 1], rtol=1e-10)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"root": 1.00001}, "no stable solution: 2 roots"), ({"beta": 1.1}, "indeterminate: 0 roots")],
)
def test_failures_beside_a_repeated_root_are_explained(parameters, words):
    with pytest.raises(InputError, match=words):
        hcest.solve(HIDDEN_TREND, parameters)


def test_rounding_never_divides_a_repeated_root_between_the_stable_and_the_explosive():
    """One equation with three lags and two leads. The variables are x, two lags, and E x'."""
    solve, rng, eye = jax.jit(policy_with_repeated_roots), np.random.default_rng(0), np.eye(4)
    for _ in range(500):
        copies = [rng.choice([1, -1, 0.9999, 1.00001])] * rng.integers(1, 4)
        roots = np.append(copies, rng.choice([0.3, 0.8, -0.5, 1.2, -2, 3], 5 - len(copies)))
        c = np.poly(roots) / rng.uniform(10, 20)
        now = np.vstack([[c[2], 0, 0, c[1]], eye[1:]])
        on_states = np.vstack([c[3:], -np.eye(2, 3), np.zeros(3)])
        on_expectations = np.column_stack([c[0] * eye[0], -eye[3]])
        Z, status = solve(LinearSystem(now, on_states, eye[:3], on_expectations, eye[[3, 0]]))
        stable = roots[abs(roots) <= 1]
        if len(stable) == 3:
            assert status == Status.OK
            np.testing.assert_allclose(Z[0], -np.poly(stable)[1:], atol=1e-10)
        else:
            assert status == (
                Status.INDETERMINATE if len(stable) > 3 else Status.NO_STABLE_SOLUTION
            )


@pytest.mark.parametrize("unit_roots", [1, 2, 5, 20])
def test_an_explosive_root_is_not_averaged_away_among_unit_roots(unit_roots):
    roots = np.append(np.ones(unit_roots), 1.00001) + 0j
    np.testing.assert_array_equal(merge_repeated(roots), roots)
