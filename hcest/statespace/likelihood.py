"""The log-likelihood of a model with measurement errors, from parameter values."""

from dataclasses import dataclass
from typing import Annotated

import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, Scalar, Series, Values
from hcest.linalg import dot
from hcest.measurement import MeasurementErrors
from hcest.models.model import Model, Observables
from hcest.solver.first_order import Solution, solve_first_order
from hcest.solver.structure import observed_states, structure
from hcest.statespace.aggregation import Weights, aggregated
from hcest.statespace.assembly import model_state_space, with_errors
from hcest.statespace.differencing import can_difference, differenced, undifferenced
from hcest.statespace.fixed_gain import Result, fixed_gain_filter
from hcest.statespace.kalman import kalman_filter
from hcest.statespace.padding import Padding, sample_length, zero_padding
from hcest.statespace.scales import Scales
from hcest.statespace.score import has_score, log_likelihood_between
from hcest.statespace.state_space import StateSpace
from hcest.statespace.unit_roots import UnitRoots
from hcest.statespace.without_errors import log_likelihood_without_errors
from hcest.status import Status, first_failure, status_unless


@dataclass(frozen=True)
class Likelihood:
    """The density of the periods after the first `presample`, given those.

    It holds no data, only whether they have gaps (NaN), so it can be a static argument of a
    compiled function. `error_values` are the parameters that `measurement` needs, and
    `space` is the state space of the model's part, without those errors. `weights` are given if
    some series are sums over several periods. If there are gaps or scales, the first
    `regular_periods` have none.
    """

    model: Model
    observables: Observables
    measurement: MeasurementErrors
    presample: int
    has_gaps: bool
    unit_roots: UnitRoots | None = None
    trend_start: float = 0.0
    scales: Scales | None = None
    weights: Weights | None = None
    regular_periods: int = 0

    def solve(self, values: Values) -> tuple[Solution, StateSpace, Array]:
        """The solution, the state space of the model's part, and the status so far."""
        model, observables = self.model, self.observables
        solution = solve_first_order(model, values, observables, self._may_have_repeated_roots())
        space = self.state_space(solution)
        starts = status_unless(jnp.isfinite(space.covariance).all(), Status.NONSTATIONARY_STATES)
        return solution, space, first_failure(solution.status, starts)

    def state_space(self, solution: Solution) -> StateSpace:
        """Of the model's part of the series, as this sample observes them."""
        model, observables = self.model, self.observables
        space = model_state_space(model, observables, solution, self.unit_roots, self.trend_start)
        if self.weights:
            space = aggregated(space, self.weights)
        return self.scales.applied(space, model, solution) if self.scales else space

    def with_future_scales(self, space: StateSpace, solution: Solution) -> StateSpace:
        """With any scales carried on beyond the sample, as a forecast needs them."""
        return self.scales.continued(space, self.model, solution) if self.scales else space

    def total(
        self, space: StateSpace, error_values: Values, observed: Series, padding: Padding = None
    ) -> Scalar:
        """By the fastest exact filter. NaN if a forecast covariance is singular."""
        lags = self.measurement.lags(error_values)
        if self._can_difference(space, len(lags)):
            return self._differenced(space, error_values, space.deviations(observed), padding).total
        is_plain = space.Q is None and padding is None
        usual = space._replace(shock_scale=None, error_scale=None)
        if (
            self.regular_periods
            and is_plain
            and can_difference(usual, len(lags), self.measurement.presample)
        ):
            return self._in_two_parts(space, error_values, observed)
        has_trend = bool(self.model.growth and self.observables.with_trend)
        special = space.diffuse is not None or space.shock_scale is not None
        if lags or self.has_gaps or special or (has_trend and space.first_scale is not None):
            whole, seen = with_errors(space, self.measurement, error_values), ~jnp.isnan(observed)
            if not has_score(whole):
                return zero_padding(self.by_period(space, error_values, observed), padding).sum()
            d = space.deviations(jnp.where(seen, observed, 0.0))
            count = sample_length(len(d), padding)
            return log_likelihood_between(whole, d, self.presample, count, seen)
        needed = observed_states(self.model, self.observables)
        # A stochastic trend may load on any state.
        needed = np.ones(len(space.T), bool) if has_trend else needed
        d = space.deviations(observed)
        return log_likelihood_without_errors(space, d, self.presample, needed, padding)

    def by_period(
        self, space: StateSpace, error_values: Values, observed: Series
    ) -> Annotated[Array, "time"]:
        """ln p(period t | earlier periods), for the periods after the presample."""
        lags = self.measurement.lags(error_values)
        seen = ~jnp.isnan(observed)
        d = space.deviations(jnp.where(seen, observed, 0.0))
        if self._can_difference(space, len(lags)):
            of_w, w, first = differenced(space, lags, error_values["Sigma"], d)
            terms = jnp.append(first, kalman_filter(of_w, w).terms)
        else:
            terms = kalman_filter(with_errors(space, self.measurement, error_values), d, seen).terms
        return terms[self.presample - len(observed) :]

    def evaluate(
        self, values: Values, error_values: Values, observed: Series
    ) -> tuple[Scalar, Array]:
        """The log-likelihood and the status."""
        _, space, status = self.solve(values)
        return with_status(self.total(space, error_values, observed), status)

    def _differenced(
        self, space: StateSpace, error_values: Values, d: Series, padding: Padding = None
    ) -> Result:
        lags = self.measurement.lags(error_values)
        of_w, w, first = differenced(space, lags, error_values["Sigma"], d)
        result = fixed_gain_filter(of_w, w, padding)
        if self.presample > len(lags):
            first = -kalman_filter(of_w, w[: self.presample - len(lags)]).terms.sum()
        elif self.presample:
            return result
        return result._replace(total=result.total + first)

    def _in_two_parts(self, space: StateSpace, error_values: Values, observed: Series) -> Scalar:
        """The fixed-gain filter takes the regular periods, and hands its last state to the one
        that goes period by period. So a pandemic or a ragged end slows down only what follows."""
        count, seen = self.regular_periods, ~jnp.isnan(observed)
        d = space.deviations(jnp.where(seen, observed, 0.0))
        total, _, mean, covariance = self._differenced(space, error_values, d[:count])
        lags = len(self.measurement.lags(error_values))
        mean, covariance = undifferenced(space, lags, mean, covariance, d[:count])
        whole = with_errors(space, self.measurement, error_values)
        scale = None if whole.shock_scale is None else whole.shock_scale[count:]
        noise = whole.state_noise(None if scale is None else scale[0])
        rest = whole._replace(
            mean=dot(whole.T, mean),
            covariance=dot(whole.T, covariance, whole.T.T) + noise,
            presample_gain=None,
            shock_scale=scale,
            error_scale=None,
        )
        return total + log_likelihood_between(rest, d[count:], 0, len(d) - count, seen[count:])

    def _may_have_repeated_roots(self) -> bool:
        """Under a stationary start, only states that no series depends on can have them."""
        if self.unit_roots and self.unit_roots.are_repeated:
            return True
        return structure(self.model, self.observables).has_chained_lags and (
            self.observables.start in ("diffuse", "wide")
            or not observed_states(self.model, self.observables).all()
        )

    def _can_difference(self, space: StateSpace, lags: int) -> bool:
        return not self.has_gaps and can_difference(space, lags, self.measurement.presample)


def with_status(log_likelihood: Scalar, solved: Array) -> tuple[Scalar, Array]:
    """Minus infinity, never NaN, at a point that failed."""
    filtered = status_unless(jnp.isfinite(log_likelihood), Status.SINGULAR_FORECAST_COVARIANCE)
    status = first_failure(solved, filtered)
    return jnp.where(status == Status.OK, log_likelihood, -jnp.inf), status
