"""Simulating data from the distribution that the likelihood states.

That is the distribution of the later periods given the presample. The series are simulated from
their definition in NumPy, with none of the filters' code. They are linear in a vector of standard
normals, so the presample is held fixed by conditioning that vector on it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from scipy import linalg

from hcest.arrays import NumpyArray
from hcest.errors import InputError
from hcest.measurement import MeasurementErrors
from hcest.statespace.state_space import StateSpace

# A diffuse direction counts as unobserved if its relative effect on the data is below this.
RANK_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class DataSimulator:
    """Simulates the observed series at one parameter point.

    Attributes:
        space: The state space of the model's part of the series, with NumPy arrays.
        measurement: The kind of measurement error.
        errors: The values of its parameters.
        template: The series, of which only the first `presample` rows and the gaps are used.
    """

    space: StateSpace
    measurement: MeasurementErrors
    errors: Mapping[str, NumpyArray]
    template: NumpyArray
    presample: int

    def simulate(self, rng: np.random.Generator) -> NumpyArray:
        return self.series(rng.standard_normal(self.normal_count))

    @property
    def normal_count(self) -> int:
        return self._count_until(len(self.template))

    def series(self, normals: NumpyArray) -> NumpyArray:
        """Returns the data that follow from these independent standard normals."""
        held = self.presample
        trend = -np.asarray(self.space.deviations(jnp.zeros(self.template.shape)))
        given = (self.template - trend)[:held]
        directions = self._diffuse_directions()
        early = self._count_until(held)
        normals, shift = normals.copy(), np.zeros(len(self.space.T))

        seen = ~np.isnan(given)
        # The first values of errors with unit roots have a flat prior, so they fit their periods
        # whatever the states are. Only the later periods of the presample inform the states.
        seen[: self.measurement.presample] = False
        of_shift = self._deviations(np.zeros((self.normal_count, directions.shape[1])), directions)
        identified = self._identified_span(of_shift, seen)
        if seen.any():
            mean = self._deviations(np.zeros((early, 1)), given=given)[..., 0]
            of_normals = self._deviations(np.eye(early))[seen]
            residual = (given - mean)[seen] - of_normals @ normals[:early]
            # The diffuse shift has a flat prior, so it removes as much of the residual as it can.
            # The smallest change of the normals removes the rest, and this projection turns them
            # into a draw from their distribution given the presample.
            on_shift = of_shift[:held][seen] @ identified
            complement = linalg.null_space(on_shift.T) if on_shift.size else np.eye(len(residual))
            change = np.linalg.lstsq(complement.T @ of_normals, complement.T @ residual)[0]
            normals[:early] += change
            shift = (
                directions
                @ identified
                @ np.linalg.lstsq(on_shift, residual - of_normals @ change)[0]
            )

        series = trend + self._deviations(normals[:, None], shift[:, None], given)[..., 0]
        series = np.where(np.isnan(self.template), np.nan, series)
        series[:held] = self.template[:held]
        return series

    @property
    def _widths(self) -> tuple[int, int]:
        """The number of normals for the first state, and for one period's shocks and errors."""
        series, (states, shocks) = len(self.space.Z), self.space.R.shape
        return states, shocks + 2 * series

    def _count_until(self, periods: int) -> int:
        return self._widths[0] + periods * self._widths[1]

    def _diffuse_directions(self) -> NumpyArray:
        N = self.space.diffuse
        return np.zeros((len(self.space.T), 0)) if N is None else np.asarray(N)

    def _identified_span(self, of_shift: NumpyArray, seen_early: NumpyArray) -> NumpyArray:
        """Returns a basis of the diffuse shifts of the first state that the presample identifies.

        It must identify every shift that affects the data, or they have no proper distribution.
        """
        if not of_shift.size:
            return np.zeros((0, 0))
        floor = (
            RANK_TOLERANCE * np.abs(self.space.Z).max() * np.abs(self._diffuse_directions()).max()
        )
        early = of_shift[: self.presample][seen_early]
        _, sizes, basis = np.linalg.svd(early, full_matrices=False)
        if (sizes > floor).sum() < np.linalg.matrix_rank(of_shift[~np.isnan(self.template)], floor):
            raise InputError(
                "The model has a diffuse start, so its data have a law only given enough first "
                f"periods to pin its unit roots down, and {self.presample} are too few. Raise "
                "--presample."
            )
        return basis[sizes > floor].T

    def _deviations(
        self, normals: NumpyArray, shift: NumpyArray | float = 0.0, given: NumpyArray | None = None
    ) -> NumpyArray:
        """Returns the data less their trend, by period, series and column of `normals`.

        There are as many periods as the normals suffice for. `shift` is added to the first state.
        Errors with unit roots start from the deviations `given`, or from zero.
        """
        Z, T, R, start = (np.asarray(getattr(self.space, x)) for x in ("Z", "T", "R", "covariance"))
        (states, width), zero = self._widths, np.zeros((len(Z), len(Z)))
        Sigma, noise = self.errors.get("Sigma", zero), self.space.H
        lags = [np.asarray(lag) for lag in self.measurement.lags(dict(self.errors))]
        noise_root, error_root = _root(zero if noise is None else np.asarray(noise)), _root(Sigma)
        shock_root = _root(np.eye(R.shape[1]) if self.space.Q is None else np.asarray(self.space.Q))
        of_shocks, of_errors = (
            np.ones((len(self.template), 1, 1)) if scale is None else np.asarray(scale)[..., None]
            for scale in (self.space.shock_scale, self.space.error_scale)
        )

        s = _root(start) @ normals[:states] + shift
        latest_first: list[NumpyArray] = []
        path = []
        for t, at in enumerate(range(states, len(normals), width)):
            e, v, white = np.split(normals[at : at + width], [R.shape[1], width - len(Z)])
            s = T @ s + R @ (of_shocks[t] * (shock_root @ e)) if t else s
            own = Z @ s + of_errors[t] * (noise_root @ white)
            if t < self.measurement.presample:
                m = (0.0 if given is None else given[t][:, None]) - own
            elif t == 0:
                (D,) = lags or [zero]
                before = D @ linalg.solve_discrete_lyapunov(D, Sigma) @ D.T
                m = _root(before + of_errors[0] * Sigma * of_errors[0].T) @ v
            else:
                m = of_errors[t] * (error_root @ v) + sum(map(np.matmul, lags, latest_first))
            latest_first = [m, *latest_first[: len(lags)]]
            path.append(own + m)
        return np.array(path)


def _root(covariance: NumpyArray) -> NumpyArray:
    """Returns the symmetric square root, which is unique, so a seed gives the same data anywhere.

    The covariance may be singular, and rounding then leaves eigenvalues just below zero.
    """
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
