"""A model's functions of names, as functions of vectors."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, NumpyArray, Values
from hcest.models.model import Model, Named, Names

Variables = Annotated[Array, "variable"]


def stack(numbers: Mapping[str, Any]) -> Array:
    return jnp.array([jnp.asarray(number, float) for number in numbers.values()], float)


def log_mask(model: Model) -> Annotated[NumpyArray, "variable"]:
    """Which variables are linearised in logs."""
    return np.array([name in model.log_variables for name in model.variables])


def name_variables(model: Model, x: Variables | Sequence[Array]) -> Names:
    return Names("variable", dict(zip(model.variables, x, strict=True)))


def name_parameters(
    model: Model, values: Values, steady: Variables | Sequence[Array] | None = None
) -> Names:
    if steady is not None:
        values = {**values, "steady": name_variables(model, steady)}
    return Names("parameter", values)


def named_residuals(
    model: Model,
    values: Values,
    steady: Variables | Sequence[Array],
    dates: Sequence[Variables | Sequence[Array]],
    eps: Annotated[Array, "shock"] | Sequence[Array],
) -> Named:
    """The equations at `dates` = (past, now, next), all in the model's own units."""
    past, now, nxt = (name_variables(model, x) for x in dates)
    shocks = Names("shock", dict(zip(model.shocks, eps, strict=True)))
    return model.equations(past, now, nxt, shocks, name_parameters(model, values, steady))


def static_residuals(model: Model, values: Values, x: Variables) -> Annotated[Array, "equation"]:
    return stack(named_residuals(model, values, x, (x, x, x), jnp.zeros(len(model.shocks))))
