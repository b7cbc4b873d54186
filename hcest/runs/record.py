"""A posterior as plain data for a run's record, and back."""

import hashlib
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hcest.arrays import NumpyArray
from hcest.data import period_labels
from hcest.errors import InputError
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.models.priors import Prior
from hcest.models.scales import restored_scale, with_scales
from hcest.posterior.baseline import BaselineModel, without_shocks
from hcest.posterior.build import posterior_of, with_priors
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import IRREGULARITIES, Sample
from hcest.runs.first_release import first_release_readings, is_of_first_release, restored


def fingerprint(observed: pd.DataFrame) -> str:
    """Of the values to 10 digits, whatever the order of the columns."""
    ordered = observed[sorted(observed.columns)].to_numpy()
    return hashlib.sha256(" ".join(f"{x + 0.0:.9e}" for x in ordered.ravel()).encode()).hexdigest()


def record_posterior(posterior: Posterior) -> dict[str, Any]:
    """All that defines the posterior but for the model's equations and the observed values."""
    model, density, observed = posterior.model, posterior.density, posterior.observed
    periods = period_labels(observed.index)
    sample = posterior.source.get("sample", {})
    return {
        "model": model.name,
        # A run has these keys, and the `IRREGULARITIES` below, only if it uses them. Runs of
        # the first release then still match their records.
        **({"no_shocks": True} if isinstance(model, BaselineModel) else {}),
        **({"scales": [asdict(scale) for scale in model.scales]} if model.scales else {}),
        "observables": posterior.observables,
        "errors": density.measurement.name,
        "presample": density.likelihood.presample,
        "start": density.likelihood.observables.start,
        "data": {
            "sample": f"{periods[0]}:{periods[-1]}",
            "periods": len(periods),
            "series": list(observed.columns),
            "gaps": {name: int(count) for name, count in observed.isna().sum().items()},
            "fingerprint": fingerprint(observed),
            **{key: sample[key] for key in IRREGULARITIES if key in sample},
        },
        "priors": {
            name: {"text": str(prior), **asdict(prior)}
            for name, prior in {**model.priors, **density.structural.sampled}.items()
        },
        "fixed": {
            name: value
            for name, value in model.parameters.items()
            if name not in model.priors and math.isfinite(value)
        },
        "error_prior": {
            "kind": type(density.measurement).__name__,
            **asdict(density.measurement.scales),
        },
    }


def restore_prior(record: dict[str, Any]) -> Prior:
    low, high = record["window"]
    window = (-math.inf if low is None else low, math.inf if high is None else high)
    return Prior(
        record["family"], tuple(record["shapes"]), record["location"], record["scale"], window
    )


def _with_recorded_scales(model: Model, record: dict[str, Any]) -> Model:
    return with_scales(model, tuple(map(restored_scale, record.get("scales", ()))))


def posterior_as_recorded(
    record: dict[str, Any], model: Model, observed: pd.DataFrame, source: dict[str, Any]
) -> Posterior:
    """From a model that has the record's priors already."""
    scales = {key: value for key, value in record["error_prior"].items() if key != "kind"}
    errors, presample = record["errors"], record["presample"]
    sample = Sample.from_dict(observed, source.get("sample", {}))
    model = _with_recorded_scales(model, record)
    model = without_shocks(model) if record.get("no_shocks") else model
    return posterior_of(model, record["observables"], sample, errors, presample, scales, source)


def restore_posterior(
    summary: dict[str, Any], observed: pd.DataFrame, model: Model | str | Path | None
) -> Posterior:
    """A model in a Python file is loaded only if the caller names it: a folder runs no code."""
    source = summary["source"]
    if model is None and (source["model"] == "object" or source["model"].lower().endswith(".py")):
        raise InputError(
            f"The model '{summary['model']}' is Python code, which is never run on a folder's "
            "word. Name it: --model FILE.py, or hcest.load(folder, model=...)."
        )
    loaded = load_model(source["model"] if model is None else model, source.get("defines"))
    priors = {name: restore_prior(prior) for name, prior in summary["priors"].items()}
    stated = with_priors(_with_recorded_scales(loaded, summary), priors, summary["fixed"])
    posterior = posterior_as_recorded(summary, stated, observed, source)
    if type(posterior.density.measurement).__name__ != summary["error_prior"]["kind"]:
        raise InputError("This fit has an error prior of its own, so it cannot be analysed again.")
    return posterior


def with_stored_likelihood(
    posterior: Posterior, position: NumpyArray, terms: NumpyArray
) -> Posterior:
    """The restored posterior, once it is seen to give a stored draw's log-likelihood by period."""
    is_old = is_of_first_release(posterior.source)
    for reading in first_release_readings(posterior) if is_old else [posterior]:
        if len(position) == len(reading.density.names) and np.allclose(
            reading.describe(position[None]).terms[0], terms, rtol=1e-6, atol=1e-6
        ):
            return restored(reading, posterior) if is_old else reading
    raise InputError(
        f"The model '{posterior.model.name}' has changed since this fit: it gives another "
        "likelihood at the stored draws. Restore it, or estimate again."
        + " If it is as it was, the release that made this fit misread it."
        * is_old
    )
