"""The prior of a model's own parameters, on unconstrained coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from hcest.arrays import LOG_2PI, Array, NumpyArray, Position, Scalar, Values
from hcest.errors import InputError
from hcest.models.model import Model, SteadyStateTarget
from hcest.models.priors import Prior, log_densities, uniform
from hcest.one_kernel import computed_once
from hcest.program_store import kept_vector
from hcest.programs import program
from hcest.solver.equations import name_parameters
from hcest.solver.first_order import is_positive_where_logged
from hcest.solver.steady_state import complete_parameters, steady_state
from hcest.target import Points

SHARE_POINTS = 2**14


@dataclass(frozen=True)
class StructuralPrior:
    """Independent priors. A coordinate is the probit of a bounded parameter's place in its range,
    the log of the distance to a single bound, or the standardised parameter.

    Where the model has a `SteadyStateTarget`, that is sampled in its parameter's place, and the
    prior is restricted to the target's window and to points with a steady state.
    """

    model: Model

    @cached_property
    def target(self) -> SteadyStateTarget | None:
        target = self.model.target
        return target if target and target.parameter in self.model.priors else None

    @cached_property
    def sampled(self) -> dict[str, Prior]:
        priors = dict(self.model.priors)
        if self.target:
            del priors[self.target.parameter]
            priors[self.target.name] = uniform(*self.target.window)
        return priors

    @cached_property
    def _maps(self) -> tuple[NumpyArray, NumpyArray, NumpyArray]:
        """For each coordinate its number of bounds, and x = origin + unit f(z)."""
        maps = []
        for prior in self.sampled.values():
            ends = [end for end in prior.support if math.isfinite(end)]
            low, median, high = prior.quantile(special.ndtr(np.array([-1.0, 0.0, 1.0])))
            if len(ends) == 2:
                maps.append((2, ends[0], ends[1] - ends[0]))
            else:
                maps.append(
                    (1, ends[0], median - ends[0]) if ends else (0, median, (high - low) / 2)
                )
        bounds, origin, unit = np.reshape(maps, (-1, 3)).T
        return bounds, origin, unit

    def constrain(self, z: Position) -> tuple[Values, Scalar]:
        """The values, and their log density in z before any restriction is normalised."""
        values, log_density = self._independent(z)
        return values, log_density + self.log_weight(values)

    def _independent(self, z: Position) -> tuple[Values, Scalar]:
        bounds, origin, unit = self._maps
        f, log_slope = jax.scipy.special.ndtr(z), -0.5 * (z**2 + LOG_2PI)
        if (bounds < 2).any():
            f = jnp.select([bounds == 2, bounds == 1], [f, jnp.exp(z * (bounds == 1))], z)
            log_slope = jnp.where(bounds == 2, log_slope, z * (bounds == 1))
        x, log_density = computed_once(origin + unit * f), log_slope.sum()
        priors = list(self.sampled.values())
        if (shaped := np.array([prior.family != "uniform" for prior in priors])).any():
            density = log_densities(priors, x)
            # An infinite density is met only where rounding has put the value on its bound.
            density = jnp.where(density < jnp.inf, density, -jnp.inf) + np.log(np.abs(unit))
            log_density += jnp.where(shaped, density, 0.0).sum()
        return dict(zip(self.sampled, x, strict=True)), log_density

    def log_weight(self, values: Values) -> Scalar:
        """The target's prior density, over the uniform one that `sampled` gives it."""
        if (target := self.target) is None:
            return jnp.zeros(())

        def parameter(x: Scalar) -> Scalar:
            point = {**self.model.parameters, **values, target.name: x}
            return target.formula(name_parameters(self.model, point))

        value, slope = jax.jvp(parameter, (values[target.name],), (jnp.ones(()),))
        width = target.window[1] - target.window[0]
        log_density = self.model.priors[target.parameter].log_density(value)
        return log_density + jnp.log(jnp.abs(slope) * width)

    def unconstrain(self, x: Points) -> Points:
        """From values of the `sampled` parameters, in that order."""
        bounds, origin, unit = self._maps
        f = (x - origin) / unit
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.select([bounds == 2, bounds == 1], [special.ndtri(f), np.log(f)], f)

    def _quantiles(self, probabilities: Points) -> Points:
        columns = zip(self.sampled.values(), probabilities.T, strict=True)
        return np.reshape([prior.quantile(p) for prior, p in columns], probabilities.T.shape).T

    def draw(self, rng: np.random.Generator, count: int) -> Points:
        """Independent draws; under a restriction, by rejection."""
        if self.target is None:
            return self.unconstrain(self._quantiles(rng.random((count, len(self.sampled)))))
        kept = np.empty((0, len(self.sampled)))
        ceiling = 1.5 * _even_weights(self).max()
        while len(kept) < count:
            x = self._quantiles(rng.random((SHARE_POINTS, len(self.sampled))))
            weights = np.asarray(_weights(self, x))
            if weights.max() > ceiling:
                kept, ceiling = kept[:0], 1.5 * weights.max()
            kept = np.vstack([kept, x[ceiling * rng.random(len(x)) < weights]])
        return self.unconstrain(kept[:count])

    def admissible_share(self) -> float:
        """The prior probability of the restriction, by quasi-Monte Carlo."""
        if self.target is None:
            return 1.0
        share = float(_even_weights(self).mean())
        if not share > 0:
            low, high = self.target.window
            raise InputError(
                f"No point of the prior has a steady state with {self.target.name} between "
                f"{low:.6g} and {high:.6g}. Widen the prior of {self.target.parameter}."
            )
        return share


@lru_cache(maxsize=16)
def _even_weights(prior: StructuralPrior) -> NumpyArray:
    """They are kept between runs, because `scipy.stats` is slow to import."""
    return kept_vector(_weights_at_sobol_points, prior)


def _weights_at_sobol_points(prior: StructuralPrior) -> NumpyArray:
    from scipy.stats import qmc

    points = qmc.Sobol(len(prior.sampled), seed=0).random(SHARE_POINTS)
    return np.asarray(_weights(prior, prior._quantiles(points)))


@program(static_argnums=0, instant=True)
def _weights(prior: StructuralPrior, points: Array) -> Annotated[Array, "point"]:
    def weight(x: Array) -> Scalar:
        values = dict(zip(prior.sampled, x, strict=True))
        steady = steady_state(prior.model, complete_parameters(prior.model, values))
        exists = is_positive_where_logged(prior.model, steady)
        return jnp.where(exists, jnp.exp(prior.log_weight(values)), 0.0)

    return jax.vmap(weight)(points)
