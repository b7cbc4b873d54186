"""Densities whose moments and evidence have closed forms. Each has a normal prior."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.stats import norm
from jax.tree_util import Partial
from numpyro.diagnostics import effective_sample_size
from scipy import stats

from hcest.samplers.steps import StepRunner
from hcest.target import Target

DIMENSION = 4


class Known(NamedTuple):
    target: Target
    mean: np.ndarray
    covariance: np.ndarray
    log_evidence: float
    draw: object  # (generator, count) -> independent draws from the posterior

    def chains(self, rng, chains=4, length=1000, persistence=0.0):
        """Exact draws as (positions, lp), each repeating the last with that probability."""
        points = self.draw(rng, chains * length)
        fresh = rng.random(len(points)) >= persistence
        points = points[np.maximum.accumulate(np.where(fresh, np.arange(len(points)), 0))]
        lp = np.add(*self.target.terms_at(points))
        return points.reshape(chains, length, -1), lp.reshape(chains, length)


def with_normal_prior(log_terms, scale, dimension=DIMENSION, mirror=None):
    def draw_prior(rng, count):
        return scale * rng.standard_normal((count, dimension))

    names = tuple(f"x{i}" for i in range(dimension))
    return Target(log_terms, names, draw_prior, draw_prior, mirror)


def _mixture_terms(scale, log_weights, means, whiteners, x):
    white = jnp.einsum("kij,kj->ki", whiteners, x - means)
    log_dets = jnp.log(jnp.diagonal(whiteners, axis1=1, axis2=2)).sum(axis=1)
    first, second = log_weights + norm.logpdf(white).sum(axis=1) + log_dets
    log_prior = norm.logpdf(x, scale=scale).sum()
    return log_prior, jnp.logaddexp(first, second) - log_prior


def mixture(weights, means, covariances, log_evidence, mirror=None, scale=4.0):
    """A posterior that is a mixture of two normals. All such targets share one compilation."""
    weights, means, covariances = map(np.array, (weights, means, covariances))
    roots = np.linalg.cholesky(covariances)
    terms = Partial(
        _mixture_terms, scale, np.log(weights) + log_evidence, means, np.linalg.inv(roots)
    )

    def draw(rng, count):
        part = rng.choice(2, count, p=weights)
        white = rng.standard_normal((count, means.shape[1]))
        return means[part] + np.einsum("nij,nj->ni", roots[part], white)

    mean = weights @ means
    second = np.tensordot(weights, covariances + means[:, :, None] * means[:, None], 1)
    target = with_normal_prior(terms, scale, means.shape[1], mirror)
    return Known(target, mean, second - np.outer(mean, mean), log_evidence, draw)


def _correlated(rho, scales):
    lags = np.abs(np.subtract.outer(range(len(scales)), range(len(scales))))
    return rho**lags * np.outer(scales, scales)


def correlated_normal():
    mean, covariance = [1.0, -2.0, 0.5, 3.0], _correlated(0.9, [1.0, 0.05, 0.5, 0.2])
    return mixture([0.5, 0.5], [mean] * 2, [covariance] * 2, -12.5)


def two_modes():
    """A quarter of the mass lies in a narrower mode, twelve standard deviations away."""
    means = [[-2.0, -2.0, 0.0, 1.0], [2.0, 2.0, 1.0, 1.0]]
    covariances = [_correlated(0.5, [0.4] * 4), _correlated(-0.3, [0.3] * 4)]
    return mixture([0.75, 0.25], means, covariances, 7.0)


def mirror_images(distance=2.0):
    mirror = np.array([1.0, 1.0, -1.0, -1.0])
    mean, covariance = np.array([1.0, 0.0, distance, -distance]), _correlated(0.5, [0.4] * 4)
    covariances = [covariance, covariance * np.outer(mirror, mirror)]
    return mixture([0.5, 0.5], [mean, mean * mirror], covariances, 3.0, mirror)


def _skewed_terms(shapes, x):
    # x0 and x1 - x0 are gamma, x2 is exponential and x3 is the log of a gamma.
    positive = jnp.array([x[0], x[1] - x[0], x[2]])
    inside = jnp.all(positive > 0)
    gammas = jnp.append(jnp.where(inside, positive, 1.0), jnp.exp(x[3]))
    log_kernel = jnp.sum((shapes - 1) * jnp.log(gammas) - 2 * gammas) + x[3]
    log_prior = norm.logpdf(x, scale=3.0).sum()
    return log_prior, jnp.where(inside, log_kernel - log_prior, -jnp.inf)


def skewed_and_bounded():
    """Gamma margins. One mode is on the support's edge, and 15/16 of the prior is outside it."""
    shapes = np.array([3.0, 4.0, 1.0, 2.0])
    laws = [stats.gamma(shape, scale=0.5) for shape in shapes[:3]]
    laws.append(stats.loggamma(shapes[3], loc=-np.log(2)))
    mix = np.eye(4)
    mix[1, 0] = 1

    def draw(rng, count):
        return np.column_stack([law.rvs(count, random_state=rng) for law in laws]) @ mix.T

    return Known(
        with_normal_prior(Partial(_skewed_terms, shapes), 3.0),
        mix @ [law.mean() for law in laws],
        mix @ np.diag([law.var() for law in laws]) @ mix.T,
        float(np.log(2 * 6 * 1 * 1) - shapes.sum() * np.log(2)),  # Gamma(shape) / 2^shape
        draw,
    )


