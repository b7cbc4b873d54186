"""From what a user asks to evaluate to the models, their settings, and the data at each origin."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hcest.analysis.forecast import check_forecast_horizon
from hcest.data import ReadOptions, period_labels
from hcest.data.periods import frequency_of, span
from hcest.data.select import first_and_last
from hcest.errors import InputError
from hcest.loading import MOD_SUFFIXES, load_model
from hcest.models.model import Model
from hcest.posterior.baseline import BaselineModel
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import DataSource, Sample
from hcest.runs.bvar import LAGS, NAME, VarFit
from hcest.runs.config import Config
from hcest.runs.estimate_bvar import (
    DEFAULT_LIKE,
    Like,
    describe_sample,
    takes_every_column,
    var_sample,
)
from hcest.runs.fit import Fit
from hcest.runs.folder import is_run_folder, load
from hcest.runs.record import record_posterior
from hcest.runs.samplers import make_sampler
from hcest.runs.settings import check_run, check_whole
from hcest.studies.evaluation.forecasts import Forecaster
from hcest.studies.evaluation.vintages import DataReader, Vintage, recorded_reader, vintages

HORIZON = 8


@dataclass(frozen=True, eq=False)
class Request:
    """The user's choices. `start` and `end` are the first and the last period that are forecast
    one step ahead, and `model_files` stand in for the models that run folders cannot load."""

    models: Sequence[Like]
    start: str | None = None
    end: str | None = None
    horizon: int = HORIZON
    config: Config = field(default_factory=Config)
    data: DataSource = None
    sample: str | None = None
    read: ReadOptions | None = None
    defines: Mapping[str, str] | None = None
    like: Like | None = None
    lags: int | None = None
    refit_every: int | None = None
    model_files: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Plan:
    """Every forecaster has the same `origins`. Each of the `stretches` begins with a new fit."""

    forecasters: list[Forecaster]
    origins: pd.Index
    horizon: int
    stretches: list[range]
    labels: dict[str, str]
    warnings: list[str]

    def definition(self) -> dict[str, Any]:
        """All that the results depend on, but for the models' equations."""
        return {
            "origins": period_labels(self.origins),
            "frequency": frequency_of(self.origins),
            "horizon": self.horizon,
            "refit_every": len(self.stretches[0]),
            "models": {each.name: each.record | each.options for each in self.forecasters},
        }


@dataclass(frozen=True, eq=False)
class _Entry:
    """A model before the origins are known. `given` is what the user called it."""

    name: str
    given: str
    model: Model | None
    record: dict[str, Any]
    source: dict[str, Any]
    options: dict[str, Any]
    final: Sample
    reader: DataReader | None
    labels: Mapping[str, str]
    # The lengths of the samples that Dynare's nobs=[a:b] asks for.
    nobs: tuple[int, ...] = ()


def plan_evaluation(request: Request) -> Plan:
    """Reads every model and every vintage, and refuses bad input, before anything is compiled."""
    check_forecast_horizon(request.horizon)
    if request.refit_every is not None:
        check_whole("refit_every", request.refit_every, 1, 10**6)
    entries = _entries(request)
    origins, end, warnings = _origins(entries, request)
    forecasters: list[Forecaster] = []
    found: dict[int, list[Vintage]] = {}
    for entry, name in zip(entries, _distinct_names(entries), strict=True):
        index = entry.final.observed.index
        lengths = index.get_indexer(origins) + 1
        try:
            if not lengths.all():
                raise InputError(f"Its sample covers {span(index)}.")
            # The VAR shares its sample with the model that it is like.
            if id(entry.final) not in found:
                found[id(entry.final)], notes = vintages(
                    name, entry.final, entry.source, entry.reader, lengths, request.horizon
                )
                warnings += notes
            key = f"{len(forecasters) + 1}-{re.sub('[^A-Za-z0-9_-]+', '_', name)[:40]}"
            known = found[id(entry.final)]
            for vintage in known:
                vintage.actual[index.get_loc(end) + 1 - vintage.length :] = np.nan
            forecasters.append(
                Forecaster(name, key, entry.model, entry.record, entry.source, entry.options, known)
            )
            _check(forecasters[-1])
        except InputError as error:
            first = period_labels(origins[:1])[0]
            raise InputError(
                f"{name} cannot forecast from the origins that begin with {first}. {error}"
                + " Or forecast --from a later period." * ("--sample" in str(error))
            ) from None
    step, count = request.refit_every or len(origins), len(origins)
    stretches = [range(first, min(first + step, count)) for first in range(0, count, step)]
    labels = {
        name: text
        for entry in reversed(entries)
        for name, text in entry.labels.items()
        if name in entry.final.observed
    }
    return Plan(forecasters, origins, request.horizon, stretches, labels, warnings)


