"""The parameters, and the combinations of them, that the data cannot inform.

The likelihood is the product of the normal densities of the one-step errors v_t, whose variances
are F_t. Its information matrix is J'J, where J stacks the derivatives of v_t and F_t, both scaled
by F_t (Harvey 1989, section 3.4.5). Automatic differentiation takes those
derivatives through the solution and the filter. Parameters are measured in prior
standard deviations, so a singular value of J below 1 says that the prior knows more than the data.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import linalg

from hcest.analysis.checks import replicated_data
from hcest.analysis.fitted import fitted_model
from hcest.arrays import Array, NumpyArray, Series, Values
from hcest.errors import InputError
from hcest.programs import program
from hcest.solver.first_order import Solution
from hcest.statespace.assembly import with_errors
from hcest.statespace.kalman import kalman_filter
from hcest.statespace.likelihood import Likelihood
from hcest.statespace.smoother import square_root
from hcest.statespace.state_space import StateSpace
from hcest.status import Status

POINTS = 5
# A singular value below this share of the largest is rounding error.
FLAT = 1e-10
# A parameter with less weight than this, of the largest, is no part of a flat direction.
NEGLIGIBLE_WEIGHT = 1e-4
# The data inform a parameter weakly if they would leave it this share of its prior's sd.
WEAK = 0.9
# In describing a weak direction, smaller weights than this share of the largest are left out.
MINOR_WEIGHT = 0.3

Element = tuple[str, tuple[int, ...]]
Direction = dict[str, float]


@dataclass(frozen=True, eq=False)
class Identification:
    """What the data can inform. The result is local: it holds near the points that were tried.

    Attributes:
        parameters: The columns `parameter`, `identified`, `prior_sd` and `sd_ratio`. The last is
            the share of the prior's standard deviation that a sample like this one leaves, by a
            normal approximation. It is the median over the points.
        flat: The directions along which the likelihood does not move, in the parameters' units.
        weak: Other directions in which the prior knows more than the data, with the weakest
            first. They are measured in prior standard deviations.
    """

    parameters: pd.DataFrame
    flat: list[Direction]
    weak: list[Direction]

    def findings(self) -> list[str]:
        """The result in sentences: all that is flat, and the plainest of what is weak."""
        found = [_describe_flat(direction) for direction in self.flat]
        found = found or ["Every parameter is identified: no direction leaves the likelihood flat."]
        table = self.parameters
        weak = table.loc[table["identified"] & (table["sd_ratio"] > WEAK), "parameter"]
        if len(weak):
            found.append(
                f"The data are weak on {_listed(list(weak))}: the likelihood's curvature narrows "
                f"the prior by less than {1 - WEAK:.0%}. Its slope can still push a posterior "
                "against a bound."
            )
        combinations = [direction for direction in self.weak if 1 < len(direction) <= 4]
        found += [
            f"The data can hardly tell {_listed(list(direction))} apart: the prior says more than "
            f"they do about a move of {_move(direction)}, in prior standard deviations."
            for direction in combinations[:3]
        ]
        return found

    def __str__(self) -> str:
        return "\n".join(self.findings())


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _move(direction: Direction) -> str:
    return _listed([f"{weight:+.2g} in {name}" for name, weight in direction.items()])


def _describe_flat(direction: Direction) -> str:
    names = list(direction)
    if len(names) == 1:
        return f"{names[0]} is not identified: the likelihood does not depend on it."
    if {name.partition("[")[0] for name in names} == {"alpha_v", "beta_v"}:
        return "alpha_v and beta_v are identified only through their product, as in any VECM."
    return (
        f"{_listed(names)} are not identified separately: the likelihood does not change with a "
        f"small move in the proportions {_move(direction)}."
    )


def _elements(values: Values) -> dict[str, Element]:
    """Every free number by its name, such as Gamma[0,1]; Sigma's upper triangle is not free."""
    return {
        name + (f"[{','.join(map(str, index))}]" if index else ""): (name, index)
        for name, value in values.items()
        for index in np.ndindex(np.shape(value))
        if name != "Sigma" or len(index) < 2 or index[0] >= index[1]
    }


@program(static_argnums=0, brief=True)
def _forecasts_and_derivatives(
    likelihood: Likelihood, observed: Series, point: Values, tangent: Values
) -> tuple[tuple[Array, Array], tuple[Array, Array], tuple[Solution, StateSpace, Array, Array]]:
    """v_t and F_t; their derivatives along the tangent; and what else was found on the way."""
    seen, measurement = ~jnp.isnan(observed), likelihood.measurement

    def forecasts(values: Values) -> tuple[tuple[Array, Array], Any]:
        own = {name: x for name, x in values.items() if name not in measurement.parameters}
        solution, space, status = likelihood.solve(own)
        d = space.deviations(jnp.where(seen, observed, 0.0))
        filtered = kalman_filter(with_errors(space, measurement, values), d, seen)
        others = (solution, space, status, filtered.is_forecast)
        return (filtered.errors, filtered.error_covariance), others

    return jax.jvp(forecasts, (point,), (tangent,), has_aux=True)


