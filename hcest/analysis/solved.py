"""A model solved at one parameter point."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from hcest.analysis.responses import model_responses, response_names, variance_shares
from hcest.errors import InputError
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.solver.explain import solve_or_explain
from hcest.solver.first_order import Solution

HORIZON = 60
LONGEST_HORIZON = 10_000

_compiled_responses = jax.jit(model_responses, static_argnums=(0, 2))


def check_horizon(horizon: int) -> None:
    if not 1 <= horizon <= LONGEST_HORIZON:
        raise InputError(f"The horizon must be between 1 and {LONGEST_HORIZON}, not {horizon}.")


@dataclass(frozen=True, eq=False)
class SolvedModel:
    model: Model
    _solution: Solution

    @property
    def steady_state(self) -> pd.Series:
        """In the model's own units."""
        levels = pd.Series(np.asarray(self._solution.steady_state), list(self.model.variables))
        return levels[list(self.model.shown_variables)]

    def irf(self, horizon: int = HORIZON) -> xr.DataArray:
        """Responses to one standard deviation, by shock, variable and horizon; 0 is the impact."""
        check_horizon(horizon)
        coords = {
            "shock": list(self.model.shocks),
            "variable": response_names(self.model),
            "horizon": np.arange(horizon),
        }
        paths = np.asarray(_compiled_responses(self.model, self._solution, horizon))
        return xr.DataArray(paths, coords, list(coords), name="irf")

    def fevd(self, horizon: int = HORIZON) -> xr.DataArray:
        """Each shock's share of the forecast error variance; horizon 1 is the impact."""
        paths = self.irf(horizon)
        shares = paths.copy(data=variance_shares(np.cumsum(paths.values**2, axis=-1)))
        return shares.assign_coords(horizon=np.arange(1, horizon + 1)).rename("fevd")


def solve(model: Model | str | Path, parameters: Mapping[str, Any] | None = None) -> SolvedModel:
    """Solves to first order. Parameters that are not given keep the model's defaults."""
    model = load_model(model)
    return SolvedModel(model, solve_or_explain(model, parameters))
