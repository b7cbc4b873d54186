"""The log posterior as a pure function of coordinates and data."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax.numpy as jnp

from hcest.arrays import Array, Position, Scalar, Series, Values
from hcest.linalg import dot, largest_entry
from hcest.measurement import MeasurementErrors, Residual
from hcest.posterior.structural import StructuralPrior
from hcest.solver.first_order import Solution
from hcest.statespace.likelihood import Likelihood, with_status
from hcest.statespace.state_space import StateSpace
from hcest.status import Status, first_failure, status_unless

# The VECM's coordinates depend on this, so it is part of format version 1.
NEARLY_DIFFUSE = 1e7


class Point(NamedTuple):
    """All that follows from a position. The parameter values are in `solution.values`.

    `space` is the state space of the model's part, without the added measurement errors.
    """

    solution: Solution
    space: StateSpace
    errors: Values
    log_prior: Scalar
    status: Annotated[Array, ""]


@dataclass(frozen=True)
class Density:
    """Holds no data, and compares by value, so that equal densities share compiled code."""

    likelihood: Likelihood
    structural: StructuralPrior

    def __hash__(self) -> int:
        """Shallow, since JAX asks for it at every call."""
        return hash((self.likelihood.model, self.measurement.name))

    @property
    def measurement(self) -> MeasurementErrors:
        return self.likelihood.measurement

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.structural.sampled, *self.measurement.names)

    def point(self, observed: Series, z: Position) -> Point:
        """Its log prior is not yet divided by the admissible share."""
        own, of_errors = jnp.split(z, [len(self.structural.sampled)])
        values, log_prior = self.structural.constrain(own)
        solution, space, solved = self.likelihood.solve(values)
        errors, errors_log_prior = self.measurement.constrain(
            of_errors, model_residual(space, observed)
        )
        log_prior += errors_log_prior
        status = first_failure(solved, status_unless(log_prior > -jnp.inf, Status.OUTSIDE_PRIOR))
        log_prior = jnp.where(jnp.isnan(log_prior), -jnp.inf, log_prior)
        return Point(solution, space, errors, log_prior, status)

    def __call__(self, observed: Series, log_share: Scalar, z: Position) -> tuple[Scalar, Scalar]:
        """The log prior and the log-likelihood."""
        point = self.point(observed, z)
        total = self.likelihood.total(point.space, point.errors, observed)
        return point.log_prior - log_share, with_status(total, point.status)[0]

    def to_sampling_coordinates(
        self, observed: Series, drawn: Position, space: StateSpace
    ) -> Position:
        """A draw from the two priors, with the state space of its first part, as a position."""
        own = len(self.structural.sampled)
        residual = model_residual(space, observed)
        return jnp.append(
            drawn[:own], self.measurement.to_sampling_coordinates(drawn[own:], residual)
        )


def model_residual(space: StateSpace, observed: Series) -> Residual:
    """What the errors' coordinates depend on. Without a solution, any finite values will do."""
    seen = ~jnp.isnan(observed)
    d = space.deviations(jnp.where(seen, observed, 0.0))
    mean = jnp.sum(d * seen, axis=0) / jnp.sum(seen, axis=0)
    centred = (d - mean) * seen
    P = space.covariance
    if space.first_scale is not None:
        # A wide start has settled into the model's own states by the second period.
        P = dot(space.T, P, space.T.T) + space.state_noise()
    if (N := space.diffuse) is not None:
        # A diffuse state can take up any mean, as one with a huge variance would.
        P += (
            NEARLY_DIFFUSE
            * dot(N, N.T)
            * largest_entry(space.state_noise())
            / largest_entry(N) ** 2
        )
    covariance = dot(space.Z, P, space.Z.T)
    solved = jnp.isfinite(mean.sum() + covariance.sum()) & (jnp.trace(covariance) >= 0)
    of_sample = dot(centred.T, centred) / jnp.sum(seen.any(axis=1))
    mean, covariance, of_sample = (jnp.where(solved, x, 0.0) for x in (mean, covariance, of_sample))
    return Residual(mean, covariance, len(observed), of_sample)
