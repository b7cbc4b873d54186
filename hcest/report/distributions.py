"""Figures of distributions: priors against posteriors, chains, and predictive checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hcest.arrays import NumpyArray
from hcest.report.labels import Labels, distinct_labels
from hcest.report.style import COLOURS, INK, legend, line_style, panels, styled
from hcest.report.typeset import wrap

BINS = 24
# A posterior that covers less than this share of its panel is shown close up.
ZOOM_BELOW = 0.15
LONGEST_TAIL = 10
TRACE_POINTS = 400


@styled
def prior_posterior_figure(
    prior: Mapping[str, NumpyArray],
    posteriors: Mapping[str, Mapping[str, NumpyArray]],
    labels: Labels | None = None,
) -> Figure:
    """Histograms of each parameter's draws, all scaled to the same height.

    A smooth estimate would hide a posterior that is pressed against a bound.
    """
    figure, axes = panels(len(prior), 4, height=1.05)
    titles = distinct_labels(list(prior), labels or {})
    for panel, (name, draws) in zip(axes, prior.items(), strict=True):
        fitted = {fit: found[name] for fit, found in posteriors.items() if name in found}
        # Only a long tail is trimmed, so that a bounded prior reaches its bounds.
        tail = 0.005 if np.ptp(draws) > 5 * draws.std() else 0.0
        # A tail as long as a Pareto prior's would put nearly all the draws in the first bar.
        lowest, ninth, highest = np.quantile(draws, [tail, 0.9, 1 - tail])
        if highest - lowest > LONGEST_TAIL * (ninth - lowest):
            draws = draws[draws <= max(ninth, *(x.max() for x in fitted.values()))]
        _histogram(panel, draws, tail, fill=True, color="#d4d4d4", linewidth=0, label="Prior")
        for series, fit in enumerate(posteriors):
            if fit in fitted:
                _histogram(panel, fitted[fit], 0.001, label=fit, linewidth=1, **line_style(series))
        low, high = np.quantile(
            np.concatenate([x.ravel() for x in fitted.values()]), [0.001, 0.999]
        )
        left, right = panel.dataLim.intervalx
        if 0 < high - low < ZOOM_BELOW * (right - left):
            titles[name] += " (zoomed)"
            room = high - low
            panel.set_xlim(
                max(left - 0.03 * room, low - room / 2), min(right + 0.03 * room, high + room / 2)
            )
        panel.set_title(titles[name])
        panel.set_yticks([])
        panel.spines["left"].set_visible(False)
        panel.locator_params(axis="x", nbins=3)
        panel.margins(x=0.03)
    legend(figure)
    return figure


def _histogram(panel: Axes, draws: NumpyArray, tail: float, **style: Any) -> None:
    counts, edges = np.histogram(
        draws, min(BINS, round(draws.size**0.4)), tuple(np.quantile(draws, [tail, 1 - tail]))
    )
    panel.stairs(counts / counts.max(), edges, **style)


@styled
def trace_figure(traces: Mapping[str, NumpyArray], columns: int = 3) -> Figure:
    """A panel for each quantity, whose draws are by chain and draw; long chains are thinned."""
    figure, axes = panels(len(traces), columns, height=1.5)
    for panel, (name, chains) in zip(axes, traces.items(), strict=True):
        kept = np.arange(0, chains.shape[1], -(-chains.shape[1] // TRACE_POINTS))
        for chain in chains:
            panel.plot(kept + 1, chain[kept], linestyle="-", linewidth=0.35, alpha=0.8)
        panel.set_title(name)
    figure.supxlabel("Draw")
    return figure


@styled
def predictive_figure(check: pd.DataFrame, labels: Labels) -> Figure:
    """The data's statistics of changes, against their 5% to 95% range in replicated samples."""
    changes = check[check["transform"] == "change"]
    names = list(changes["variable"].unique())
    groups = list(changes.groupby("statistic", sort=False))
    columns, titles = 3, distinct_labels(names, labels)
    figure, axes = panels(len(groups), columns, height=0.6 + 0.26 * len(names))
    for place, (panel, (statistic, rows)) in enumerate(zip(axes, groups, strict=True)):
        y = [names.index(name) for name in rows["variable"]]
        shade: dict[str, Any] = {
            "color": COLOURS[0],
            "alpha": 0.45,
            "linewidth": 5,
            "linestyle": "-",
        }
        panel.hlines(y, rows["lower"], rows["upper"], label="Replications, 5% to 95%", **shade)
        panel.plot(rows["data"], y, "D", color=INK, markersize=3.5, label="Data")
        shown = [wrap(titles[name], 1.6, 7.5, 2) if place % columns == 0 else "" for name in names]
        panel.set_yticks(range(len(names)), shown)
        panel.set_ylim(len(names) - 0.5, -0.5)
        panel.margins(x=0.08)
        panel.locator_params(axis="x", nbins=3)
        panel.set_title(str(statistic).replace("sd", "s.d.").capitalize())
    legend(figure)
    return figure
