"""The log-likelihood of a model with measurement errors, from parameter values."""

from dataclasses import dataclass
from typing import Annotated

import jax.numpy as jnp

from hcest.arrays import Array, Scalar, Values
from hcest.measurement import MeasurementErrors, error_kind
from hcest.models.model import Model, Observables
from hcest.solver.first_order import Solution, solve_first_order
from hcest.solver.structure import observed_states, structure
from hcest.statespace.diffuse import Directions, UnitRoots, diffuse_terms
from hcest.statespace.fixed_gain import fixed_gain_log_likelihood
from hcest.statespace.forms import differenced_form, full_state_directions, full_state_form
from hcest.statespace.kalman import kalman_filter
from hcest.statespace.signal import Signal, model_signal
from hcest.statespace.system import Series
from hcest.statespace.without_errors import log_likelihood_without_errors
from hcest.status import Status, first_failure, status_unless


@dataclass(frozen=True)
class Likelihood:
    """The density of the periods after the first `presample`, given those.

    It holds no data, only whether they have gaps (NaN), so it can be a static argument of a
    compiled function. `error_values` are the parameters that `errors` needs.
    """

    model: Model
    observables: Observables
    measurement: MeasurementErrors
    presample: int
    has_gaps: bool
    unit_roots: UnitRoots | None = None
    trend_start: float = 0.0

    def __post_init__(self) -> None:  # TEMPORARY ALIAS
        if isinstance(self.measurement, str):
            series = structure(self.model, self.observables).series
            object.__setattr__(self, "measurement", error_kind(self.measurement)(series))

    @property
    def errors(self) -> str:  # TEMPORARY ALIAS
        return self.measurement.name

    def solve(self, values: Values) -> tuple[Solution, Signal, Array]:
        """The solution, its signal, and the status so far."""
        solution = solve_first_order(self.model, values, self.observables)
        signal = model_signal(self.model, self.observables, solution, self.unit_roots)
        if self.trend_start:
            signal = signal._replace(level=signal.level + self.trend_start * signal.drift)
        stationary = status_unless(jnp.isfinite(signal.start).all(), Status.NONSTATIONARY_STATES)
        return solution, signal, first_failure(solution.status, stationary)

    def total(self, signal: Signal, error_values: Values, observed: Series) -> Scalar:
        """NaN if a forecast covariance is singular."""
        if self.errors == "none" and not self.has_gaps and _diffuse(signal) is None:
            needed = observed_states(self.model, self.observables)
            return log_likelihood_without_errors(signal, observed, self.presample, needed)
        if not self._can_difference(signal):
            return self.by_period(signal, error_values, observed).sum()
        lags = self.measurement.lags(error_values)
        d = signal.deviations(observed)
        system, w, first = differenced_form(signal, lags, error_values["Sigma"], d)
        total = fixed_gain_log_likelihood(system, w)
        if self.presample == 0:
            return total + first
        conditioned = w[: self.presample - len(lags)]
        if len(conditioned):
            total -= kalman_filter(
                system, conditioned, jnp.ones(conditioned.shape, bool)
            ).terms.sum()
        return total

    def by_period(
        self, signal: Signal, error_values: Values, observed: Series
    ) -> Annotated[Array, "time"]:
        """ln p(period t | earlier periods), for the periods after the presample."""
        lags = self.measurement.lags(error_values)
        seen = ~jnp.isnan(observed)
        d = signal.deviations(jnp.where(seen, observed, 0.0))
        if self._can_difference(signal):
            system, w, first = differenced_form(signal, lags, error_values["Sigma"], d)
            terms = jnp.append(first, kalman_filter(system, w, seen[len(lags) :]).terms)
        else:
            system, skipped = full_state_form(signal.exact(), lags, error_values.get("Sigma"), d)
            if (directions := _diffuse(signal)) is None:
                terms = kalman_filter(system, d[skipped:], seen[skipped:]).terms
            else:
                directions = full_state_directions(signal, system, directions, skipped)
                terms = diffuse_terms(system, directions, d[skipped:], seen[skipped:])
        return terms[self.presample - len(observed) :]

    def evaluate(
        self, values: Values, error_values: Values, observed: Series
    ) -> tuple[Scalar, Array]:
        """The log-likelihood and the status."""
        _, signal, status = self.solve(values)
        return with_status(self.total(signal, error_values, observed), status)

    def _can_difference(self, signal: Signal) -> bool:
        plain = signal.noise is None and signal.opening is None
        return self.errors != "none" and plain and not self.has_gaps


def _diffuse(signal: Signal) -> Directions | None:
    return signal.opening.diffuse if signal.opening else None


def with_status(log_likelihood: Scalar, solved: Array) -> tuple[Scalar, Array]:
    """Minus infinity, never NaN, at a point that failed."""
    filtered = status_unless(jnp.isfinite(log_likelihood), Status.SINGULAR_FORECAST_COVARIANCE)
    status = first_failure(solved, filtered)
    return jnp.where(status == Status.OK, log_likelihood, -jnp.inf), status
