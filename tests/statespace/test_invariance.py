"""Ways of writing a model that must not matter, with unit roots, drifts and changing variances."""

import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from hcest.analysis import checks
from hcest.analysis.forecast import forecast
from hcest.analysis.smoother import decomposition, smooth
from hcest.loading import load_model
from hcest.posterior.observed import checked_likelihood
from hcest.posterior.point import log_likelihood_at
from hcest.posterior.sample import read_sample
from hcest.statespace import smoother
from hcest.statespace.kalman import kalman_filter
from hcest.statespace.state_space import StateSpace
from hcest.statespace.unit_roots import find_unit_roots, revealed_directions, unit_root_directions
from tests.analysis.fitted_cases import fitted_at, wide

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
PERIODS = 40
Y = np.random.default_rng(0).standard_normal(PERIODS).cumsum()
CONSTANT = -0.5 * np.log(2 * np.pi)


def written(folder, variables, equations, rest="", options="diffuse_filter", y=Y):
    """The likelihood and the data of a model of y with the shocks e and u."""
    path = folder / "model.mod"
    path.write_text(
        f"var {variables}; varexo e u; model(linear); {equations} end; {rest}"
        f"shocks; var e = 1; var u = 1; end; varobs y; estimation(datafile=none, {options});"
    )
    return loaded(path, pd.DataFrame({"y": y}))


def loaded(path, data=None):
    with warnings.catch_warnings(action="ignore"):
        model = load_model(path)
    sample = read_sample(model, model.observables["varobs"], data)
    return checked_likelihood(model, model.observables["varobs"], sample, None), sample.observed


def test_variables_that_nothing_observes_leave_a_random_walk_as_it_is():
    found = log_likelihood_at(*loaded(CASES / "diffuse_unused.mod"), {}, {})
    assert found == pytest.approx(EXPECTED["diffuse_unused"]["log_likelihood"], abs=1e-9)


def test_neither_do_their_scale_and_their_own_unit_roots(tmp_path):
    equations = """huge = 1e6*y(-1); total = total(-1) + huge(-1) + u; tiny = tiny(-1) + 1e-4*e;
    y = 1e4*tiny;"""
    found = log_likelihood_at(*written(tmp_path, "total huge y tiny", equations), {}, {})
    assert found == pytest.approx(stats.norm.logpdf(np.diff(Y)).sum() + CONSTANT, abs=1e-8)


def test_an_unobserved_price_level_does_not_need_a_diffuse_start(tmp_path):
    given = written(tmp_path, "y p", "y = 0.6*y(-1) + e; p = p(-1) + y + u;", options="order=1")
    dense = stats.multivariate_normal(cov=linalg.toeplitz(0.6 ** np.arange(PERIODS)) / 0.64)
    assert log_likelihood_at(*given, {}, {}) == pytest.approx(dense.logpdf(Y), abs=1e-9)


def test_the_diffuse_likelihood_is_the_same_in_any_basis_and_order_of_series():
    """A smooth trend and a random walk in three series, a hidden walk, and a stationary state."""
    T = linalg.block_diag([[1, 1], [0, 1]], 1, 1, 0.5)
    rng = np.random.default_rng(0)
    Z, data = rng.standard_normal((3, 5)) * [1, 0, 1, 0, 1], rng.standard_normal((12, 3))

    @jax.jit(static_argnums=0)
    def total(roots, Z, T, R, covariance, d):
        N, _ = revealed_directions(Z, T, unit_root_directions(T, roots)[0], roots)
        zero = np.zeros(3)
        space = StateSpace(zero, zero, Z, T, R, np.zeros(5), covariance, H=np.eye(3), diffuse=N)
        return kalman_filter(space, d).terms.sum()

    found = []
    for _ in range(20):
        units, order = 10.0 ** rng.uniform(-3, 3, (5, 1)), rng.permutation(3)
        B = units * (np.eye(5) + 0.3 * rng.standard_normal((5, 5)))
        system = Z[order] @ np.linalg.inv(B), B @ T @ np.linalg.inv(B), B
        roots = find_unit_roots(*system)
        assert (roots.dimension, [len(sets[0]) for sets in roots.revealing]) == (4, [2, 1])
        # Rounded, so that one compiled program serves every basis.
        roots = roots._replace(polynomial=(1.0, -2.0, 1.0), state_scale=(1.0,) * 5)
        plain = B / units
        system = Z[order] @ np.linalg.inv(plain), plain @ T @ np.linalg.inv(plain), plain
        found.append(float(total(roots, *system, plain @ plain.T, data[:, order])))
    assert np.ptp(found) < 1e-8


