"""A model, its priors and its data, as a log density."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from hcest.arrays import Array, NumpyArray, Position, Scalar, Series
from hcest.devices import in_batches, map_rows
from hcest.errors import InputError
from hcest.models.model import Model
from hcest.one_kernel import one_kernel
from hcest.posterior.density import Density, Point
from hcest.programs import program
from hcest.statespace.likelihood import with_status
from hcest.statespace.state_space import StateSpace
from hcest.target import LogTerms, Points, Target, log_density, terms_and_gradient

START_TRIES = 256


class Described(NamedTuple):
    """Points, with a leading axis on every array, and their log-likelihood by period."""

    point: Point
    terms: Annotated[Array, "point time"]


@dataclass(frozen=True, eq=False)
class Posterior:
    """Made by `build_posterior`.

    `observed` has one column for each observed series, after any transformation, and `means` are
    the sample means that this subtracted. `source` says where the model and the data came from.
    With `plain_filter`, the log density uses the plain Kalman filter in place of the fastest one.
    """

    density: Density
    observables: str
    observed: pd.DataFrame
    source: dict[str, Any]
    means: dict[str, float] = field(default_factory=dict)
    plain_filter: bool = False

    @property
    def model(self) -> Model:
        return self.density.likelihood.model

    @property
    def data(self) -> pd.DataFrame:
        """The observed series in the units of the results: with any mean and logarithm undone."""
        restored = self.observed + [self.means.get(name, 0.0) for name in self.observed]
        return restored.map(np.exp) if self.density.likelihood.observables.take_logs else restored

    def log_density(self, position: Position) -> Scalar:
        """ln prior + ln likelihood at a vector of unconstrained coordinates, with every constant.

        It is minus infinity where the model has no unique stable solution. With VECM errors it
        covers unstable errors too; `estimate` drops those draws.
        """
        return _compiled_log_density(self.target.log_terms, position)

    def initial_position(self, key: Array) -> Position:
        """A random position with finite density."""
        rng = np.random.default_rng(np.asarray(jax.random.bits(key, (4,), jnp.uint32)))
        for start in self._draw_starts(rng, START_TRIES):
            if np.isfinite(self.log_density(jnp.asarray(start))):
                return jnp.asarray(start)
        raise InputError(
            f"None of {START_TRIES} draws from the prior has a likelihood. `hcest check` says why."
        )

    @cached_property
    def target(self) -> Target:
        density = self.density
        log_share = math.log(density.structural.admissible_share())
        mirror = density.measurement.mirror
        if mirror is not None:
            mirror = np.append(np.ones(len(density.structural.sampled)), mirror)
        with jax.ensure_compile_time_eval():
            constants = jax.device_put((self.observed.to_numpy(), np.float64(log_share)))
        log_terms = jax.tree_util.Partial(
            _WithPlainFilter(density) if self.plain_filter else density, *constants
        )
        draws = (self._draw_prior, self._draw_starts)
        return Target(log_terms, density.names, *draws, mirror, self._known_starts())

    def describe(self, positions: Points) -> Described:
        """As NumPy arrays."""
        return in_batches(partial(_describe, self.density, self.observed.to_numpy()), positions, 64)

    def _draw_prior(self, rng: np.random.Generator, count: int) -> Points:
        structural, errors = self.density.structural, self.density.measurement
        drawn = np.hstack([structural.draw(rng, count), errors.draw(rng, count)])
        if not errors.depends_on_data:
            return drawn

        def complete(batch: Points) -> Array:
            spaces = self.describe(batch).point.space
            return _to_sampling_coordinates(self.density, self.observed.to_numpy(), batch, spaces)

        return in_batches(complete, drawn)

    def _coordinates_of(self, values: Mapping[str, float]) -> NumpyArray:
        """Of the model's own parameters. One that has no value inside its prior is at zero."""
        structural = self.density.structural
        known = {**self.model.parameters, **self.model.initial, **values}
        z = structural.unconstrain(
            np.array([known.get(name, np.nan) for name in structural.sampled])
        )
        return np.where(np.isfinite(z), z, 0.0)

    def _known_starts(self) -> list[NumpyArray]:
        if not self.model.saved_mode:
            return []
        of_errors = self.density.measurement.start(np.random.default_rng(0), 1)[0]
        return [np.append(self._coordinates_of(self.model.saved_mode), of_errors)]

    def _draw_starts(self, rng: np.random.Generator, count: int) -> Points:
        """Between a draw from the prior and the model's default values, where those are inside
        the prior: the defaults know what a flat prior does not, such as that shocks persist."""
        drawn, centre = self.density.structural.draw(rng, count), self._coordinates_of({})
        reach: NumpyArray = rng.uniform(0.05, 0.7, (count, 1))
        own = centre + reach * (drawn - centre)
        return np.hstack([own, self.density.measurement.start(rng, count)])


@dataclass(frozen=True)
class _WithPlainFilter:
    """Takes the place of a `Density` as a function, and like it compares by value."""

    density: Density

    def __call__(self, observed: Series, log_share: Scalar, z: Position) -> tuple[Scalar, Scalar]:
        point = self.density.point(observed, z)
        total = self.density.likelihood.by_period(point.space, point.errors, observed).sum()
        return point.log_prior - log_share, with_status(total, point.status)[0]


_log_density_kernel = one_kernel(log_density)


@jax.custom_jvp
def _log_density(log_terms: LogTerms, position: Position) -> Scalar:
    return _log_density_kernel(log_terms, position)


@_log_density.defjvp
def _log_density_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Scalar, Scalar]:
    """So that a caller's own `jax.grad` gets the gradient's single kernel. Data are constants."""
    log_prior, log_likelihood, gradient = terms_and_gradient(*primals)
    return log_prior + log_likelihood, jnp.sum(gradient * tangents[1])


_compiled_log_density = program(_log_density)


@program(static_argnums=0)
def _describe(density: Density, observed: Series, positions: Array) -> Described:
    def describe(observed: Series, z: Position) -> Described:
        point = density.point(observed, z)
        terms = density.likelihood.by_period(point.space, point.errors, observed)
        return Described(point._replace(status=with_status(terms.sum(), point.status)[1]), terms)

    return map_rows(partial(one_kernel(describe), observed), positions)


@program(static_argnums=0)
def _to_sampling_coordinates(
    density: Density, observed: Series, drawn: Array, spaces: StateSpace
) -> Array:
    return jax.vmap(partial(density.to_sampling_coordinates, observed))(drawn, spaces)
