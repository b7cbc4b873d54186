"""Build data/us_quarterly.csv from the copy of FRED in Debian's gretl-data package.

apt-get install gretl-data
python scripts/examples/build_data.py [--check] [--compare OTHER.csv]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from hcest.data import read_table, to_csv
from hcest.files import write_text

TARGET = Path(__file__).resolve().parents[2] / "data" / "us_quarterly.csv"
DATABASE = Path("/usr/share/gretl/db/fedstl")
FIRST, LAST = "1964Q1", "2022Q3"
GRETL_GAP = -999
PRIVATE_DEPRECIATION, GOVERNMENT_DEPRECIATION = 0.10, 0.035  # a year
DIGITS = 7  # all that the database's float32 holds


class GretlDatabase:
    """An index of two lines a series, and the series end to end as float32."""

    def __init__(self, stem: Path) -> None:
        self.values = np.fromfile(stem.with_suffix(".bin"), dtype="<f4")
        lines = stem.with_suffix(".idx").read_text(encoding="latin-1").splitlines()
        lines = [line for line in lines if not line.startswith("#")]
        self.entries = {}
        offset = 0
        for title, extent in zip(lines[::2], lines[1::2], strict=True):
            frequency, start, *_, count = extent.split()
            self.entries[title.split()[0]] = (frequency, start, offset, int(count))
            offset += int(count)
        if offset != len(self.values):
            sys.exit(f"The index of {stem} does not match its values.")

    def quarterly(self, name: str) -> pd.Series:
        frequency, start, offset, count = self.entries[name]
        # Through text, so that float32's 38.4 becomes 38.4 and not 38.400002.
        values = self.values[offset : offset + count].astype(str).astype(float)
        first = start.replace(".", "Q" if frequency == "Q" else "-")
        series = pd.Series(values, pd.period_range(first, periods=count, freq=frequency))
        series = series.mask(series == GRETL_GAP)
        return series.groupby(series.index.asfreq("Q")).agg(
            lambda months: months.mean(skipna=False)
        )


def perpetual_inventory(investment: pd.Series, depreciation: float) -> pd.Series:
    """The opening stock, from investment at annual rates and yearly depreciation."""
    first_year = investment.iloc[:4].mean()
    growth = np.log(investment.iloc[40:44].mean() / first_year) / 10
    stock = [first_year / (depreciation + growth)]
    for flow in investment.iloc[:-1]:
        stock.append((1 - depreciation / 4) * stock[-1] + flow / 4)
    return pd.Series(stock, investment.index)


def build(database: GretlDatabase) -> pd.DataFrame:
    fred = database.quarterly
    consumption = (fred("pcnd") + fred("pcesv")) / fred("pcectpi") * 100
    private = fred("pnfi") / (fred("gdp") / fred("gdpc1"))
    government = (fred("ndgi") + fred("slinv")) / (fred("gce") / fred("gcec1"))
    data = pd.DataFrame(
        {
            "output": consumption + fred("gpdic1"),
            "consumption": consumption,
            "investment": fred("gpdic1"),
            "capital": perpetual_inventory(private, PRIVATE_DEPRECIATION)
            + perpetual_inventory(government, GOVERNMENT_DEPRECIATION),
            "hours": fred("awhnonag"),
            "population": fred("cnp16ov"),
        }
    )
    return data.loc[FIRST:LAST].map(lambda value: float(f"{value:.{DIGITS}g}"))


def compare(data: pd.DataFrame, other: pd.DataFrame) -> None:
    common = data.index.intersection(other.index)
    data, other = data.loc[common], other.loc[common]
    print(f"Over {common[0]} to {common[-1]}, correlation of quarterly growth:")
    for name in data.columns.intersection(other.columns):
        print(f"  {name:12} {np.log(data[name]).diff().corr(np.log(other[name]).diff()):.3f}")
    here, there = ((each.capital / each.output).mean() for each in (data, other))
    print(f"Mean capital / output: {here:.2f} here, {there:.2f} in the other file")


def main() -> None:
    parser = argparse.ArgumentParser(description="Build the bundled US data.")
    parser.add_argument("--database", type=Path, default=DATABASE, help="fedstl.idx and .bin")
    parser.add_argument("--check", action="store_true", help="compare with the file; write nothing")
    parser.add_argument("--compare", type=Path, help="a data set with another capital stock")
    arguments = parser.parse_args()
    if not arguments.database.with_suffix(".idx").exists():
        sys.exit(f"There is no {arguments.database}.idx. Install gretl-data, or give --database.")
    data = build(GretlDatabase(arguments.database))
    text = to_csv(data.rename_axis("quarter"))
    if not arguments.check:
        write_text(TARGET, text)
    elif text != TARGET.read_text(encoding="utf-8"):
        sys.exit(f"{TARGET} differs from what this database gives.")
    if arguments.compare:
        compare(data, read_table(arguments.compare))


if __name__ == "__main__":
    main()
