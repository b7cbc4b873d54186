"""Series of a lower frequency than the model's, on their way from the data to the likelihood."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from hcest.data import period_labels
from hcest.data.frequency import Aggregation
from hcest.data.periods import FREQUENCIES
from hcest.errors import HcestWarning, InputError

_REMEDY = "Make the observed series in the recipe, for a model that takes them as they are."


def transformed_aggregates(
    transform: Callable[[pd.DataFrame], pd.DataFrame],
    table: pd.DataFrame,
    rules: Mapping[str, Aggregation],
) -> tuple[pd.DataFrame, dict[str, Aggregation]]:
    """A model's own transformation of a table with aggregated columns, and the result's rules.

    The transformation is written for single periods. So a sum or a mean is spread evenly over its
    periods, transformed, and averaged again. That is exact for a linear transformation, and for
    logarithms it is exact to first order.
    """
    spread = table.copy()
    for name, rule in rules.items():
        if rule.aggregate == "growth":
            raise InputError(
                f"The model transforms its data, so {name} cannot be growth. {_REMEDY}"
            )
        if len(weights := rule.weights(table.index)) > 1:
            spread[name] = table[name].bfill(limit=len(weights) - 1) / sum(weights)
    observed, found = transform(spread), dict[str, Aggregation]()
    for name, rule in rules.items():
        averaged = rule._replace(aggregate="mean") if rule.aggregate == "sum" else rule
        for series in _made_from(name, rule, transform, spread):
            if found.setdefault(series, averaged) != averaged:
                raise InputError(
                    f"The model makes {series} from columns that are aggregated in different "
                    f"ways. {_REMEDY}"
                )
    for series, rule in found.items():
        means = observed[series].rolling(len(rule.weights(table.index))).mean()
        observed[series] = means.where(rule.ends(observed.index))
    return observed, found


def _made_from(
    name: str,
    rule: Aggregation,
    transform: Callable[[pd.DataFrame], pd.DataFrame],
    spread: pd.DataFrame,
) -> list[str]:
    """The series that change with a column, each of which must depend on its own period alone.

    Every other value is moved at a time. The first stays if it can, since a model may measure all
    its series from that one, which is only a choice of units.
    """
    observed, found = transform(spread), []
    own_period = spread.index.asfreq(FREQUENCIES[rule.frequency])
    known = own_period[spread[name].notna()].unique()
    for chosen in (known[1::2], known[2::2]) if len(known) > 1 else (known,):
        rows, moved = spread.index[own_period.isin(chosen)], spread.copy()
        moved.loc[rows, name] += 0.01 * (1 + moved.loc[rows, name].abs())
        changed = (transform(moved) - observed).abs() > 0
        for series in changed.columns[changed.drop(rows, errors="ignore").any()]:
            raise InputError(
                f"The model makes {series} from {name} of other periods, which {rule.frequency} "
                f"values do not give. {_REMEDY}"
            )
        found += list(changed.columns[changed.any()])
    return found


def without_early_values(observed: pd.DataFrame, rules: Mapping[str, Aggregation]) -> pd.DataFrame:
    """Blanks each value that covers periods before the sample, for which there are no states."""
    observed = observed.copy()
    for name, rule in rules.items():
        early = observed[name].iloc[: len(rule.weights(observed.index)) - 1].dropna().index
        if len(early):
            warnings.warn(
                f"The {rule.frequency} value of {name} in {', '.join(period_labels(early))} "
                "depends on periods before the sample, and is not used. To use it, start the "
                "sample earlier.",
                HcestWarning,
                stacklevel=2,
            )
            observed.loc[early, name] = np.nan
    return observed
