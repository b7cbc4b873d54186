"""Figures of series over time: smoothed paths, their sources, forecasts and residuals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hcest.report.labels import Labels, distinct_labels
from hcest.report.sources import merge_minor_shocks, source_styles
from hcest.report.style import (
    COLOURS,
    GREY,
    INK,
    MOST_ROWS,
    band,
    columns_for,
    legend,
    pages,
    panels,
    styled,
    time_axis,
    zero_line,
)

DATA_LINE: dict[str, Any] = {"color": INK, "linestyle": "-", "linewidth": 0.8}
# A long series needs a wide panel, so these figures have at most three columns.
MOST_TIME_PANELS = 3 * MOST_ROWS
MOST_DECOMPOSED = MOST_ROWS - 1
# The titles of smoothed paths end in these, by their kind.
UNITS = {"deviation": ", deviation", "trend": ", log", "error": ", error"}


def _time_panels(
    count: int, periods: Any, footer: str, columns: int | None = None, height: float = 1.4
) -> tuple[Figure, list[Axes]]:
    """Panels with time across. The footer says so if the periods have no dates."""
    figure, axes = panels(count, columns or min(columns_for(count), 3), height)
    for panel in axes:
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    undated = not isinstance(pd.Index(periods), pd.PeriodIndex)
    if text := ("Period number (the data have no dates). " * undated + footer).strip():
        figure.supxlabel(text)
    return figure, axes


def _mark_lone_values(panel: Axes, x: Any, path: pd.Series, colour: str) -> None:
    """A line shows nothing of a value between two gaps, such as an annual one among quarters."""
    lone = (path.notna() & path.shift(1).isna() & path.shift(-1).isna()).to_numpy()
    if lone.any():
        panel.plot(x[lone], path[lone], linestyle="", marker="o", markersize=2, color=colour)


@styled
def smoothed_figure(
    smoothed: pd.DataFrame, shown: Sequence[tuple[str, str]], labels: Labels
) -> Figure:
    """A panel for each (kind, variable) of `shown`, from the table of `Fit.smooth`."""
    paths = dict(list(smoothed.groupby(["kind", "variable"])))
    titles = distinct_labels([name for _, name in shown], labels)
    footer = "Posterior mean and 5% to 95% band."
    if any(kind == "shock" for kind, _ in shown):
        footer += " Shocks are in standard deviations."
    figure, axes = _time_panels(len(shown), smoothed["period"], footer)
    for panel, (kind, variable) in zip(axes, shown, strict=True):
        path = paths[kind, variable]
        band(panel, time_axis(path["period"]), path["lower"], path["mean"], path["upper"])
        panel.lines[-1].set_linewidth(0.6 if kind == "shock" else 0.8)
        if kind in ("deviation", "shock", "error"):
            zero_line(panel)
        with_errors = kind == "fitted" and ("error", variable) in paths
        panel.set_title(titles[variable] + (", less error" if with_errors else UNITS.get(kind, "")))
    return figure


def decomposition_figures(
    table: pd.DataFrame,
    shown: Sequence[tuple[str, str]],
    labels: Labels,
    unit_root_errors: bool,
    most_panels: int = MOST_DECOMPOSED,
) -> list[Figure]:
    """For each (kind, variable) of `shown`, the mean contributions under their sum.

    Shocks are drawn by group if the table has that column. Errors with unit roots can hold a
    series far from its steady state throughout, so they are drawn as changes since the first
    period.
    """
    rows = table[table["source"] != "steady state"]
    by = "group" if "group" in rows else "source"
    paths = dict(list(rows.groupby(["kind", "variable"])))
    parts = {
        key: paths[key]
        .pivot_table("mean", "period", by, aggfunc="sum")
        .reindex(columns=rows[by].unique(), fill_value=0.0)
        for key in shown
    }
    footer = "Deviations from the steady state: posterior means."
    if unit_root_errors:
        footer += " The errors are changes since the first period."
        for part in parts.values():
            errors = part.columns.intersection(["errors"])
            part[errors] -= part[errors].iloc[0]
    parts = merge_minor_shocks(parts)
    return [
        _decomposition_figure({key: parts[key] for key in page}, labels, footer)
        for page in pages(shown, most_panels)
    ]


@styled
def _decomposition_figure(
    parts: Mapping[tuple[str, str], pd.DataFrame], labels: Labels, footer: str
) -> Figure:
    first = next(iter(parts.values()))
    styles = source_styles(list(first.columns), labels)
    titles = distinct_labels([name for _, name in parts], labels)
    figure, axes = _time_panels(len(parts), first.index, footer, columns=1, height=1.8)
    for panel, ((_, variable), part) in zip(axes, parts.items(), strict=True):
        x, above, below = time_axis(part.index), np.zeros(len(part)), np.zeros(len(part))
        for source, style in styles.items():
            values = part[source].to_numpy()
            for edge, height in ((above, values.clip(min=0)), (below, values.clip(max=0))):
                panel.fill_between(x, edge.copy(), edge + height, step="mid", **style)
                edge += height
        panel.plot(x, part.sum(axis=1), label="Sum", **DATA_LINE)
        panel.set_title(titles[variable])
    legend(figure)
    return figure


@styled
def forecast_figure(
    forecast: pd.DataFrame,
    past: Mapping[tuple[str, str], pd.Series],
    labels: Labels,
    plain: pd.DataFrame | None = None,
    given: pd.DataFrame | None = None,
) -> Figure:
    """A fan chart for each (kind, variable) of `past`, which holds its path in the sample.

    A conditional forecast is drawn with the `plain` one, and with the rows that were `given`.
    """
    fans, plains, givens = (
        {} if table is None else dict(list(table.groupby(["kind", "variable"])))
        for table in (forecast, plain, given)
    )
    titles = distinct_labels([name for _, name in past], labels)
    length = max(2 * forecast["horizon"].max(), 20)
    figure, axes = _time_panels(len(past), forecast["period"], "", height=1.5)
    for panel, ((kind, name), path) in zip(axes, past.items(), strict=True):
        fan, recent = fans[kind, name], path.iloc[-length:]
        x = time_axis(fan["period"])
        label, colour = ("Data", INK) if kind == "observed" else ("Smoothed", GREY)
        panel.plot(time_axis(recent.index), recent, "-", color=colour, linewidth=0.8, label=label)
        _mark_lone_values(panel, time_axis(recent.index), recent, colour)
        marker = "o" if len(fan) == 1 else ""
        panel.plot(x, fan["median"], "-", marker=marker, color=COLOURS[0], label="Median")
        for low, high, label, alpha in (
            ("q25", "q75", "25% to 75%", 0.3),
            ("lower", "upper", "5% to 95%", 0.17),
        ):
            panel.fill_between(
                x, fan[low], fan[high], color=COLOURS[0], alpha=alpha, linewidth=0, label=label
            )
        if (rows := plains.get((kind, name))) is not None:
            style: dict[str, Any] = {"color": COLOURS[1], "marker": marker, "linewidth": 1}
            panel.plot(x, rows["median"], "--", label="Median without the scenario", **style)
        if (rows := givens.get((kind, name))) is not None:
            style = {"color": INK, "markersize": 3, "linestyle": ""}
            panel.plot(time_axis(rows["period"]), rows["value"], marker="D", label="Given", **style)
        is_twice = kind == "level" and ("observed", name) in past
        panel.set_title(titles[name] + ", less error" * is_twice)
    legend(figure)
    return figure


@styled
def needed_shocks_figure(shocks: pd.DataFrame, names: Sequence[str], labels: Labels) -> Figure:
    """A panel for each of `names`, from the shocks of a conditional forecast."""
    figure, axes = panels(len(names), min(columns_for(len(names)), 3), height=1.2)
    limit = 1.1 * max(shocks[["lower", "upper"]].abs().max(axis=None), 2)
    for panel, (name, title) in zip(axes, distinct_labels(names, labels).items(), strict=True):
        rows = shocks[shocks["variable"] == name]
        panel.bar(rows["horizon"], rows["mean"], 0.6, color=COLOURS[0])
        panel.vlines(rows["horizon"], rows["lower"], rows["upper"], INK, "-", linewidth=0.6)
        zero_line(panel)
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        panel.set(title=title, xlim=(0.4, len(rows) + 0.6), ylim=(-limit, limit))
    figure.supxlabel("Periods after the sample. Standard deviations: mean and 5% to 95% range.")
    return figure


@styled
def residual_figure(residuals: pd.DataFrame, series: Sequence[str], labels: Labels) -> Figure:
    """A panel for each of `series`, from the table of `Fit.residuals`."""
    footer = "Standardised one-step errors: posterior median and 5% to 95% band."
    figure, axes = _time_panels(len(series), residuals["period"], footer)
    for panel, (name, title) in zip(axes, distinct_labels(series, labels).items(), strict=True):
        path = residuals[residuals["variable"] == name]
        band(panel, time_axis(path["period"]), path["lower"], path["median"], path["upper"])
        panel.lines[-1].set_linewidth(0.6)
        _mark_lone_values(panel, time_axis(path["period"]), path["median"], COLOURS[0])
        for limit in (-1.96, 1.96):
            panel.axhline(limit, color=GREY, linewidth=0.6, linestyle="--")
        panel.set_title(title)
    return figure


@styled
def score_figure(differences: Mapping[str, pd.Series]) -> Figure:
    """Running sums of differences in one-step log predictive density, by period."""
    periods = next(iter(differences.values())).index
    figure, axes = _time_panels(len(differences), periods, "", columns=2, height=1.9)
    for panel, (title, difference) in zip(axes, differences.items(), strict=True):
        panel.plot(time_axis(difference.index), difference)
        zero_line(panel)
        panel.set_title(title)
    axes[0].set_ylabel("Log points")
    return figure
