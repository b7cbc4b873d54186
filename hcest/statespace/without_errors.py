"""The likelihood of a complete sample that a model explains without added measurement errors.

With as many shocks as series, the data reveal each shock once the first state is known. The
shocks' own covariance then solves the Riccati equation, and the fixed-gain filter needs no search
for it. That filter is exact, but loses digits if the shocks are revealed only by future data. The
period-by-period filter, which gives the same number, then takes over.
"""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, NumpyArray, Scalar, Series
from hcest.linalg import dot, inner_product, largest_entry
from hcest.statespace.fixed_gain import filter_with_gain, fixed_gain
from hcest.statespace.kalman import kalman_filter
from hcest.statespace.padding import Padding, sample_length
from hcest.statespace.score import log_likelihood_between
from hcest.statespace.starts import reaches_only_itself
from hcest.statespace.state_space import StateSpace

# The start's correction cancels terms of this size. Below it, the log-likelihood of Smets and
# Wouters's model is right to about 1e-6; at 1e8 it can be wrong by millions.
LARGEST_CORRECTION = 1e5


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
    count = sample_length(len(d), padding)

    def stepwise(space: StateSpace) -> Scalar:
        return log_likelihood_between(space, d, presample, count)

    if space.H is None and space.R.shape[1] == len(space.Z):
        whole, exact = _by_fixed_gain(_restricted(space, needed), d, padding)
        exact &= reaches_only_itself(space, needed)

        def quickly(space: StateSpace) -> Scalar:
            early = log_likelihood_between(space, d[:presample], 0, presample) if presample else 0.0
            return whole - early

        return total + lax.cond(exact, quickly, stepwise, space)
    if needed.all():
        return total + stepwise(space)
    exact = reaches_only_itself(space, needed)
    return total + lax.cond(exact, lambda s: stepwise(_restricted(s, needed)), stepwise, space)


def _attempt(space: StateSpace, d: Series, padding: Padding) -> tuple[Scalar, Array]:
    """ln p(d) by the fixed-gain filter, and whether that has kept enough digits."""
    fixed = fixed_gain(space, space.state_noise(), len(d), padding)
    correction = largest_entry(lax.stop_gradient((space.covariance - fixed.P) * fixed.information))
    exact = (correction < LARGEST_CORRECTION) & jnp.isfinite(fixed.log_det)
    return filter_with_gain(space, d, fixed, padding).total, exact


_by_fixed_gain = jax.custom_jvp(_attempt)


@_by_fixed_gain.defjvp
def _by_fixed_gain_jvp(primals: Any, tangents: Any) -> Any:
    """A failed attempt may have overflowed, so its gradient is dropped and not multiplied by 0."""
    (value, exact), gradient = jax.value_and_grad(_attempt, (0, 1), has_aux=True)(*primals)
    gradient = jax.tree.map(lambda part: jnp.where(exact, part, 0.0), gradient)
    return (value, exact), (inner_product(gradient, tangents[:2]), np.zeros((), jax.dtypes.float0))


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
