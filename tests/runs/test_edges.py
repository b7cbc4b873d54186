import json
import os
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hcest
from hcest.runs.edges import leaned_on, surroundings
from hcest.runs.mode import Terms, _Problem, posterior_mode
from hcest.samplers.box import Box
from hcest.status import Status
from tests.samplers.known_targets import skewed_and_bounded

CASES = Path(__file__).parents[1] / "cases"


def test_only_the_edges_near_the_draws_are_named_with_their_parameters():
    known = skewed_and_bounded()

    def describe(x):
        beyond = [x[:, 2] <= 0, x[:, 1] <= x[:, 0], x[:, 0] <= 0]
        failures = [Status.NO_STEADY_STATE, Status.INDETERMINATE, Status.NO_STABLE_SOLUTION]
        return SimpleNamespace(point=SimpleNamespace(status=np.select(beyond, failures, Status.OK)))

    posterior = SimpleNamespace(target=known.target, describe=describe)
    draws = known.draw(np.random.default_rng(0), 4000)
    assert leaned_on(posterior, surroundings(posterior, draws)) == [
        ("existence of a steady state", ["x2"])
    ]
    draws[:, 2] += 3
    draws[:, 1] = draws[:, 0] + np.random.default_rng(1).exponential(0.2, len(draws))
    assert leaned_on(posterior, surroundings(posterior, draws)) == [("determinacy", ["x0", "x1"])]


def _taylor_principle(_, x):
    determinate = x[0] + 0.5 * x[1] > 1
    lp = jnp.where(determinate, -2 * jnp.sum((x - jnp.array([0.0, 0.0, 3.0])) ** 2), -jnp.inf)
    status = jnp.where(determinate, Status.OK, Status.INDETERMINATE)
    return Terms(jnp.zeros(()), lp, status, {"phi_pi": x[0], "phi_y": x[1], "rho": x[2]})


def test_a_mode_on_an_oblique_edge_is_found_and_named():
    names = ["phi_pi", "phi_y", "rho"]
    model = SimpleNamespace(saved_mode={}, parameters=names, labels={})
    box = Box(np.array([0, -np.inf, 0]), np.array([np.inf, np.inf, 5]), np.ones(3))
    data = pd.DataFrame({"y": [0.0]})
    likelihood = SimpleNamespace(model=model, measurement=SimpleNamespace(mirror=None))
    model.target = None
    problem = _Problem(_taylor_principle, likelihood, data, names, box, 0.0)
    found = problem.search(np.array([2.0, -1.0, 1.0]), 1, 0)
    assert list(found.table["estimate"]) == pytest.approx([0.8, 0.4, 3.0], abs=2e-3)
    assert list(found.table["note"]) == ["on the edge of determinacy"] * 2 + [""]
    assert found.table["se"]["rho"] == pytest.approx(0.5)
    assert found.converged and found.laplace is None
    (warning,) = found.warnings
    assert "edge of determinacy in phi_pi, phi_y" in warning


@pytest.mark.skipif(not os.environ.get("HCEST_SLOW"), reason="takes a minute; set HCEST_SLOW=1")
def test_a_posterior_against_the_edge_of_determinacy_matches_quadrature():
    expected = json.loads((CASES / "expected.json").read_text())["wall"]
    posterior = hcest.build_posterior(CASES / "wall.mod")
    fit = hcest.estimate(posterior, progress=False)
    assert fit.converged and fit.summary["edges"] == {"determinacy": ["phi"]}
    for name, row in fit.parameters().iterrows():
        error = expected["sd"][name] / np.sqrt(row["ess_bulk"])
        assert row["mean"] == pytest.approx(expected["mean"][name], abs=4 * error)
        assert row["sd"] == pytest.approx(expected["sd"][name], abs=6 * error)
    bridge, laplace = (fit.evidence().loc[method] for method in ("bridge", "laplace"))
    assert abs(bridge["value"] - expected["log_marginal_likelihood"]) < 4 * bridge["se"]
    assert pd.isna(laplace["value"]) and "edge" in laplace["warning"]
    assert list(posterior_mode(posterior).table["note"]) == ["on the edge of determinacy", ""]
