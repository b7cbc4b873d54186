"""The four posteriors: both models on both sets of observables."""

from dataclasses import replace

from hcest.data import ReadOptions
from hcest.errors import InputError, unknown_name
from hcest.loading import load_model
from hcest.papers.request import Request
from hcest.posterior.posterior import Posterior
from hcest.runs.config import Config

MODELS = ("hc", "rbc")
OBSERVABLES = ("per_capital", "per_trend")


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
    """Each model on each set of observables, by the name of its run folder."""
    if "observables" in config.options:
        raise InputError(
            "replicate fits both sets of observables; remove that key from the config."
        )
    return {
        f"{model}-{observables}": posterior_for(model, observables, config, request)
        for model in MODELS
        for observables in OBSERVABLES
    }
