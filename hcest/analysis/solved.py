"""A model solved at one parameter point."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hcest.analysis.responses import (
    forecast_variances,
    impulse_responses,
    labelled_responses,
    variance_shares,
)
from hcest.errors import InputError
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.solver.explain import solve_or_explain
from hcest.solver.first_order import Solution

HORIZON = 60
LONGEST_HORIZON = 10_000


def check_horizon(horizon: int) -> None:
    if not 1 <= horizon <= LONGEST_HORIZON:
        raise InputError(f"The horizon must be between 1 and {LONGEST_HORIZON}, not {horizon}.")


@dataclass(frozen=True, eq=False)
class SolvedModel:
    """A model with its first-order solution, as `solve` returns it."""

    model: Model
    _solution: Solution

    @property
    def steady_state(self) -> pd.Series:
        """In the model's own units."""
        levels = pd.Series(np.asarray(self._solution.steady_state), list(self.model.variables))
        return levels[list(self.model.shown_variables)]

    def irf(self, horizon: int = HORIZON) -> xr.DataArray:
        """The responses to a shock of one standard deviation.

        Args:
            horizon: The number of periods. Period 0 is the impact.

        Returns:
            An array by shock, variable and horizon.

        Examples:
            >>> hcest.solve("ar.mod").irf(12).shape
            (1, 1, 12)
        """
        check_horizon(horizon)
        s = self._solution
        return labelled_responses(self.model, impulse_responses(s.Z, s.T, s.R, horizon))

    def fevd(self, horizon: int = HORIZON) -> xr.DataArray:
        """Each shock's share of the forecast error variance.

        Args:
            horizon: The longest horizon. Horizon 1 is the impact.

        Returns:
            An array by shock, variable and horizon.

        Examples:
            >>> hcest.solve("ar.mod").fevd().sel(horizon=4).item()
            1.0
        """
        irf, horizons = self.irf(horizon), range(1, horizon + 1)
        shares = variance_shares(forecast_variances(irf.values.T, horizons))
        return irf.copy(data=shares).assign_coords(horizon=np.array(horizons)).rename("fevd")


def solve(model: Model | str | Path, parameters: Mapping[str, Any] | None = None) -> SolvedModel:
    """Solves a model to first order.

    Args:
        model: A `Model`, the name of a built-in one, or the path of a `.py` or `.mod` file.
        parameters: Values that replace the model's defaults.

    Returns:
        The solved model, with its `steady_state` and the methods `irf` and `fevd`.

    Raises:
        InputError: If there is no steady state or no unique stable solution. It says why.

    Examples:
        >>> hcest.solve("ar.mod", {"rho": 0.5}).irf(3).sel(shock="e", variable="y").values.round(9)
        array([1.  , 0.5 , 0.25])
    """
    model = load_model(model)
    return SolvedModel(model, solve_or_explain(model, parameters))
