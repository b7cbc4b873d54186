"""Standard deviations that differ by period, as a user states them.

They are known, as in Dynare's `heteroskedastic_shocks`, or estimated, as in Lenza and Primiceri
(2022). An estimated scale is an ordinary parameter of the model, with a prior.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import pandas as pd

from hcest.data.periods import parse_period, period_labels
from hcest.errors import InputError, unknown_name
from hcest.models.model import Model, Scale
from hcest.models.priors import Prior, beta

# Lenza and Primiceri's priors. The decay's has the mode 0.8 and the standard deviation 0.2.
SCALE_PRIOR = Prior("pareto", (1.0,), 0.0, 1.0)
DECAY_PRIOR = beta(0.668, 0.2)
DEFAULT_SCALE, DEFAULT_DECAY = 2.0, 0.8
MOST_ESTIMATED = 24

_KEYS = {
    "periods": 'text such as "2020Q1:2020Q3"',
    "shocks": "true, false or a list of shocks",
    "errors": "true, false or a list of observed series",
    "factor": "a number from 0 up",
    "sd": "a number from 0 up",
    "common": "true or false",
    "decay": "true or false",
    "name": "a plain word",
}


def read_scales(stated: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> tuple[Scale, ...]:
    """From a config file's `[scales]` table, or from a list of such tables."""
    tables = stated if isinstance(stated, list | tuple) else [stated]
    scales = tuple(map(_scale, tables))
    if len(set(scales)) < len(scales):
        raise InputError("The same table of scales is given twice. Keep one.")
    return scales


def _scale(table: Any) -> Scale:
    if not isinstance(table, Mapping) or "periods" not in table:
        raise InputError('Each table of scales needs its periods, as in periods = "2020Q1:2020Q3".')
    for key, value in table.items():
        if key not in _KEYS:
            raise unknown_name("key", key, _KEYS, "the scales")
        if not _is_valid(key, value):
            raise InputError(f"In the scales, '{key}' must be {_KEYS[key]}, not {value!r}.")
    known = [key for key in ("factor", "sd") if key in table]
    if len(known) + table.get("common", False) > 1:
        raise InputError("In the scales, give only one of factor, sd and common.")
    if "sd" in table and (table.get("errors") or table.get("decay")):
        raise InputError(
            "In the scales, sd replaces the standard deviation of shocks, and goes with neither "
            "errors nor decay. Give a factor instead."
        )
    if not (table.get("shocks", True) or table.get("errors")):
        raise InputError("The scales cover no shock and no error. Name some, or set errors = true.")
    return restored_scale({"decay": not (known or table.get("common")), **table})


def _is_valid(key: str, value: Any) -> bool:
    if key in ("factor", "sd"):
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return is_number and 0 <= value < 1e100
    if key in ("periods", "name"):
        return isinstance(value, str) and (key == "periods" or value.isidentifier())
    is_list = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
    return isinstance(value, bool) or (is_list and key in ("shocks", "errors"))


def restored_scale(fields: Mapping[str, Any]) -> Scale:
    """From its fields as JSON holds them, with lists for tuples."""
    lists: dict[str, Any] = {key: tuple(x) for key, x in fields.items() if isinstance(x, list)}
    return Scale(**{**fields, **lists})


@dataclass(frozen=True)
class ScaleParameters:
    """The names of a `Scale`'s parameters: its factors, by the periods of each, and its decay."""

    factors: dict[str, str]
    decay: str | None


def parameters_of(scale: Scale) -> ScaleParameters:
    """A factor is estimated for each period, in the unit in which the periods are written."""
    decay = f"{scale.name}_decay" if scale.decay else None
    if scale.factor is not None or scale.sd is not None:
        return ScaleParameters({}, decay)
    if scale.common:
        return ScaleParameters({scale.periods: scale.name}, decay)
    factors = {label: f"{scale.name}_{label}".replace("-", "_") for label in _labels(scale.periods)}
    return ScaleParameters(factors, decay)


def _labels(periods: str) -> list[str]:
    ends = [end.strip() for end in periods.split(":")]
    if len(ends) > 2 or not all(ends):
        raise InputError(
            f"The periods of estimated scales, '{periods}', must be FIRST:LAST with both ends, as "
            'in "2020Q1:2020Q3". For one scale over an open span, set common = true.'
        )
    # Whole numbers are years or rows, which only the data can tell. Their names are the same.
    are_numbers = all(end.isdecimal() and len(end) < 10 for end in ends)
    first, last = map(int if are_numbers else parse_period, (ends[0], ends[-1]))
    if getattr(first, "freq", None) != getattr(last, "freq", None) or first > last:
        raise InputError(
            f"The periods of the scales, '{periods}', must be FIRST:LAST, with both ends spelled "
            "alike."
        )
    index = pd.RangeIndex(first, last + 1) if are_numbers else pd.period_range(first, last)
    if len(index) > MOST_ESTIMATED:
        raise InputError(
            f"'{periods}' asks for {len(index)} scales, one for each period, and the limit is "
            f"{MOST_ESTIMATED}. Name only the first periods, after which the scale decays, or set "
            "common = true."
        )
    return period_labels(index)


@lru_cache(maxsize=32)
def with_scales(model: Model, scales: tuple[Scale, ...]) -> Model:
    """The model with those of the scales that it lacks, and with their parameters and priors.

    It is cached, so that the model's code compiles once.
    """
    for scale in (each for each in scales if each not in model.scales):
        own = parameters_of(scale)
        factors, decays = list(own.factors.values()), [own.decay] if own.decay else []
        labels = {name: f"Scale of the s.d. in {periods}" for periods, name in own.factors.items()}
        labels |= dict.fromkeys(decays, "Persistence of the scale")
        for name in labels.keys() & model.parameters.keys():
            raise InputError(
                f"The scales need a parameter {name}, but '{model.name}' has one already. Give "
                'each table of scales a name of its own, as in name = "pandemic".'
            )
        values = dict.fromkeys(factors, DEFAULT_SCALE) | dict.fromkeys(decays, DEFAULT_DECAY)
        priors = dict.fromkeys(factors, SCALE_PRIOR) | dict.fromkeys(decays, DECAY_PRIOR)
        limits = dict.fromkeys(factors, (0.0, math.inf)) | dict.fromkeys(decays, (0.0, 1.0))
        model = replace(
            model,
            scales=(*model.scales, scale),
            parameters={**model.parameters, **values},
            priors={**model.priors, **priors},
            limits={**model.limits, **limits},
            labels={**model.labels, **labels},
        )
    return model
