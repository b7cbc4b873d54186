"""Parameters by name: to and from coordinates, and their likelihood inside a user's JAX code."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, NumpyArray, Scalar, Series, Values
from hcest.errors import InputError
from hcest.models.model import Model
from hcest.one_kernel import one_kernel
from hcest.posterior.density import Density, Point
from hcest.posterior.point import checked_errors, split_parameters
from hcest.programs import program
from hcest.solver.steady_state import complete_parameters
from hcest.statespace.likelihood import Likelihood, with_status
from hcest.statespace.state_space import StateSpace


def named_values(density: Density, point: Point) -> dict[str, Any]:
    """The estimated parameters, any steady-state target, and the errors' parameters."""
    model = density.likelihood.model
    names = [name for name in model.parameters if name in model.priors]
    own = {name: point.solution.values[name] for name in (*names, *density.structural.sampled)}
    return own | point.errors


def split_named(model: Model, parameters: Mapping[str, Any]) -> tuple[Values, Values]:
    """The model's parameters and the errors'. A steady-state target follows from its parameter,
    so it is dropped."""
    if not hasattr(parameters, "items"):
        raise InputError(
            f'Give the parameters by name, as in {{"rho": 0.9}}, not as a '
            f"{type(parameters).__name__}. `constrain` names the values of a position."
        )
    given = dict(parameters.items())
    if model.target and model.target.parameter in given:
        given.pop(model.target.name, None)
    return split_parameters(model, given)


def drawn_coordinates(density: Density, parameters: Mapping[str, Any]) -> NumpyArray:
    """The coordinates of named values, but for the errors' `to_sampling_coordinates`.

    The values may have leading axes, and the result has those and one more.
    """
    model, structural, measurement = (
        density.likelihood.model,
        density.structural,
        density.measurement,
    )
    own, errors = split_named(model, parameters)
    needed = [*model.priors, *measurement.parameters]
    if lacking := [name for name in needed if name not in own | errors]:
        raise InputError(f"A position needs every estimated parameter. Add {', '.join(lacking)}.")
    if fixed := [name for name in own | errors if name not in needed]:
        raise InputError(f"A position has no place for {', '.join(fixed)}, which is not estimated.")
    axes = dict.fromkeys(own, 0) | measurement.parameters
    try:
        values = {name: np.asarray(value, float) for name, value in (own | errors).items()}
        shape = np.broadcast_shapes(*(x.shape[: x.ndim - axes[name]] for name, x in values.items()))
        for name, x in values.items():
            inner = x.shape[x.ndim - axes[name] :]
            values[name] = np.broadcast_to(x, (*shape, *inner)).reshape(-1, *inner)
    except (TypeError, ValueError):
        raise InputError(
            "The values must be numbers, or arrays with the same first axes."
        ) from None

    count = int(np.prod(shape))
    if structural.target:
        values |= _with_target(model, {name: values[name] for name in own})
    x = np.reshape([values[name] for name in structural.sampled], (-1, count)).T
    z = structural.unconstrain(x)
    for row, column in np.argwhere(~np.isfinite(z)):
        name, prior = list(structural.sampled.items())[column]
        raise InputError(
            f"{name} = {x[row, column]:g} has no position, because it is not inside its prior, "
            "from {:g} to {:g}.".format(*prior.support)
        )
    of_errors = []
    for row in range(count):
        point = checked_errors(measurement, {name: values[name][row] for name in errors})
        try:
            of_errors.append(measurement.unconstrain(point))
        except np.linalg.LinAlgError:
            raise InputError("A singular Sigma has no position. Make it definite.") from None
    return np.hstack([z, of_errors]).reshape(*shape, -1)


@program(static_argnums=0, brief=True)
def _with_target(model: Model, values: Values) -> Values:
    return jax.vmap(partial(complete_parameters, model))(values)


def traced_log_likelihood(
    likelihood: Likelihood, plain_filter: bool, observed: Series, own: Values, errors: Values
) -> Scalar:
    """For values that JAX may be tracing, so only their names and shapes can be refused."""
    series, needed = len(likelihood.measurement.series), likelihood.measurement.parameters
    if set(errors) != set(needed):
        checked_errors(likelihood.measurement, errors)
    values = (
        as_arrays(own, dict.fromkeys(own, ())),
        as_arrays(errors, {name: (series,) * axes for name, axes in needed.items()}),
    )
    return differentiable(_log_likelihood, (likelihood, plain_filter), observed, values)


def as_arrays(values: Values, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    arrays = {name: jnp.asarray(value, float) for name, value in values.items()}
    for name, array in arrays.items():
        if array.shape != shapes[name]:
            raise InputError(
                f"{name} must have the shape {shapes[name]}, not {array.shape}. For many values, "
                "use jax.vmap."
            )
    return arrays


def _log_likelihood(
    likelihood: Likelihood, plain_filter: bool, observed: Series, values: tuple[Values, Values]
) -> Scalar:
    own, errors = values
    _, space, status = likelihood.solve(own)
    return filtered_total(likelihood, plain_filter, observed, own, errors, space, status)


def filtered_total(
    likelihood: Likelihood,
    plain_filter: bool,
    observed: Series,
    own: Values,
    errors: Values,
    space: StateSpace,
    status: Array,
) -> Scalar:
    """The log-likelihood. It is minus infinity at a failure, and outside the model's limits."""
    evaluate = likelihood.by_period if plain_filter else likelihood.total
    total = with_status(jnp.sum(evaluate(space, errors, observed)), status)[0]
    for name, (low, high) in likelihood.model.limits.items():
        if name in own:
            total = jnp.where((low <= own[name]) & (own[name] <= high), total, -jnp.inf)
    return total


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _differentiable(
    function: Callable[..., Scalar], settings: tuple[Any, ...], observed: Series, values: Any
) -> Scalar:
    """function(*settings, observed, values), whose gradient in the values is one kernel, and is
    zero where the function is not finite."""
    return one_kernel(partial(function, *settings))(observed, values)


@_differentiable.defjvp
def _differentiable_jvp(
    function: Callable[..., Scalar],
    settings: tuple[Any, ...],
    primals: tuple[Any, ...],
    tangents: tuple[Any, ...],
) -> tuple[Scalar, Scalar]:
    value, gradient = one_kernel(jax.value_and_grad(partial(function, *settings), 1))(*primals)
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangents[1]), strict=True)
    steps = (jnp.sum(jnp.where(jnp.isfinite(value), slope, 0.0) * step) for slope, step in pairs)
    return value, sum(steps, jnp.zeros(()))


differentiable = program(_differentiable, static_argnums=(0, 1))
