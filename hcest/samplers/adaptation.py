"""Fitting the Gaussian mixture to draws, and a mass matrix to each of its components."""

import numpy as np
from scipy.special import logsumexp

from hcest.arrays import NumpyArray
from hcest.samplers.mixture import MAX_COMPONENTS, GaussianMixture, make_mixture
from hcest.target import Points, Target

EM_STEPS = 6
FEWEST_POINTS_PER_COORDINATE = 4
# In `refit_by_gradients`, a component's old normal counts as this many points for each coordinate.
NORMAL_WEIGHT = 0.25
POINTS_PER_COMPONENT_AND_COORDINATE = 8
SMALLEST_WEIGHT = 0.02


def _both_images(mixture: GaussianMixture, points: Points) -> tuple[Points, NumpyArray]:
    """The points followed by their mirror images, and each component's responsibility for them."""
    responsibilities = np.exp(mixture.normals().log_responsibilities(points)).T
    return np.vstack([points, points * mixture.mirror]), np.hstack(np.split(responsibilities, 2))


def refit(
    mixture: GaussianMixture, points: Points, steps: int = 1, old_weight: float = 5.0
) -> GaussianMixture:
    """Steps of expectation-maximisation (Dempster, Laird and Rubin 1977). In each, a component's
    old mean and covariance count as `old_weight` points, which keeps the covariance regular."""
    for _ in range(steps):
        images, weights = _both_images(mixture, points)
        counts = weights.sum(axis=1) + old_weight
        means = (weights @ images + old_weight * mixture.means) / counts[:, None]
        centred = images - means[:, None]
        scatter = (centred * weights[..., None]).mT @ centred + old_weight * mixture.covariances
        mixture = make_mixture(counts, means, scatter / counts[:, None, None], mixture.mirror)
    return mixture


def fit_mixture(target: Target, points: Points) -> GaussianMixture:
    """Fits as many components as Schwarz's criterion supports. Every coordinate must vary."""
    distinct, n = len(np.unique(points, axis=0)), target.dimension
    folded = target.fold(points)
    covariance = np.atleast_2d(np.cov(folded.T))
    covariance += np.diag(np.diag(covariance)) / distinct
    mixture = make_mixture(np.ones(1), folded.mean(axis=0)[None], covariance[None], target.mirror)
    if target.mirror is not None:
        mixture = refit(mixture, points, EM_STEPS)
    penalty = (n + 1) * (n + 2) / 4 * np.log(distinct) / distinct

    def score(fit: GaussianMixture) -> float:
        return logsumexp(fit.normals().log_joint(points), axis=1).mean() - penalty * len(fit.means)

    while len(mixture.means) < MAX_COMPONENTS:
        finer = add_component(mixture, points)
        smallest = distinct * np.exp(finer.log_weights.min())
        if smallest < FEWEST_POINTS_PER_COORDINATE * n or score(finer) <= score(mixture):
            break
        mixture = finer
    return mixture


def add_component(mixture: GaussianMixture, points: Points) -> GaussianMixture:
    """Splits a component along the coordinate or principal axis on which the points look most
    bimodal, and fits the mixture again."""
    images, responsibilities = _both_images(mixture, points)
    means, covariances, candidates = mixture.means.copy(), mixture.covariances, []
    for k, covariance in enumerate(covariances):
        scales = np.sqrt(np.diag(covariance))
        principal = np.linalg.eigh(covariance / np.outer(scales, scales))[1]
        axes = np.hstack([np.eye(len(scales)), principal]) / scales[:, None]
        axes /= np.linalg.norm(mixture.roots[k].T @ axes, axis=0)
        along = (images - means[k]) @ axes
        weights, squares = responsibilities[k] / responsibilities[k].sum(), along * along
        # Kurtosis less squared skewness is 1 for two points and 3 for a normal.
        unimodality = weights @ (squares * squares) - (weights @ (squares * along)) ** 2
        best = np.argmin(unimodality)
        candidates.append((unimodality[best], k, 0.9 * covariance @ axes[:, best]))
    _, k, shift = min(candidates, key=lambda candidate: candidate[0])

    weights, order = np.exp(mixture.log_weights), [*range(len(means)), k]
    weights[k] /= 2
    covariances[k] -= np.outer(shift, shift)
    means[k] -= shift
    means = np.vstack([means, means[k] + 2 * shift])
    split = make_mixture(weights[order], means, covariances[order], mixture.mirror)
    return refit(split, points, EM_STEPS)


