"""The four fits: both models on both sets of observables."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hcest.backend import available_cores
from hcest.data import ReadOptions
from hcest.errors import InputError, unknown_name
from hcest.loading import load_model
from hcest.papers.request import Request
from hcest.posterior.posterior import Posterior
from hcest.runs.config import Config
from hcest.runs.estimate import estimate
from hcest.runs.fit import Fit
from hcest.runs.progress import Display
from hcest.runs.workshop import in_threads

MODELS = ("hc", "rbc")
OBSERVABLES = ("per_capital", "per_trend")
QUICK_DRAWS = 300
QUICK_WARMUP = 300
# One fit's compiling and Python work overlap with another's chains; more would cost memory.
FITS_AT_ONCE = 2


def posterior_for(model: str, observables: str, config: Config, request: Request) -> Posterior:
    """A prior or a fixed value in the config applies to each model that has the parameter."""
    known = [*load_model("hc").parameters, "g", "gamma"]
    for name in (*config.priors, *config.fixed):
        if name not in known:
            raise unknown_name("parameter", name, known, str(config.path))
    own = {*load_model(model).parameters, *(["g"] if model == "hc" else [])}
    config = replace(
        config.overridden(observables=observables),
        priors={name: prior for name, prior in config.priors.items() if name in own},
        fixed={name: value for name, value in config.fixed.items() if name in own},
    )
    return config.posterior(
        model, request.data, request.sample, ReadOptions.from_pairs(list(request.read))
    )


def four_posteriors(config: Config, request: Request) -> dict[str, Posterior]:
    """By the name of each one's folder."""
    if "observables" in config.options:
        raise InputError(
            "replicate fits both sets of observables; remove that key from the config."
        )
    return {
        f"{model}-{observables}": posterior_for(model, observables, config, request)
        for model in MODELS
        for observables in OBSERVABLES
    }


def run_options(config: Config, request: Request) -> dict[str, Any]:
    options = config.overridden(seed=request.seed or None).run_options()
    if request.quick:
        options["draws"] = QUICK_DRAWS
        if options.get("sampler", "nuts") == "nuts":
            options["settings"] = {"warmup": QUICK_WARMUP, **options["settings"]}
    return options


def fit_all(
    posteriors: Mapping[str, Posterior], options: dict[str, Any], out: Path, resume: bool
) -> dict[str, Fit]:
    """Each in the folder of its name."""
    with Display() as display:

        def fit(name: str) -> Fit:
            result = estimate(
                posteriors[name], **options, out=out / name, resume=resume, progress=display
            )
            verdict = "converged" if result.converged else "not converged"
            display.say(name, f"done in {result.summary['seconds']:.0f} s, {verdict}")
            return result

        threads = min(FITS_AT_ONCE, available_cores())
        return dict(
            zip(posteriors, in_threads(fit, posteriors, display.stopping, threads), strict=True)
        )
