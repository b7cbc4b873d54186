"""One model's forecasts from a stretch of origins, each a step that can be saved and resumed."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hcest.arrays import NumpyArray
from hcest.bvar.conjugate import MinnesotaVar
from hcest.errors import HcestWarning, InputError
from hcest.models.model import Model
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import Sample
from hcest.runs.bvar import quadrature_faults, reported_draws, var_posterior
from hcest.runs.estimate import estimate
from hcest.runs.progress import Display
from hcest.runs.record import posterior_as_recorded
from hcest.samplers.smc.updating import (
    GROUPS,
    PARTICLES_PER_GROUP,
    Effort,
    Population,
    UpdateFailed,
    Updater,
    population_of,
)
from hcest.samplers.steps import Arrays, StepRunner, from_arrays, to_arrays
from hcest.studies.cluster.pickling import unpack_model
from hcest.studies.evaluation.padded import PaddedPosterior
from hcest.studies.evaluation.scores import Predictive, score_forecast, standard_error
from hcest.studies.evaluation.vintages import Vintage, levels

# The keys of an origin's step that begin with these hold the scores, and the particles.
SCORES, PARTICLES = "forecast.", "particles."


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model with its settings and its data. It is all that a worker needs.

    Attributes:
        key: What its files are called, since `name` is the user's text.
        model: The model, which is pickled if it goes to a worker. None stands for the VAR.
        record: The definition of the posterior, as `record_posterior` or `var_sample` gives it.
        source: Where the model and the data came from.
        options: The arguments of `estimate`.
        vintages: The data at each origin.
    """

    name: str
    key: str
    model: Model | bytes | None
    record: dict[str, Any]
    source: dict[str, Any]
    options: dict[str, Any]
    vintages: list[Vintage]

    def posterior(self, sample: Sample) -> Posterior:
        """Of a model, given the sample of one origin."""
        assert self.model is not None
        source = self.source | {"sample": sample.to_dict()}
        with warnings.catch_warnings():
            # That a scaled period lies after the origin is no news.
            warnings.simplefilter("ignore", HcestWarning)
            return posterior_as_recorded(
                self.record, unpack_model(self.model), sample.observed, source
            )

    def var(self, sample: Sample) -> MinnesotaVar:
        """The same for the VAR."""
        return MinnesotaVar(levels(sample), self.record["lags"], self.record["presample"])

    def step_name(self, vintage: Vintage) -> str:
        return f"{self.key}-origin-{vintage.label}"

    def seed(self, vintage: Vintage) -> list[int]:
        return [self.options.get("seed", 0), vintage.length]


def forecast_origins(
    forecaster: Forecaster,
    origins: range,
    runner: StepRunner,
    display: Display,
    fits: Path | None = None,
) -> Iterator[tuple[str, Arrays]]:
    """Yields the name and the result of each origin's step. The first origin is fitted anew.

    Such fits keep their checkpoints and run folders in `fits`, if that is given.
    """
    state = None
    for place in origins:
        vintage = forecaster.vintages[place]
        if forecaster.model is None:
            work = partial(_var_origin, forecaster, vintage)
        else:
            work = partial(_model_origin, forecaster, place, state, runner, display, fits)
        state = runner.step(forecaster.step_name(vintage), work, 1)
        yield forecaster.step_name(vintage), state


def _var_origin(forecaster: Forecaster, vintage: Vintage) -> dict[str, Any]:
    """The VAR is conjugate, so it is cheap to fit anew at every origin."""
    rng, shape = np.random.default_rng(forecaster.seed(vintage)), (GROUPS, PARTICLES_PER_GROUP)
    quadrature, draws = var_posterior(forecaster.var(vintage.sample), shape[0] * shape[1], rng)
    faults, weights = quadrature_faults(quadrature), np.full(shape, 1 / shape[1])
    moments = draws.forecast_moments(len(vintage.actual))
    parameters = reported_draws(draws, list(vintage.sample.observed.columns))
    return _judged(vintage, weights, *moments, parameters) | _fit_report(not faults, faults)


def _model_origin(
    forecaster: Forecaster,
    place: int,
    before: Arrays | None,
    runner: StepRunner,
    display: Display,
    fits: Path | None,
) -> dict[str, Any]:
    """Updates the particles of the origin before, or fits anew if there are none or that fails."""
    vintages, population, notes = forecaster.vintages, None, []
    vintage, last = vintages[place], forecaster.posterior(vintages[-1].sample)
    if before is not None:
        fitted_at = int(before["fitted_at"])
        fitted = forecaster.posterior(vintages[fitted_at].sample)
        padded = PaddedPosterior(replace(fitted, plain_filter=bool(before["plain_filter"])), last)
        old, new = (padded.log_terms(each.sample) for each in vintages[place - 1 : place + 1])
        updater = Updater(fitted.target, runner)
        try:
            population, effort = updater.update(
                from_arrays(Population, before, PARTICLES), old, new, forecaster.seed(vintage)
            )
            report = _fit_report(bool(before["converged"]), [], False, effort)
        except UpdateFailed as failure:
            notes.append(f"The model was fitted anew, because {failure}.")
            display.say(forecaster.name, f"at {vintage.label}: {notes[0]}")
    if population is None:
        out = fits and fits / f"{forecaster.key}-{vintage.label}"
        posterior, options = forecaster.posterior(vintage.sample), forecaster.options
        fit = estimate(posterior, **options, out=out, resume=bool(out), progress=display)
        fitted_at, padded = place, PaddedPosterior(fit.posterior, last)
        population = population_of(fit.positions)
        report = _fit_report(fit.converged, notes + fit.summary["warnings"])
    flat = np.concatenate(population.position)
    found = padded.forecast(vintage.sample, len(vintage.actual), flat)
    state = {"fitted_at": fitted_at, "plain_filter": padded.fitted.plain_filter}
    judged = _judged(vintage, population.weights, *found)
    return judged | report | state | to_arrays(population, PARTICLES)


def _fit_report(
    converged: bool, texts: list[str], fitted: bool = True, effort: Effort | None = None
) -> dict[str, Any]:
    report = {"converged": converged, "warnings": np.array(texts, str), "fitted": fitted}
    return report | (effort or Effort())._asdict()


def _judged(
    vintage: Vintage,
    weights: NumpyArray,
    means: NumpyArray,
    covariances: NumpyArray,
    parameters: dict[str, NumpyArray],
) -> dict[str, Any]:
    """The scores, and the parameters' moments. The arrays have one axis for all groups' draws."""
    if not (np.isfinite(means).all() and np.isfinite(covariances).all()):
        raise InputError(
            f"The forecasts from {vintage.label} overflow at some draws. Choose a shorter "
            "--horizon, or start later with --from."
        )
    grouped = (x.reshape(*weights.shape, *x.shape[1:]) for x in (means, covariances))
    scores = score_forecast(Predictive(weights, *grouped), vintage.actual)
    values = np.reshape(list(parameters.values()), (len(parameters), *weights.shape))
    by_group = np.sum(weights * values, axis=-1).T
    mean = by_group.mean(axis=0)
    variance = np.sum(weights * (values - mean[:, None, None]) ** 2, axis=-1).mean(axis=-1)
    return {SCORES + key: value for key, value in scores.items()} | {
        "parameters": np.array(list(parameters), str),
        "parameter_mean": mean,
        "parameter_sd": np.sqrt(variance),
        "parameter_mean_se": standard_error(by_group),
    }