RHO, NOISE = 0.8, 0.5


def _state_space_terms(y, regressors, x):
    def update(carry, gap):
        state, variance = carry
        total = variance + NOISE**2
        filtered = state + variance / total * (gap - state)
        after = RHO * filtered, RHO**2 * variance * NOISE**2 / total + 1
        return after, norm.logpdf(gap, state, jnp.sqrt(total))

    _, by_period = lax.scan(update, (0.0, 1 / (1 - RHO**2)), y - regressors @ x)
    return norm.logpdf(x, scale=2.0).sum(), by_period.sum()


def state_space(periods=30):
    """A regression with an AR(1) state and noise: filtered here, a dense normal in the answer."""
    rng = np.random.default_rng(0)
    regressors = np.column_stack([np.ones(periods), 1 + rng.standard_normal((periods, 3))])
    errors = _correlated(RHO, np.ones(periods)) / (1 - RHO**2) + NOISE**2 * np.eye(periods)
    marginal = stats.multivariate_normal(cov=errors + 4 * regressors @ regressors.T)
    y = marginal.rvs(random_state=rng)
    weighted = np.linalg.solve(errors, regressors).T
    covariance = np.linalg.inv(np.eye(4) / 4 + weighted @ regressors)
    mean = covariance @ weighted @ y
    return Known(
        with_normal_prior(Partial(_state_space_terms, y, regressors), 2.0),
        mean,
        covariance,
        float(marginal.logpdf(y)),
        lambda rng, count: rng.multivariate_normal(mean, covariance, count),
    )


KNOWN = {
    build.__name__: build
    for build in (correlated_normal, skewed_and_bounded, two_modes, mirror_images, state_space)
}


def assert_moments(known, positions, fewest_effective=100):
    """Means and covariances lie within 4.5 Monte Carlo errors, and those errors are small."""
    white = (positions - known.mean) @ np.linalg.inv(np.linalg.cholesky(known.covariance)).T
    rows, columns = np.triu_indices(white.shape[-1])
    gaps = np.concatenate([white, white[..., rows] * white[..., columns] - (rows == columns)], -1)
    sizes = np.minimum(effective_sample_size(gaps), gaps[..., 0].size)
    assert sizes.min() > fewest_effective
    scores = gaps.mean(axis=(0, 1)) / gaps.std(axis=(0, 1)) * np.sqrt(sizes)
    assert np.abs(scores).max() < 4.5


def assert_evidence(known, estimate, largest_se):
    assert 0 < estimate.se < largest_se
    assert abs(estimate.value - known.log_evidence) < 4 * estimate.se


class MemoryRunner(StepRunner):
    """Keeps notes and steps, and replays the steps that it is given."""

    def __init__(self, saved=()):
        self.notes, self.saved, self.worked = [], dict(saved), []

    def step(self, name, work, units=0):
        assert name not in self.worked
        if name not in self.saved:
            self.worked.append(name)
            self.saved[name] = super().step(name, work, units)
        return dict(self.saved[name])

    def note(self, message):
        self.notes.append(message)
