"""A posterior as a sampler gets it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import jax
import numpy as np

from hcest.arrays import Array, NumpyArray, Position, Scalar, Series
from hcest.devices import in_batches, map_rows
from hcest.measurement import MeasurementErrors
from hcest.posterior.density import model_residual
from hcest.posterior.posterior import Posterior
from hcest.programs import program
from hcest.samplers.protocol import Sampler
from hcest.statespace.state_space import StateSpace
from hcest.target import Points, Target

# A checkpoint holds positions in the samplers' own coordinates, so it records their version.
COORDINATES_VERSION = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledPosterior(Posterior):
    """Its coordinates may be others than those which a fit stores, and its density is evaluated by
    the sampler's own compiled program."""

    sampler: Sampler
    stored_errors: MeasurementErrors

    @cached_property
    def target(self) -> Target:
        return self.sampler.adopt(super().target)

    def as_stored(self) -> Posterior:
        plain = Posterior(**{each.name: getattr(self, each.name) for each in fields(Posterior)})
        return _with_errors(plain, self.stored_errors)

    def to_stored(self, positions: Points, spaces: StateSpace) -> tuple[Points, NumpyArray]:
        """The positions in the stored coordinates, and what that adds to their log densities."""
        errors, own = self.density.measurement, len(self.density.structural.sampled)
        if errors == self.stored_errors:
            return positions, np.zeros(len(positions))
        convert = partial(_to_stored, self.stored_errors, self.observed.to_numpy())
        z, change = in_batches(
            lambda rows: convert(jax.tree.map(lambda x: x[rows], (positions[:, own:], spaces))),
            np.arange(len(positions)),
        )
        return np.hstack([positions[:, :own], z]), change


@program(static_argnums=0, instant=True)
def _to_stored(
    stored: MeasurementErrors, observed: Series, rows: tuple[Array, StateSpace]
) -> tuple[Array, Array]:
    def convert(row: tuple[Position, StateSpace]) -> tuple[Position, Scalar]:
        z, residual = row[0], model_residual(row[1], observed)
        moved, sampled = stored.from_sampling(z, residual), stored.for_sampling()
        return moved, stored.constrain(moved, residual)[1] - sampled.constrain(z, residual)[1]

    return map_rows(convert, rows)


def as_sampled(
    posterior: Posterior, sampler: Sampler, keep_coordinates: bool = False
) -> SampledPosterior:
    """`keep_coordinates` is for a run that was begun in the stored coordinates."""
    stored = posterior.density.measurement
    moved = posterior if keep_coordinates else _with_errors(posterior, stored.for_sampling())
    parts = {each.name: getattr(moved, each.name) for each in fields(Posterior)}
    return SampledPosterior(**parts, sampler=sampler, stored_errors=stored)


def _with_errors(posterior: Posterior, errors: MeasurementErrors) -> Posterior:
    likelihood = replace(posterior.density.likelihood, measurement=errors)
    return replace(posterior, density=replace(posterior.density, likelihood=likelihood))
