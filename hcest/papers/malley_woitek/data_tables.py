"""What the paper computes from the data alone: Figure 1 and Tables 2 and 4."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from statsmodels.tsa.filters.hp_filter import hpfilter
from statsmodels.tsa.tsatools import detrend

from hcest.data import read_table, select_columns
from hcest.data.logs import checked_log
from hcest.data.periods import frequency_of
from hcest.data.unit_roots import unit_root_test
from hcest.errors import InputError
from hcest.papers.cells import Cell, Expect
from hcest.papers.malley_woitek import published
from hcest.report.style import legend, line_style, panels, styled, time_axis
from hcest.report.tables import Table

Observed = Mapping[str, pd.DataFrame]

# Hours are the only series that we share with the paper. This tolerance allows for revisions.
REVISIONS = 0.05
OTHER_DATA = "The series is a later vintage than the paper's, or built in another way."
ANNUAL_HP_SMOOTHING = 100
FEWEST_YEARS = 10


@styled
def figure_1(observed: Observed) -> Figure:
    figure, axes = panels(3, height=1.9)
    years = time_axis(observed["per_capital"].index)
    axes[0].plot(years, observed["per_capital"]["hours"], color="black")
    for panel, name in zip(axes[1:], ("per_capital", "per_trend"), strict=True):
        for series, column in enumerate(("output", "consumption")):
            panel.plot(years, observed[name][column], label=column.title(), **line_style(series))
    titles = ("(a) Hours", "(b) Per unit of capital", "(c) Per head, over trend")
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title)
    axes[0].set_ylabel("Logarithm")
    legend(figure)
    return figure


def table_2(observed: Observed) -> tuple[Table, list[Cell]]:
    """Both tests at the paper's lags, and the lags that Schwarz's criterion picks."""
    rows, cells = [], []
    untested: dict[str, None] = {}
    for trend, terms in enumerate(("constant", "constant and trend")):
        for (observables, column), figures in published.UNIT_ROOTS.items():
            lags, tau, probability = figures[trend]
            name = "hours" if column == "hours" else f"{column}, {observables}"
            row = {"terms": terms, "series": name, "p (paper)": lags, "p (Schwarz)": None}
            row |= {"tau (paper)": tau, "tau": None, "5% critical value": None}
            row |= {"Pr (paper)": probability, "Pr": None}
            rows.append(row)
            series = observed[observables][column]
            try:
                test = unit_root_test(series, trend=bool(trend), lags=lags)
            except InputError as error:
                untested[str(error)] = None
                continue
            schwarz = unit_root_test(series, trend=bool(trend)).lags
            row |= {"p (Schwarz)": schwarz, "tau": test.statistic, "Pr": test.probability}
            row["5% critical value"] = test.critical_value
            place = ("Table 2", f"{name}, {terms}")
            expect = (
                (Expect.REPRODUCES, "")
                if column == "hours"
                else (Expect.NOT_COMPARABLE, OTHER_DATA)
            )
            cells += [
                Cell(*place, "p", lags, schwarz, 0, *expect),
                Cell(*place, "tau", tau, test.statistic, REVISIONS, *expect),
                Cell(*place, "Pr(rho >= 1)", probability, test.probability, REVISIONS, *expect),
            ]
            if (observables, column) == published.STARRED and trend:
                verdict = "rejects" if tau < test.critical_value else "does not reject"
                reason = f"The 5% critical value with a trend is {test.critical_value:.2f}."
                cells.append(
                    Cell(*place, "the paper's tau", "rejects", verdict, 0, Expect.ERRATUM, reason)
                )
    note = (
        "tau is the ADF statistic and Pr is Lubrano's Pr(rho >= 1), both at the paper's number p "
        "of lagged differences. Only hours are the paper's own series; the others are a later "
        "vintage. The paper does not state its prior for rho, and why its p and Pr differ for "
        "hours is unexplained. It stars -3.27 as significant, which is short of the critical value."
    )
    formats = dict.fromkeys(["Pr (paper)", "Pr"], ".3f") | {"p (Schwarz)": ".0f"}
    caption = "Table 2. Unit-root tests"
    return Table(pd.DataFrame(rows), caption, " ".join([note, *untested]), formats, ".2f"), cells


def read_enrolment(path: Path, data: pd.DataFrame) -> pd.DataFrame:
    """Log enrolment and output by year, for the years of 1960 to 2008 that have both.

    Output is the file's own column of that name, or else the yearly mean of the quarterly `data`.
    """
    table = read_table(path)
    if frequency_of(table.index) != "annual":
        raise InputError(f"The enrolment file {path} must have one row a year, with the year.")
    names = {str(name).lower(): name for name in table.columns}
    own_output = names.pop("output", None)
    found = [name for key, name in names.items() if key.startswith("enrol") or len(names) == 1]
    if len(found) != 1:
        listed = ", ".join(map(str, table.columns))
        raise InputError(f"Name one column of {path} 'enrolment'. It has: {listed}.")
    if own_output is not None:
        output = table[own_output]
    elif isinstance(data.index, pd.PeriodIndex):
        quarters = select_columns(data, ["output"])["output"].groupby(data.index.asfreq("Y"))
        output = quarters.mean()[quarters.count() == 4]
    else:
        raise InputError(f"The quarterly data have no dates, so give {path} a column 'output'.")
    both = pd.DataFrame({"enrolment": table[found[0]], "output": output}).dropna()
    first, last = published.ENROLMENT_YEARS
    both = both[(both.index.year >= first) & (both.index.year <= last)]
    if len(both) < FEWEST_YEARS or both.index[-1].year - both.index[0].year + 1 != len(both):
        raise InputError(
            f"Table 4 needs enrolment and output in at least {FEWEST_YEARS} years in a row between "
            f"{first} and {last}, with no gap; {path} gives {len(both)} years in all."
        )
    return pd.DataFrame({name: checked_log(both[name], name) for name in both})


def table_4(logs: pd.DataFrame | None) -> tuple[Table, list[Cell]]:
    """`logs` is from `read_enrolment`, or None without a file."""
    ours: list[float | None] = [None] * len(published.ENROLMENT)
    reason = "No enrolment series is bundled. Give one with --enrolment FILE."
    if logs is not None:
        x = logs.to_numpy()
        cycles = np.column_stack([hpfilter(column, ANNUAL_HP_SMOOTHING)[0] for column in x.T])
        treated = (x, detrend(x, 1), detrend(x, 2), np.diff(x, axis=0), cycles)
        ours = [float(np.corrcoef(pair.T)[0, 1]) for pair in treated]
        reason = (
            f"From your enrolment file, {logs.index[0]} to {logs.index[-1]}, in logs. The paper "
            f"does not state its HP parameter; this is {ANNUAL_HP_SMOOTHING}."
        )
    rows = [(*pair, value) for pair, value in zip(published.ENROLMENT.items(), ours, strict=True)]
    cells = [
        Cell("Table 4", name, "correlation", theirs, value, 0, Expect.NOT_COMPARABLE, reason)
        for name, theirs, value in rows
    ]
    frame = pd.DataFrame(rows, columns=["treatment", "paper", "recomputed"])
    caption = "Table 4. Correlations of college enrolment with output"
    return Table(frame, caption, reason, default_format=".4f"), cells
