"""The TOML file behind --config: data, priors and settings. A misspelt key is an error."""

import inspect
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hcest.data import ReadOptions, Recipe
from hcest.errors import InputError, unknown_name
from hcest.loading import load_model
from hcest.measurement import ErrorScales
from hcest.models import priors
from hcest.models.model import Model, Scale
from hcest.models.scales import read_scales, with_scales
from hcest.posterior.baseline import without_shocks
from hcest.posterior.build import (
    checked_exclusions,
    described_source,
    likelihood_of,
    read_posterior,
    with_priors,
)
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import DataSource, Sample, read_sample
from hcest.runs.samplers import SAMPLERS, make_sampler
from hcest.runs.stored import read_versioned_toml
from hcest.statespace.likelihood import Likelihood

_FAMILIES = ("uniform", "normal", "beta", "gamma", "inv_gamma1", "inv_gamma2", "weibull")
_OPTIONS = {
    "observables": str, "errors": str, "presample": int, "no_shocks": bool,
    "sampler": str, "chains": int, "draws": int, "seed": int,
}  # fmt: skip
_KINDS: dict[type, str] = {str: "text in quotes", int: "a whole number", bool: "true or false"}
_TABLES = ("data", "priors", "fixed", "error_prior", *SAMPLERS)
# These may be lists, and are checked where they are read.
_LISTS = ("exclude", "scales")
CONFIG_KEYS = (*_OPTIONS, *_TABLES, *_LISTS)


@dataclass(frozen=True)
class Config:
    options: dict[str, Any] = field(default_factory=dict)
    recipe: Recipe | None = None
    priors: "dict[str, priors.Prior]" = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    error_prior: dict[str, float] = field(default_factory=dict)
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    path: Path | None = None
    scales: tuple[Scale, ...] = ()

    def overridden(self, **options: Any) -> "Config":
        """Flags win over the file; None means that a flag was not given."""
        given = {key: value for key, value in options.items() if value is not None}
        return replace(self, options={**self.options, **given})

    def stated(self, model: Model) -> Model:
        """The model with these scales, priors and fixed values, and without shocks if so asked."""
        stated = with_priors(with_scales(model, self.scales), self.priors, self.fixed)
        return without_shocks(stated) if self.options.get("no_shocks") else stated

    def posterior(
        self,
        model: Model | str | Path,
        data: DataSource = None,
        sample: str | None = None,
        read: ReadOptions | None = None,
        defines: Mapping[str, str] | None = None,
    ) -> Posterior:
        loaded = load_model(model, defines)
        source = {
            "model": described_source(model),
            "defines": dict(defines or {}),
            "data": described_source(data),
            "read": read.given() if read else {},
            "config": described_source(self.path),
        }
        return read_posterior(
            self.stated(loaded),
            data,
            sample,
            read,
            self.recipe,
            **{key: self.options.get(key) for key in ("observables", "errors", "presample")},
            error_prior=self.error_prior,
            source=source,
            exclude=self.options.get("exclude", ()),
        )

    def likelihood(
        self,
        model: Model,
        data: DataSource = None,
        sample: str | None = None,
        read: ReadOptions | None = None,
    ) -> tuple[Likelihood, Sample]:
        """The likelihood and its sample, for which the model needs no priors."""
        stated, option = self.stated(model), self.options.get
        chosen = stated.observables_named(option("observables"))[1]
        found = read_sample(stated, chosen, data, sample, read, self.recipe, option("exclude", ()))
        return likelihood_of(stated, chosen, found, option("errors"), option("presample")), found

    def run_options(self) -> dict[str, Any]:
        """The arguments of `estimate` that the file and the flags give."""
        keys = ("sampler", "chains", "draws", "seed")
        options = {key: self.options[key] for key in keys if key in self.options}
        return {**options, "settings": self.settings.get(options.get("sampler", "nuts"), {})}


def read_config(path: Path | None) -> Config:
    if path is None:
        return Config()
    content = read_versioned_toml(path)
    try:
        return parse_config(content, path)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def parse_config(content: dict[str, Any], path: Path) -> Config:
    for key, value in content.items():
        if key not in CONFIG_KEYS:
            raise unknown_name("key", key, (*CONFIG_KEYS, "format_version"))
        kind = _OPTIONS.get(key, dict)
        if key not in _LISTS and type(value) is not kind:
            wanted = _KINDS.get(kind, f"a table, [{key}]")
            raise InputError(f"'{key}' must be {wanted}, not {value!r}.")
    ErrorScales.from_mapping(content.get("error_prior", {}))
    for name in SAMPLERS:
        make_sampler(name, content.get(name, {}))
    options = {key: content[key] for key in _OPTIONS if key in content}
    if "exclude" in content:
        options["exclude"] = checked_exclusions(content["exclude"])
    return Config(
        options=options,
        recipe=Recipe.from_mapping(content["data"], path.parent) if "data" in content else None,
        priors={name: _prior(name, entry) for name, entry in content.get("priors", {}).items()},
        fixed=content.get("fixed", {}),
        error_prior=content.get("error_prior", {}),
        settings={name: content[name] for name in SAMPLERS if name in content},
        path=path,
        scales=read_scales(content.get("scales", ())),
    )


def _prior(name: str, entry: Any) -> "priors.Prior":
    """[lower, upper] is uniform; otherwise a table with `family`, and `truncate` if wanted."""
    where = f"the prior of {name}"
    if isinstance(entry, list) and len(entry) == 2:
        entry = {"family": "uniform", "lower": entry[0], "upper": entry[1]}
    if not isinstance(entry, dict) or "family" not in entry:
        raise InputError(
            f'Write {where} as [lower, upper] or {{ family = "normal", mean = 0.3, sd = 0.05 }}.'
        )
    arguments = dict(entry)
    family, window = arguments.pop("family"), arguments.pop("truncate", [-math.inf, math.inf])
    if family not in _FAMILIES:
        raise unknown_name("family", str(family), _FAMILIES, where)
    make = getattr(priors, family)
    known = inspect.signature(make).parameters
    for key in arguments:
        if key not in known:
            raise unknown_name("key", key, (*known, "family", "truncate"), where)
    for key, parameter in known.items():
        if key not in arguments and parameter.default is parameter.empty:
            raise InputError(f"A {family} prior needs '{key}'; add it to {where}.")
    if not (isinstance(window, list) and len(window) == 2):
        raise InputError(f"In {where}, truncate must be [lower, upper].")
    for value in (*arguments.values(), *window):
        if type(value) not in (int, float) or math.isnan(value):
            raise InputError(f"In {where}, {value!r} must be a number, without quotes.")
    with _about_prior(name):
        return make(**arguments).truncated(*window)


@contextmanager
def _about_prior(name: str) -> Iterator[None]:
    """Puts the parameter's name before a prior's errors and warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    for warning in caught:
        warnings.warn(f"{name}: {warning.message}", warning.category, stacklevel=3)
