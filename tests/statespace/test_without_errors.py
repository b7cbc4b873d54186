import jax
import numpy as np
from scipy import linalg, stats

from hcest.statespace.state_space import StateSpace
from hcest.statespace.without_errors import log_likelihood_without_errors

PERIODS = 160


def test_no_digits_are_lost_where_the_shocks_are_barely_revealed():
    """ARMA(3, 3) series with one moving-average root on either side of the unit circle. The start's
    correction grows with that root to the power of twice the sample's length."""
    rng, n = np.random.default_rng(0), 4
    likelihood = jax.jit(lambda s, d: log_likelihood_without_errors(s, d, 0, np.ones(n, bool)))
    for root in np.linspace(0.98, 1.08, 60):
        basis, T = stats.ortho_group.rvs(n, random_state=rng), np.eye(n, k=1)
        T[:3, 0] = -np.poly(rng.uniform(-0.5, 0.9, 3))[1:]
        R = basis @ np.poly([root, *rng.uniform(-0.6, 0.6, 2)])[:, None]
        T, Z = basis @ T @ np.linalg.inv(basis), np.linalg.inv(basis)[:1]
        P = linalg.solve_discrete_lyapunov(T, R @ R.T)
        lagged = [(Z @ np.linalg.matrix_power(T, lag) @ P @ Z.T).item() for lag in range(PERIODS)]
        covariance = linalg.toeplitz(lagged)
        d = np.linalg.cholesky(covariance) @ rng.standard_normal(PERIODS)
        space = StateSpace(np.zeros(1), np.zeros(1), Z, T, R, np.zeros(n), P)
        dense = stats.multivariate_normal(cov=covariance).logpdf(d)
        assert abs(likelihood(space, d[:, None]) - dense) < 1e-6, root
