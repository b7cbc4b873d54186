"""Standard deviations that differ by period, in a state space."""

from dataclasses import dataclass
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, Matrix, NumpyArray, Values
from hcest.linalg import dot
from hcest.models.model import Model
from hcest.solver.equations import name_parameters
from hcest.solver.first_order import Solution
from hcest.statespace.state_space import StateSpace

# Scales are worked out this far beyond the sample, which is as far as any forecast reaches.
FUTURE_PERIODS = 400


@dataclass(frozen=True)
class Episode:
    """A `Scale` that has been placed in a sample, whose first period is row 0.

    Attributes:
        spans: The first row, the last row and the factor of each span, in order. The factor is a
            number, or the name of a parameter.
        shocks, errors: Whether each shock, and each series' measurement error, is scaled.
        decay: The parameter rho. With s the last factor, the factor j periods after the last span
            is 1 + (s - 1) rho^j, as in Lenza and Primiceri (2022).
        is_sd: Whether the numbers are standard deviations, and not factors on the usual ones.
    """

    spans: tuple[tuple[int, int, float | str], ...]
    shocks: tuple[bool, ...]
    errors: tuple[bool, ...]
    decay: str | None = None
    is_sd: bool = False

    def factors(self, values: Values, rows: NumpyArray) -> Any:
        """The factor in each row. Known numbers stay NumPy's, and so cost nothing once compiled."""
        path: Any = np.ones(len(rows))
        for first, last, stated in self.spans:
            factor = values[stated] if isinstance(stated, str) else stated
            path = path + (factor - 1) * ((first <= rows) & (rows <= last))
        if self.decay:
            since = np.maximum(rows - last, 1).astype(float)
            path = path + (factor - 1) * (rows > last) * values[self.decay] ** since
        return path


@dataclass(frozen=True)
class Scales:
    """The episodes of a sample of `periods`. Where episodes overlap, their factors multiply."""

    episodes: tuple[Episode, ...]
    periods: int

    @property
    def tell_shocks_apart(self) -> bool:
        """Whether the shocks are not all scaled alike."""
        return any(each.is_sd or len(set(each.shocks)) > 1 for each in self.episodes)

    def applied(self, space: StateSpace, model: Model, solution: Solution) -> StateSpace:
        """The state space of the model's part, with these scales."""
        if self.tell_shocks_apart:
            space = self._with_named_shocks(space, model, solution)
        return space.with_shock_scale(*self._paths(space, model, solution, self.periods))

    def continued(self, space: StateSpace, model: Model, solution: Solution) -> StateSpace:
        """A result of `applied`, with the scales of the periods after the sample too."""
        shocks, errors = self._paths(space, model, solution, self.periods + FUTURE_PERIODS)
        return space._replace(shock_scale=shocks, error_scale=errors)

    def _paths(
        self, space: StateSpace, model: Model, solution: Solution, periods: int
    ) -> tuple[Annotated[Array, "time shock"], Annotated[Array, "time obs"] | None]:
        rows, count = np.arange(periods), len(model.shocks)
        stated_sd = np.full((periods, count), np.nan)
        scale: Any = np.ones((periods, count + len(space.Z)))
        for episode in self.episodes:
            if episode.is_sd:
                ((first, last, sd),) = episode.spans
                stated_sd[np.outer((first <= rows) & (rows <= last), episode.shocks)] = sd
            else:
                excess = episode.factors(solution.values, rows)[:, None] - 1
                scale = scale * (1 + excess * np.array(episode.shocks + episode.errors))
        shocks, errors = jnp.asarray(scale[:, :count]), jnp.asarray(scale[:, count:])
        if space.usual_scale is not None:
            in_units = np.nan_to_num(stated_sd) / _units(_covariance(model, solution.values))
            shocks *= jnp.where(np.isnan(stated_sd), space.usual_scale, in_units)
        return shocks, errors if any(any(each.errors) for each in self.episodes) else None

    def _with_named_shocks(self, space: StateSpace, model: Model, solution: Solution) -> StateSpace:
        """The same law, in which e_t are the model's shocks over their standard deviations.

        Otherwise e_t are orthogonalised, and scaling one of them would scale a part of every shock
        that is correlated with it. A shock that usually has no variance keeps the model's units.
        """
        covariance = _covariance(model, solution.values)
        units, one = _units(covariance), jnp.eye(len(covariance))
        correlation = covariance / units / units[:, None]
        added_states = len(space.T) - len(solution.T)
        space = space._replace(
            R=jnp.pad(solution.from_shocks * units, ((0, added_states), (0, 0))),
            Q=correlation,
        )
        if not any(each.is_sd for each in self.episodes):
            return space
        usual = jnp.sum(covariance * one, axis=0) > 0
        return space._replace(Q=jnp.where(one > 0, 1.0, correlation), usual_scale=1.0 * usual)


def shock_factor(model: Model, values: Values, scales: Scales | None = None) -> Matrix:
    """F, such that the model's shocks are F e_t, for the e_t of a state space with these scales."""
    if scales and scales.tell_shocks_apart:
        return jnp.diag(_units(_covariance(model, values)))
    if model.shock_factor is None:
        return jnp.eye(len(model.shocks))
    return jnp.asarray(model.shock_factor(name_parameters(model, values)), float)


def _covariance(model: Model, values: Values) -> Annotated[Array, "shock shock"]:
    factor = shock_factor(model, values)
    return dot(factor, factor.T)


def _units(covariance: Annotated[Array, "shock shock"]) -> Annotated[Array, "shock"]:
    """The standard deviations, with 1 in place of 0."""
    variances = jnp.sum(covariance * jnp.eye(len(covariance)), axis=0)
    return jnp.sqrt(jnp.where(variances > 0, variances, 1.0))
