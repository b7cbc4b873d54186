"""From positions of a posterior to what the analyses take."""

from numbers import Integral

import jax
import numpy as np

from hcest.analysis.fitted import FittedModel, fitted_model
from hcest.analysis.identification import Identification, identify
from hcest.arrays import NumpyArray, Position, Values
from hcest.errors import InputError
from hcest.posterior.density import Point
from hcest.posterior.posterior import Posterior
from hcest.programs import program
from hcest.solver.steady_state import complete_parameters
from hcest.status import Status
from hcest.target import Points

DRAWS = 400
MOST_DRAWS = 5000
# The search for admissible draws from the prior stops after this many times the number wanted.
PRIOR_ROUNDS = 50


def check_draws(count: int) -> None:
    if not isinstance(count, Integral) or not 2 <= count <= MOST_DRAWS:
        raise InputError(f"An analysis takes from 2 to {MOST_DRAWS} draws, not {count!r}.")


def prior_points(posterior: Posterior, count: int = DRAWS, seed: int = 0) -> Point:
    """Draws from the prior, of those that have a unique stable solution and stable errors."""
    rng, parts, found = np.random.default_rng(seed), [], 0
    for _ in range(PRIOR_ROUNDS):
        point = points_at(posterior, posterior.target.draw_prior(rng, count))
        usable = np.asarray(point.status == Status.OK)
        solved = {name: value[usable] for name, value in point.errors.items()}
        if (roots := posterior.density.likelihood.measurement.largest_root(solved)) is not None:
            usable[usable] = roots < 1
        parts.append(jax.tree.map(lambda leaf, kept=usable: leaf[kept], point))
        found += int(usable.sum())
        if found >= count:
            break
    if found < 2:
        raise InputError(
            f"Only {found} of {PRIOR_ROUNDS * count} draws from the prior have a likelihood. "
            "`hcest check` says why."
        )
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def structural_prior_draws(posterior: Posterior, count: int = 10_000) -> dict[str, NumpyArray]:
    """Of the model's own parameters, with any restriction on the steady state applied."""
    prior = posterior.density.structural

    def values(z: Position) -> Values:
        return complete_parameters(prior.model, prior.constrain(z)[0])

    drawn = program(jax.vmap(values), brief=True)(prior.draw(np.random.default_rng(0), count))
    return {name: np.asarray(drawn[name]) for name in (*prior.model.priors, *prior.sampled)}


def points_at(posterior: Posterior, positions: Points) -> Point:
    return posterior.describe(positions, with_terms=False).point


def estimated_values(posterior: Posterior, point: Point) -> dict[str, NumpyArray]:
    own = {name: point.solution.values[name] for name in posterior.model.priors}
    return own | point.errors


def fitted_at(posterior: Posterior, point: Point) -> FittedModel:
    likelihood, observed = posterior.density.likelihood, posterior.observed
    return fitted_model(
        likelihood, observed, point.solution, point.space, point.errors, posterior.means
    )


def identification(posterior: Posterior, at: Point | None = None, seed: int = 0) -> Identification:
    """Finds the parameters, and the combinations, that the data cannot inform, before a fit.

    Args:
        posterior: From `build_posterior`.
        at: Points at which to look, in place of draws from the prior. `Fit.identification` uses it.
        seed: For those draws and the simulated samples.

    Returns:
        The `flat` and the `weak` directions, and a table of the `parameters`. Printed, it says in
        words what it found.

    Raises:
        InputError: If almost no draw from the prior has a likelihood.

    Examples:
        >>> hcest.identification(posterior).parameters["identified"].tolist()
        [True]
    """
    prior = estimated_values(posterior, prior_points(posterior, seed=seed))
    points = prior if at is None else estimated_values(posterior, at)
    return identify(posterior.density.likelihood, posterior.observed, points, prior, seed)
