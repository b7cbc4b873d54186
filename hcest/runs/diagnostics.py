"""Posterior statistics, and the verdict on convergence."""

import warnings
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np

from hcest.analysis.bands import hpd_interval
from hcest.arrays import NumpyArray
from hcest.samplers.mixing import convergence

LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400
LARGEST_DIVERGENT_SHARE = 0.01
FEWEST_DRAWS = 8

Statistics = dict[str, dict[str, float]]


@cache
def arviz() -> ModuleType:
    with warnings.catch_warnings():
        # Version 0.23 announces its successor once a day.
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return import_module("arviz")
        except FileNotFoundError:
            # Another process has just renamed the stamp file of that notice.
            return import_module("arviz")


def statistics(quantities: dict[str, NumpyArray]) -> Statistics:
    """Each quantity has chains and draws on its axes. One chain is judged by its two halves."""
    values = np.stack(list(quantities.values()), axis=-1)
    if len(values) == 1:
        values = values[:, : values.shape[1] // 2 * 2].reshape(2, -1, values.shape[-1])
    flat = values.reshape(-1, values.shape[-1])
    lower, upper = hpd_interval(flat)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "mean": flat.mean(axis=0),
            "sd": flat.std(axis=0, ddof=1),
            "median": np.median(flat, axis=0),
            "hpd90_lower": lower,
            "hpd90_upper": upper,
            **convergence(values),
        }
    return {
        name: {key: float(column[index]) for key, column in columns.items()}
        for index, name in enumerate(quantities)
    }


def mixing_faults(table: Statistics, margin: float = 0.0) -> list[str]:
    """Why the chains have not mixed. A statistic that cannot be computed counts as a fault.
    A `margin` makes each rule stricter by that share."""
    faults = []
    for key, label, sign, limit in (
        ("r_hat", "R-hat", 1, LARGEST_R_HAT - margin * (LARGEST_R_HAT - 1)),
        ("ess_bulk", "bulk ESS", -1, round(SMALLEST_ESS * (1 + margin))),
        ("ess_tail", "tail ESS", -1, round(SMALLEST_ESS * (1 + margin))),
    ):
        badness = {name: np.nan_to_num(sign * row[key], nan=np.inf) for name, row in table.items()}
        worst = max(badness, key=badness.__getitem__)
        if badness[worst] > sign * limit:
            bound = "at most" if sign > 0 else "at least"
            faults.append(
                f"{label} of {worst} is {table[worst][key]:.4g} ({bound} {limit} is needed)"
            )
    return faults


def divergence_fault(draws: dict[str, NumpyArray]) -> list[str]:
    share = draws["diverging"].mean() if "diverging" in draws else 0.0
    if share < LARGEST_DIVERGENT_SHARE:
        return []
    return [f"{share:.1%} of the draws diverged (under {LARGEST_DIVERGENT_SHARE:.0%} is needed)"]
