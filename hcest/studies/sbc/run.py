"""Running simulation-based calibration: it does the missing fits, and tests the ranks of all."""

import sys
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hcest.data import ReadOptions
from hcest.data.periods import row_numbers
from hcest.errors import InputError
from hcest.loading import load_model
from hcest.measurement import error_kind
from hcest.models.model import Model
from hcest.posterior.build import described_source, posterior_of
from hcest.posterior.observed import FEWEST_PERIODS
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import Sample
from hcest.runs.config import Config
from hcest.runs.record import record_posterior
from hcest.runs.samplers import make_sampler
from hcest.runs.settings import check_run
from hcest.solver.structure import structure
from hcest.studies.cluster.jobs import run_jobs
from hcest.studies.cluster.pickling import pack_model
from hcest.studies.cluster.settings import Cluster
from hcest.studies.cluster.worker import Failure
from hcest.studies.sbc.fit import Job, Record, generator, run_job, simulate_fit
from hcest.studies.sbc.folder import check_definition, locked_sbc, read_fits, save_fit
from hcest.studies.sbc.ranks import RANKED_DRAWS
from hcest.studies.sbc.report import save_report
from hcest.studies.sbc.result import SbcResult, status_of, summarise

FEWEST_FITS, MOST_FITS = 10, 10_000
MOST_PERIODS = 10_000
WHY_DATA = (
    "Simulation-based calibration reads data for their length, unless --periods gives it, and for "
    "the presample that it holds fixed."
)


def template_posterior(
    config: Config,
    model: Model | str | Path,
    periods: int | None = None,
    data: Path | None = None,
    sample: str | None = None,
    read: ReadOptions | None = None,
    defines: Mapping[str, str] | None = None,
) -> Posterior:
    """Returns the posterior that all fits share, with zeros where each puts its simulated data.

    The real data supply the presample, the gaps and, unless `periods` is given, the length. They
    are not needed if `periods` is given and there is no presample.
    """
    loaded = load_model(model, defines)
    name, chosen = loaded.observables_named(config.options.get("observables"))
    errors = config.options.get("errors") or chosen.errors
    presample = config.options.get("presample", chosen.presample)
    needs_data = periods is None or max(presample, error_kind(errors).presample) > 0
    # Scales and exclusions are stated by the periods of the data.
    needs_data |= bool(config.scales or loaded.scales or config.options.get("exclude"))
    if needs_data or data or sample or config.recipe or (read and read.given()):
        try:
            real = config.posterior(loaded, data, sample, read)
        except InputError as error:
            if data or config.recipe or not needs_data:
                raise
            raise InputError(f"{error} {WHY_DATA}") from None
        stated, observed, presample = real.model, real.observed, real.density.likelihood.presample
        irregular = Sample.from_dict(observed, real.source["sample"]).irregularities()
    else:
        stated, irregular = config.stated(loaded), {}
        observed = pd.DataFrame(0.0, row_numbers(1), list(structure(stated, chosen).series))

    least = presample + FEWEST_PERIODS
    if periods is not None and not least <= periods <= MOST_PERIODS:
        raise InputError(f"--periods must be from {least} to {MOST_PERIODS:,}, not {periods}.")
    blank = _zeroed_after_presample(observed, presample, periods or len(observed))
    used = Sample.from_dict(blank, irregular)
    for series, rule in used.aggregated.items():
        blank[series] = blank[series].where(rule.ends(blank.index))
    source = {"model": described_source(model), "sample": used.to_dict()}
    return posterior_of(stated, name, used, errors, presample, config.error_prior, source)


def _zeroed_after_presample(observed: pd.DataFrame, presample: int, periods: int) -> pd.DataFrame:
    values = np.zeros((periods, observed.shape[1]))
    values[: len(observed)] = 0 * observed.to_numpy()[:periods]
    held = max(presample, 0)  # `posterior_of` refuses a negative presample later.
    values[:held] = observed.to_numpy()[:held]
    first = observed.index[0]
    index = (
        pd.period_range(first, periods=periods, name="period")
        if isinstance(first, pd.Period)
        else row_numbers(periods) + (first - 1)
    )
    return pd.DataFrame(values, index, observed.columns)


def run_sbc(
    template: Posterior,
    fits: int,
    cluster: Cluster,
    folder: Path,
    sampler: str = "nuts",
    *,
    chains: int = 4,
    draws: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> SbcResult:
    """Does those of the fits 1 to `fits` that `folder` lacks, tests all, and saves the report.

    `template` comes from `template_posterior`. The arguments from `sampler` on are `estimate`'s.
    """
    if not FEWEST_FITS <= fits <= MOST_FITS:
        raise InputError(f"--fits must be from {FEWEST_FITS} to {MOST_FITS:,}, not {fits}.")
    check_run(template, chains, draws, seed)
    if draws is not None and chains * draws < RANKED_DRAWS:
        raise InputError(
            f"Each true value is ranked among {RANKED_DRAWS} draws, and the chains would have "
            f"{chains * draws} in all. Ask for more --draws."
        )
    definition = {
        **record_posterior(template),
        "sampler": sampler,
        "settings": asdict(make_sampler(sampler, settings or {})),
        **{"chains": chains, "draws": draws, "seed": seed},
    }
    check_definition(folder, definition)
    model = template.model
    portable = model if cluster.serial else pack_model(model, template.source["model"])
    # One data set is simulated here, so that an error in that shows before any worker starts.
    first = simulate_fit(template, generator(seed, 1))

    with locked_sbc(folder, definition, first):
        outcomes: dict[int, Record | Failure] = {**read_fits(folder, fits, list(first.truth))}
        jobs = {
            f"fit {number}": Job(portable, template.observed, definition, number)
            for number in range(1, fits + 1)
            if number not in outcomes
        }
        print(f"{len(jobs)} of {fits} fits to do, in {folder}", file=sys.stderr)
        with closing(run_jobs(run_job, jobs, cluster)) as finished:
            for name, outcome in finished:
                number = jobs[name].number
                if not isinstance(outcome, Failure):
                    outcome = save_fit(folder, number, outcome, list(first.truth))
                outcomes[number] = outcome
                status, reason = status_of(outcome)
                progress = f"{status} ({reason})" if reason else status
                print(f"[{len(outcomes)}/{fits}] {name}: {progress}", file=sys.stderr)
        result = summarise(definition, outcomes)
        save_report(result, folder)
    return result
