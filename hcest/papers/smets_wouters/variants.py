"""The model as the paper prints it and as the authors coded it: one file, with macro switches."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hcest.arrays import Values
from hcest.errors import HcestWarning
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.posterior.build import build_posterior, described_source
from hcest.posterior.point import log_likelihood_at
from hcest.posterior.posterior import Posterior

# The macro variables of each variant, by the name of its run folder.
VARIANTS = {
    "authors-code": {"authors_code": "true"},
    "authors-code-stationary": {"authors_code": "true", "filter_start": "1"},
    "as-printed": {},
}


def model_path() -> Path:
    """The model file: beside this module in an installed wheel, or else in the checkout."""
    package = Path(__file__).resolve().parent
    in_wheel = package / "medium_scale.mod"
    return in_wheel if in_wheel.exists() else package.parents[2] / "scripts/models" / in_wheel.name


def posterior_of(variant: str, observed: pd.DataFrame, data_file: Path) -> Posterior:
    """The variant's posterior, whose run folder will name `data_file` as its data."""
    with warnings.catch_warnings():
        # The reader warns that the bounds cut the priors, which the report itself explains.
        warnings.simplefilter("ignore", HcestWarning)
        model = load_model(model_path(), VARIANTS[variant])
    posterior = build_posterior(model, observed)
    source = {
        **posterior.source,
        "model": described_source(model_path()),
        "defines": VARIANTS[variant],
        "data": described_source(data_file),
        "read": {},
        "config": None,
    }
    return replace(posterior, source=source)


def log_likelihood(posterior: Posterior, values: Values) -> float:
    return log_likelihood_at(posterior.density.likelihood, posterior.observed, values, {})


def log_prior_mass(model: Model) -> float:
    """The log of the prior probability that lies within the bounds.

    hcest rescales a bounded prior to integrate to one, and Dynare does not. Adding this number to
    our log prior or log marginal likelihood gives Dynare's.
    """
    return sum(math.log(prior.mass) for prior in model.priors.values())


def log_prior_as_in_dynare(model: Model, values: Values) -> float:
    rescaled = sum(float(prior.log_density(values[name])) for name, prior in model.priors.items())
    return rescaled + log_prior_mass(model)
