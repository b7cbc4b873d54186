"""A study's TOML file: a config file, with the models, samples, variants and seeds to cross."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hcest.errors import InputError, unknown_name
from hcest.runs.config import CONFIG_KEYS, Config, parse_config
from hcest.runs.stored import read_versioned_toml

# The top level of the file describes this variant.
BASE = "base"
MOST_FITS = 100_000
_GRID_KEYS = ("models", "samples", "seeds", "variants")
# Names become part of a folder's name.
_NAME = re.compile(r"\w[\w-]{0,47}")


@dataclass(frozen=True)
class StudiedModel:
    """One of a study's models. `source` is a built-in name or a file."""

    name: str
    source: str | Path
    defines: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """The content of a study file. A sample or a seed of None is chosen by the variant."""

    path: Path
    models: list[StudiedModel]
    samples: list[str | None]
    variants: dict[str, Config]
    seeds: list[int | None]


def read_study(path: Path) -> Study:
    content = read_versioned_toml(path)
    try:
        return _parse(content, path)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def _parse(content: dict[str, Any], path: Path) -> Study:
    for key in content:
        if key not in (*_GRID_KEYS, *CONFIG_KEYS):
            raise unknown_name("key", key, (*_GRID_KEYS, *CONFIG_KEYS, "format_version"))
    if "models" not in content:
        raise InputError('Name the models above the first [table], as in models = ["rbc", "hc"].')
    models = [
        _model(entry, path.parent)
        for entry in _listed(content, "models", (str, dict), '["rbc", "hc"]')
    ]
    _check_names("model", [model.name for model in models])
    study = Study(
        path,
        models,
        _listed(content, "samples", (str,), '["1964Q1:1999Q4", "1964Q1:2019Q4"]'),
        _variants(content, path),
        _listed(content, "seeds", (int,), "[0, 1, 2]"),
    )
    for config in study.variants.values():
        if "seeds" in content and "seed" in config.options:
            raise InputError("Give seed or seeds, not both.")
        if "samples" in content and config.recipe and config.recipe.sample:
            raise InputError("Give samples or a sample in [data], not both.")
    count = len(models) * len(study.samples) * len(study.variants) * len(study.seeds)
    if count > MOST_FITS:
        raise InputError(f"That is {count:,} fits, and a study may have {MOST_FITS:,}. Split it.")
    return study


def _listed(content: dict[str, Any], key: str, kinds: tuple[type, ...], example: str) -> list[Any]:
    if key not in content:
        return [None]
    values = content[key]
    if not (type(values) is list and values and all(type(value) in kinds for value in values)):
        raise InputError(f"'{key}' must be a list like {example}, not {values!r}.")
    return values


def _model(entry: str | dict[str, Any], folder: Path) -> StudiedModel:
    table: dict[str, Any] = {"model": entry} if isinstance(entry, str) else entry
    kinds = {"model": str, "name": str, "define": dict}
    for key in table:
        if key not in kinds:
            raise unknown_name("key", key, kinds, "models")
    defines = table.get("define", {})
    if (
        "model" not in table
        or any(type(value) is not kinds[key] for key, value in table.items())
        or not all(isinstance(value, str | int | float) for value in defines.values())
        or not table["model"].isprintable()
    ):
        raise InputError(
            'Write a model as "rbc", "own.mod" or { model = "own.mod", name = "flexible", '
            f"define = {{ STICKY = 0 }} }}, not {entry!r}."
        )
    given = Path(table["model"].strip().replace("\\", "/"))
    source: str | Path = str(given).lower()
    if given.suffix:
        source = Path(os.path.expanduser(given))  # noqa: PTH111 (pathlib's version can raise)
        source = folder / source
    plain = re.sub(r"[^\w-]", "-", Path(source).stem)
    macros = {key: str(v).lower() if type(v) is bool else str(v) for key, v in defines.items()}
    return StudiedModel(table.get("name", plain), source, macros)


def _variants(content: dict[str, Any], path: Path) -> dict[str, Config]:
    base = {key: value for key, value in content.items() if key in CONFIG_KEYS}
    configs, changes = {BASE: parse_config(base, path)}, content.get("variants", {})
    if type(changes) is not dict or any(type(each) is not dict for each in changes.values()):
        raise InputError("Each variant is a table, as in [variants.tight.priors].")
    _check_names("variant", [BASE, *changes])
    for name, change in changes.items():
        try:
            if not change:
                raise InputError(f"It changes nothing. The {BASE} is fitted in any case.")
            configs[name] = parse_config(_merged(base, change), path)
        except InputError as error:
            raise InputError(f"[variants.{name}]: {error}") from None
    return configs


def _merged(base: dict[str, Any], change: dict[str, Any]) -> dict[str, Any]:
    """Applies a variant to the base. Tables are changed key by key.

    A variant may fix a parameter that has a prior in the base, or give a prior to a fixed one.
    """
    merged = base | change
    for key, opposite in (("priors", "fixed"), ("fixed", "priors")):
        if key in base and type(taken := change.get(opposite)) is dict:
            base = base | {key: {name: v for name, v in base[key].items() if name not in taken}}
    for key, table in base.items():
        if type(table) is dict and type(changed := change.get(key, {})) is dict:
            merged[key] = table | changed
    return merged


def _check_names(kind: str, names: list[str]) -> None:
    seen = set()
    for name in names:
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{name!r} cannot name a {kind}: use up to 48 letters, digits, _ and -."
            )
        # Some file systems ignore case.
        if name.casefold() in seen:
            how = ', as in { model = "own.mod", name = "second" }' * (kind == "model")
            raise InputError(f"Two {kind}s are called '{name}'. Give one another name{how}.")
        seen.add(name.casefold())
