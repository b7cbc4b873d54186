"""US output, consumption, investment, capital, hours and population, from FRED and BEA.

The series are those of the bundled data. data/README.md gives their definitions and their source.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hcest.data.fetch.litterman import litterman
from hcest.errors import InputError

FIRST_QUARTER = "1964Q1"  # of the hours
FRED_SERIES = ("PCND", "PCESV", "PCECTPI", "GPDIC1", "AWHNONAG", "CNP16OV", "PNFI", "GDP", "GDPC1")
BILLION = 1e9


class Stock(NamedTuple):
    cost_table: str  # the net stock at current cost
    quantity_table: str  # its chain-type quantity index
    line: int
    description: str


STOCKS = (
    Stock("FAAt401", "FAAt402", 2, "Equipment"),
    Stock("FAAt401", "FAAt402", 3, "Structures"),
    Stock("FAAt701", "FAAt702", 38, "Nondefense"),
    Stock("FAAt701", "FAAt702", 55, "State and local"),
)


def us_data(
    fred: Mapping[str, pd.Series],
    stocks: list[tuple[pd.Series, pd.Series]],
    capital_prices: int | None,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data set and its method, from quarterly series and each stock's cost and quantity."""
    deflator = fred["GDP"] / fred["GDPC1"]
    base_year = int((deflator.groupby(deflator.index.year).mean() - 1).abs().idxmin())
    year = capital_prices or base_year
    capital, rho = opening_stock(real_stock(stocks, year), fred["PNFI"] / deflator)
    consumption = (fred["PCND"] + fred["PCESV"]) / fred["PCECTPI"] * 100
    data = pd.DataFrame(
        {
            "output": consumption + fred["GPDIC1"],
            "consumption": consumption,
            "investment": fred["GPDIC1"],
            "capital": capital,
            "hours": fred["AWHNONAG"],
            "population": fred["CNP16OV"],
        }
    )
    data = data.loc[FIRST_QUARTER : data["output"].last_valid_index()].rename_axis("quarter")
    if data.dropna().empty:
        raise InputError("The downloaded series share no quarter. Fetch them again with --refresh.")
    return data, {"output_prices": base_year, "capital_prices": year, "litterman_rho": rho}


def real_stock(stocks: list[tuple[pd.Series, pd.Series]], year: int) -> pd.Series:
    """The year-end stock in billions of one year's dollars, moved by its quantity index."""
    base = pd.Period(year=year, month=12, freq="Y")
    parts = pd.concat(
        [
            cost.get(base, np.nan) * quantity / quantity.get(base, np.nan)
            for cost, quantity in stocks
        ],
        axis="columns",
    ).dropna()
    if parts.empty:
        raise InputError(f"BEA's tables have no stocks for {year}. Choose other --capital-prices.")
    return parts.sum(axis="columns") / BILLION


def opening_stock(year_end: pd.Series, investment: pd.Series) -> tuple[pd.Series, float]:
    """Each first quarter opens with the last year's closing stock. Nothing is extrapolated."""
    investment = investment.dropna()
    year_end = year_end.set_axis(year_end.index.asfreq("Q", "end"))
    year_end = year_end[year_end.index.isin(investment.index)]
    if len(year_end) < 5 or len(investment) != np.ptp(investment.index.asi8) + 1:
        raise InputError(
            "Investment has gaps, or shares too few years with the capital stock. Fetch the "
            "series again with --refresh."
        )
    investment = investment.loc[: year_end.index[-1]]
    at_year_end = np.eye(len(investment))[investment.index.get_indexer(year_end.index)]
    regressors = np.column_stack([np.ones(len(investment)), investment])
    closing, rho = litterman(year_end.to_numpy(), regressors, at_year_end)
    return pd.Series(closing, investment.index + 1), rho
