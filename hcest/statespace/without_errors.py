"""The likelihood of a complete sample that a model explains without added measurement errors.

With as many shocks as series, the data reveal each shock once the first state is known. The
shocks' own covariance then solves the Riccati equation, and the fixed-gain filter needs no search
for it. That filter is exact, but loses digits if the shocks are revealed only by future data. The
period-by-period filter, which gives the same number, then takes over.
"""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import NumpyArray, Scalar, Series
from hcest.linalg import dot, largest_entry
from hcest.statespace.fixed_gain import fixed_gain, log_likelihood_with_gain
from hcest.statespace.kalman import kalman_filter
from hcest.statespace.padding import Padding, zero_padding
from hcest.statespace.starts import reaches_only_itself
from hcest.statespace.state_space import StateSpace

# The start's correction cancels terms of this size, so about eight digits are kept at worst.
LARGEST_CORRECTION = 1e8


def log_likelihood_without_errors(
    space: StateSpace,
    d: Series,
    presample: int,
    needed: Annotated[NumpyArray, "state"],
    padding: Padding = None,
) -> Scalar:
    """Of the deviations after the presample, given the earlier ones.

    The start must not be diffuse, and the variances must be constant. `needed` marks those of the
    solution's states on which the series depend; the others are left out if the solution agrees.
    """
    total = jnp.zeros(())
    if space.first_scale is not None:
        # The states that a wide start adds are zero after the first period.
        first = kalman_filter(space, d[:1])
        space = space._replace(mean=first.next_mean, covariance=first.next_covariance)
        space = _restricted(space, np.arange(len(space.T)) < len(needed))
        total, d, presample = first.terms[0] * (presample == 0), d[1:], max(presample - 1, 0)
    invertible = space.H is None and space.R.shape[1] == len(space.Z)

    def stepwise(space: StateSpace, d: Series) -> Scalar:
        return zero_padding(kalman_filter(space, d).terms[presample:], padding).sum()

    def quickly(space: StateSpace, d: Series) -> Scalar:
        space = _restricted(space, needed)
        if not invertible:
            return stepwise(space, d)
        fixed = fixed_gain(space, space.state_noise(), len(d), padding)
        whole = log_likelihood_with_gain(space, d, fixed, padding)
        return whole - kalman_filter(space, d[:presample]).terms.sum() if presample else whole

    if needed.all() and not invertible:
        return total + stepwise(space, d)
    exact = reaches_only_itself(space, needed)
    if invertible:
        frozen = _restricted(lax.stop_gradient(space), needed)
        trial = fixed_gain(frozen, frozen.state_noise(), len(d), padding)
        correction = largest_entry((frozen.covariance - trial.P) * trial.information)
        exact &= (correction < LARGEST_CORRECTION) & jnp.isfinite(trial.log_det)
    # Without the checkpoint, every gradient would set aside this filter's memory, used or not.
    return total + lax.cond(exact, quickly, jax.checkpoint(stepwise), space, d)


def _restricted(space: StateSpace, kept: NumpyArray) -> StateSpace:
    if kept.all():
        return space
    S = jnp.asarray(np.eye(len(kept))[kept])
    return space._replace(
        Z=dot(space.Z, S.T),
        T=dot(S, space.T, S.T),
        R=dot(S, space.R),
        mean=dot(S, space.mean),
        covariance=dot(S, space.covariance, S.T),
    )
