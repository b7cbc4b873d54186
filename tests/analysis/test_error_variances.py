from types import SimpleNamespace

import numpy as np

from hcest.analysis.bands import FEVD_HORIZONS, _error_variances
from hcest.measurement import error_kind


def test_vecm_errors_have_the_variance_of_their_moving_average():
    rng, one = np.random.default_rng(0), np.eye(2)
    Gamma, factor = 0.2 * rng.normal(size=(2, 2)), rng.normal(size=(2, 1))
    alpha, beta, weights = np.array([-0.3, 0.1]), np.array([1.0, -1.0]), rng.normal(size=(3, 2))
    values = {"Gamma": Gamma, "alpha_v": alpha, "beta_v": beta, "Sigma": factor @ factor.T}
    level, change, responses = one, one, []
    for _ in range(FEVD_HORIZONS[-1]):
        responses.append((weights @ level @ factor)[:, 0])
        change = np.outer(alpha, beta) @ level + Gamma @ change
        level = level + change
    expected = np.cumsum(np.square(responses), axis=0)[np.array(FEVD_HORIZONS) - 1]
    expected += 0.5 * (weights**2).sum(axis=1)

    likelihood = SimpleNamespace(measurement=error_kind("vecm")(("a", "b")))
    points = SimpleNamespace(
        errors={name: value[None] for name, value in values.items()},
        space=SimpleNamespace(H=0.5 * one[None]),
    )
    found = _error_variances(likelihood, points, weights[None])
    np.testing.assert_allclose(found[0].T, expected, rtol=1e-10)
