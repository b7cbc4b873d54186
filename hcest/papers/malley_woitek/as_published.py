"""The paper's own procedure, as nearly as it can be stated, and what each correction changes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hcest.errors import InputError
from hcest.measurement.vecm import VecmErrors
from hcest.papers.malley_woitek import published
from hcest.papers.malley_woitek.flat_errors import ABOVE_DIAGONAL, BOXES, FlatVecmErrors
from hcest.posterior.posterior import Posterior
from hcest.report.tables import Table
from hcest.runs.fit import Fit

DRAWS = 10_000
QUICK_DRAWS = 100
WARNING = "The paper's procedure is no valid comparison: it fits the models to different data."
PROCEDURE = (
    "HC is fitted to per_capital and RBC to per_trend, by one chain of TaRB with simulated "
    "annealing. The paper's flat prior on the errors has no bounds, and so no marginal likelihood. "
    f"Here beta_v[0] = 1, and the prior is flat within ±{BOXES['alpha_v']} for alpha_v, "
    f"±{BOXES['beta_v']:g} for the rest of beta_v and ±{BOXES['Gamma']:g} for Gamma "
    f"(±{ABOVE_DIAGONAL:g} above its diagonal), and over every "
    f"Sigma whose Cholesky factor is within ±{BOXES['L']}."
)


def flat_posteriors(posteriors: Mapping[str, Posterior]) -> dict[str, Posterior]:
    """The paper's two, by model, from our four."""
    flat = {}
    for model, observables in published.OBSERVABLES.items():
        ours = posteriors[f"{model}-{observables}"]
        if not isinstance(ours.density.likelihood.measurement, VecmErrors):
            raise InputError("The paper's errors are a VECM. Remove `errors` from the config.")
        errors = FlatVecmErrors(tuple(ours.observed.columns))
        likelihood = replace(ours.density.likelihood, measurement=errors)
        density = replace(ours.density, likelihood=likelihood)
        flat[model] = replace(ours, density=density)
    return flat


def run_options(quick: bool) -> dict[str, Any]:
    settings = {"tailoring": "annealing", "decorrelate": False, "steps": 1, "pilot": False}
    if quick:
        settings["warmup"] = QUICK_DRAWS
    draws = QUICK_DRAWS if quick else DRAWS
    return {"sampler": "tarb", "chains": 1, "draws": draws, "settings": settings}


def _step(label: str, hc: Fit, rbc: Fit, method: str) -> dict[str, Any]:
    first, second = (fit.evidence().loc[method] for fit in (hc, rbc))
    same_data = hc.summary["observables"] == rbc.summary["observables"]
    return {
        "step": label,
        "hc": first["value"],
        "rbc": second["value"],
        "hc_less_rbc": first["value"] - second["value"],
        "se": np.hypot(first["se"], second["se"]),
        "bayes_factor": same_data,
        "converged": hc.converged and rbc.converged,
    }


def corrections(theirs: Mapping[str, Fit], ours: Mapping[tuple[str, str], Fit]) -> pd.DataFrame:
    """From the published figure to a Bayes factor, one change at a time.

    `theirs` is by model, and `ours` by model and observables.
    """
    paired = [ours[pair] for pair in published.OBSERVABLES.items()]
    return pd.DataFrame(
        [
            {"step": "Published", "hc_less_rbc": published.LOG_BAYES_FACTOR, "bayes_factor": False},
            _step("The paper's procedure, on our data", theirs["hc"], theirs["rbc"], "harmonic"),
            _step("Bridge sampling for the harmonic mean", theirs["hc"], theirs["rbc"], "bridge"),
            _step("And our prior on the errors", paired[0], paired[1], "bridge"),
            *(
                _step(f"And the same data, {name}", ours["hc", name], ours["rbc", name], "bridge")
                for name in published.OBSERVABLES.values()
            ),
        ],
        columns=["step", "hc", "rbc", "hc_less_rbc", "se", "bayes_factor", "converged"],
    )


def corrections_table(steps: pd.DataFrame) -> Table:
    names = {"hc": "HC", "rbc": "RBC", "hc_less_rbc": "HC less RBC", "se": "s.e."}
    shown = steps.rename(columns=names | {"bayes_factor": "a Bayes factor"})
    caption = "Log marginal likelihoods, from the paper's procedure to a valid comparison"
    return Table(shown, caption, default_format=".2f")
