"""`estimate_bvar`: the series that a VAR is to explain, its fit, and its run folder."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from hcest.bvar.conjugate import check_lags
from hcest.data import ReadOptions, Recipe, load_data, period_labels, select_sample
from hcest.data.periods import spans
from hcest.errors import InputError
from hcest.files import to_json
from hcest.models.model import Model
from hcest.posterior.build import checked_exclusions, described_source
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import DataSource, Sample, _excluded_in_sample
from hcest.runs.bvar import LAGS, NAME, VAR_DRAWS, VarFit, fit_var, write_var_fit
from hcest.runs.checkpoint import check_free, differences, locked
from hcest.runs.config import Config
from hcest.runs.diagnostics import FEWEST_DRAWS
from hcest.runs.fit import Fit
from hcest.runs.folder import is_run_folder, load
from hcest.runs.record import fingerprint, record_posterior
from hcest.runs.settings import check_whole
from hcest.runs.stored import read_versioned_json

Like: TypeAlias = Model | Posterior | Fit | str | Path
# The model whose series the VAR takes if the user names neither a model nor any data.
DEFAULT_LIKE = "hc"
MOST_DRAWS = 100_000


def estimate_bvar(
    like: Like | None = None,
    data: DataSource = None,
    sample: str | None = None,
    *,
    lags: int = LAGS,
    presample: int | None = None,
    exclude: str | Sequence[str] = (),
    draws: int = VAR_DRAWS,
    seed: int = 0,
    out: str | Path | None = None,
) -> VarFit:
    """Fits the yardstick: a VAR with a Minnesota prior, whose tightness is estimated.

    Args:
        like: The model whose observed series, sample and presample the VAR takes: a name, a file,
            a `Model`, a posterior, a fit or a run folder. Without it, the VAR takes every column
            of `data`.
        data: A DataFrame or a data file. By default the model's own data.
        sample: The periods, as in "1964Q1:2008Q4".
        lags: The number of lags.
        presample: The first periods that the likelihood conditions on. By default those of `like`,
            or else `lags` of them.
        exclude: Periods to treat as missing, as in "2020Q1:2020Q3".
        draws: The number of independent draws to keep.
        seed: The random seed.
        out: A new folder in which to save the fit.

    Returns:
        A fit with `forecast`, `parameters` and `evidence`, which `compare` and `evaluate` take.

    Raises:
        InputError: If the data cannot be read, or have gaps that the VAR cannot bridge.

    Example:
        >>> var = hcest.estimate_bvar(posterior, lags=2)
        >>> len(var.forecast(4))
        4
    """
    config = Config().overridden(presample=presample, exclude=checked_exclusions(exclude) or None)
    return run_bvar(*var_sample(like, config, data, sample, lags=lags), draws, seed, out)


def var_sample(
    like: Like | None,
    config: Config,
    data: DataSource = None,
    sample: str | None = None,
    read: ReadOptions | None = None,
    defines: Mapping[str, str] | None = None,
    *,
    lags: int = LAGS,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The record of the VAR and its data, and the observed series."""
    check_lags(lags)
    presample = config.options.get("presample")
    if like is None and takes_every_column(config, data):
        record, observed = _every_column(config, data, sample, read)
        return record | {
            "lags": lags,
            "presample": lags if presample is None else presample,
        }, observed
    like = load(like) if isinstance(like, str | Path) and is_run_folder(like) else like
    if not isinstance(like, Posterior | Fit):
        like = config.posterior(like or DEFAULT_LIKE, data, sample, read, defines)
    elif data is not None or sample or (read and read.given()) or config.options.get("exclude"):
        raise InputError(
            "A fit or a posterior brings its own data and sample. To choose others for the VAR, "
            "name the model in its place."
        )
    if isinstance(like, Posterior):
        known = record_posterior(like) | {"source": like.source, "labels": like.model.labels}
    else:
        known = like.summary
    source = known["source"]
    record = {
        "like": known.get("like", known["model"]),
        "lags": lags,
        "presample": known["presample"] if presample is None else presample,
        "observables": known["observables"],
        "data": known["data"],
        "source": {"like": source["model"], **source, "model": NAME},
        "labels": dict(known.get("labels", {})),
    }
    return record, like.observed


