"""What can be known about a posterior before sampling it, from draws of the prior."""

from collections import Counter
from dataclasses import dataclass

import jax
import numpy as np

from hcest.arrays import NumpyArray
from hcest.errors import InputError
from hcest.posterior.density import Point
from hcest.posterior.failures import failure_error
from hcest.posterior.posterior import Posterior
from hcest.statespace.smoother import state_noise
from hcest.status import Status

PRIOR_DRAWS = 512
# Data this many times more or less volatile than the model are probably in other units.
SCALE_RATIO = 20.0
# And so is a mean that is this many standard deviations from any steady state of the prior.
MEAN_DISTANCE = 10.0

FAILURES = {
    Status.NO_STEADY_STATE: "no steady state",
    Status.INDETERMINATE: "many stable solutions",
    Status.NO_STABLE_SOLUTION: "no stable solution",
    Status.SINGULAR_SYSTEM: "singular equations",
    Status.NONSTATIONARY_STATES: "a unit root under a stationary start",
    Status.SINGULAR_FORECAST_COVARIANCE: "a singular forecast covariance",
    Status.OUTSIDE_PRIOR: "zero prior density",
}


@dataclass(frozen=True)
class Check:
    """`statuses` are shares of the prior. `series` gives each one's gaps, its mean and the
    standard deviation of its changes, beside the model's medians of those."""

    statuses: dict[str, float]
    series: dict[str, dict[str, float]]
    uninformed: list[str]
    warnings: list[str]


def check_posterior(posterior: Posterior) -> Check:
    """Checks a model, its priors and its data, as every estimation does first.

    Args:
        posterior: What `build_posterior` returned.

    Returns:
        The shares of the prior with and without a solution, the data's moments beside the model's,
        the parameters that the data cannot inform, and any `warnings`.

    Raises:
        InputError: If no sampler could work.

    Example:
        >>> hcest.check(posterior).warnings
        []
    """
    density, rng = posterior.density, np.random.default_rng(0)
    own = density.structural.draw(rng, PRIOR_DRAWS)
    positions = np.hstack([own, density.measurement.start(rng, PRIOR_DRAWS)])
    positions = np.vstack([positions, posterior.target.draw_starts(rng, 64)])
    points, terms = posterior.describe(positions)
    solved = np.flatnonzero(points.status == Status.OK)
    if not len(solved):
        raise _hopeless(posterior, points)

    counts = Counter(Status(status) for status in points.status[:PRIOR_DRAWS])
    warnings = [
        f"{count / PRIOR_DRAWS:.0%} of the prior has {FAILURES[status]}. Such points have zero "
        "density, and the prior is not scaled up to make good their mass."
        for status, count in counts.items()
        if status != Status.OK and count > 0.02 * PRIOR_DRAWS
    ]
    series, scale_warnings = _compare_scales(posterior, jax.tree.map(lambda x: x[solved], points))
    uninformed = _uninformed(posterior, positions[solved[-2:]], np.asarray(terms)[solved[-2:]])
    statuses = {status.name.lower(): count / PRIOR_DRAWS for status, count in counts.items()}
    return Check(statuses, series, uninformed, warnings + scale_warnings)


def _hopeless(posterior: Posterior, points: Point) -> InputError:
    status = Status(int(Counter(np.asarray(points.status)).most_common(1)[0][0]))
    point = jax.tree.map(lambda x: x[np.argmax(points.status == status)], points)
    values = {name: point.solution.values[name] for name in posterior.model.parameters}
    error = failure_error(posterior.density.likelihood, values, point.space, status)
    return InputError(
        f"None of {len(points.status)} draws from the prior has a likelihood. {error}"
    )


def _compare_scales(
    posterior: Posterior, points: Point
) -> tuple[dict[str, dict[str, float]], list[str]]:
    space, observed = jax.device_get(points.space), posterior.observed
    Z, T = space.Z, space.T

    def variance(loading: NumpyArray, covariance: NumpyArray) -> NumpyArray:
        return np.maximum(np.einsum("dis,dst,dit->di", loading, covariance, loading), 0)

    shocks = state_noise(space)
    # A wide start's own states are gone by the second period, and a sum's lags take longer to fill.
    P, weights = space.covariance, posterior.density.likelihood.weights or [()]
    for _ in range(max(space.first_scale is not None, *map(len, weights))):
        P = T @ P @ T.mT + shocks
    # A series of a lower frequency changes over the several periods between its values.
    apart = [np.diff(np.flatnonzero(seen)) for seen in observed.notna().to_numpy().T]
    steps = np.array([each.min() if len(each) else 1 for each in apart])
    power, added, of_changes = T, shocks, np.empty(space.level.shape)
    for step in range(1, steps.max() + 1):
        over_step = variance(Z @ (power - np.eye(T.shape[-1])), P) + variance(Z, added)
        of_changes[:, steps == step] = over_step[:, steps == step]
        power, added = T @ power, T @ added @ T.mT + shocks
    if space.H is not None:
        of_changes += 2 * np.diagonal(space.H, axis1=1, axis2=2)
    means = space.level + space.drift * (len(observed) - 1) / 2
    model_sd = np.median(np.sqrt(of_changes), axis=0)
    spread = np.median(np.sqrt(variance(Z, P)), axis=0)
    if space.diffuse is not None:
        # A series that a diffuse trend moves can have any mean.
        spread[np.abs(Z @ space.diffuse).max(axis=(0, 2)) > 1e-8] = np.inf
    has_errors = bool(posterior.density.likelihood.measurement.parameters)
    error_sd = posterior.density.measurement.scales.sd_scale * has_errors

    table, warnings = {}, []
    for j, (name, values) in enumerate(observed.items()):
        row = table[str(name)] = {
            "gaps": int(values.isna().sum()),
            "mean": values.mean(),
            "model_mean": np.median(means[:, j]),
            "change_sd": values.dropna().diff().std(),
            "model_change_sd": model_sd[j],
        }
        beyond = max(means[:, j].min() - row["mean"], row["mean"] - means[:, j].max())
        typical = np.hypot(model_sd[j], error_sd)
        if (
            beyond > MEAN_DISTANCE * max(values.std(), spread[j])
            or not model_sd[j] / SCALE_RATIO < row["change_sd"] < SCALE_RATIO * typical
        ):
            warnings.append(
                f"'{name}' may not be in the model's units: its mean is {row['mean']:.4g} and its "
                f"changes have s.d. {row['change_sd']:.3g}, where the model has about "
                f"{row['model_mean']:.4g} and {model_sd[j]:.3g}. Nothing was rescaled; check logs, "
                "per cent and demeaning."
            )
    return table, warnings


def _uninformed(posterior: Posterior, positions: NumpyArray, terms: NumpyArray) -> list[str]:
    """The parameters that can be moved, at each of the positions, with no effect on any period."""
    names = list(posterior.density.structural.sampled)
    if not names:
        return []
    moved = positions[:, None] + 0.3 * np.eye(len(names), positions.shape[1])
    after = np.asarray(posterior.describe(moved.reshape(-1, positions.shape[1])).terms)
    change = np.abs(after.reshape(*moved.shape[:2], -1) - terms[:, None]) / (
        1 + np.abs(terms[:, None])
    )
    return [name for name, most in zip(names, change.max(axis=(0, 2)), strict=True) if most < 1e-8]
