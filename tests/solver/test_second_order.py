import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from hcest.analysis.simulate import simulate_paths
from hcest.errors import HcestWarning, InputError
from hcest.loading import load_model
from hcest.models import hc
from hcest.models.model import Model
from hcest.solver.second_order import decision_rule, mean_deviation, stochastic_mean

DYNARE = json.loads((Path(__file__).parents[1] / "reference/second_order.json").read_text())


def collard_equations(past, now, nxt, eps, p):
    """Collard's RBC model with a shock to investment, the subject of Dynare's first example."""
    price, next_price = (1 / (jnp.exp(date.b) * date.c) for date in (now, nxt))
    payoff = jnp.exp(nxt.b) * p.alpha * nxt.y / now.k + 1 - p.delta
    return {
        "labour": p.theta * now.c - (1 - p.alpha) * now.y / now.h,
        "Euler": price - p.beta * next_price * payoff,
        "output": now.y - jnp.exp(now.a) * past.k**p.alpha * now.h ** (1 - p.alpha),
        "capital": now.k - (1 - p.delta) * past.k - jnp.exp(now.b) * (now.y - now.c),
        "a": now.a - p.rho * past.a - p.tau * past.b - eps.e,
        "b": now.b - p.tau * past.a - p.rho * past.b - eps.u,
    }


def collard_steady_state(p):
    y_k = (1 / p.beta - 1 + p.delta) / p.alpha
    h = (1 - p.alpha) / (p.theta * (1 - p.delta / y_k))
    k = h * y_k ** (1 / (p.alpha - 1))
    return dict(y=y_k * k, c=(y_k - p.delta) * k, k=k, h=h, a=0, b=0)


COLLARD = Model(
    "collard",
    ["y", "c", "k", "a", "h", "b"],
    ["e", "u"],
    collard_equations,
    dict(alpha=0.36, rho=0.95, tau=0.025, beta=0.99, delta=0.025, theta=2.95),
    collard_steady_state,
    shock_factor=lambda p: 0.009 * np.linalg.cholesky([[1, 0.1], [0.1, 1]]),
)


@pytest.fixture(scope="module", params=["hc", "example1"])
def pair(request):
    """Our rule, and Dynare's figures in our order."""
    model = {"hc": hc.model, "example1": COLLARD}[request.param]
    rule, figures = decision_rule(model, order=2), DYNARE[request.param]
    rows = [figures["variables"].index(name) for name in model.variables]
    states = [figures["states"].index(name) for name in rule.state_names]
    theirs = {
        name: np.array(figures[name])[rows]
        for name in ("steady_state", "first", "second", "risk", "mean", "pruned_path")
    }
    theirs["first"] = theirs["first"][:, states]
    theirs["second"] = theirs["second"][:, states][:, :, states]
    return rule, theirs


@pytest.mark.parametrize("part", ["first", "second", "risk"])
def test_coefficients_equal_dynares(pair, part):
    rule, theirs = pair
    np.testing.assert_allclose(getattr(rule, part), theirs[part], rtol=1e-7, atol=1e-11)


def test_mean_equals_dynares(pair):
    rule, theirs = pair
    expected = theirs["mean"] - theirs["steady_state"]
    np.testing.assert_allclose(mean_deviation(rule)[0], expected, rtol=1e-7, atol=1e-12)


def test_pruned_path_equals_dynares(pair):
    rule, theirs = pair
    shocks = np.sin(np.arange(1, 25)).reshape(12, 2, 1)
    expected = theirs["pruned_path"] - theirs["steady_state"][:, None]
    np.testing.assert_allclose(simulate_paths(rule, shocks)[:, 0], expected, atol=1e-11)


TOY = Model(
    "toy",
    ["x", "price", "square", "total", "z"],
    ["e"],
    lambda past, now, nxt, eps, p: {
        "x": jnp.log(now.x) - p.rho * jnp.log(past.x) - p.sigma * eps.e,
        "price": now.price - nxt.x,
        "square": now.square - jnp.log(now.x) ** 2,
        "total": now.total - p.memory * past.total - jnp.log(now.x),
        "z": now.z - 0.5 * past.z - past.total**2,
    },
    dict(rho=0.6, sigma=0.1, memory=0.0),
    lambda p: dict(x=1, price=1, square=0, total=0, z=0),
    log_variables=["x", "price"],
)


def test_lognormal_closed_forms():
    rule = decision_rule(TOY, order=2)
    variance = 0.1**2 / (1 - 0.6**2)
    assert rule.risk[1] == pytest.approx(0.1**2)
    expected = [1 + variance / 2, 1 + variance / 2, variance, 0, 2 * variance]
    np.testing.assert_allclose(stochastic_mean(rule), expected, atol=1e-14)
    np.testing.assert_allclose(stochastic_mean(decision_rule(TOY)), [1, 1, 0, 0, 0])


def test_only_what_depends_on_a_unit_root_has_no_mean():
    mean = stochastic_mean(decision_rule(TOY, {"memory": 1.0}, order=2))
    np.testing.assert_allclose(mean[:3], stochastic_mean(decision_rule(TOY, order=2))[:3])
    assert np.isnan(mean[3:]).all()


def static_model(power):
    def equations(past, now, nxt, eps, p):
        return {"x": now.x - eps.e, "y": now.y - nxt.x**power}

    return Model("static", ["x", "y"], ["e"], equations, {}, lambda p: dict(x=0, y=0))


def test_model_without_lags():
    np.testing.assert_allclose(stochastic_mean(decision_rule(static_model(2), order=2)), [0, 1])


def test_refusals_name_their_cause():
    with pytest.raises(InputError, match="must be 1 or 2"):
        decision_rule(TOY, order=3)
    with pytest.raises(InputError, match="no finite second derivative"):
        decision_rule(static_model(1.5), order=2)


def test_a_long_lead_is_warned_of(tmp_path):
    path = tmp_path / "long.mod"
    path.write_text(
        "var x y; varexo e; model; x = e; y = exp(x(+2)); end;\n"
        "steady_state_model; x = 0; y = 1; end; shocks; var e = 1; end;"
    )
    with pytest.warns(HcestWarning, match="more than one period ahead"):
        decision_rule(load_model(path), order=2)
