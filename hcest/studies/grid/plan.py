"""From a study to its fits, each checked as far as it can be without compiling."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from hcest.errors import InputError, unknown_name
from hcest.files import to_json
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.models.scales import with_scales
from hcest.posterior.build import described_source, with_priors
from hcest.posterior.posterior import Posterior
from hcest.runs.config import Config
from hcest.runs.record import record_posterior
from hcest.runs.samplers import make_sampler
from hcest.runs.settings import check_run
from hcest.studies.cluster.pickling import pack_model
from hcest.studies.grid.study import BASE, StudiedModel, Study

_DEFAULTS: dict[str, Any] = {"sampler": "nuts", "chains": 4, "draws": None, "seed": 0}


@dataclass(frozen=True, eq=False)
class PlannedFit:
    """One cell of the grid.

    Attributes:
        options: The arguments of `estimate`.
        definition: The entries that the fit's summary.json must have, if it is to be this fit.
        portable: The model for the job. It is pickled unless the fit runs in this process.
    """

    model: str
    variant: str
    posterior: Posterior
    options: dict[str, Any]
    definition: dict[str, Any]
    portable: Model | bytes

    @property
    def sample(self) -> str:
        return str(self.definition["data"]["sample"])

    @property
    def seed(self) -> int:
        return int(self.options["seed"])

    @property
    def name(self) -> str:
        """The name of its folder. It does not depend on the other fits, so a study can grow."""
        variant = "" if self.variant == BASE else f"_{self.variant}"
        return f"{self.model}_{self.sample.replace(':', '-')}{variant}_seed{self.seed}"


def plan(study: Study, pack: bool) -> list[PlannedFit]:
    """Lists and checks the study's fits. With `pack`, their models are pickled for workers."""
    fits: dict[str, PlannedFit] = {}
    known: dict[str, None] = {}
    for studied in study.models:
        # Each model is pickled before the next is loaded, since two .py files may share a name.
        model = load_model(studied.source, studied.defines)
        for fit in _fits_of(study, studied, model, pack):
            known |= dict.fromkeys(_parameters(fit.posterior.model))
            if fits.setdefault(fit.name.casefold(), fit) is not fit:
                raise InputError(f"{study.path} asks for the fit {fit.name} twice. Keep one.")
    for config in study.variants.values():
        for name in (*config.priors, *config.fixed):
            if name not in known:
                raise unknown_name("parameter", name, known, str(study.path))
    return list(fits.values())


def _parameters(model: Model) -> list[str]:
    return [*model.parameters, *([model.target.name] if model.target else [])]


def _fits_of(study: Study, studied: StudiedModel, model: Model, pack: bool) -> Iterator[PlannedFit]:
    source = {"model": described_source(studied.source), "defines": studied.defines}
    for variant, config in study.variants.items():
        place = f"{studied.name}, variant {variant}" if variant != BASE else studied.name
        sample = None
        try:
            stated = _stated(model, config)
            portable = pack_model(stated, studied.source) if pack else stated
            for sample in study.samples:
                posterior = replace(config, priors={}, fixed={}).posterior(stated, sample=sample)
                posterior = replace(posterior, source=posterior.source | source)
                record = record_posterior(posterior)
                for seed in study.seeds:
                    options = _DEFAULTS | config.overridden(seed=seed).run_options()
                    check_run(posterior, options["chains"], options["draws"], options["seed"])
                    definition = _definition(record, options)
                    yield PlannedFit(
                        studied.name, variant, posterior, options, definition, portable
                    )
        except InputError as error:
            place += f", sample {sample}" if sample else ""
            raise InputError(f"In {study.path}, for {place}: {error}") from None


def _stated(model: Model, config: Config) -> Model:
    """A prior or a fixed value holds for those models that have the parameter."""
    model = with_scales(model, config.scales)
    own = _parameters(model)
    return with_priors(
        model,
        {name: prior for name, prior in config.priors.items() if name in own},
        {name: value for name, value in config.fixed.items() if name in own},
    )


def _definition(record: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    run = {
        **{key: options[key] for key in ("sampler", "chains", "seed")},
        "settings": asdict(make_sampler(options["sampler"], options["settings"])),
        "requested_draws": options["draws"],
    }
    return dict(json.loads(to_json(record | run)))