@pytest.mark.parametrize("repeats", [2, 3, 4])
def test_a_repeated_root_is_told_from_a_stable_one_beside_it(repeats):
    T = linalg.block_diag(linalg.companion(np.poly([1] * repeats)), 0.95)
    roots = find_unit_roots(np.ones((1, repeats + 1)), T, np.eye(repeats + 1))
    assert roots.dimension == len(roots.revealing) == repeats


def test_the_smoothed_trend_is_the_hp_filter(tmp_path):
    equations = "x = 2*x(-1) - x(-2) + e/40; y = x + u; ahead = 0.5*ahead(+1) + x;"
    likelihood, observed = written(tmp_path, "x y ahead", equations)
    fitted = fitted_at(likelihood, observed, {})
    D = np.diff(np.eye(PERIODS), 2, axis=0)
    trend = np.linalg.solve(np.eye(PERIODS) + 1600 * D.T @ D, Y)
    levels = wide(smooth(fitted), kind="level")
    np.testing.assert_allclose(levels["x"], trend, rtol=0, atol=1e-9)
    np.testing.assert_allclose(levels["ahead"][1:], 2 * (trend[1:] + np.diff(trend)), atol=1e-9)

    dense = stats.multivariate_normal(cov=np.eye(PERIODS - 2) / 1600 + D @ D.T).logpdf(D @ Y)
    assert fitted.filtered.terms.sum() == pytest.approx(dense + 2 * CONSTANT, abs=1e-8)
    ahead = wide(forecast(fitted, 3), kind="observed")["y"]
    np.testing.assert_allclose(ahead, trend[-1] + (trend[-1] - trend[-2]) * np.arange(1, 4))
    residuals = checks.residuals(fitted)["mean"]
    assert residuals[:2].isna().all()
    assert residuals[2] == pytest.approx((D @ Y)[0] / np.sqrt(6 + 1 / 1600))
    assert checks.moments(fitted)["median"].isna().all()


def test_a_drift_is_kept(tmp_path):
    steady = "steady_state_model; y = 0; g = 0; end;"
    equations = "y = y(-1) + g; g = 0.15 + 0.5*g(-1) + e;"
    fitted = fitted_at(*written(tmp_path, "y g", equations, steady), {})
    law = stats.multivariate_normal(cov=linalg.toeplitz(0.5 ** np.arange(PERIODS - 1)) / 0.75)
    expected = law.logpdf(np.diff(Y) - 0.3) + CONSTANT
    assert fitted.filtered.terms.sum() == pytest.approx(expected, abs=1e-8)
    growth = 0.3 + (Y[-1] - Y[-2] - 0.3) * 0.5 ** np.arange(1, 4)
    np.testing.assert_allclose(
        wide(forecast(fitted, 3), kind="level")["y"], Y[-1] + growth.cumsum()
    )
    sums = decomposition(fitted, ["y"]).groupby(["kind", "period"])["mean"].sum()
    np.testing.assert_allclose(sums, np.tile(Y, 2), atol=1e-9)
    means = checks.moments(fitted).query("statistic == 'mean'")["median"]
    np.testing.assert_allclose(means, [np.nan, 0.3])


def test_variances_that_differ_by_period_against_the_dense_density():
    one, scale = np.ones((1, 1)), np.random.default_rng(1).uniform(0.2, 5, (PERIODS, 1))
    space = StateSpace(0 * one[0], 0 * one[0], one, 0.6 * one, one, 0 * one[0], one / 0.64, H=one)
    space = jax.tree.map(lambda x: np.asarray(x)[None], space.with_shock_scale(scale))
    of_shocks = np.tril(linalg.toeplitz(0.6 ** np.arange(PERIODS))) * scale.T
    before = 0.6 ** np.arange(1, PERIODS + 1) / 0.8
    V = of_shocks @ of_shocks.T + np.outer(before, before) + np.eye(PERIODS)

    d = Y[None, :, None, None]
    filtered = smoother.filter_draws(space, d[..., 0], np.ones((PERIODS, 1), bool))
    assert filtered.terms.sum() == pytest.approx(
        stats.multivariate_normal(cov=V).logpdf(Y), abs=1e-9
    )
    shocks = smoother.smoothed_disturbances(space, filtered, d).shocks.ravel()
    np.testing.assert_allclose(shocks, scale.ravel() * (of_shocks.T @ np.linalg.solve(V, Y)))
