"""Writes the data of the example models in scripts/models/, simulated at their calibrations."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd

from hcest.data import to_csv
from hcest.files import write_text
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.solver.first_order import solve_first_order
from hcest.solver.structure import structure

FOLDER = Path(__file__).parents[1] / "models"
QUARTERS = 160
BURN_IN = 500


def simulate(model: Model, quarters: int = QUARTERS, seed: int = 0) -> pd.DataFrame:
    _, observables = model.observables_named(None)
    solution = jax.device_get(jax.jit(lambda: solve_first_order(model, {}, observables))())
    generator = np.random.default_rng(seed)
    state, rows = np.zeros(len(solution.T)), []
    for _ in range(BURN_IN + quarters):
        state = solution.T @ state + solution.R @ generator.standard_normal(len(model.shocks))
        rows.append(solution.observed_level + solution.observed_Z @ state)
    periods = pd.period_range("1980Q1", periods=quarters, freq="Q", name="period")
    return pd.DataFrame(rows[BURN_IN:], periods, structure(model, observables).series).round(5)


if __name__ == "__main__":
    for name in ("new_keynesian.py", "medium_scale.mod"):
        path = FOLDER / name
        write_text(FOLDER / f"{path.stem}_data.csv", to_csv(simulate(load_model(path))))
