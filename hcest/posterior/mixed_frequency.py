"""Series of a lower frequency than the model's, on their way from the data to the likelihood."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from hcest.data import period_labels
from hcest.data.frequency import Aggregation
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
    spread, lengths = table.copy(), {n: len(rule.weights(table.index)) for n, rule in rules.items()}
    for name, rule in rules.items():
        if rule.aggregate == "growth":
            raise InputError(
                f"The model transforms its data, so {name} cannot be growth. {_REMEDY}"
            )
        if lengths[name] > 1:
            spread[name] = table[name].bfill(limit=lengths[name] - 1)
            spread[name] /= sum(rule.weights(table.index))
    observed, found = transform(spread), dict[str, Aggregation]()
    for name, rule in rules.items():
        averaged = rule._replace(aggregate="mean") if rule.aggregate == "sum" else rule
        # The series that depend on a column are those that change when one of its values does.
        ends = np.flatnonzero(table[name].notna())
        end = ends[len(ends) // 2]
        window = table.index[max(end + 1 - lengths[name], 0) : end + 1]
        moved = spread.copy()
        moved.loc[window, name] += 0.01 * (1 + moved.loc[window, name].abs())
        changed = (transform(moved) - observed).abs() > 0
        for series in changed.columns[changed.any()]:
            if not changed.index[changed[series]].isin(window).all():
                raise InputError(
                    f"The model makes {series} from {name} of other periods, which "
                    f"{rule.frequency} values do not give. {_REMEDY}"
                )
            if found.setdefault(series, averaged) != averaged:
                raise InputError(
                    f"The model makes {series} from columns that are aggregated in different "
                    f"ways. {_REMEDY}"
                )
    for series, rule in found.items():
        means = observed[series].rolling(len(rule.weights(table.index))).mean()
        observed[series] = means.where(rule.ends(observed.index))
    return observed, found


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
