"""Geweke's (1999) modified harmonic mean, with a truncated normal as the weight."""

from functools import partial

import numpy as np
from scipy.special import gammaincinv

from hcest.arrays import NumpyArray
from hcest.evidence.averages import ByDraw, Positions, halves, log_mean, variance_of_mean
from hcest.evidence.elliptical import TOO_FEW_DRAWS, Elliptical, fit_elliptical, mirrored
from hcest.evidence.estimate import Estimate
from hcest.target import Target

LEVELS = np.arange(1, 10) / 10  # the normal's mass that is kept
SUPPORT_DRAWS = 1024
# If this many all have a density, the share without one moves the value by under about 0.01.
FIRST_SUPPORT_DRAWS = 256
LARGEST_SOUND_RANGE = 1.0
# With fewer, one more draw in the weight's heavy tail would move the value by more than its error.
FEWEST_WEIGHTY_DRAWS = 50


def geweke(target: Target, positions: Positions, lp: ByDraw) -> Estimate:
    """The mean over truncation levels. Each half of the chains fits the weight for the other:
    a weight fitted to the draws that it is used on biases the value downwards."""
    parts = halves(positions)
    radii = 2 * gammaincinv(target.dimension / 2, LEVELS)  # squared radii: chi-square quantiles
    ratios, support_variance = [], 0.0
    for fitted, used, used_lp in zip(parts[::-1], parts, halves(lp), strict=True):
        fit = fit_elliptical(target, fitted)
        if fit is None:
            return Estimate(None, warning=TOO_FEW_DRAWS)
        supported = _supported_shares(target, fit, radii)
        if not supported.all():
            return Estimate(None, warning="The density is zero around the mean of the draws.")
        support_variance += np.mean((1 - supported) / (supported * LEVELS * SUPPORT_DRAWS)) / 2
        weights = [
            mirrored(target, partial(_log_truncated, fit, radius), used) - np.log(mass)
            for radius, mass in zip(radii, LEVELS * supported, strict=True)
        ]
        ratios.append(np.array(weights) - used_lp)

    log_means, terms = zip(*map(log_mean, np.concatenate(ratios, axis=2)), strict=True)
    values = -np.array(log_means)
    if not np.isfinite(values).all():
        return Estimate(None, warning="No draw lies near the mean of the draws. Take more draws.")
    influence = np.mean(terms, axis=0)
    se = float(np.sqrt(variance_of_mean(influence) + support_variance))
    details = {"by_truncation": {f"{p:g}": float(v) for p, v in zip(LEVELS, values, strict=True)}}
    return Estimate(float(values.mean()), se, _warning(values, influence), details)


def _log_truncated(fit: Elliptical, radius: float, points: NumpyArray) -> NumpyArray:
    return np.where(fit.squared_distance(points) <= radius, fit.log_normal(points), -np.inf)


def _supported_shares(target: Target, fit: Elliptical, radii: NumpyArray) -> NumpyArray:
    """The share of each truncated normal on which the target is positive. The weight must
    integrate to one there, not over the whole ellipsoid."""
    white = np.random.default_rng(0).standard_normal((SUPPORT_DRAWS, target.dimension))
    first, rest = np.split(fit.mean + white @ fit.root.T, [FIRST_SUPPORT_DRAWS])
    if (supported := np.isfinite(np.add(*target.terms_at(first)))).all():
        return np.ones(len(radii))
    supported = np.append(supported, np.isfinite(np.add(*target.terms_at(rest))))
    inside = np.sum(white**2, axis=1) <= radii[:, None]
    return np.sum(inside & supported, axis=1) / inside.sum(axis=1)


def _warning(values: NumpyArray, influence: ByDraw) -> str | None:
    if np.ptp(values) > LARGEST_SOUND_RANGE:
        return (
            f"The value moves by {np.ptp(values):.1f} with the truncation level: the posterior "
            "is far from normal, or the draws are too few."
        )
    if influence.size / np.mean(influence**2) < FEWEST_WEIGHTY_DRAWS:
        return "A few draws carry most of the weight, so the value is probably too high."
    return None
