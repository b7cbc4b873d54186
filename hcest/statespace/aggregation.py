"""Series that are observed as weighted sums over several periods, such as annual totals."""

from typing import TypeAlias

import jax.numpy as jnp
import numpy as np

from hcest.arrays import NumpyArray
from hcest.linalg import dot
from hcest.statespace.state_space import StateSpace

# For each series, the weights w_0, w_1, ... of its present and its earlier periods.
Weights: TypeAlias = tuple[tuple[float, ...], ...]


def aggregated(space: StateSpace, weights: Weights) -> StateSpace:
    """The state space of w_0 y_t + w_1 y_(t-1) + ..., for each series y of `space`.

    Each lag of a series becomes a state, as in Mariano and Murasawa (2003). Those states start at
    zero, so a sum is right only if all its periods lie in the sample. Measurement errors belong to
    the sum, and are not summed.
    """
    lags = [(i, j) for i, each in enumerate(weights) for j in range(1, len(each))]
    on_lags = np.array(
        [[weights[i][j] * (i == row) for i, j in lags] for row in range(len(weights))]
    )
    from_series = np.array([[(i, j) == (row, 1) for row in range(len(weights))] for i, j in lags])
    from_lags = np.diag([float(j > 1) for _, j in lags[1:]], -1)
    own, zero = len(space.T), jnp.zeros(from_lags.shape)
    wider = space.with_states(jnp.zeros(on_lags.shape), zero, zero)
    of_lags = jnp.hstack([dot(jnp.asarray(from_series, float), space.Z), from_lags])
    total, delay = _total_and_delay(weights)
    return wider._replace(
        level=space.level * total - space.drift * delay,
        drift=space.drift * total,
        Z=jnp.hstack([np.array([each[:1] for each in weights]) * space.Z, on_lags]),
        T=jnp.vstack([wider.T[:own], of_lags]),
        period_Z=wider.Z,
    )


def per_period(space: StateSpace, weights: Weights) -> StateSpace:
    """Of the model's part of the series before they were `aggregated`, with the same states.

    The arrays may have a first axis for draws.
    """
    assert space.period_Z is not None
    total, delay = _total_and_delay(weights)
    drift = space.drift / total
    level = (space.level + delay * drift) / total
    return space._replace(level=level, drift=drift, Z=space.period_Z, period_Z=None)


def _total_and_delay(weights: Weights) -> tuple[NumpyArray, NumpyArray]:
    """The sums of w_j and of j w_j, for each series."""
    delays = [np.dot(each, np.arange(len(each))) for each in weights]
    return np.array([sum(each) for each in weights]), np.array(delays)
