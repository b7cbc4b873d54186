"""One fit of SBC: it draws the true values, simulates data, samples, and ranks the truth."""

import time
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from hcest.arrays import Array, NumpyArray, Series, Values
from hcest.errors import InputError
from hcest.models.model import Model
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import IRREGULARITIES, Sample
from hcest.programs import program
from hcest.runs.diagnostics import statistics
from hcest.runs.draws import Draws, reported_parameters
from hcest.runs.record import posterior_as_recorded
from hcest.runs.sampled import as_sampled
from hcest.runs.samplers import make_sampler, sample
from hcest.samplers.steps import SamplerError, StepRunner
from hcest.statespace.likelihood import Likelihood, with_status
from hcest.statespace.state_space import StateSpace
from hcest.status import Status
from hcest.studies.cluster.pickling import unpack_model
from hcest.studies.sbc.data import DataSimulator
from hcest.studies.sbc.ranks import RANKED_DRAWS, rank
from hcest.studies.sbc.truth import draw_errors, structural_draws

MOST_UNSOLVED = 20_000
DIAGNOSTICS = ("max_r_hat", "min_ess_bulk", "min_ess_tail", "share_divergent")

Record = dict[str, Any]


class Job(NamedTuple):
    """All that a worker needs. Of the `template`, only the presample and the gaps count."""

    model: Model | bytes
    template: pd.DataFrame
    definition: Record
    number: int


class Simulated(NamedTuple):
    """A data set, and the true values of the quantities whose convergence a fit checks."""

    truth: dict[str, float]
    observed: pd.DataFrame


def simulate_fit(template: Posterior, rng: np.random.Generator) -> Simulated:
    """Draws true values from the prior, and simulates a data set from them.

    The prior is restricted as it is in a fit: the errors are stable, a steady-state target lies in
    its window, and the model has a unique stable solution.
    """
    likelihood, blank = template.density.likelihood, template.observed.to_numpy()
    measurement = likelihood.measurement
    for values in islice(structural_draws(template.model, rng), MOST_UNSOLVED):
        errors = draw_errors(measurement, rng)
        _, status, space = jax.device_get(_evaluate(likelihood, values, errors, blank))
        if status == Status.OK:
            break
    else:
        raise InputError(
            f"No draw from the prior of '{template.model.name}' has a likelihood. `hcest check` "
            "says why."
        )
    series = DataSimulator(space, measurement, errors, blank, likelihood.presample).simulate(rng)
    terms = np.asarray(_evaluate(likelihood, values, errors, series)[0])

    named: dict[str, Any] = {name: values[name] for name in reported_parameters(template)} | errors
    # The largest root comes with the draw, computed independently of the code under test.
    named |= {key: x for key, x in measurement.summaries(errors).items() if key not in errors}
    named["log_likelihood"] = terms
    as_draws = Draws(template, values={key: np.asarray(x)[None, None] for key, x in named.items()})
    truth = {name: float(value[0, 0]) for name, value in as_draws.diagnosed().items()}
    return Simulated(
        truth, pd.DataFrame(series, template.observed.index, template.observed.columns)
    )


@program(static_argnums=0, brief=True)
def _evaluate(
    likelihood: Likelihood, values: Values, errors: Values, observed: Series
) -> tuple[Array, Array, StateSpace]:
    _, space, status = likelihood.solve(values)
    terms = likelihood.by_period(space, errors, observed)
    return terms, with_status(terms.sum(), status)[1], space


def generator(seed: int, number: int) -> np.random.Generator:
    """Each fit has a random stream of its own, so that more fits can be added later."""
    return np.random.default_rng([seed, number])


def run_job(job: Job) -> Record:
    """Returns the fit's record, which has `ranks` or, if the sampler gave up, a `failure`."""
    began, stated = time.process_time(), job.definition
    rng = generator(stated["seed"], job.number)
    irregular = {key: value for key, value in stated["data"].items() if key in IRREGULARITIES}
    source = {"sample": Sample.from_dict(job.template, irregular).to_dict()}
    template = posterior_as_recorded(stated, unpack_model(job.model), job.template, source)
    truth, observed = simulate_fit(template, rng)
    # Only the values of the data change, so every fit runs the same compiled code.
    posterior = replace(template, observed=observed)
    sampler, chains = make_sampler(stated["sampler"], stated["settings"]), stated["chains"]
    sampled = as_sampled(posterior, sampler)
    record: Record = {"fit": job.number, "truth": truth}
    try:
        seed = int(rng.integers(2**32))
        sampling = sample(sampled, sampler, chains, stated["draws"], seed, StepRunner())
        if sampling.failure or chains * sampling.count < RANKED_DRAWS:
            raise SamplerError(
                sampling.failure or f"Fewer than {RANKED_DRAWS} draws have stable errors."
            )
    except SamplerError as error:
        record["failure"] = str(error)
    else:
        quantities = sampling.draws.kept(sampling.count).diagnosed()
        record["ranks"] = {name: rank(truth[name], quantities[name], rng) for name in truth}
        record["diagnostics"] = _diagnostics(quantities, sampling.draws)
    return record | {"seconds": time.process_time() - began}


def _diagnostics(quantities: dict[str, NumpyArray], draws: Draws) -> dict[str, float]:
    """Each figure is the worst over all quantities, or NaN if it is undefined for any of them."""
    table = pd.DataFrame(statistics(quantities))
    figures = (
        table.loc["r_hat"].max(skipna=False),
        table.loc["ess_bulk"].min(skipna=False),
        table.loc["ess_tail"].min(skipna=False),
        np.mean(draws.sampled.get("diverging", 0.0)),
    )
    return dict(zip(DIAGNOSTICS, map(float, figures), strict=True))
