"""Standard deviations and correlations as parameters, and the matrices that they make."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from hcest.arrays import Matrix
from hcest.dynare.contents import Calibration, Contents, Estimand
from hcest.dynare.expressions import ZERO, Node, apply, is_number
from hcest.errors import InputError
from hcest.models.model import Names

# A pivot this small belongs to a shock that the earlier ones determine.
NEGLIGIBLE_PIVOT = 1e-12


def second_moments(contents: Contents, calibration: Calibration) -> dict[Estimand, Node | None]:
    """The value of each "stderr", "corr" and "cov". It is None if only an estimation sets it."""
    variances, estimated = calibration.variances, contents.estimated
    moments: dict[Estimand, Node | None] = {}
    for name in contents.named("shock", "variable"):
        if name in variances and (name in contents.observed or contents.kinds[name] == "shock"):
            moments["stderr", name] = apply("sqrt", variances[name])
        elif ("stderr", name) in estimated:
            moments["stderr", name] = None
        elif contents.kinds[name] == "shock":
            moments["stderr", name] = ZERO
    for pair, covariance in calibration.covariances.items():
        scale = apply("sqrt", apply("*", *(variances.get(name, ZERO) for name in pair)))
        if is_number(covariance, 0):
            continue
        # While standard deviations move, Dynare holds fixed whichever of the two was stated.
        if pair in calibration.stated_covariances and ("corr", *pair) not in estimated:
            moments[("cov", *pair)] = covariance
        else:
            moments[("corr", *pair)] = apply("/", covariance, scale)
    for estimand, entry in estimated.items():
        for name in estimand[1:] if estimand[0] != "parameter" else ():
            if contents.kinds[name] == "variable" and name not in contents.observed:
                raise entry.place.error(f"'{name}' has a measurement error but is not in varobs.")
        if estimand[0] == "corr":
            moments.setdefault(estimand, ZERO)
    return moments


class Covariance:
    """The covariance of shocks or of measurement errors, as a function of the parameters."""

    def __init__(self, members: Sequence[str], parameter_of: dict[Estimand, str]) -> None:
        self._members = list(members)
        self._parameter_of = {
            estimand: parameter
            for estimand, parameter in parameter_of.items()
            if estimand[0] != "parameter" and set(estimand[1:]) <= set(members)
        }

    def __bool__(self) -> bool:
        return bool(self._parameter_of)

    def _parts(self, value: Callable[[str], Any], xp: Any) -> tuple[Any, dict[Any, Any]]:
        """The standard deviations, and the correlations below the diagonal that are not zero."""
        parameters = (self._parameter_of.get(("stderr", name)) for name in self._members)
        sd = [xp.abs(value(parameter)) if parameter else 0.0 for parameter in parameters]
        correlations = {}
        for (kind, *names), parameter in self._parameter_of.items():
            if kind != "stderr":
                j, i = sorted(map(self._members.index, names))
                correlations[i, j] = value(parameter) / (sd[i] * sd[j] if kind == "cov" else 1.0)
        return xp.array(sd, float), correlations

    def factor(self, p: Names) -> Matrix:
        """The Cholesky factor, as in Dynare's impulse responses. It is NaN if there is none."""
        sd, correlations = self._parts(p.__getitem__, jnp)
        if not correlations:
            return jnp.diag(sd)
        remainder = jnp.eye(len(sd))
        for (i, j), correlation in correlations.items():
            remainder = remainder.at[i, j].set(correlation).at[j, i].set(correlation)
        factor = jnp.eye(len(sd))
        for j in sorted({index for pair in correlations for index in pair}):
            determined = jnp.all(jnp.abs(remainder[:, j]) < NEGLIGIBLE_PIVOT)
            pivot = jnp.where(determined, 1.0, remainder[j, j])
            column = jnp.where(determined, 0.0, remainder[:, j]) / jnp.sqrt(pivot)
            factor = factor.at[:, j].set(column)
            remainder = remainder - jnp.outer(column, column)
        return sd[:, None] * factor

    def matrix(self, p: Names) -> Matrix:
        factor = self.factor(p)
        return factor @ factor.T

    def check(self, values: dict[str, float], what: str) -> None:
        if any(math.isnan(values[parameter]) for parameter in self._parameter_of.values()):
            return
        with np.errstate(all="ignore"):
            sd, correlations = self._parts(lambda name: np.float64(values[name]), np)
        matrix = np.eye(len(sd))
        for pair, correlation in correlations.items():
            matrix[pair] = correlation
        if correlations and not (
            np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > -NEGLIGIBLE_PIVOT
        ):
            involved = sorted({self._members[index] for pair in correlations for index in pair})
            raise InputError(
                f"the covariance matrix of {what} is not positive semidefinite. Correct the "
                f"variances and correlations of {', '.join(involved)}."
            )