def _check(forecaster: Forecaster) -> None:
    options = forecaster.options
    check_whole("seed", options["seed"], 0, 2**32 - 1)
    for vintage in (forecaster.vintages[0], forecaster.vintages[-1]):
        if forecaster.model is None:
            forecaster.var(vintage.sample)
            continue
        posterior = forecaster.posterior(vintage.sample)
        check_run(posterior, options["chains"], options["draws"], options["seed"])
        if type(posterior.density.measurement).__name__ != forecaster.record["error_prior"]["kind"]:
            raise InputError("It has an error prior of its own, which cannot be built again.")


def _is_var(given: Like) -> bool:
    return isinstance(given, str) and given.lower() == NAME and not is_run_folder(given)


def _is_mod_file(given: Like | None) -> bool:
    return isinstance(given, str | Path) and Path(given).suffix.lower() in MOD_SUFFIXES


def _entries(request: Request) -> list[_Entry]:
    models = request.models
    if not models:
        raise InputError("Name at least one model to evaluate.")
    if not any(map(_is_var, models)) and (request.like is not None or request.lags is not None):
        raise InputError("--like and --lags are for bvar. Add it to the models, or leave them out.")
    own = [None if _is_var(given) else _entry(given, request) for given in models]
    first = next(filter(None, own), None)
    return [entry or _var_entry(first, request) for entry in own]


def _entry(given: Like, request: Request) -> _Entry:
    if not isinstance(given, Like):
        raise InputError(
            f"A model to evaluate is a name, a path, a Model, a posterior or a fit, not {given!r}."
        )
    if isinstance(given, str | Path) and is_run_folder(given):
        return replace(_stored_entry(_loaded(given, request), request), given=str(given))
    if isinstance(given, Posterior | Fit):
        return _stored_entry(given, request)
    config, defines = request.config, request.defines
    # Macro variables are for the .mod files among the models, and an error if there is none.
    if not _is_mod_file(given) and any(map(_is_mod_file, [*request.models, request.like])):
        defines = None
    posterior = config.posterior(given, request.data, request.sample, request.read, defines)
    observables = posterior.density.likelihood.observables
    exclude = config.options.get("exclude", ())
    reader = DataReader(
        posterior.model, observables, request.data, request.read, config.recipe, exclude
    )
    entry = _posterior_entry(posterior, reader, _run_options(config, {}))
    if entry.nobs and not (request.start or request.sample):
        # The file's own sample ends at the last origin, and the rows after it are to be forecast.
        entry = _read_again(entry, f"{period_labels(posterior.observed.index)[0]}:")
    if isinstance(given, Model) or not Path(given).suffix:
        return entry
    name = Path(given).stem + "-no-shocks" * isinstance(posterior.model, BaselineModel)
    return replace(entry, name=name, given=str(given))


def _loaded(folder: str | Path, request: Request) -> Fit:
    """Of the files that the user names, a run takes the one whose name its own model had."""
    fit = load(folder)
    source = fit.summary["source"]
    stem, files = Path(source["model"]).stem, request.model_files
    needs_one = Path(source["model"]).suffix.lower() == ".py" or source["model"] == "object"
    chosen = [file for file in files if Path(file).stem == stem]
    chosen = chosen or (list(files) if len(files) == 1 and needs_one else [])
    return load(folder, chosen[0]) if chosen else fit


def _stored_entry(given: Posterior | Fit, request: Request) -> _Entry:
    """These bring their settings and their data. The user can still name other data, or another
    sample, as for a fit that ends where the forecasts are to begin."""
    if isinstance(given, VarFit):
        entry = _stored_var_entry(given, request)
    else:
        posterior = given.posterior if isinstance(given, Fit) else given
        reader = recorded_reader(posterior.model, posterior.observables, posterior.source)
        options = _run_options(request.config, given.summary if isinstance(given, Fit) else {})
        entry = _posterior_entry(posterior, reader, options)
    exclude = request.config.options.get("exclude")
    if request.data is None and request.sample is None and not exclude:
        return entry
    stored = entry.reader
    if stored is None or (request.data is None and entry.source.get("data") == "object"):
        raise InputError(
            f"The data of {entry.name} cannot be read again, so it keeps its own sample. Leave out "
            "--sample, --data and --exclude, or name the model and its data."
        )
    reader = replace(stored, exclude=[*stored.exclude, *(exclude or ())])
    if request.data is not None:
        reader = replace(reader, data=request.data, read=request.read)
    if "recipe" in entry.source and reader.recipe is None:
        raise InputError(
            f"The data of {entry.name} were made by a recipe that is no longer there, so it keeps "
            "its own sample. Restore the config file, or name the model with --config."
        )
    first, last = entry.record["data"]["sample"].split(":")
    sample = request.sample or f"{first}:{last if request.data is None else ''}"
    return _read_again(replace(entry, reader=reader), sample)


def _read_again(entry: _Entry, sample: str) -> _Entry:
    assert entry.reader is not None
    final = entry.reader(sample)
    return replace(entry, final=final, record=entry.record | {"data": describe_sample(final)})