def information_root(
    likelihood: Likelihood, observed: pd.DataFrame, point: Values, seed: int | None
) -> Annotated[NumpyArray, "row element"] | None:
    """J at one point, or None if the model has no solution there.

    With a seed it is that of a sample simulated at the point, with the length and the gaps of
    `observed`; a poor fit to the data then cannot pass for information.
    """

    def along(name: str, index: tuple[int, ...], series: NumpyArray) -> Any:
        tangent = {key: np.zeros(np.shape(value)) for key, value in point.items()}
        tangent[name][index] = 1
        if name == "Sigma":
            tangent[name][index[::-1]] = 1
        return jax.device_get(_forecasts_and_derivatives(likelihood, series, point, tangent))

    elements, series = list(_elements(point).values()), observed.to_numpy()
    (_, F), _, (solution, space, status, is_forecast) = along(*elements[0], series)
    if status != Status.OK or not np.isfinite(F).all():
        return None
    if seed is not None:
        errors = {name: point[name] for name in likelihood.measurement.parameters}
        one_draw = jax.tree.map(lambda x: np.asarray(x)[None], (solution, space, errors))
        series = replicated_data(fitted_model(likelihood, observed, *one_draw), 1, seed)[0, ..., 0]
    counted = slice(likelihood.presample, None)
    scale = square_root(np.linalg.inv(F[counted])) * is_forecast[counted, None]
    columns = []
    for element in elements:
        dv, dF = (change[counted] for change in along(*element, series)[1])
        of_errors, of_variances = scale.mT @ dv[..., None], scale.mT @ dF @ scale / np.sqrt(2)
        columns.append(np.concatenate([of_errors, of_variances], axis=-1).ravel())
    return np.transpose(columns)


def identify(
    likelihood: Likelihood,
    observed: pd.DataFrame,
    points: dict[str, NumpyArray],
    prior_draws: dict[str, NumpyArray],
    seed: int = 0,
) -> Identification:
    """At the first POINTS of `points` that have a solution. Draws are on the first axis."""
    candidates = [dict(zip(points, row, strict=True)) for row in zip(*points.values(), strict=True)]
    elements = _elements(candidates[0])
    prior_sd = np.array(
        [_spread(np.moveaxis(prior_draws[name], 0, -1)[index]) for name, index in elements.values()]
    )
    spectra = []
    for number, point in enumerate(candidates):
        root = information_root(likelihood, observed, point, seed + number)
        if root is not None and np.isfinite(root).all():
            square = np.pad(root * prior_sd, ((0, max(0, len(elements) - len(root))), (0, 0)))
            spectra.append(np.linalg.svd(square, full_matrices=False)[1:])
        if len(spectra) == POINTS:
            break
    if not spectra:
        raise InputError(
            f"The model '{likelihood.model.name}' has no likelihood at any of {len(candidates)} "
            "parameter draws. Run `hcest check` to see why."
        )
    ratios = [np.sqrt(1 / (1 + strength**2) @ directions**2) for strength, directions in spectra]
    # The rank may fall at a special point, but it cannot rise above the one that holds in general.
    strength, directions = min(spectra, key=lambda pair: np.sum(pair[0] <= FLAT * pair[0][0]))
    is_flat = strength <= FLAT * max(strength[0], 1)
    names = list(elements)
    flat = [
        _named(names, row, NEGLIGIBLE_WEIGHT, prior_sd)
        for row in _sparse_basis(directions[is_flat])
    ]
    weak = [_named(names, row, MINOR_WEIGHT) for row in directions[~is_flat & (strength < 1)][::-1]]
    table = {
        "parameter": names,
        "identified": [not any(name in direction for direction in flat) for name in names],
        "prior_sd": prior_sd,
        "sd_ratio": np.median(ratios, axis=0),
    }
    return Identification(pd.DataFrame(table), sorted(flat, key=len), weak)


def _spread(draws: NumpyArray) -> float:
    """The sd; for a prior with heavy tails, which may have none, the width of its middle half."""
    lower, upper = np.quantile(draws, [0.25, 0.75])
    return float(min(draws.std(), upper - lower))


def _sparse_basis(directions: NumpyArray) -> NumpyArray:
    """The same space in reduced echelon form, which separates unrelated groups of parameters."""
    if not len(directions):
        return directions
    pivots = linalg.qr(directions, pivoting=True)[2][: len(directions)]
    return np.linalg.solve(directions[:, pivots], directions)


def _named(
    names: list[str], weights: NumpyArray, smallest: float, units: NumpyArray | float = 1.0
) -> Direction:
    kept = np.flatnonzero(np.abs(weights) >= smallest * np.abs(weights).max())
    scaled = (weights * units)[kept]
    scaled /= scaled[np.abs(scaled).argmax()]
    return {names[place]: float(weight) for place, weight in zip(kept, scaled, strict=True)}
