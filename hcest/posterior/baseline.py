"""The baseline of a model: its steady state and measurement errors, with no structural shocks.

A model whose marginal likelihood is below its baseline's would fit better without its shocks.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

import jax.numpy as jnp

from hcest.arrays import LOG_2PI, Array, Scalar, Series, Values
from hcest.errors import InputError
from hcest.linalg import dot
from hcest.measurement import error_kind
from hcest.models.model import Model, Observables
from hcest.solver.drift import allows_drift
from hcest.solver.first_order import Solution, is_positive_where_logged
from hcest.solver.linearise import linearise
from hcest.solver.steady_state import complete_parameters, steady_state
from hcest.solver.structure import observed_states
from hcest.statespace.differencing import differenced
from hcest.statespace.kalman import precision_and_log_det
from hcest.statespace.likelihood import Likelihood
from hcest.statespace.padding import Padding, zero_padding
from hcest.statespace.state_space import StateSpace
from hcest.status import Status, status_unless


@dataclass(frozen=True, eq=False)
class BaselineModel(Model):
    """A model whose shocks are all zero. `without_shocks` makes one."""


@lru_cache(maxsize=32)
def without_shocks(model: Model) -> Model:
    """The model's baseline, named NAME-no-shocks. It is cached, so that its code compiles once."""
    if isinstance(model, BaselineModel):
        return model
    count = len(model.shocks)
    changes: dict[str, Any] = {
        "name": f"{model.name}-no-shocks",
        "shock_factor": lambda p: jnp.zeros((count, count)),
    }
    return BaselineModel(**vars(model) | changes)


def check_has_errors(observables: Observables, errors: str | None) -> None:
    """Refuses a baseline in which nothing would be random."""
    if observables.error_covariance or error_kind(errors or observables.errors).parameters:
        return
    raise InputError(
        "Without its shocks the model needs measurement errors to explain the data, and it has "
        "none. Add some (--errors vecm, var1 or white) to this fit and to those that it is to be "
        "compared with, or leave out --no-shocks."
    )


@dataclass(frozen=True)
class BaselineLikelihood(Likelihood):
    """The likelihood of a `BaselineModel`: observed_t = steady state + drift + errors_t.

    A model that starts in its steady state stays there, whatever its dynamics are. So it is not
    solved, and a point needs only a steady state to have a likelihood.
    """

    @property
    def stays_in_steady_state(self) -> bool:
        """False if the model drifts, or if its first state is uncertain even without shocks."""
        is_diffuse = bool(self.unit_roots and self.unit_roots.dimension)
        return not (is_diffuse or self.observables.start == "wide" or allows_drift(self.model))

    def solve(self, values: Values) -> tuple[Solution, StateSpace, Array]:
        """As for any likelihood, but nothing responds to a shock of any size."""
        if not self.stays_in_steady_state:
            solution, space, status = super().solve(values)
            return solution._replace(from_shocks=jnp.zeros_like(solution.R)), space, status
        solution = _constant_solution(self.model, self.observables, values)
        space = self.state_space(solution)
        # Stating the zero lets the compiler drop the search for a stationary covariance.
        return solution, space._replace(covariance=jnp.zeros_like(space.T)), solution.status

    def total(
        self, space: StateSpace, error_values: Values, observed: Series, padding: Padding = None
    ) -> Scalar:
        """The sum of `by_period`, which is already the fastest way."""
        return zero_padding(self.by_period(space, error_values, observed), padding).sum()

    def by_period(
        self, space: StateSpace, error_values: Values, observed: Series
    ) -> Annotated[Array, "time"]:
        """A complete sample needs no filter. The deviations d_t are the errors themselves, so

        v_t = d_t - A_1 d_(t-1) - ... - A_p d_(t-p)  are independent and N(0, Sigma).
        """
        lags = self.measurement.lags(error_values)
        if not (self.stays_in_steady_state and self._can_difference(space, len(lags))):
            return super().by_period(space, error_values, observed)
        Sigma = error_values["Sigma"]
        _, v, first = differenced(space, lags, Sigma, space.deviations(observed))
        precision, log_det = precision_and_log_det(Sigma)
        squares = jnp.sum(v.T * dot(precision, v.T), axis=0)
        terms = jnp.append(first, -0.5 * (len(Sigma) * LOG_2PI + log_det + squares))
        return terms[self.presample - len(observed) :]


def _constant_solution(model: Model, observables: Observables, values: Values) -> Solution:
    """The steady state, as a solution in which no state ever moves."""
    values = complete_parameters(model, values)
    steady = steady_state(model, values)
    linear = linearise(model, values, steady, observables)
    holds = jnp.all(linear.holds) & is_positive_where_logged(model, steady)
    variables, states = len(model.variables), len(observed_states(model, observables))
    level, no_response = linear.level[variables:], jnp.zeros((states, len(model.shocks)))
    return Solution(
        values=values,
        steady_state=steady,
        Z=jnp.zeros((variables, states)),
        T=jnp.zeros((states, states)),
        R=no_response,
        from_past=jnp.zeros((states, variables)),
        from_shocks=no_response,
        observed_level=level,
        observed_Z=jnp.zeros((len(level), states)),
        status=status_unless(holds, Status.NO_STEADY_STATE),
    )