def _posterior_entry(posterior: Posterior, reader: DataReader, options: dict[str, Any]) -> _Entry:
    model, source = posterior.model, posterior.source
    stated = source.get("sample", {"means": posterior.means})
    final, record = Sample.from_dict(posterior.observed, stated), record_posterior(posterior)
    nobs = posterior.density.likelihood.observables.recursive_nobs
    return _Entry(
        model.name, model.name, model, record, source, options, final, reader, model.labels, nobs
    )


def _run_options(config: Config, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `estimate`. The user's flags win over those of a stored run."""
    options: dict[str, Any] = {"sampler": "nuts", "chains": 4, "seed": 0}
    options["draws"] = summary.get("requested_draws")
    options |= {key: summary[key] for key in ("sampler", "chains", "seed") if key in summary}
    options |= {key: config.options[key] for key in options if key in config.options}
    sampler = options["sampler"]
    stored = summary.get("settings", {}) if summary.get("sampler") == sampler else {}
    settings = stored | config.settings.get(sampler, {})
    make_sampler(sampler, settings)
    return options | {"settings": settings}


def _var_entry(first: _Entry | None, request: Request) -> _Entry:
    """The VAR is like the model that the user names for that, or else like the first one."""
    config, lags = request.config, LAGS if request.lags is None else request.lags
    options = {"seed": config.options.get("seed", 0)}
    like = first if request.like is None else _entry(request.like, request)
    if like is None and takes_every_column(config, request.data):
        sources = (request.data, request.sample, request.read)
        record, observed = var_sample(None, config, *sources, lags=lags)
        exclude, source = config.options.get("exclude", ()), record.pop("source")
        reader = DataReader(None, None, request.data, request.read, config.recipe, exclude)
        final = Sample.from_dict(observed, source["sample"])
        return _Entry(NAME, NAME, None, record, source, options, final, reader, {})
    like = like or _entry(DEFAULT_LIKE, request)
    record = {key: like.record[key] for key in ("observables", "presample", "data")}
    record = {"like": like.name, "lags": lags, **record}
    return replace(like, name=NAME, given=NAME, model=None, record=record, options=options)


def _stored_var_entry(fit: VarFit, request: Request) -> _Entry:
    summary, source, reader = fit.summary, fit.summary["source"], None
    # A model in Python code is never run on a folder's word.
    if source["like"] != "object" and not str(source["like"]).lower().endswith(".py"):
        with suppress(InputError, OSError):
            model = source["like"] and load_model(source["like"], source.get("defines"))
            reader = recorded_reader(model, summary["observables"], source)
    record = {key: summary[key] for key in ("like", "lags", "observables", "presample", "data")}
    options = {"seed": request.config.options.get("seed", summary["seed"])}
    final, labels = Sample.from_dict(fit.observed, source.get("sample", {})), summary["labels"]
    return _Entry(NAME, NAME, None, record, source, options, final, reader, labels)


def _distinct_names(entries: Sequence[_Entry]) -> list[str]:
    """A name that two models share gives way to what the user typed, and then to a number."""
    names = [entry.name for entry in entries]
    names = [e.given if names.count(e.name) > 1 else e.name for e in entries]
    return [x if names.count(x) == 1 else f"{x} ({n})" for n, x in enumerate(names, 1)]


def _origins(entries: Sequence[_Entry], request: Request) -> tuple[pd.Index, Any, list[str]]:
    """The origins, the last period that every model can be scored on, and any warning."""
    indexes = [entry.final.observed.index for entry in entries]
    if len(frequencies := {frequency_of(index) or "undated" for index in indexes}) > 1:
        raise InputError(
            f"Some models' data are {' and others '.join(sorted(frequencies))}, so they have no "
            "periods in common. Evaluate them apart."
        )
    index, warnings = min(indexes, key=lambda each: each[-1]), []
    end = period_labels(index[-1:])[0]
    if any(other[-1] != index[-1] for other in indexes):
        warnings.append(f"The samples end at different periods, so all are scored up to {end}.")
    if request.start is not None:
        first = _period(request.start, index, "--from", 0)
        if not index[0] < first <= index[-1]:
            raise InputError(
                f"--from {request.start} must lie inside the sample, which covers {span(index)}, "
                "and after its first period. To take in more of the data, choose a --sample."
            )
        origins = index[index.get_loc(first) - 1 : -1]
    elif recursive := next((entry for entry in entries if entry.nobs), None):
        own = recursive.final.observed.index
        origins = own[[length - 1 for length in recursive.nobs if length <= len(own)]]
        origins = origins[origins <= index[-1]]
    else:
        example = period_labels(index[[3 * len(index) // 4]])[0]
        raise InputError(
            f"Say which period is the first to be forecast, as in --from {example}. The sample "
            f"covers {span(index)}."
        )
    if request.end is not None:
        origins = origins[origins < _period(request.end, index, "--to", 1)]
    if not len(origins):
        raise InputError("No period is left to forecast. Check --from, --to and --sample.")
    return origins, index[-1], warnings


def _period(text: str, index: pd.Index, flag: str, side: int) -> Any:
    if ":" in str(text):
        raise InputError(f"{flag} takes one period, not '{text}'. --from and --to give a span.")
    return first_and_last(str(text), index, flag)[side]
