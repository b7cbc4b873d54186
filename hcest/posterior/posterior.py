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
from numpy.typing import ArrayLike

from hcest.arrays import Array, NumpyArray, Position, Scalar, Series
from hcest.devices import in_batches, map_rows
from hcest.errors import InputError
from hcest.linalg import LARGEST_FUSED_INVERSE
from hcest.models.model import Model
from hcest.one_kernel import one_kernel
from hcest.posterior.density import Density, Point
from hcest.posterior.named import (
    drawn_coordinates,
    named_values,
    split_named,
    traced_log_likelihood,
)
from hcest.posterior.point import log_likelihood_at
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
    """A model, its priors and its data. `build_posterior` makes one, and `estimate` samples it.

    Attributes:
        observables: The name of the set of observables.
        observed: One column for each observed series, after any transformation.
        source: Where the model and the data came from.
        means: The sample means that the transformation subtracted.
        plain_filter: Whether the log density uses the plain Kalman filter, and not the fastest one.

    Examples:
        >>> posterior.model.name, posterior.observed.shape
        ('ar', (40, 1))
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
        """The log prior plus the log-likelihood, with every constant. JAX can differentiate it.

        With VECM errors it covers unstable errors too; `estimate` drops those draws.

        Args:
            position: A vector of unconstrained coordinates, as `unconstrain` gives.

        Returns:
            The log density of the coordinates, so with the Jacobian of their map. It is minus
            infinity where the model has no unique stable solution.

        Examples:
            >>> bool(posterior.log_density(fit.positions[0, 0]) < 0)
            True
        """
        return _compiled_log_density(self.target.log_terms, position)

    def log_likelihood_at(self, parameters: Mapping[str, Any]) -> Any:
        """The log-likelihood at named parameter values, with every constant.

        If any value is a JAX array, as it is under `jax.jit`, `jax.grad` or NumPyro, the result is
        one too. A point without a likelihood then gives minus infinity in place of an error.

        Args:
            parameters: The values that replace the model's defaults, estimated or not, and all the
                parameters of the measurement errors, such as `Sigma`.

        Returns:
            The log-likelihood, as a float or a JAX scalar.

        Raises:
            InputError: If a name is unknown, or if plain numbers have no likelihood. It says why.

        Examples:
            >>> posterior.log_likelihood_at({"rho": 0.6}) > posterior.log_likelihood_at({"rho": 0})
            True
        """
        own, errors = split_named(self.model, parameters)
        likelihood = self.density.likelihood
        if any(isinstance(x, jax.Array) for x in jax.tree.leaves((own, errors))):
            observed = self.observed.to_numpy()
            return traced_log_likelihood(likelihood, self.plain_filter, observed, own, errors)
        return log_likelihood_at(likelihood, self.observed, own, errors)

    def constrain(self, position: ArrayLike) -> dict[str, Any]:
        """Names the parameter values that a position stands for. JAX can trace it.

        Args:
            position: Unconstrained coordinates along the last axis, such as `fit.positions`.

        Returns:
            The estimated parameters, any steady-state target, and the parameters of the
            measurement errors, each with the leading axes of `position`. Unlike those in a fit, a
            VECM's `alpha_v` and `beta_v` are not normalised, so that `unconstrain` can invert them.

        Raises:
            InputError: If the last axis has the wrong length.

        Examples:
            >>> posterior.constrain(fit.positions)["rho"].shape
            (2, 200)
        """
        is_traced = isinstance(position, jax.core.Tracer)
        z: Any = position if is_traced else np.asarray(position, float)
        count = len(self.density.names)
        if z.shape[-1:] != (count,) or not z.size:
            raise InputError(
                f"A position has {count} coordinates along its last axis, but this array has the "
                f"shape {z.shape}."
            )
        rows = z.reshape(-1, count)
        if is_traced:
            point = jax.vmap(partial(self.density.point, self.observed.to_numpy()))(rows)
        else:
            point = self.describe(rows).point
        values = named_values(self.density, point)
        return {name: x.reshape(z.shape[:-1] + x.shape[1:])[()] for name, x in values.items()}

    def unconstrain(self, parameters: Mapping[str, Any]) -> NumpyArray:
        """The position of named parameter values. It is the inverse of `constrain`.

        Args:
            parameters: Every estimated parameter, and those of the measurement errors. They may
                have leading axes, as for chains and draws.

        Returns:
            Those axes, and then one for the coordinates.

        Raises:
            InputError: If a parameter is missing, or lies outside its prior.

        Examples:
            >>> position = posterior.unconstrain({"rho": 0.9})
            >>> print(posterior.constrain(position)["rho"].round(12))
            0.9
        """
        drawn = drawn_coordinates(self.density, parameters)
        return self._completed(drawn.reshape(-1, drawn.shape[-1])).reshape(drawn.shape)

    def numpyro_model(
        self, parameters: Mapping[str, Any] | None = None, *, stable_only: bool = True
    ) -> dict[str, Any]:
        """This posterior as a NumPyro model, for NumPyro's own `MCMC` and `SVI`.

        Each estimated parameter is a sample site of its name. The measurement errors are sampled
        as the site `error_coordinates`, and their matrices are deterministic sites. It can be
        called inside a larger model.

        Args:
            parameters: Values that the calling model supplies. They are not sampled here, and
                their priors here do not count.
            stable_only: Whether unstable VECM errors have zero density, as in this posterior. NUTS
                reports a divergence whenever it meets that edge. With False there is no edge, and
                the posterior is that of the draws whose site `stable` is true.

        Returns:
            The values of the parameters, by name.

        Raises:
            InputError: If `parameters` has a name that is not among the model's own.

        Examples:
            >>> from numpyro import handlers
            >>> model = handlers.substitute(posterior.numpyro_model, {"rho": 0.6})
            >>> list(handlers.trace(model).get_trace())
            ['rho', 'log_posterior']
        """
        from hcest.posterior.numpyro_model import numpyro_model

        observed, given = self.observed.to_numpy(), {} if parameters is None else parameters
        return numpyro_model(self.density, self.plain_filter, observed, given, stable_only)

    def initial_position(self, key: Array) -> Position:
        """Finds a random position with finite density, at which a sampler can start.

        Args:
            key: A JAX random key.

        Returns:
            A vector of unconstrained coordinates.

        Raises:
            InputError: If none of many draws has a likelihood.

        Examples:
            >>> import jax
            >>> posterior.initial_position(jax.random.key(0)).shape
            (1,)
        """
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
        mirror, own = density.measurement.mirror, np.ones(len(density.structural.sampled))
        if mirror is not None:
            mirror = np.append(own, mirror)
        flips = [np.append(own, signs) for signs in density.measurement.flips]
        with jax.ensure_compile_time_eval():
            constants = jax.device_put((self.observed.to_numpy(), np.float64(log_share)))
        log_terms = jax.tree_util.Partial(
            _WithPlainFilter(density) if self.plain_filter else density, *constants
        )
        draws = (self._draw_prior, self._draw_starts)
        return Target(log_terms, density.names, *draws, mirror, self._known_starts(), flips)

    def describe(self, positions: Points, with_terms: bool = True) -> Described:
        """The solved model and the log-likelihood by period at each position, in NumPy.

        Without the terms no filter is run, which suits positions known to have a likelihood.
        """
        arguments = self.density, self.observed.to_numpy(), np.bool_(with_terms)
        return in_batches(partial(_describe, *arguments), positions, 32)

    def _draw_prior(self, rng: np.random.Generator, count: int) -> Points:
        structural, errors = self.density.structural, self.density.measurement
        return self._completed(np.hstack([structural.draw(rng, count), errors.draw(rng, count)]))

    def _completed(self, drawn: Points) -> Points:
        """With the errors' coordinates adjusted to the data, if they are of such a kind."""
        if not self.density.measurement.depends_on_data:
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


@program(static_argnums=0, brief=True)
def _describe(density: Density, observed: Series, with_terms: Array, positions: Array) -> Described:
    likelihood = density.likelihood

    def describe(observed: Series, with_terms: Array, z: Position) -> Described:
        point = density.point(observed, z)
        terms = jax.lax.cond(
            with_terms,
            lambda: likelihood.by_period(point.space, point.errors, observed),
            lambda: jnp.zeros(len(observed) - likelihood.presample),
        )
        return Described(point._replace(status=with_status(terms.sum(), point.status)[1]), terms)

    # This filter multiplies whole matrices of states in every period, which BLAS does faster.
    is_small = len(likelihood.model.variables) <= LARGEST_FUSED_INVERSE
    each = one_kernel(describe) if is_small else describe
    return map_rows(partial(each, observed, with_terms), positions)


@program(static_argnums=0, instant=True)
def _to_sampling_coordinates(
    density: Density, observed: Series, drawn: Array, spaces: StateSpace
) -> Array:
    return jax.vmap(partial(density.to_sampling_coordinates, observed))(drawn, spaces)
