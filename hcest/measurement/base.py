"""What every kind of measurement errors provides, and the kind that has no errors at all.

Errors follow m_t = A_1 m_(t-1) + ... + A_p m_(t-p) + v_t, with v_t ~ N(0, Sigma).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Annotated, Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, Matrix, NumpyArray, Position, Scalar, Values
from hcest.errors import InputError, unknown_name
from hcest.target import Points

STABILITY_DRAWS = 2**16


@dataclass(frozen=True)
class ErrorScales:
    """The settings of the errors' prior, which docs/method.md explains."""

    sd_scale: float = 0.01
    lkj: float = 2.0
    lag_scale: float = 0.5
    cointegration_scale: float = 0.2

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if type(value) not in (int, float) or not 0 < value < math.inf:
                raise InputError(f"The error prior's {name} must be a positive number: {value!r}.")

    @classmethod
    def from_mapping(cls, settings: Mapping[str, float]) -> "ErrorScales":
        """From a user's settings, in which a misspelt key is an error."""
        for key in settings:
            if key not in vars(cls()):
                raise unknown_name("setting", key, vars(cls()), "the error prior")
        return cls(**settings)


class Residual(NamedTuple):
    """The data less the model's steady state, which the shocks and the errors must explain.

    `mean` and `covariance` are those of the sample, and `model_covariance` is the covariance that
    the shocks give it.
    """

    mean: Annotated[Array, "obs"]
    model_covariance: Annotated[Array, "obs obs"]
    periods: int
    covariance: Annotated[Array, "obs obs"]


class FreeEntries(NamedTuple):
    """For maximum likelihood: which entries of a parameter are free, and where a search starts.
    The other entries keep their starting values."""

    free: NumpyArray
    start: NumpyArray


@dataclass(frozen=True)
class MeasurementErrors:
    """A kind of errors on these series, with its prior. The defaults are those of no errors.

    Methods that take `values` accept leading axes for draws. Stored draws are positions in the
    coordinates, so `constrain` is part of the stored format and must never change.
    """

    series: tuple[str, ...]
    scales: ErrorScales = ErrorScales()

    name: ClassVar[str]
    # What a sentence calls the kind, before the words "measurement errors".
    title: ClassVar[str]
    # The number of axes of each parameter. Every axis runs over the series.
    parameters: ClassVar[dict[str, int]] = {}
    # Errors with unit roots have a flat prior in this many first periods, so the likelihood
    # conditions on those periods.
    presample: ClassVar[int] = 0
    # Whether the coordinates cover unstable errors too, whose draws are dropped afterwards.
    covers_unstable: ClassVar[bool] = False
    # Whether the coordinates depend on the `Residual`.
    depends_on_data: ClassVar[bool] = False

    def lags(self, values: Values) -> list[Matrix]:
        """A_1, ..., A_p."""
        return []

    def largest_root(self, values: Values) -> Annotated[NumpyArray, "..."] | None:
        """The largest modulus of the roots that must be stable; None if there are no roots."""
        return None

    def is_stable(self, values: Values) -> Array:
        """Whether `largest_root` is below 1, at one point and in compiled code."""
        return jnp.array(True)

    def check(self, values: Values) -> None:
        """Raises `InputError` if a user's values, which have the right shapes, are impossible."""

    def summaries(self, values: Values) -> Values:
        """The few numbers that stand for the errors in a table of parameters."""
        return {}

    def identified(self, values: Values) -> Values:
        """The matrices that the data identify, on which convergence is judged."""
        return {}

    def normalised(self, values: Values) -> Values:
        """The parameters as a fit stores them."""
        return {name: values[name] for name in self.parameters}

    def free_entries(self, diagonal: bool) -> dict[str, FreeEntries]:
        """For maximum likelihood. Sigma's entries are those of its Cholesky factor."""
        return {}

    @property
    def names(self) -> list[str]:
        """The names of the sampling coordinates."""
        return []

    @property
    def mirror(self) -> NumpyArray | None:
        """Signs of the coordinates by which the likelihood and the prior are unchanged."""
        return None

    @property
    def flips(self) -> list[NumpyArray]:
        """Signs of the coordinates that change the likelihood little in a part of the posterior."""
        return []

    def constrain(self, z: Position, residual: Residual) -> tuple[Values, Scalar]:
        """The parameters at the coordinates z, and the log prior density of z."""
        return {}, jnp.zeros(())

    def unconstrain(self, values: Values) -> NumpyArray:
        """The inverse of `constrain`, at one point. `to_sampling_coordinates` completes it."""
        return np.empty(0)

    def for_sampling(self) -> "MeasurementErrors":
        """The same errors and prior, in the coordinates that samplers move in."""
        return self

    def from_sampling(self, z: Position, residual: Residual) -> Position:
        """A position in the coordinates of `for_sampling`, in these."""
        return z

    def draw(self, rng: np.random.Generator, count: int) -> Points:
        """Draws from the prior, which `to_sampling_coordinates` completes."""
        return np.empty((count, 0))

    def to_sampling_coordinates(self, drawn: Position, residual: Residual) -> Position:
        """The coordinates of one result of `draw`."""
        return drawn

    def start(self, rng: np.random.Generator, count: int) -> Points:
        """Scattered coordinates of mild errors, from which to search for modes."""
        return 0.3 * rng.standard_normal((count, len(self.names)))

    def stable_share(self) -> tuple[float, float]:
        """The prior probability of stable errors, and the standard error of its logarithm."""
        return _stable_share(self)

    def _draw_dynamics(self, rng: np.random.Generator) -> dict[str, Any] | None:
        """Many draws from the unrestricted prior of the parameters on which stability depends."""
        return None


@lru_cache(maxsize=16)
def _stable_share(errors: MeasurementErrors) -> tuple[float, float]:
    drawn = errors._draw_dynamics(np.random.default_rng(0))
    if drawn is None or (roots := errors.largest_root(drawn)) is None:
        return 1.0, 0.0
    share, n = float(np.mean(roots < 1)), len(errors.series)
    if share * len(roots) < 1e-3 * STABILITY_DRAWS:
        raise InputError(
            f"With {n} series, the error prior gives stable errors a probability below 0.001. "
            f"Lower its lag_scale, say to {0.8 / math.sqrt(n):.2f}."
        )
    return share, math.sqrt((1 - share) / (share * len(roots)))


@dataclass(frozen=True)
class NoErrors(MeasurementErrors):
    """No errors beyond any that the model has of its own."""

    name: ClassVar[str] = "none"
    title: ClassVar[str] = "no further"
