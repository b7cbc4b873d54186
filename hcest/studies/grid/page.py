"""A study's page, its figure, and what the command prints."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from hcest.report.page import Block, Bullets, Page, Plot, Section
from hcest.report.style import INK, legend, line_style, panels, styled, time_axis, zero_line
from hcest.report.tables import Table
from hcest.studies.cluster.worker import Failure
from hcest.studies.fits import CONVERGED, FAILED, MISSING, NOT_CONVERGED
from hcest.studies.grid.plan import PlannedFit
from hcest.studies.grid.study import BASE
from hcest.studies.grid.table import COLUMNS, Outcomes

SHOWN_NAMES = 12
# A label such as 2019Q4 needs this share of the axis.
TICK_GAP = 0.075
_AXES = ("model", "sample", "variant", "seed")
_HEADINGS = {
    "log_marginal_likelihood": "log ML",
    "se": "s.e.",
    "log_bayes_factor": "log BF",
    "log_bayes_factor_se": "its s.e.",
    "max_r_hat": "worst R-hat",
    "min_ess_bulk": "least ESS",
}
_FORMATS = {
    **dict.fromkeys(("log ML", "s.e.", "log BF", "its s.e."), ".2f"),
    **{"worst R-hat": ".3f", "least ESS": ".0f", "seconds": ".0f"},
}


def _status_counts(table: pd.DataFrame) -> str:
    counts = table["status"].value_counts()
    states = (CONVERGED, NOT_CONVERGED, FAILED, MISSING)
    parts = [f"{counts[state]} {state}" for state in states if state in counts]
    return f"{len(table)} fit{'s' * (len(table) != 1)}: {', '.join(parts)}."


def study_text(table: pd.DataFrame) -> str:
    wanted = ["fit", "status", "log_marginal_likelihood", "se", "log_bayes_factor", "reliable"]
    shown = [name for name in wanted if table[name].notna().any()]
    return f"{_table(table[shown]).to_text()}\n\n{_status_counts(table)}"


def study_page(title: str, table: pd.DataFrame, outcomes: Outcomes, figure: Figure | None) -> Page:
    axes = [name for name in _AXES if name == "model" or table[name].nunique() > 1]
    answer: list[Block] = [_status_counts(table)]
    if figure:
        caption = (
            "Log Bayes factors; above zero the data favour the first named. Bars are two numerical "
            "standard errors, and lines join the means over seeds."
        )
        answer.append(Plot(figure, caption))
    sections = []
    if len(compared := _compared(table)):
        columns = [*axes, "against", "log_bayes_factor", "log_bayes_factor_se", "reliable"]
        note = (
            "Between fits to the same data only. Reliable: both fits have converged, and no check "
            "doubts their marginal likelihoods."
        )
        shown = compared.assign(against=compared["reference"])[columns]
        sections.append(Section("Bayes factors", [_table(shown, note)]))
    columns = [*axes, "status", "log_marginal_likelihood", "se", "max_r_hat", "min_ess_bulk"]
    note = "Log marginal likelihoods (log ML) of different samples or observables do not compare."
    sections.append(Section("Fits", [_table(table[[*columns, "seconds"]], note)]))
    if estimates := _estimates(table, axes[1:]):
        sections.append(Section("Posterior means", estimates))
    if remarks := _remarks(outcomes):
        sections.append(Section("What the fits warn of", [Bullets(remarks)]))
    return Page(title, answer, _warnings(table), sections)


def _table(frame: pd.DataFrame, note: str = "") -> Table:
    return Table(frame.rename(columns=_HEADINGS), note=note, formats=_FORMATS)


def _compared(table: pd.DataFrame) -> pd.DataFrame:
    """Returns the rows with a Bayes factor. `called` and `reference` name its two fits briefly."""
    called = table["model"].where(table["variant"] == BASE, table["model"] + " " + table["variant"])
    reference = table["against"].map(dict(zip(table["fit"], called, strict=True)))
    return table.assign(called=called, reference=reference)[table["log_bayes_factor"].notna()]


def _estimates(table: pd.DataFrame, axes: list[str]) -> list[Table]:
    means = [name for name in table if name not in COLUMNS and name.endswith("_mean")]
    tables = []
    for model, rows in table[table["seconds"].notna()].groupby("model", sort=False):
        own = rows[means].dropna(axis="columns", how="all")
        own = own.rename(columns=lambda name: name.removesuffix("_mean"))
        frame = pd.concat([rows[[*axes, "status"]], own], axis="columns")
        tables.append(Table(frame, str(model), "study.csv has the standard deviations too."))
    return tables


def _warnings(table: pd.DataFrame) -> list[str]:
    warnings = []
    if len(rough := table.loc[table["status"] == NOT_CONVERGED, "fit"]):
        warnings.append(f"NOT CONVERGED, so their figures are rough: {_names(list(rough))}.")
    for message, rows in table[table["status"] == FAILED].groupby("message", sort=False):
        warnings.append(f"FAILED: {_names(list(rows['fit']))}. {message}")
    others = table[(table["model"] != table["model"].iloc[0]) & table["against"].isna()]
    if len(others):
        warnings.append(
            f"No Bayes factor for {_names(list(others['fit']))}: their observed values, presample "
            f"or filter's start differ from those of {table['model'].iloc[0]}."
        )
    return warnings


def _remarks(outcomes: Outcomes) -> list[str]:
    fits: dict[str, list[str]] = {}
    for name, outcome in sorted(outcomes.items()):
        if isinstance(outcome, Failure):
            continue
        texts = list(outcome["warnings"])
        if outcome["start"] != "stationary":
            texts.append(
                "The filter has no stationary start, so the evidence compares only between models "
                "whose nonstationary states are the same."
            )
        for text in texts:
            fits.setdefault(text, []).append(name)
    return [f"{_names(names)}: {text}" for text, names in fits.items()]


def _names(names: list[str]) -> str:
    more = len(names) - SHOWN_NAMES
    return ", ".join(names[:SHOWN_NAMES]) + f" and {more} more" * (more > 0)


@styled
def bayes_factor_figure(fits: Sequence[PlannedFit], table: pd.DataFrame) -> Figure | None:
    """Plots the log Bayes factors against the samples' ends, or returns None for a single sample.

    If the samples differ more in their first periods than in their last, those are used instead.
    """
    rows = _compared(table)
    if rows["sample"].nunique() < 2:
        return None
    periods = {fit.sample: time_axis(fit.posterior.observed.index[[0, -1]]) for fit in fits}
    first, last = (rows["sample"].map({s: p[end] for s, p in periods.items()}) for end in (0, 1))
    by_end = last.nunique() >= first.nunique()
    rows = rows.assign(x=last if by_end else first)
    figure, (axes,) = panels(1, height=2.8)
    axes.locator_params(nbins=7)
    ticks = rows.drop_duplicates("x").sort_values("x")
    if ticks["x"].diff().min() > TICK_GAP * (ticks["x"].max() - ticks["x"].min()):
        axes.set_xticks(ticks["x"], [sample.split(":")[by_end] for sample in ticks["sample"]])
    axes.margins(x=0.03)
    zero_line(axes)
    pairs = rows.groupby(["called", "reference"], sort=False)
    for series, ((called, reference), own) in enumerate(pairs):
        style = line_style(series)
        line = own.groupby("sample")[["x", "log_bayes_factor"]].mean().sort_values("x")
        axes.plot(*line.T.to_numpy(), label=f"{called} against {reference}", **style)
        for reliable, points in own.groupby("reliable"):
            axes.errorbar(
                points["x"],
                points["log_bayes_factor"],
                2 * points["log_bayes_factor_se"].fillna(0),
                fmt="o",
                markersize=4,
                color=style["color"],
                markerfacecolor=style["color"] if reliable else "white",
            )
    if not rows["reliable"].all():
        axes.plot([], [], "o", markersize=4, color=INK, mfc="white", label="not reliable")
    axes.set_xlabel(f"{'Last' if by_end else 'First'} period of the sample")
    axes.set_ylabel("Log Bayes factor")
    legend(figure)
    return figure
