"""Maximum likelihood and the posterior mode, with standard errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from hcest.analysis.optimum import Box, Curvature, Maximum, curvature, maximise
from hcest.arrays import Array, NumpyArray, Scalar, Values
from hcest.errors import InputError
from hcest.measurement import MeasurementErrors
from hcest.one_kernel import one_kernel
from hcest.posterior.density import Density, model_residual
from hcest.posterior.failures import failure_error
from hcest.posterior.posterior import Posterior
from hcest.statespace.likelihood import Likelihood, with_status
from hcest.statespace.system import LOG_2PI, Series
from hcest.status import Status

STARTS = 4
# Maxima whose values are closer than this are taken to be the same.
SAME_VALUE = 1e-3
# A smaller part in a flat direction is differencing error.
PART_IN_FLAT = 0.01


@dataclass(frozen=True, eq=False)
class Mode:
    """`table` has each parameter's `estimate`, `se` and `note`; `values` suits `--params`.

    `log_prior` and `laplace` are None for maximum likelihood, and `laplace` where it means nothing.
    `maxima` holds the value that each start reached, best first.
    """

    table: pd.DataFrame
    values: dict[str, Any]
    log_likelihood: float
    log_prior: float | None
    laplace: float | None
    converged: bool
    maxima: list[float]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        others = {key: value for key, value in vars(self).items() if key != "table"}
        return {"parameters": self.table.to_dict("index"), **others}


class Terms(NamedTuple):
    log_prior: Scalar
    log_likelihood: Scalar
    status: Array
    values: Values


@dataclass(frozen=True)
class FreeErrors:
    """The errors' parameters as they are, but for Sigma = L L' with a triangular L of any signs.

    A singular Sigma is then an ordinary point.
    """

    measurement: MeasurementErrors
    diagonal: bool = False

    def start(self, sd: NumpyArray) -> tuple[NumpyArray, NumpyArray]:
        """The coordinates of errors with innovations of this size, and their typical changes."""
        points, sizes = [np.empty(0)], [np.empty(0)]
        for name, (free, start) in self.measurement.free_entries(self.diagonal).items():
            unit = sd[:, None] * np.ones(free.shape) if name == "Sigma" else np.ones(free.shape)
            points.append((unit * start)[free])
            sizes.append(unit[free] * (1 if name == "Sigma" else 0.3))
        return np.concatenate(points), np.concatenate(sizes)

    def values(self, x: Array) -> Values:
        values, used = {}, 0
        for name, (free, start) in self.measurement.free_entries(self.diagonal).items():
            entries = start.ravel().tolist()
            for place in np.flatnonzero(free):
                entries[place], used = x[used], used + 1
            matrix = jnp.array(entries).reshape(free.shape)
            values[name] = jnp.sum(matrix[:, None] * matrix, axis=-1) if name == "Sigma" else matrix
        return values


@dataclass(frozen=True)
class _Likelihood:
    likelihood: Likelihood
    names: tuple[str, ...]
    errors: FreeErrors

    def __call__(self, observed: Series, x: Array) -> Terms:
        own = {name: x[i] for i, name in enumerate(self.names)}
        errors = self.errors.values(jnp.roll(x, -len(own)))
        solution, signal, status = self.likelihood.solve(own)
        # The fast filter for errors needs a regular Sigma, which a maximum often lacks.
        evaluate = self.likelihood.by_period if errors else self.likelihood.total
        total, status = with_status(jnp.sum(evaluate(signal, errors, observed)), status)
        estimated = {name: solution.values[name] for name in self.names}
        return Terms(jnp.zeros(()), total, status, estimated | errors)


@dataclass(frozen=True)
class _Posterior:
    """In the model's own parameters, without a Jacobian, and in the errors' coordinates."""

    density: Density

    def __call__(self, observed: Series, x: Array) -> Terms:
        likelihood, names = self.density.likelihood, self.density.structural.sampled
        solution, signal, status = likelihood.solve({name: x[i] for i, name in enumerate(names)})
        of_errors = x[len(names) :] if likelihood.measurement.names else jnp.zeros(0)
        residual = model_residual(signal, observed)
        errors, log_prior = likelihood.measurement.constrain(of_errors, residual)
        estimated = {name: solution.values[name] for name in likelihood.model.priors}
        for name, prior in likelihood.model.priors.items():
            log_prior += prior.log_density(estimated[name])
        total, status = with_status(likelihood.total(signal, errors, observed), status)
        return Terms(log_prior, total, status, estimated | errors)


@partial(jax.jit, static_argnums=0)
def _evaluate(terms: Callable[..., Terms], observed: Series, x: Array) -> tuple[Terms, Array]:
    def total(x: Array, observed: Series) -> tuple[Scalar, Terms]:
        found = terms(observed, x)
        return found.log_prior + found.log_likelihood, found

    gradient, found = one_kernel(jax.grad(total, has_aux=True))(x, observed)
    return found, gradient


def maximum_likelihood(
    likelihood: Likelihood,
    observed: pd.DataFrame,
    starts: int = STARTS,
    seed: int = 0,
    diagonal_errors: bool = False,
) -> Mode:
    """Over the model's `bounds` and the supports of its priors, and the errors' parameters."""
    model = likelihood.model
    bounds = {**{name: prior.support for name, prior in model.priors.items()}, **model.bounds}
    errors = FreeErrors(likelihood.measurement, diagonal_errors)
    if not bounds and not likelihood.measurement.parameters:
        raise InputError(f"No parameter of '{model.name}' has bounds or a prior to estimate it in.")
    own = np.array([{**model.parameters, **model.initial}[name] for name in bounds], float)
    of_errors, sizes = errors.start(0.5 * observed.diff().std().to_numpy())
    ends = np.array([*bounds.values(), *[(-math.inf, math.inf)] * len(sizes)], float).T
    box = Box(ends[0], ends[1], np.append(_sizes(own, *ends[:, : len(own)]), sizes))
    terms = _Likelihood(likelihood, tuple(bounds), errors)
    search = _Search(terms, likelihood, observed, list(bounds), box)
    return search.run(np.append(own, of_errors), starts, seed, log_share=None)


def posterior_mode(posterior: Posterior, starts: int = STARTS, seed: int = 0) -> Mode:
    density, model = posterior.density, posterior.model
    priors = density.structural.sampled
    known = {**model.parameters, **model.initial}
    own = np.array([known.get(name, math.nan) for name in priors], float)
    low, median, high = np.reshape(
        [prior.quantile(np.array([0.16, 0.5, 0.84])) for prior in priors.values()], (-1, 3)
    ).T
    count = len(density.likelihood.measurement.names)
    ends = np.array([*(p.support for p in priors.values()), *[(-math.inf, math.inf)] * count]).T
    own = np.where((own > ends[0, : len(own)]) & (own < ends[1, : len(own)]), own, median)
    of_errors = density.likelihood.measurement.start(np.random.default_rng(seed), 1)[0]
    box = Box(ends[0], ends[1], np.append(high - low, np.ones(count)))
    search = _Search(_Posterior(density), density.likelihood, posterior.observed, list(priors), box)
    log_share = math.log(density.structural.admissible_share())
    return search.run(np.append(own, of_errors), starts, seed, log_share)


def _is_singular(covariance: NumpyArray) -> bool:
    roots = np.linalg.eigvalsh(covariance)
    return bool(roots[0] < 1e-8 * roots[-1])


def _sizes(start: NumpyArray, lower: NumpyArray, upper: NumpyArray) -> NumpyArray:
    return np.minimum(np.where(start != 0, np.abs(start), 1.0), upper - lower)


@dataclass(frozen=True, eq=False)
class _Search:
    terms: Callable[..., Terms]
    likelihood: Likelihood
    observed: pd.DataFrame
    names: list[str]
    box: Box

    def at(self, x: NumpyArray) -> tuple[Terms, NumpyArray]:
        return jax.device_get(_evaluate(self.terms, self.observed.to_numpy(), x))

    def objective(self, x: NumpyArray) -> tuple[float, NumpyArray]:
        found, gradient = self.at(x)
        return float(found.log_prior + found.log_likelihood), gradient

    def run(self, start: NumpyArray, starts: int, seed: int, log_share: float | None) -> Mode:
        """`log_share` normalises the prior; None says that there is no prior."""
        if starts < 1:
            raise InputError(f"The number of starts must be at least 1, not {starts}.")
        start = np.clip(start, self.box.lower, self.box.upper)
        maxima = [maximise(self.objective, start, self.box)]
        if not np.isfinite(maxima[0].value):
            raise self._refusal(start)
        centre, rng = self.box.coordinates(start), np.random.default_rng(seed)
        for attempt in range(20 * (starts - 1)):
            moved = centre + 0.2 * 0.9**attempt * rng.standard_normal(len(centre))
            found = maximise(self.objective, self.box.point(moved)[0], self.box)
            maxima += [found] if np.isfinite(found.value) else []
            if len(maxima) == starts:
                break
        return self._described(sorted(maxima, key=lambda found: -found.value), log_share)

    def _refusal(self, start: NumpyArray) -> InputError:
        likelihood, found = self.likelihood, self.at(start)[0]
        values = {**likelihood.model.parameters, **dict(zip(self.names, start, strict=False))}
        reason: object = "The density or its gradient is not finite there."
        if (status := Status(int(found.status))) != Status.OK:
            _, signal, _ = jax.jit(likelihood.solve)(values)
            reason = failure_error(likelihood, values, signal, status, found.values.get("Sigma"))
        return InputError(f"The search cannot start at the initial values. {reason}")

    def _entries(self, values: Values) -> dict[str, float]:
        """Each number by name; Sigma's from one triangle."""
        series, entries = list(self.observed.columns), {}
        order = [*self.likelihood.model.parameters, *sorted(values)]
        for name in sorted(values, key=order.index):
            for index in np.ndindex(values[name].shape):
                if name != "Sigma" or index[0] >= index[1]:
                    place = f"[{','.join(series[i] for i in index)}]" if index else ""
                    entries[name + place] = float(values[name][index])
        return entries

    def _table(self, x: NumpyArray, bend: Curvature) -> pd.DataFrame:
        """Standard errors by the delta method, since not every entry is a coordinate."""

        def entries(point: NumpyArray) -> pd.Series:
            return pd.Series(self._entries(self.at(point)[0].values))

        steps = np.diag(1e-4 * bend.scale)
        slopes = np.array([entries(x + step) - entries(x - step) for step in steps]).T / 2e-4
        length = np.linalg.norm(slopes, axis=1)
        flat = np.linalg.norm(slopes @ bend.flat, axis=1) > PART_IN_FLAT * length
        slopes /= bend.scale
        se = np.sqrt(np.einsum("ij,jk,ik->i", slopes, bend.covariance, slopes))
        table = pd.DataFrame({"estimate": entries(x), "se": se, "note": ""})
        table.loc[flat, ["se", "note"]] = math.nan, "flat"
        for i in np.flatnonzero(bend.on_bound):
            end = min(self.box.lower[i], self.box.upper[i], key=lambda end: abs(end - x[i]))
            table.loc[self.names[i]] = x[i], math.nan, f"on its bound {end:g}"
        return table[(table["se"] != 0)].rename_axis("parameter")

    def _described(self, maxima: list[Maximum], log_share: float | None) -> Mode:
        best = maxima[0]
        found, bend = self.at(best.x)[0], curvature(self.objective, best.x, self.box)
        table, warnings = self._table(best.x, bend), []
        if not best.converged:
            warnings.append(
                "The search stopped where the density still rises, perhaps against values at "
                "which the model has no solution. This is not a maximum; try other initial values."
            )
        if bound := [
            f"{name} is {note}" for name, note in table["note"].items() if "bound" in note
        ]:
            warnings.append(
                f"{', '.join(bound)}. The other standard errors hold it there and are unreliable, "
                "as Laplace's approximation would be. Sampling is not affected."
            )
        if bend.flat.size:
            flat = ", ".join(table.index[table["note"] == "flat"])
            warnings.append(
                f"The Hessian is not definite: a direction in {flat or 'the errors'} is flat, so "
                "these have no standard errors and there is no Laplace value. Fix one of them."
            )
        if "Sigma" in found.values and _is_singular(found.values["Sigma"]):
            warnings.append(
                "Sigma is singular, which is the edge of its range, so its standard errors are "
                "only a guide."
            )
        if lower := [m.value for m in maxima if m.value < best.value - SAME_VALUE]:
            warnings.append(
                f"{len(lower)} of {len(maxima)} starts ended lower, by up to "
                f"{best.value - min(lower):.3g}. There may be a higher maximum; try more --starts."
            )
        log_prior = laplace = None
        if log_share is not None:
            log_prior = float(found.log_prior) - log_share
            regular = best.converged and not bend.on_bound.any() and not bend.flat.size
            # A VECM's mode has a mirror image, and a target's coordinate has a Jacobian.
            single = self.likelihood.measurement.mirror is None
            if regular and single and not self.likelihood.model.target:
                laplace = best.value + 0.5 * (len(best.x) * LOG_2PI + bend.log_determinant)
        return Mode(
            table,
            {name: value.tolist() for name, value in found.values.items()},
            float(found.log_likelihood),
            log_prior,
            laplace,
            best.converged,
            [maximum.value - (log_share or 0.0) for maximum in maxima],
            warnings,
        )
