"""A model at many parameter draws, with its data: what every analysis of a fit starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from hcest.arrays import Array, NumpyArray, Values
from hcest.models.model import Model
from hcest.programs import program
from hcest.solver.first_order import Solution
from hcest.statespace.aggregation import per_period
from hcest.statespace.assembly import with_errors
from hcest.statespace.kalman import Filtered
from hcest.statespace.likelihood import Likelihood
from hcest.statespace.scales import shock_factor
from hcest.statespace.smoother import Paths, Seen, filter_draws
from hcest.statespace.starts import variables_in_first_period
from hcest.statespace.state_space import StateSpace

States = Annotated[NumpyArray, "draw time state path"]
VariablePaths = Annotated[NumpyArray, "draw time variable path"]


class Loadings(NamedTuple):
    """How the model's part of the series, and the variables, follow from the whole state."""

    model_Z: Annotated[NumpyArray, "draw obs state"]
    variable_Z: Annotated[NumpyArray, "draw variable state"]
    offset: Annotated[NumpyArray, "draw variable"]
    steady_state: Annotated[NumpyArray, "draw variable"]


class Equation(NamedTuple):
    """Some quantities as constant_t + Z x_t, which is their logarithm where `in_logs` is true."""

    constant: Annotated[NumpyArray, "draw time name"]
    Z: Annotated[NumpyArray, "draw name state"]
    in_logs: Annotated[NumpyArray, "draw name"]

    def linear(self, states: States) -> Annotated[NumpyArray, "draw time name path"]:
        return self.constant[..., None] + self.Z[:, None] @ states

    def at(self, states: States, noise: NumpyArray | float = 0.0) -> NumpyArray:
        """The quantities themselves. The noise is added before any logarithm is undone."""
        values = self.linear(states) + noise
        return np.exp(values, out=values, where=self.in_logs[:, None, :, None])


@dataclass(frozen=True, eq=False)
class FittedModel:
    """Every array has a first axis for the draws.

    Attributes:
        observed: The series as the model measures them, with any sample mean added back.
        space: Their state space. Its first shocks are the model's, and the rest are the errors'.
        values: The model's parameters.
    """

    likelihood: Likelihood
    observed: pd.DataFrame
    space: StateSpace
    loadings: Loadings
    values: Values

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def series(self) -> list[str]:
        return list(self.observed.columns)

    @property
    def has_errors(self) -> bool:
        return self.space.H is not None or self.space.R.shape[-1] > len(self.model.shocks)

    @cached_property
    def seen(self) -> Seen:
        return self.observed.notna().to_numpy()

    @cached_property
    def deviations(self) -> Paths:
        return self.observed.to_numpy()[..., None] - self.baseline(len(self.observed))

    @cached_property
    def filtered(self) -> Filtered:
        return filter_draws(self.space, self.deviations[..., 0], self.seen)

    def drift_path(self, periods: int) -> States:
        """The deterministic part of the state, which is zero unless the model drifts."""
        if self.space.state_drift is None:
            return np.zeros((len(self.space.T), periods, self.space.T.shape[-1], 1))
        return np.asarray(jax.vmap(lambda one: one.drift_path(periods))(self.space))[..., None]

    def baseline(self, periods: int) -> Paths:
        """The deterministic part of the series: the steady state, any mean, trend and drift."""
        level, drift, Z = map(np.asarray, (self.space.level, self.space.drift, self.space.Z))
        trend = level[:, None] + np.arange(periods)[:, None] * drift[:, None]
        return trend[..., None] + Z[:, None] @ self.drift_path(periods)

    def in_data_units(self, series: Paths) -> Paths:
        """Undoes the logarithm, if one was taken of the data."""
        return np.exp(series) if self.likelihood.observables.take_logs else series

    def model_part(self, states: States, first: int = 0) -> Paths:
        """Of the observed series. `first` periods of the sample lie before these states."""
        baseline = self.baseline(first + states.shape[1])[:, first:]
        return baseline + self.loadings.model_Z[:, None] @ states

    def variable_deviations(self, states: States, first: int = 0) -> VariablePaths:
        """From the steady state, and in logs for the model's `log_variables`."""
        whole = states + self.drift_path(first + states.shape[1])[:, first:]
        return self.loadings.offset[:, None, :, None] + self.loadings.variable_Z[:, None] @ whole

    def series_equation(self, periods: int, first: int = 0) -> Equation:
        """Of the observed series in the data's units, without the white errors u_t."""
        in_logs = np.full(self.space.level.shape, self.likelihood.observables.take_logs)
        constant = self.baseline(first + periods)[:, first:, :, 0]
        return Equation(constant, np.asarray(self.space.Z), in_logs)

    def level_equation(self, periods: int, first: int = 0) -> Equation:
        """Of the variables in their own units. One that is observed has its mean and trend."""
        model, observables = self.model, self.likelihood.observables
        steady, at_rest = self.loadings.steady_state, np.zeros((1, periods, 1, 1))
        solved_in_logs = np.isin(model.variables, model.log_variables)
        # Under Dynare's loglinear every variable is approximated in logs, however it was solved.
        to_logs = ~solved_in_logs & observables.start_in_logs & (steady > 0)
        in_logs, unit = solved_in_logs | to_logs, np.where(to_logs, steady, 1.0)
        origin = np.where(in_logs, np.log(np.where(in_logs, steady, 1.0)), steady)
        drift = self.variable_deviations(at_rest, first)[..., 0]
        constant = origin[:, None] + drift / unit[:, None]
        Z = self.loadings.variable_Z / unit[..., None]
        if observables.are_variables:
            places = [model.variables.index(name) for name in self.series]
            own = self._per_period()
            constant[:, :, places] = own.baseline(first + periods)[:, first:, :, 0]
            Z[:, places], in_logs[:, places] = own.loadings.model_Z, observables.start_in_logs
        return Equation(constant, Z, in_logs)

    def variable_levels(self, states: States, first: int = 0) -> VariablePaths:
        """In the model's own units."""
        return self.level_equation(states.shape[1], first).at(states)

    def shock_factor(self) -> Annotated[NumpyArray, "draw shock shock"]:
        """F, such that the model's named shocks are F times the first shocks of `space`."""
        if not self.values:
            # A model without parameters has nothing to map over.
            factor = shock_factor(self.model, {}, self.likelihood.scales)
            return np.tile(factor, (len(self.space.T), 1, 1))
        return np.asarray(_shock_factors(self.likelihood, self.values))

    def _per_period(self) -> "FittedModel":
        """The same, but with no series as a sum over several periods."""
        if not self.likelihood.weights:
            return self
        space = per_period(self.space, self.likelihood.weights)
        loadings = self.loadings._replace(model_Z=np.asarray(space.Z))
        return replace(self, space=space, loadings=loadings)


