import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hcest.solver.linear_system import LinearSystem
from hcest.solver.repeated_roots import policy_with_repeated_roots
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
