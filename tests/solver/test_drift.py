from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hcest
from hcest.errors import InputError
from hcest.models.model import Model, Observables
from hcest.solver.explain import solve_or_explain
from hcest.solver.first_order import solve_first_order
from hcest.solver.second_order import decision_rule, mean_deviation
from hcest.status import Status


def equations(past, now, nxt, eps, p):
    return {
        "trend": 3 * (now.y - past.y - p.g - eps.e),
        "value": now.v - p.beta * nxt.v - now.y - p.bend * now.y**2,
        "growth": now.dy - now.y + past.y,
        "cycle": now.a - 0.5 * past.a - eps.e,
        "curved": now.z - jnp.exp(now.a),
    }


SERIES = Observables(lambda past, now, p: {"v": now.v + 7, "change": now.v - past.v})
MODEL = Model(
    "drifting", ("y", "v", "dy", "a", "z"), ("e",), equations, dict(g=0.3, beta=0.9, bend=0.0),
    steady_state=lambda p: dict(y=0.0, v=0.0, dy=0.0, a=0.0, z=1.0),
    steady_state_tolerance=np.inf,
)  # fmt: skip


def expected_value(t, g, beta):
    """v_t, the discounted sum of y_(t+j) = (t + j) g."""
    return g * t / (1 - beta) + g * beta / (1 - beta) ** 2


def test_the_state_space_keeps_the_drift_and_has_its_derivative():
    def third_period(point):
        s = solve_first_order(MODEL, dict(g=point[0], beta=point[1]), SERIES)
        state = s.constant + s.T @ (s.constant + s.T @ (0 * s.constant))
        observed = s.observed_level + s.observed_offset + s.observed_Z @ state
        found = jnp.append(s.offset + s.Z @ state, observed)
        return found, (found, s.status)

    def exact(point):
        g, beta = point
        v = expected_value(3, g, beta)
        return jnp.array([3 * g, v, g, 0, 0, v + 7, g / (1 - beta)])

    compiled = jax.jit(jax.jacrev(third_period, has_aux=True))
    for point in np.array([[0.3, 0.9], [0.0, 0.5], [1e-7, 0.99]]):
        slopes, (found, status) = compiled(point)
        assert status == Status.OK
        np.testing.assert_allclose(found, exact(point), rtol=1e-11, atol=1e-15)
        np.testing.assert_allclose(slopes, jax.jit(jax.jacfwd(exact))(point), 1e-10, 1e-13)


def test_simulation_and_the_mean_keep_the_drift():
    runs = [hcest.simulate(MODEL, {"g": g}, periods=8, paths=2, burn_in=2) for g in (0.3, 0.0)]
    drift = (runs[0].levels() - runs[1].levels()).sel(path=1)
    np.testing.assert_allclose(drift.loc["v"], expected_value(np.arange(3, 11), 0.3, 0.9))
    mean, variance = mean_deviation(decision_rule(MODEL))
    np.testing.assert_allclose(mean, [np.nan, np.nan, 0.3, 0, 0], atol=1e-13)
    np.testing.assert_allclose(variance, [np.nan, np.nan, 1, 4 / 3, 4 / 3])


def test_a_drift_through_a_nonlinear_equation_is_refused():
    with pytest.raises(
        InputError, match=r"'trend' \(residual -0.9\).*fails in the equation 'value'\."
    ):
        hcest.solve(MODEL, {"bend": 0.01})
    assert solve_or_explain(MODEL, {"bend": 0.01, "g": 0.0}).status == Status.OK


def test_a_search_that_fails_because_of_a_drift_names_the_remedies():
    def walk(past, now, nxt, eps, p):
        return {"trend": now.y - past.y - p.bend * past.y**2 - 0.3 - eps.e}

    model = Model("walk", ["y"], ["e"], walk, {"bend": 0.0})
    with pytest.raises(
        InputError, match=r"drift in the equation 'trend'.*observation_trends.*diffuse"
    ):
        hcest.solve(model)
    # This search stops at a turning point, where there is also a unit root.
    with pytest.raises(InputError, match="does not hold in the equation 'trend'"):
        hcest.solve(model, {"bend": 1.0})


def test_other_models_have_no_drift_fields():
    checked = replace(MODEL, steady_state_tolerance=1e-5)
    solution = jax.eval_shape(lambda: solve_first_order(checked, {}))
    assert solution.constant is solution.offset is solution.observed_offset is None
