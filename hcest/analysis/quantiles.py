"""From draws to tidy tables of posterior bands."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hcest.arrays import NumpyArray

# In every table `lower` and `upper` are these quantiles, which bound the central 90% band.
# A highest-density band is always named `hpd90_lower` and `hpd90_upper`.
BAND = {"median": 0.5, "lower": 0.05, "upper": 0.95}


def band_table(
    draws: NumpyArray,
    axes: Mapping[str, Sequence[Any] | pd.Index],
    mean: NumpyArray | None = None,
    quantiles: Mapping[str, float] = BAND,
) -> pd.DataFrame:
    """A row for each cell of `axes`, which label the axes of `draws` after the first.

    `mean` replaces the draws' own mean where a more exact one is known.
    """
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    table["mean"] = (draws.mean(axis=0) if mean is None else mean).ravel()
    found = np.quantile(draws, list(quantiles.values()), axis=0)
    return table.assign(**dict(zip(quantiles, found.reshape(len(found), -1), strict=True)))


def stacked(column: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables one below the other, with their names in a new first column."""
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)
