"""One program for every origin, against dense normal densities of each origin's own sample."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from hcest.runs.config import Config
from hcest.studies.evaluation.padded import PaddedPosterior
from hcest.studies.evaluation.plan import Request, plan_evaluation

PERIODS, HORIZON = 14, 3
DATA = pd.DataFrame({"y": np.random.default_rng(0).normal(size=PERIODS).cumsum()})
MODEL = """var y; varexo e; parameters rho; rho = {rho};
model(linear); y = rho * y(-1) + e; end;
estimated_params; stderr e, inv_gamma_pdf, 1, 0.5; end;
varobs y; {more}
"""


@jax.jit
def call(function, z):
    return function(z)


def padded(tmp_path, rho, more, **options):
    (tmp_path / "m.mod").write_text(MODEL.format(rho=rho, more=more))
    request = Request([tmp_path / "m.mod"], "9", "13", HORIZON, Config(options), DATA)
    (forecaster,) = plan_evaluation(request).forecasters
    first, last = (forecaster.posterior(forecaster.vintages[k].sample) for k in (0, -1))
    return PaddedPosterior(first, last), forecaster.vintages


def conditional(covariance, known):
    """The mean and the variance of each later period, given the first ones."""
    t = len(known)
    gain = np.linalg.solve(covariance[:t, :t], covariance[:t, t : t + HORIZON]).T
    later = covariance[t : t + HORIZON]
    return gain @ known, np.diag(later[:, t : t + HORIZON] - gain @ later[:, :t].T)


def assert_dense(posterior, vintage, z, mean, covariance, first=0):
    """`mean` and `covariance` are of the periods from `first` on."""
    d = DATA["y"].to_numpy()[first : vintage.length] - mean[: vintage.length - first]
    t = len(d)
    expected = stats.multivariate_normal.logpdf(d, cov=covariance[:t, :t])
    assert call(posterior.log_terms(vintage.sample), z[0])[1] == pytest.approx(expected, abs=1e-8)
    means, covariances, _ = posterior.forecast(vintage.sample, HORIZON, z)
    shift, variances = conditional(covariance, d)
    assert means.ravel() == pytest.approx(mean[t : t + HORIZON] + shift, abs=1e-8)
    assert covariances.ravel() == pytest.approx(variances, abs=1e-8)


def sigma(posterior, vintage, z):
    (value,) = posterior.forecast(vintage.sample, HORIZON, z)[2].values()
    return value[0]


def test_a_trend_about_each_origins_own_mean(tmp_path):
    more = "observation_trends; y (0.2); end; estimation(datafile='y.csv', prefilter=1);"
    (posterior, vintages), z = padded(tmp_path, 0.6, more), np.array([[0.3]])
    time = np.arange(PERIODS + HORIZON)
    covariance = sigma(posterior, vintages[0], z) ** 2 * linalg.toeplitz(0.6**time) / (1 - 0.36)
    for vintage in vintages:
        t = vintage.length
        mean = DATA["y"][:t].mean() + 0.2 * (time - (t - 1) / 2)
        assert_dense(posterior, vintage, z, mean, covariance)


def test_vecm_errors_keep_the_coordinates_of_the_first_fit(tmp_path):
    posterior, vintages = padded(tmp_path, 0.6, "", errors="vecm")
    z = np.array([[0.3, 4.0, 0.3, -3.0, 1.0], [0.3, 4.0, 1.5, 3.0, 1.0]])
    density, first = posterior.fitted.density, posterior.fitted.observed.to_numpy()
    errors_and_prior = jax.jit(lambda z: density.point(first, z)[2:4])
    (errors, log_prior), (unstable, _) = map(errors_and_prior, z)
    assert density.measurement.largest_root(errors) < 1 < density.measurement.largest_root(unstable)
    found = [float(call(posterior.log_terms(vintages[2].sample), each)[0]) for each in z]
    assert found == pytest.approx([float(log_prior), -np.inf])

    # A single matrix product of a library's would cost the gradient its one kernel.
    assert "dot_general" not in str(call.trace(posterior.log_terms(vintages[0].sample), z[0]).jaxpr)

    # y_t = x_t + m_t, where the first two errors take up whatever x leaves of the data.
    Pi = (errors["alpha_v"] * errors["beta_v"]).item()
    Gamma, Sigma = errors["Gamma"].item(), errors["Sigma"].item()
    n = PERIODS + HORIZON
    lag = np.eye(n) - (1 + Pi + Gamma) * np.eye(n, k=-1) + Gamma * np.eye(n, k=-2)
    lag[1, 0] = 0
    response = np.linalg.inv(lag)[2:]
    on_x = np.eye(n)[2:] - response[:, :2] @ np.eye(2, n)
    of_x = sigma(posterior, vintages[0], z[:1]) ** 2 * linalg.toeplitz(0.6 ** np.arange(n)) / 0.64
    covariance = on_x @ of_x @ on_x.T + Sigma * response[:, 2:] @ response[:, 2:].T
    for vintage in vintages:
        assert_dense(posterior, vintage, z[:1], response[:, :2] @ DATA["y"][:2], covariance, 2)


def test_scales_count_once_they_have_begun_and_a_diffuse_start_is_settled(tmp_path):
    more = (
        "heteroskedastic_shocks; var e; periods 11:13; scales 3; end;"
        "estimation(datafile='y.csv', diffuse_filter, presample=1, heteroskedastic_filter);"
    )
    (posterior, vintages), z = padded(tmp_path, 1, more), np.array([[0.3]])
    periods = np.arange(2, PERIODS + HORIZON + 1)
    for vintage in vintages:
        scaled = (periods >= 11) & (periods <= 13) & (vintage.length >= 11)
        variances = np.cumsum((sigma(posterior, vintage, z) * np.where(scaled, 3, 1)) ** 2)
        mean = np.full(len(periods), DATA["y"][0])
        assert_dense(posterior, vintage, z, mean, np.minimum.outer(variances, variances), 1)
