"""The posteriors: both models and the baseline, on both sets of observables."""

from dataclasses import replace

from hcest.data import ReadOptions
from hcest.errors import InputError, unknown_name
from hcest.loading import load_model
from hcest.papers.request import Request
from hcest.posterior.posterior import Posterior
from hcest.runs.config import Config

MODELS = ("hc", "rbc")
# RBC without its shock. The errors explain all that its steady state does not.
BASELINE = "rbc-no-shocks"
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


def all_posteriors(config: Config, request: Request) -> dict[str, Posterior]:
    """Each model and the baseline on each set of observables, by the name of its run folder."""
    if "observables" in config.options:
        raise InputError(
            "replicate fits both sets of observables; remove that key from the config."
        )
    if config.options.get("no_shocks"):
        raise InputError(
            "replicate fits the baseline beside the models; remove no_shocks from the config."
        )
    baseline = config.overridden(no_shocks=True)
    posteriors = [
        posterior_for(model, observables, settings, request)
        for model, settings in (("hc", config), ("rbc", config), ("rbc", baseline))
        for observables in OBSERVABLES
    ]
    return {f"{each.model.name}-{each.observables}": each for each in posteriors}
