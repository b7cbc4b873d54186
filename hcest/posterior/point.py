"""The likelihood at a user's own parameter values, checked first and explained if it fails."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hcest.arrays import Array, NumpyArray, Series, Values
from hcest.errors import InputError, unknown_name
from hcest.measurement import KINDS, MeasurementErrors, kind_with
from hcest.models.model import Model
from hcest.models.parameters import checked_parameters
from hcest.posterior.failures import failure_error
from hcest.programs import program
from hcest.statespace.likelihood import Likelihood, with_status
from hcest.statespace.state_space import StateSpace
from hcest.status import Status

_OF_ERRORS = tuple(dict.fromkeys(name for kind in KINDS.values() for name in kind.parameters))


def split_parameters(model: Model, given: Mapping[str, Any]) -> tuple[Values, Values]:
    """The model's parameters, and the measurement errors'."""
    own = {*model.parameters, *model.cautions}
    for name in given:
        if name not in own and name not in _OF_ERRORS:
            known = (*model.parameters, *_OF_ERRORS)
            raise unknown_name("parameter", name, known, f"the model '{model.name}'")
    of_errors = {name: value for name, value in given.items() if name not in own}
    return {name: value for name, value in given.items() if name in own}, of_errors


def errors_meant(error_values: Values) -> str | None:
    """The kind of errors that has these parameters; None if there are none."""
    return kind_with(error_values).name if error_values else None


def checked_errors(measurement: MeasurementErrors, given: Values) -> dict[str, NumpyArray]:
    """A user's values of the errors' parameters, as arrays."""
    needed, series = measurement.parameters, len(measurement.series)
    if set(given) != set(needed):
        raise InputError(
            f"The measurement errors '{measurement.name}' take "
            f"{', '.join(needed) or 'no parameters'}, but the parameters hold "
            f"{', '.join(given) or 'none of those'}. Change --params, or choose other --errors."
        )
    values = {name: _array(name, given[name], (series,) * axes) for name, axes in needed.items()}
    measurement.check(values)
    return values


def _array(name: str, value: Any, shape: tuple[int, ...]) -> NumpyArray:
    series = shape[0]
    try:
        array = np.asarray(value)
    except ValueError:  # rows of unequal length
        array = np.empty(0)
    if array.shape != shape or array.dtype.kind not in "if" or not np.isfinite(array).all():
        rows = f"{series} rows of " * (len(shape) - 1)
        raise InputError(f"{name} must be a list of {rows}{series} numbers, one for each series.")
    return array.astype(float)


@program(static_argnums=0, brief=True)
def _evaluate(
    likelihood: Likelihood, values: Values, error_values: Values, observed: Series
) -> tuple[Array, Array, StateSpace]:
    _, space, status = likelihood.solve(values)
    total = likelihood.by_period(space, error_values, observed).sum()
    return *with_status(total, status), space


def log_likelihood_at(
    likelihood: Likelihood, observed: pd.DataFrame, parameters: Values, error_values: Values
) -> float:
    values = checked_parameters(likelihood.model, parameters)
    errors = checked_errors(likelihood.measurement, error_values)
    total, status, space = _evaluate(likelihood, values, errors, observed.to_numpy())
    if status != Status.OK:
        raise failure_error(likelihood, values, space, Status(int(status)), errors.get("Sigma"))
    return float(total)
