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

from hcest.arrays import LOG_2PI, Array, NumpyArray, Scalar, Series, Values
from hcest.errors import InputError
from hcest.loading import mode_file_values
from hcest.measurement import MeasurementErrors
from hcest.one_kernel import one_kernel
from hcest.posterior.density import Density, model_residual
from hcest.posterior.failures import failure_error
from hcest.posterior.posterior import Posterior
from hcest.programs import program
from hcest.runs.edges import edge_name, in_parameters
from hcest.samplers.box import Box, Curvature, curvature
from hcest.samplers.edges import TOUCHING, maximise_along_edge, way_out
from hcest.samplers.modes import TRIES_PER_START, find_maxima
from hcest.samplers.optimum import (
    REMAINING_GAIN,
    Maximum,
    Objective,
    is_usable,
    maximise,
    newton_step,
)
from hcest.samplers.steps import StepRunner
from hcest.statespace.likelihood import Likelihood, with_status
from hcest.status import Status

STARTS = 4
# Maxima whose values are closer than this are taken to be the same.
SAME_VALUE = 1e-3
# A parameter's loading on a flat direction is differencing error if it is smaller than this.
PART_IN_FLAT = 0.01


@dataclass(frozen=True, eq=False)
class Mode:
    """A posterior mode or a maximum of the likelihood, as `mode` returns it.

    Attributes:
        table: Each parameter's `estimate`, its standard error `se`, and any `note`.
        values: The estimates by name, which `log_likelihood_at` and `--params` take.
        log_likelihood: Its value there.
        log_prior: Its value there; None for maximum likelihood.
        laplace: Laplace's approximation of the log marginal likelihood; None for maximum
            likelihood, and wherever it would mean nothing.
        converged: Whether the point is a maximum.
        maxima: The value that each start reached, best first.
        warnings: What the user should know.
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
        solution, space, status = self.likelihood.solve(own)
        # The fast filter for errors needs a regular Sigma, which a maximum often lacks.
        evaluate = self.likelihood.by_period if errors else self.likelihood.total
        total, status = with_status(jnp.sum(evaluate(space, errors, observed)), status)
        estimated = {name: solution.values[name] for name in self.names}
        return Terms(jnp.zeros(()), total, status, estimated | errors)


@dataclass(frozen=True)
class _Posterior:
    """The density of the model's own parameters, with no Jacobian, and the errors' coordinates."""

    density: Density

    def __call__(self, observed: Series, x: Array) -> Terms:
        likelihood, names = self.density.likelihood, self.density.structural.sampled
        solution, space, status = likelihood.solve({name: x[i] for i, name in enumerate(names)})
        of_errors = x[len(names) :] if likelihood.measurement.names else jnp.zeros(0)
        residual = model_residual(space, observed)
        errors, log_prior = likelihood.measurement.constrain(of_errors, residual)
        estimated = {name: solution.values[name] for name in likelihood.model.priors}
        for name, prior in likelihood.model.priors.items():
            log_prior += prior.log_density(estimated[name])
        total, status = with_status(likelihood.total(space, errors, observed), status)
        return Terms(log_prior, total, status, estimated | errors)


@program(static_argnums=0)
def _evaluate(terms: Callable[..., Terms], observed: Series, x: Array) -> tuple[Terms, Array]:
    def total(x: Array, observed: Series) -> tuple[Scalar, Terms]:
        found = terms(observed, x)
        return found.log_prior + found.log_likelihood, found

    gradient, found = one_kernel(jax.grad(total, has_aux=True))(x, observed)
    return found, gradient


def _climb(objective: Objective, starts: NumpyArray, _earlier: list[Maximum]) -> list[Maximum]:
    return [maximise_along_edge(objective, maximise(objective, start)) for start in starts]


def maximum_likelihood(
    likelihood: Likelihood,
    observed: pd.DataFrame,
    starts: int = STARTS,
    seed: int = 0,
    diagonal_errors: bool = False,
    at_saved_mode: bool = False,
) -> Mode:
    """Maximises over the errors' parameters and over the model's, within their `bounds` or the
    supports of their priors. The other arguments are those of `posterior_mode`."""
    model = likelihood.model
    bounds = {**{name: prior.support for name, prior in model.priors.items()}, **model.bounds}
    errors = FreeErrors(likelihood.measurement, diagonal_errors)
    if not bounds and not likelihood.measurement.parameters:
        raise InputError(f"No parameter of '{model.name}' has bounds or a prior to estimate it in.")
    own = np.array([{**model.parameters, **model.initial}[name] for name in bounds], float)
    of_errors, sizes = errors.start(
        0.5 * observed.apply(lambda x: x.dropna().diff().std()).to_numpy()
    )
    ends = np.array([*bounds.values(), *[(-math.inf, math.inf)] * len(sizes)], float).T
    sizes = np.minimum(np.append(np.where(own != 0, np.abs(own), 1.0), sizes), ends[1] - ends[0])
    terms = _Likelihood(likelihood, tuple(bounds), errors)
    problem = _Problem(terms, likelihood, observed, list(bounds), Box(ends[0], ends[1], sizes))
    start = np.append(own, of_errors)
    return problem.at_saved_mode() if at_saved_mode else problem.search(start, starts, seed)


def posterior_mode(
    posterior: Posterior, starts: int = STARTS, seed: int = 0, at_saved_mode: bool = False
) -> Mode:
    """Searches from the initial values, from `starts` - 1 random points near them, and from the
    model's saved mode if it has one. `at_saved_mode` describes that point without any search."""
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
    log_share, start = math.log(density.structural.admissible_share()), np.append(own, of_errors)
    terms, observed = _Posterior(density), posterior.observed
    problem = _Problem(terms, density.likelihood, observed, list(priors), box, log_share)
    return problem.at_saved_mode() if at_saved_mode else problem.search(start, starts, seed)


