"""Priors in a table, as they were declared."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hcest.runs.record import restore_prior


def prior_columns(priors: Mapping[str, dict[str, Any]]) -> pd.DataFrame:
    """The family, mean, s.d. and any bounds of each prior in a run's record, by parameter."""
    rows = {}
    for name, record in priors.items():
        family, mean, sd, bounds = restore_prior(record).declaration
        rows[name] = (family, mean, sd, bounds and "{:.5g} to {:.5g}".format(*bounds))
    columns = ["prior", "prior mean", "prior s.d.", "bounds"]
    table = pd.DataFrame(list(rows.values()), list(rows), columns)
    return table if table["bounds"].notna().any() else table.drop(columns="bounds")