@program(static_argnums=0, brief=True)
def _shock_factors(likelihood: Likelihood, values: Values) -> Array:
    return jax.vmap(lambda point: shock_factor(likelihood.model, point, likelihood.scales))(values)


def whole_state_space(
    likelihood: Likelihood, solution: Solution, space: StateSpace, error_values: Values
) -> tuple[StateSpace, tuple[Array, ...]]:
    """At one point: the state space with the measurement errors, and the fields of `Loadings`."""
    space = likelihood.with_future_scales(space, solution)
    whole = with_errors(space, likelihood.measurement, error_values)
    in_first = variables_in_first_period(likelihood.model, likelihood.observables, solution)
    model_Z, variable_Z = (
        jnp.pad(Z, ((0, 0), (0, len(whole.T) - Z.shape[1])))
        for Z in (space.Z, jnp.hstack([solution.Z, in_first]))
    )
    offset = 0 * solution.steady_state if solution.offset is None else solution.offset
    return whole, (model_Z, variable_Z, offset, solution.steady_state)


@program(static_argnums=0, instant=True)
def _at_each_draw(likelihood: Likelihood, *draws: Any) -> tuple[StateSpace, tuple[Array, ...]]:
    return jax.vmap(partial(whole_state_space, likelihood))(*draws)


def fitted_model(
    likelihood: Likelihood,
    observed: pd.DataFrame,
    solutions: Solution,
    spaces: StateSpace,
    error_values: Values,
    means: Mapping[str, float] | None = None,
) -> FittedModel:
    """From what `Likelihood.solve` gives at each draw. `means` were subtracted from `observed`."""
    space, loadings = jax.device_get(_at_each_draw(likelihood, solutions, spaces, error_values))
    added = np.array([(means or {}).get(name, 0.0) for name in observed])
    space = space._replace(level=space.level + added)
    return FittedModel(likelihood, observed + added, space, Loadings(*loadings), solutions.values)
