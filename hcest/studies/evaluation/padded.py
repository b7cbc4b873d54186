"""A model's posterior and forecasts at any origin, from programs that are compiled once.

Each origin's data are padded to the length of the last, and the padding does not count. It repeats
the origin's own last row, so no later value ever enters a program.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, Carry, NumpyArray, Position, Scalar, Series
from hcest.devices import in_batches, map_rows
from hcest.linalg import dot
from hcest.one_kernel import one_kernel
from hcest.posterior.density import Density, Point
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import Sample
from hcest.programs import program
from hcest.runs.draws import reported_parameters
from hcest.samplers.smc.mutation import BATCH
from hcest.statespace.assembly import with_errors
from hcest.statespace.kalman import kalman_filter
from hcest.statespace.likelihood import with_status
from hcest.statespace.padding import zero_padding
from hcest.statespace.state_space import StateSpace
from hcest.target import LogTerms, Points


class PaddedData(NamedTuple):
    """One origin's data, in shapes that all origins share.

    Attributes:
        fitted: The sample of the last fit from nothing. The coordinates of VECM errors depend on
            data, and keeping these makes a position mean the same parameters at every origin.
        trend_shift: How much longer a linear trend has run than the likelihood itself says.
    """

    fitted: Series
    observed: Series
    padding: Annotated[Array, ""]
    trend_shift: Scalar


@dataclass(frozen=True, eq=False)
class PaddedPosterior:
    """`fitted` is the posterior whose coordinates are used, and `last` that of the last origin."""

    fitted: Posterior
    last: Posterior

    def log_terms(self, sample: Sample) -> LogTerms:
        """The log prior, up to a constant, and the log-likelihood of this sample."""
        terms = _PaddedTerms(self.last.density, self.fitted.plain_filter)
        return jax.tree_util.Partial(terms, self._data(sample))

    def forecast(
        self, sample: Sample, horizon: int, positions: Points
    ) -> tuple[NumpyArray, NumpyArray, dict[str, NumpyArray]]:
        """At each position, the mean and covariance of the series at each horizon, with any sample
        mean added back, and the reported parameters."""
        density, names = self._known_at(len(sample.observed)), reported_parameters(self.last)
        at_each = partial(_forecasts, density, horizon, tuple(names), self._data(sample))
        means, covariances, values = in_batches(at_each, positions, BATCH)
        means += [sample.means.get(name, 0.0) for name in sample.observed]
        return means, covariances, dict(zip(names, values, strict=True))

    def _data(self, sample: Sample) -> PaddedData:
        observed = sample.observed.to_numpy()
        padding = len(self.last.observed) - len(observed)
        shift = sample.trend_start - self.last.density.likelihood.trend_start
        padded = np.pad(observed, ((0, padding), (0, 0)), "edge")
        arrays = (self.fitted.observed.to_numpy(), padded, np.int64(padding), np.float64(shift))
        return PaddedData(*jax.device_put(arrays))

    def _known_at(self, length: int) -> Density:
        """The density without the episodes of unusual variances that have not begun yet, since
        their dates are hindsight. Each new episode costs one more compilation."""
        density = self.last.density
        if (scales := density.likelihood.scales) is None:
            return density
        begun = tuple(each for each in scales.episodes if each.spans[0][0] < length)
        known = replace(scales, episodes=begun) if begun else None
        return replace(density, likelihood=replace(density.likelihood, scales=known))


def _point(density: Density, data: PaddedData, z: Position) -> Point:
    point = density.point(data.fitted, z)
    level = point.space.level + data.trend_shift * point.space.drift
    return point._replace(space=point.space._replace(level=level))


@dataclass(frozen=True)
class _PaddedTerms:
    """It compares by value, so that every origin finds the same compiled code."""

    density: Density
    plain_filter: bool

    def __call__(self, data: PaddedData, z: Position) -> tuple[Scalar, Scalar]:
        point, likelihood = _point(self.density, data, z), self.density.likelihood
        if self.plain_filter:
            terms = likelihood.by_period(point.space, point.errors, data.observed)
            total = zero_padding(terms, data.padding).sum()
        else:
            total = likelihood.total(point.space, point.errors, data.observed, data.padding)
        # A fit drops its draws with unstable errors afterwards, but a move must not make any.
        is_stable = likelihood.measurement.is_stable(lax.stop_gradient(point.errors))
        log_prior = jnp.where(is_stable, point.log_prior, -jnp.inf)
        return log_prior, with_status(total, point.status)[0]


@program(static_argnums=(0, 1, 2))
def _forecasts(
    density: Density, horizon: int, names: tuple[str, ...], data: PaddedData, positions: Array
) -> tuple[Array, Array, list[Array]]:
    def at(data: PaddedData, z: Position) -> tuple[Array, Array, list[Array]]:
        point, likelihood = _point(density, data, z), density.likelihood
        space = likelihood.with_future_scales(point.space, point.solution)
        space = with_errors(space, likelihood.measurement, point.errors)
        values = [jnp.asarray(point.solution.values[name]) for name in names]
        return *_predict(space, data, horizon), values

    return map_rows(partial(one_kernel(at), data), positions)


def _predict(space: StateSpace, data: PaddedData, horizon: int) -> tuple[Array, Array]:
    """The mean and the covariance of each period after the origin, given the data up to it.

    The filter first runs over the periods that every origin has, which settles any diffuse start.
    It then takes one period at a time, and sees no value after the origin. Before each, the mean
    of the series is their deterministic part plus Z a, and their covariance is Z P Z' + H.
    """
    shared, length = len(data.fitted), len(data.observed) - data.padding
    y = jnp.pad(data.observed, ((0, horizon), (0, 0)))
    seen = ~jnp.isnan(y) & (np.arange(len(y)) < length)[:, None]
    deterministic = -space.deviations(jnp.zeros_like(y))
    d = y - deterministic
    early = kalman_filter(space, d[:shared], seen[:shared])
    # A period's step needs the scales of its own errors and of the next period's shocks.
    scales = jax.tree.map(
        lambda x: jnp.stack([x[shared : len(y)], x[shared + 1 : len(y) + 1]], axis=1),
        (space.shock_scale, space.error_scale),
    )

    def step(state: Carry, period: Carry) -> tuple[Carry, Carry]:
        (a, P), (d_t, seen_t, (of_shocks, of_errors)) = state, period
        now = space._replace(mean=a, covariance=P, diffuse=None, presample_gain=None)
        now = now._replace(shock_scale=of_shocks, error_scale=of_errors)
        found = kalman_filter(now, d_t[None], seen_t[None])
        ZPZ = dot(space.Z, P, space.Z.T)
        F = space.forecast_covariance(ZPZ, None if of_errors is None else of_errors[0])
        return (found.next_mean, found.next_covariance), (dot(space.Z, a), F)

    start = (early.next_mean, early.next_covariance)
    means, F = lax.scan(step, start, (d[shared:], seen[shared:], scales))[1]
    ahead = partial(lax.dynamic_slice_in_dim, start_index=length - shared, slice_size=horizon)
    return ahead(means + deterministic[shared:]), ahead(F)