def takes_every_column(config: Config, data: DataSource) -> bool:
    """Whether a VAR that is like no model has data of its own."""
    recipe = config.recipe
    has_recipe = recipe and (recipe.series or recipe.files or recipe.main.source is not None)
    return data is not None or bool(has_recipe)


def read_columns(
    data: DataSource,
    sample: str | None,
    read: ReadOptions | None,
    recipe: Recipe | None,
    exclude: Sequence[str],
) -> Sample:
    """As `read_sample`, but without a model: every series that the file or the recipe has."""
    if recipe:
        periods, table = recipe.periods(data, read), recipe.build(data, read, sample, exclude)
    else:
        whole = select_sample(load_data(data, read), None)
        periods, table = whole.index, select_sample(whole, sample)
    excluded = _excluded_in_sample(exclude, periods, table.index)
    return Sample(table.drop(excluded).reindex(table.index), excluded=spans(excluded))


def describe_sample(sample: Sample) -> dict[str, Any]:
    """The entry `data` of a run's record."""
    observed, stated = sample.observed, sample.to_dict()
    return {
        "sample": ":".join(period_labels(observed.index[[0, -1]])),
        "periods": len(observed),
        "series": list(observed.columns),
        "gaps": {name: int(count) for name, count in observed.isna().sum().items()},
        "fingerprint": fingerprint(observed),
        **{key: stated[key] for key in ("excluded", "aggregated") if key in stated},
    }


def _every_column(
    config: Config, data: DataSource, sample: str | None, read: ReadOptions | None
) -> tuple[dict[str, Any], pd.DataFrame]:
    for name in {"observables", "errors"} & config.options.keys():
        raise InputError(f"--{name} describes a model. Name one with --like, or leave it out.")
    recipe = config.recipe
    found = read_columns(data, sample, read, recipe, config.options.get("exclude", ()))
    source = {
        "model": NAME,
        "like": None,
        "data": described_source(data),
        "read": read.given() if read else {},
        "config": described_source(config.path),
        "sample": found.to_dict(),
        **({"recipe": recipe.describe()} if recipe else {}),
    }
    record = {"like": None, "observables": "data", "data": describe_sample(found), "labels": {}}
    return record | {"source": source}, found.observed


def run_bvar(
    record: Mapping[str, Any],
    observed: pd.DataFrame,
    draws: int = VAR_DRAWS,
    seed: int = 0,
    out: str | Path | None = None,
    resume: bool = False,
) -> VarFit:
    """Fits the VAR that `var_sample` has described. It takes seconds, so `resume` repeats it."""
    check_whole("draws", draws, FEWEST_DRAWS, MOST_DRAWS)
    check_whole("seed", seed, 0, 2**32 - 1)
    record = {**record, "draws": int(draws), "seed": int(seed)}
    if out is None:
        return fit_var(record, observed)
    folder = Path(out)
    if not (resume and _holds_this_fit(folder, record)):
        check_free(folder)
    fit = fit_var(record, observed)
    with locked(folder):
        write_var_fit(fit, folder)
    return fit


def _holds_this_fit(folder: Path, record: Mapping[str, Any]) -> bool:
    if not (folder / "summary.json").is_file():
        return False
    keys = ("model", "lags", "presample", "data", "seed")
    stored, wanted = read_versioned_json(folder / "summary.json"), {"model": NAME, **record}
    before, now = ({key: each.get(key) for key in keys} for each in (stored, wanted))
    if changes := differences(before, json.loads(to_json(now))):
        raise InputError(
            f"Cannot resume the run in {folder}, because {'; '.join(changes)}. Restore that, or "
            "start a new run in another folder."
        )
    return True