def inverse_mass_roots(mixture: GaussianMixture, points: Points, gradients: Points) -> NumpyArray:
    """For each component a matrix A such that A A' is its inverse mass matrix.

    A A' is the geometric mean of the component's covariance and the inverse second moment of the
    gradients, but in no direction wider than the covariance. That balances a thin curved ridge
    against the wide region through which it winds.
    """
    weights = _both_images(mixture, points)[1]
    white = np.concatenate([gradients, gradients * mixture.mirror]) @ mixture.roots
    with np.errstate(invalid="ignore"):  # A component that holds no point keeps its own root.
        scatter = (white * weights[..., None]).mT @ white / weights.sum(axis=1)[:, None, None]
    values, vectors = np.linalg.eigh(np.nan_to_num(scatter))
    # Only the symmetric root is unique, since rounding can flip or turn the eigenvectors.
    return mixture.roots @ (vectors / np.maximum(values, 1.0)[:, None] ** 0.25) @ vectors.mT


def refit_by_gradients(
    mixture: GaussianMixture, points: Points, gradients: Points
) -> GaussianMixture:
    """Fits each component to the density times its r_k, from draws and their gradients.

    Under that density, let the points have the mean m and the covariance C, and the gradients g and
    G. The new covariance M solves M G M = C, and the new mean is m + M g. For a normal density both
    are exact however few the points are, because the errors cancel. nutpie learns its mass matrix
    likewise. C alone is so noisy in thirty dimensions that jumps fail and small modes are lost.
    """
    normals, (count, n) = mixture.normals(), mixture.means.shape
    images, weights = _both_images(mixture, points)
    scores = normals.scores(points)
    mean_score = np.einsum("pk,pki->pi", np.exp(normals.log_responsibilities(points)), scores)
    scores += (gradients - mean_score)[:, None]
    means, covariances, totals = [], [], weights.sum(axis=1) + NORMAL_WEIGHT * n
    for k, (w, total, root) in enumerate(zip(weights, totals, mixture.roots, strict=True)):
        white = (images - mixture.means[k]) @ mixture.inverse_roots[k].T
        slopes = np.vstack([scores[:, k], scores[:, count + k] * mixture.mirror]) @ root
        C, G = (
            ((x.T * w) @ x - np.outer(w @ x, w @ x) / total + NORMAL_WEIGHT * n * np.eye(n)) / total
            for x in (white, slopes)
        )
        half = _power(C, 0.5)
        M = half @ _power(half @ G @ half, -0.5) @ half
        means.append(mixture.means[k] + root @ (w @ white + M @ (w @ slopes)) / total)
        covariances.append(root @ M @ root.T)
    return make_mixture(totals, np.array(means), np.array(covariances), mixture.mirror)


def refined(
    mixture: GaussianMixture, points: Points, gradients: Points, most: int
) -> GaussianMixture:
    """The mixture after more draws. Components are split, up to `most` and as far as the draws
    allow, since a part of the posterior that needs its own may have no mode."""
    mixture = refit_by_gradients(mixture, points, gradients)
    wanted = min(most, len(points) // (POINTS_PER_COMPONENT_AND_COORDINATE * points.shape[1]))
    if wanted > 1:
        weights, used = np.exp(mixture.log_weights), mixture.log_weights > np.log(SMALLEST_WEIGHT)
        moments = mixture.means[used], mixture.covariances[used]
        mixture = make_mixture(weights[used], *moments, mixture.mirror)
    if len(mixture.means) < wanted and (np.ptp(points, axis=0) > 0).all():
        mixture = refit(mixture, points)
        while len(mixture.means) < wanted:
            mixture = add_component(mixture, points)
        mixture = refit_by_gradients(mixture, points, gradients)
    return refit_by_gradients(mixture, points, gradients)


def _power(matrix: NumpyArray, exponent: float) -> NumpyArray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, np.finfo(float).eps * values[-1]) ** exponent) @ vectors.T
