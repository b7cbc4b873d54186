"""The check of equation 13, and the series that the estimators are given."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hcest.papers.gong_greiner_semmler.dynamics import Path
from hcest.papers.gong_greiner_semmler.samples import PaperData
from hcest.report.style import legend, line_style, panels, styled, time_axis


@styled
def study_time_figure(paths: Path) -> Figure:
    figure, (panel,) = panels(1, height=2.1)
    for series, (label, path) in enumerate(paths.items()):
        style = line_style(series)
        if series == len(paths) - 1:  # as dots, since it lies on the first line
            style |= {"linestyle": "", "marker": "o", "markersize": 3, "markevery": 3}
        panel.plot(np.arange(len(path)) + 0.5, 100 * path, label=label, **style)
    panel.set(xlabel="Quarters", ylabel="Time in education, per cent")
    legend(figure)
    return figure


@styled
def stocks_figure(periods: pd.Index, samples: Mapping[str, PaperData]) -> Figure:
    figure, axes = panels(3, height=1.9)
    for series, (label, sample) in enumerate(samples.items()):
        x = sample.levels
        lines = {
            "Capital per worker": x["k"],
            "Human capital, from 1": x["h"] / x["h"][0],
            "Time in education (%)": 100 * (1 - x["u"]),
        }
        for panel, (title, line) in zip(axes, lines.items(), strict=True):
            panel.plot(time_axis(periods), line, label=label, **line_style(series))
            panel.set_title(title)
    if len(samples) > 1:
        legend(figure)
    return figure
