"""What the estimators are given: levels and growth rates, built from data or simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from hcest.arrays import NumpyArray
from hcest.errors import InputError
from hcest.models import gong_greiner_semmler as theory
from hcest.models.model import Names
from hcest.papers.gong_greiner_semmler.dynamics import Economy, Path
from hcest.papers.levels import FEWEST_QUARTERS, positive_levels, refuse_gaps

DEPRECIATION = 0.025  # of both stocks, in building them
MU_H = 0.62  # the paper's for the US; for Germany it has 0.15
YEARS_PER_DEGREE = 6
QUARTERLY, YEARLY = ["consumption", "investment", "employment"], ["education", "degrees"]
STOCKS = ["capital", "human_capital"]

QUARTERS, OPENING = 140, (0.5, 0.65)
NOISE = {"k": 0.002, "h": 0.0005, "c": 0.007, "u": 0.001}


@dataclass(frozen=True)
class PaperData:
    """`levels` holds k, h, c (per worker) and u; `growth` their rates over the quarter ahead."""

    levels: Path
    growth: Path
    n: float

    def with_noise(self, rng: np.random.Generator, scale: float = 1.0) -> "PaperData":
        noisy = {name: rng.normal(g, scale * NOISE[name]) for name, g in self.growth.items()}
        return replace(self, growth=noisy)


def perpetual_inventory(flow: NumpyArray, depreciation: float = DEPRECIATION) -> NumpyArray:
    """Opening stocks. The first is the one that would grow as fast as the flow does on average."""
    growth = np.log(flow[-1] / flow[0]) / (len(flow) - 1)
    if not growth + depreciation > 0:
        raise InputError(
            f"A flow shrinks by {-growth:.1%} a quarter, faster than its stock depreciates, so "
            f"there is no opening stock. Give the stocks as columns {' and '.join(STOCKS)}."
        )
    return lfilter([1], [1, depreciation - 1], [flow[0] / (growth + depreciation), *flow[:-1]])


def human_capital(
    education: NumpyArray, mu_h: float = MU_H, delta_h: float = DEPRECIATION
) -> NumpyArray:
    """h' = (1 - delta_h) h + e^mu_h, scaled to 1 in the first quarter."""
    h = perpetual_inventory(education**mu_h, delta_h)
    return h / h[0]


def checked_table(frame: pd.DataFrame) -> pd.DataFrame:
    """The yearly series are interpolated linearly between the quarters in which they are given;
    the quarters before their first value and after their last are dropped."""
    table = positive_levels(frame, QUARTERLY + YEARLY, STOCKS)
    table[YEARLY] = table[YEARLY].interpolate(limit_area="inside")
    table = table.dropna(subset=YEARLY)
    if len(table) < FEWEST_QUARTERS:
        raise InputError(
            f"education and degrees cover {len(table)} quarters in common, and this replication "
            f"needs {FEWEST_QUARTERS}. Give longer series."
        )
    refuse_gaps(table)
    if (YEARS_PER_DEGREE * table["degrees"] >= table["employment"]).any():
        raise InputError(
            f"The share of time in education, {YEARS_PER_DEGREE} x degrees / employment, must be "
            "below 1. Give degrees a year and employment in the same units."
        )
    return table


def from_table(table: pd.DataFrame, mu_h: float = MU_H) -> PaperData:
    x = {name: series.to_numpy() for name, series in table.items()}
    K = x["capital"] if "capital" in x else perpetual_inventory(x["investment"])
    L = x["employment"]
    levels = {
        "k": K / L,
        "h": x["human_capital"] if "human_capital" in x else human_capital(x["education"], mu_h),
        "c": x["consumption"] / L,
        "u": 1 - YEARS_PER_DEGREE * x["degrees"] / L,
    }
    return PaperData(
        {name: level[:-1] for name, level in levels.items()},
        {name: level[1:] / level[:-1] - 1 for name, level in levels.items()},
        float(np.mean(L[1:] / L[:-1] - 1)),
    )


def simulated(values: Mapping[str, float], cycle: float = 0.0) -> PaperData:
    """The exact saddle path. In Model I study time rises, times 1 + `cycle` sin(2 pi t / 60)."""

    def u(t: NumpyArray) -> NumpyArray:
        # The cycle stops well after the sample, so that the path has a steady state to reach.
        waves = cycle * np.sin(2 * np.pi * t / 60) * (t < 600)
        return 1 - (1 - values["u"] - 0.035 * np.exp(-t / 40)) * (1 + waves)

    economy = Economy(values)
    path = economy.saddle_path(OPENING, np.arange(QUARTERS), u if "u" in values else None)
    rates = theory.growth_rates(Names("variable", path), economy.p)
    return PaperData(path, {name: rates[name] for name in economy.moving}, values["n"])


def as_table(sample: PaperData) -> pd.DataFrame:
    """A sample's stocks and the flows behind them, as a user's file would hold them."""
    x = sample.levels
    L = 1000 * (1 + sample.n) ** np.arange(len(x["k"]))
    investment, learning = (z[1:] - (1 - DEPRECIATION) * z[:-1] for z in (x["k"] * L, x["h"]))
    columns = {
        "consumption": (x["c"] * L)[:-1],
        "investment": investment,
        "employment": L[:-1],
        "education": learning ** (1 / MU_H),
        "degrees": ((1 - x["u"]) * L / YEARS_PER_DEGREE)[:-1],
        "capital": (x["k"] * L)[:-1],
        "human_capital": x["h"][:-1],
    }
    return pd.DataFrame(columns, pd.period_range("1962Q1", periods=len(learning), freq="Q"))
