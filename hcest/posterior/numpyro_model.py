"""A posterior as a NumPyro model, with a sample site for each of the model's parameters."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import ImproperUniform, biject_to, constraints, transforms
from scipy import special

from hcest.arrays import Position, Scalar, Series, Values
from hcest.errors import InputError
from hcest.models.priors import Prior
from hcest.posterior.density import Density, model_residual
from hcest.posterior.named import as_arrays, differentiable, filtered_total, split_named
from hcest.programs import program
from hcest.solver.steady_state import complete_parameters


class _Support(constraints.Constraint):
    """The range of a site, with the map by which NumPyro is to reach it from the real line.

    NumPyro starts its samplers and guides between -2 and 2 on that line. Under its own maps that
    can be many prior standard deviations away, where most models have no solution.
    """

    def __init__(self, low: float, high: float, transform: transforms.Transform) -> None:
        self.low, self.high, self.transform = low, high, transform

    def __call__(self, x: Any) -> Any:
        return (x >= self.low) & (x <= self.high)

    def feasible_like(self, prototype: Any) -> Any:
        return self.transform(jnp.zeros(jnp.shape(prototype)))

    def tree_flatten(self) -> Any:
        return (self.transform,), (("transform",), {"low": self.low, "high": self.high})


biject_to.register(_Support, lambda support: support.transform)


def _support_of(prior: Prior) -> _Support:
    """Its map takes 0 to the prior's median, and 1 at most a standard deviation further."""
    low, high = prior.support
    x = prior.quantile(special.ndtr(np.array([-1.0, 0.0, 1.0])))
    steps: list[transforms.Transform] = []
    if math.isfinite(high - low):
        x = special.logit((x - low) / (high - low))
        steps = [transforms.SigmoidTransform(), transforms.AffineTransform(low, high - low)]
    elif math.isfinite(low) or math.isfinite(high):
        end, sign = (low, 1.0) if math.isfinite(low) else (high, -1.0)
        x = np.log(sign * (x - end))
        steps = [transforms.ExpTransform(), transforms.AffineTransform(end, sign)]
    centred = transforms.AffineTransform(float(x[1]), float(np.abs(np.diff(x)).min()))
    return _Support(low, high, transforms.ComposeTransform([centred, *steps]))


def numpyro_model(
    density: Density,
    plain_filter: bool,
    observed: Series,
    parameters: Mapping[str, Any],
    stable_only: bool,
) -> dict[str, Any]:
    """The work of `Posterior.numpyro_model`."""
    model, structural, measurement = (
        density.likelihood.model,
        density.structural,
        density.measurement,
    )
    given, of_errors = split_named(model, parameters)
    if of_errors:
        raise InputError(
            f"numpyro_model samples the measurement errors itself, so leave out "
            f"{', '.join(of_errors)}. For priors of your own on them, use log_likelihood_at."
        )
    values, priors = as_arrays(given, dict.fromkeys(given, ())), dict(structural.sampled)
    target = structural.target
    if target and target.parameter in given:
        del priors[target.name]
    sampled = tuple(name for name in priors if name not in given)
    for name in sampled:
        values[name] = numpyro.sample(name, ImproperUniform(_support_of(priors[name]), (), ()))
    coordinates = jnp.zeros(0)
    if measurement.names:
        mild = measurement.start(np.random.default_rng(0), 256)
        near_mild = transforms.AffineTransform(mild.mean(axis=0), mild.std(axis=0) / 2)
        everywhere = ImproperUniform(_Support(-math.inf, math.inf, near_mild), (), mild.shape[1:])
        coordinates = numpyro.sample("error_coordinates", everywhere)

    restricted = stable_only and measurement.covers_unstable
    settings = density, plain_filter, sampled, restricted
    total = differentiable(_log_density, settings, observed, (values, coordinates))
    if target and target.name in sampled:
        total -= math.log(structural.admissible_share())
    if restricted:
        total -= math.log(measurement.stable_share()[0])
    numpyro.factor("log_posterior", total)

    if target or measurement.names:
        implied = _implied(density, observed, values, coordinates)
        for name in implied:
            if name not in values:
                values[name] = numpyro.deterministic(name, implied[name])
    return values


def _log_density(
    density: Density,
    plain_filter: bool,
    sampled: tuple[str, ...],
    restricted: bool,
    observed: Series,
    point: tuple[Values, Position],
) -> Scalar:
    """The log-likelihood, and the log prior of the `sampled` parameters and of the errors."""
    (values, coordinates), likelihood, structural = point, density.likelihood, density.structural
    _, space, status = likelihood.solve(values)
    errors, total = density.measurement.constrain(coordinates, model_residual(space, observed))
    for name in sampled:
        total += structural.sampled[name].log_density(values[name])
    if structural.target and structural.target.name in sampled:
        total += structural.log_weight(values)
    total += filtered_total(likelihood, plain_filter, observed, values, errors, space, status)
    allowed = jnp.isfinite(total) & (density.measurement.is_stable(errors) if restricted else True)
    return jnp.where(allowed, total, -jnp.inf)


@program(static_argnums=0, brief=True)
def _implied(density: Density, observed: Series, values: Values, coordinates: Position) -> Values:
    """The errors' parameters as a fit stores them, and a steady-state target with its parameter."""
    measurement, target = density.measurement, density.structural.target
    space = density.likelihood.solve(values)[1]
    errors = measurement.constrain(coordinates, model_residual(space, observed))[0]
    implied = dict(measurement.normalised(errors))
    if measurement.covers_unstable:
        implied["stable"] = measurement.is_stable(errors)
    if target:
        complete = complete_parameters(density.likelihood.model, values)
        implied |= {name: complete[name] for name in (target.name, target.parameter)}
    return implied