@dataclass(frozen=True, eq=False)
class _Problem:
    """A function of x, which holds the parameters `names` and then the errors' coordinates.
    `log_share` normalises the prior, and is None if there is no prior."""

    terms: Callable[..., Terms]
    likelihood: Likelihood
    observed: pd.DataFrame
    names: list[str]
    box: Box
    log_share: float | None = None

    def at(self, x: NumpyArray) -> tuple[Terms, NumpyArray]:
        return jax.device_get(_evaluate(self.terms, self.observed.to_numpy(), x))

    def objective(self, x: NumpyArray) -> tuple[float, NumpyArray]:
        found, gradient = self.at(x)
        return float(found.log_prior + found.log_likelihood), gradient

    def search(self, start: NumpyArray, starts: int, seed: int) -> Mode:
        if starts < 1:
            raise InputError(f"The number of starts must be at least 1, not {starts}.")
        box, saved = self.box, self.likelihood.model.saved_mode
        start, objective = np.clip(start, box.lower, box.upper), box.unbounded(self.objective)
        from_file = [saved.get(name, x) for name, x in zip(self.names, start, strict=False)]
        known = [box.coordinates(np.append(from_file, start[len(from_file) :]))] if saved else []
        centre, tries = box.coordinates(start), TRIES_PER_START * (starts - 1)
        if not any(is_usable(*objective(u)) for u in (centre, *known)):
            raise self._refusal(start, "The search cannot start at the initial values.")
        noise = np.random.default_rng(seed).standard_normal((tries, len(centre)))
        candidates = [centre, *(centre + 0.2 * 0.9 ** np.arange(tries)[:, None] * noise)]
        maxima = find_maxima(
            objective, candidates, starts, known, StepRunner(), partial(_climb, objective)
        )
        doubt = (
            "The search stopped where the density still rises, perhaps against values at which the "
            "model has no solution. This is not a maximum; try other initial values."
        )
        maxima = [found._replace(position=box.point(found.position)[0]) for found in maxima]
        return self._described(maxima, doubt, laplace_anyway=False)

    def at_saved_mode(self) -> Mode:
        model, box = self.likelihood.model, self.box
        needed = [*self.names, *self.likelihood.measurement.parameters]
        saved = mode_file_values(
            model, {}, needed, "Leave out --at-mode-file to search for the mode."
        )
        x = np.array([saved[name] for name in self.names])
        for name, value, lower, upper in zip(self.names, x, box.lower, box.upper, strict=True):
            if not lower <= value <= upper:
                raise InputError(
                    f"The mode_file puts {name} at {value:g}, outside its range from {lower:g} to "
                    f"{upper:g}. Widen that range, or leave out --at-mode-file."
                )
        if not is_usable(*(reached := self.objective(x))):
            raise self._refusal(x, "The mode_file's values cannot be used.")
        gain = newton_step(box.unbounded(self.objective), box.coordinates(x))[1]
        doubt = (
            f"The saved mode is not a maximum: a Newton step would gain about {gain:.2g} log "
            "points. Rounding explains a small gain. Leave out --at-mode-file to search from here."
        )
        found = Maximum(x, reached[0], gain < REMAINING_GAIN)
        return self._described([found], doubt, laplace_anyway=True)

    def _refusal(self, start: NumpyArray, problem: str) -> InputError:
        likelihood, found = self.likelihood, self.at(start)[0]
        values = {**likelihood.model.parameters, **dict(zip(self.names, start, strict=False))}
        reason: object = "The density or its gradient is not finite there."
        if (status := Status(int(found.status))) != Status.OK:
            _, space, _ = program(likelihood.solve)(values)
            reason = failure_error(likelihood, values, space, status, found.values.get("Sigma"))
        return InputError(f"{problem} {reason}")

    def _entries(self, values: Values) -> dict[str, float]:
        """Each number by name. Those of Sigma come from its lower triangle."""
        series, entries = list(self.observed.columns), {}
        order = [*self.likelihood.model.parameters, *sorted(values)]
        for name in sorted(values, key=order.index):
            for index in np.ndindex(values[name].shape):
                if name != "Sigma" or index[0] >= index[1]:
                    place = f"[{','.join(series[i] for i in index)}]" if index else ""
                    entries[name + place] = float(values[name][index])
        return entries

    def _edges(self, x: NumpyArray) -> dict[int, str]:
        """For each parameter in which x is on an edge of the model's region, that edge's name."""
        box, u = self.box, self.box.coordinates(x)
        if not is_usable(*(objective := box.unbounded(self.objective))(u)):
            return {}
        signs, edges = way_out(objective, u), {}
        for i in np.flatnonzero(signs[: len(self.names)]):
            # Right at an edge, rounding decides which of the solver's checks fails.
            further = [u + reach * signs * (np.arange(len(u)) == i) for reach in (1e-3, TOUCHING)]
            statuses = [int(self.at(box.point(each)[0])[0].status) for each in further]
            edges[int(i)] = edge_name(statuses[0] or statuses[1])
        return edges

    def _table(self, x: NumpyArray, local: Curvature, edges: dict[int, str]) -> pd.DataFrame:
        """Standard errors by the delta method, since not every entry is a coordinate."""

        def entries(point: NumpyArray) -> pd.Series:
            return pd.Series(self._entries(self.at(point)[0].values))

        steps = np.diag(1e-4 * local.scale)
        slopes = np.array([entries(x + step) - entries(x - step) for step in steps]).T / 2e-4
        length = np.linalg.norm(slopes, axis=1)
        flat = np.linalg.norm(slopes @ local.flat, axis=1) > PART_IN_FLAT * length
        slopes /= local.scale
        se = np.sqrt(np.einsum("ij,jk,ik->i", slopes, local.covariance, slopes))
        table = pd.DataFrame({"estimate": entries(x), "se": se, "note": ""})
        table.loc[flat, ["se", "note"]] = math.nan, "flat"
        for i in np.flatnonzero(local.on_bound).tolist():
            end = min(self.box.lower[i], self.box.upper[i], key=lambda end: abs(end - x[i]))
            note = f"on the edge of {edges[i]}" if i in edges else f"on its bound {end:g}"
            table.loc[self.names[i]] = x[i], math.nan, note
        return table[(table["se"] != 0)].rename_axis("parameter")

    def _described(self, maxima: list[Maximum], doubt: str, laplace_anyway: bool) -> Mode:
        """Describes the first point. If that is no maximum, `doubt` is the warning."""
        best, log_share = maxima[0], self.log_share
        x = best.position
        found, edges = self.at(x)[0], self._edges(x)
        local = curvature(self.objective, x, self.box, np.isin(np.arange(len(x)), list(edges)))
        table, warnings = self._table(x, local, edges), [] if best.converged else [doubt]
        for edge in dict.fromkeys(edges.values()):
            names = [self.names[i] for i in edges if edges[i] == edge]
            warnings.append(
                f"This point is on the edge of {edge}"
                f"{in_parameters(names, self.likelihood.model.labels)}, so there is no "
                "Laplace value. The other standard errors hold it there and are unreliable. "
                "Sampling is not affected."
            )
        notes = table["note"].items()
        if bound := [f"{name} is {note}" for name, note in notes if "bound" in note]:
            warnings.append(
                f"{', '.join(bound)}. The other standard errors hold it there and are unreliable, "
                "as Laplace's approximation would be. Sampling is not affected."
            )
        if local.flat.size:
            flat = ", ".join(table.index[table["note"] == "flat"])
            warnings.append(
                f"The Hessian is not definite: a direction in {flat or 'the errors'} is flat, so "
                "these have no standard errors and there is no Laplace value. Fix one of them."
            )
        if "Sigma" in found.values and np.linalg.cond(found.values["Sigma"]) > 1e8:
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
            regular = not local.on_bound.any() and not local.flat.size
            # A VECM's mode has a mirror image, and a target's coordinate has a Jacobian.
            single = self.likelihood.measurement.mirror is None and not self.likelihood.model.target
            if regular and single and (best.converged or laplace_anyway):
                laplace = best.value + 0.5 * (len(best.position) * LOG_2PI + local.log_determinant)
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
