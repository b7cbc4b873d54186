"""Runs of the first release, which open and resume with the posterior that they sampled.

That release recorded no sample means, restarted trends in a cut sample, measured a diffuse start
in the model's lagged variables, and took the steady state out of the series under `noconstant`.
Its records have no "sample" in their source.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from hcest.data import ReadOptions, period_labels
from hcest.errors import HcestWarning, InputError
from hcest.models.model import Named, Names, Observables
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import Sample, read_sample
from hcest.runs.samplers import SAMPLERS, make_sampler
from hcest.samplers.protocol import Sampler
from hcest.statespace.likelihood import Likelihood


def is_of_first_release(source: dict[str, Any]) -> bool:
    return "sample" not in source


def differ_by_defaults(name: str, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    """Whether stored settings are what the first release made of the request that now gives the
    wanted ones. A run with such settings goes on with them."""
    today, then = asdict(make_sampler(name, {})), SAMPLERS[name].first_defaults
    is_old = bool(today.keys() - stored.keys())
    return is_old and all(
        (then | dict(stored)).get(key) == value
        or (value == today[key] and key in then and stored.get(key, then[key]) == then[key])
        for key, value in wanted.items()
    )


def sampler_as_begun(
    name: str, wanted: Sampler, saved: Mapping[str, Any]
) -> tuple[Sampler, dict[str, Any]]:
    """The sampler with which the `saved` run goes on, and the settings that identify it."""
    if saved.get("sampler") == name and differ_by_defaults(name, saved["settings"], asdict(wanted)):
        return make_sampler(name, wanted.first_defaults | saved["settings"]), saved["settings"]
    return wanted, asdict(wanted)


def first_release_readings(posterior: Posterior) -> Iterator[Posterior]:
    """What the first release may have made of the same model and series, the likeliest first."""
    likelihood = posterior.density.likelihood
    observables, roots = likelihood.observables, likelihood.unit_roots
    earlier = replace(
        likelihood,
        trend_start=_trend_start(observables),
        unit_roots=roots._replace(in_lagged_variables=True) if roots and roots.dimension else roots,
    )
    source = {key: value for key, value in posterior.source.items() if key != "sample"}
    readings = [earlier]
    if observables.are_variables and not observables.demean:
        readings.append(replace(earlier, observables=_without_constants(observables)))
    for reading in readings:
        yield replace(
            posterior, density=replace(posterior.density, likelihood=reading), source=source
        )


def restored(reading: Posterior, posterior: Posterior) -> Posterior:
    """That reading of the posterior, with any means that were taken out read again from the data
    file. It warns of whatever has been corrected since."""
    likelihood = posterior.density.likelihood
    observables, today = likelihood.observables, None
    if observables.demean or (observables.drift and not observables.with_trend):
        today = _read_again(posterior)
    if today is None and observables.demean:
        _warn(
            "This fit does not record the means that prefilter took out, and its data file has "
            "changed or moved. Its results are therefore deviations from those means. Restore the "
            "file, or estimate again."
        )
    then = reading.density.likelihood
    now = replace(likelihood, trend_start=today.trend_start if today else then.trend_start)
    if message := correction(then, now):
        _warn(message)
    return replace(reading, means=today.means if today else {})


def correction(then: Likelihood, now: Likelihood) -> str | None:
    """What to tell the user of a run that has the first likelihood, where today has the second."""
    faults = {
        "moved the trends when a sample was cut": then.trend_start != now.trend_start,
        "let a diffuse likelihood depend on unobserved variables": then.unit_roots
        != now.unit_roots,
        "followed noconstant, which Dynare does not": then.observables != now.observables,
    }
    if not any(faults.values()):
        return None
    return (
        f"This run was begun by a release that {' and '.join(filter(faults.get, faults))}. Its "
        "results keep that fault. Estimate again in a new folder to correct them."
    )


def _trend_start(observables: Observables) -> float:
    """A .mod file's trends began at `first_obs`, whatever the sample was."""
    if not (observables.drift and observables.are_variables) or callable(observables.rows):
        return 0.0
    first, count = observables.rows
    return (1 - (count or 1)) / 2 if observables.demean else first - 1.0


def _without_constants(observables: Observables) -> Observables:
    def measure(past: Names, now: Names, p: Names) -> Named:
        units = jnp.log if observables.start_in_logs else jnp.asarray
        series = observables.measure(past, now, p)
        return {name: value - units(p.steady[name]) for name, value in series.items()}

    return replace(observables, measure=measure)


def _read_again(posterior: Posterior) -> Sample | None:
    """The sample as it is read today; None unless that gives the stored series."""
    source, observed = posterior.source, posterior.observed
    if source.get("data") == "object" or "recipe" in source:
        return None
    span = ":".join(period_labels(observed.index[[0, -1]]))
    with suppress(InputError, OSError):
        read = ReadOptions.from_mapping(source.get("read") or {})
        observables = posterior.density.likelihood.observables
        today = read_sample(posterior.model, observables, source.get("data"), span, read)
        if np.allclose(today.observed, observed, rtol=1e-9, atol=1e-9, equal_nan=True):
            return today
    return None


def _warn(message: str) -> None:
    warnings.warn(message, HcestWarning, stacklevel=3)
