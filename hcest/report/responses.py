"""Figures of impulse responses and variance decompositions."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hcest.arrays import NumpyArray
from hcest.report.labels import Labels, distinct_labels, label_of
from hcest.report.layout import TALLEST
from hcest.report.sources import merge_minor_shocks, source_styles
from hcest.report.style import (
    MOST_PANELS,
    MOST_ROWS,
    WIDTH,
    band,
    columns_for,
    legend,
    pages,
    panels,
    remark_figure,
    styled,
    zero_line,
)

# A response or a share below this fraction of the largest one is rounding error.
NEGLIGIBLE = 1e-9
# The titles of variance decompositions end in these, where there are measurement errors.
ERROR_NOTES = {"observed": ", with errors", "model": ""}

Responses = Mapping[str, pd.DataFrame]


def responding(irfs: Responses, variables: Sequence[str]) -> dict[str, list[str]]:
    """For each shock, those of the variables that it moves. A shock that moves none is left out."""
    table = pd.concat(irfs.values())
    size = table[["hpd90_lower", "hpd90_upper"]].abs().max(axis=1)
    sizes = size.groupby([table["shock"].to_numpy(), table["variable"].to_numpy()], sort=False)
    largest = sizes.max()
    moved = {}
    for shock, own in largest.groupby(level=0, sort=False):
        moving = {name for (_, name), size in own.items() if size > NEGLIGIBLE * own.max()}
        moved[str(shock)] = [name for name in variables if name in moving]
    return {shock: names for shock, names in moved.items() if names}


def irf_figures(
    irfs: Responses, variables: Sequence[str], labels: Labels, percent: Collection[str] = ()
) -> list[Figure]:
    """The responses of `variables` to every shock, on as many figures as they need.

    Shocks share a figure if all fit on one, or if each takes one row. Otherwise each has its own.
    """
    moved = responding(irfs, variables)
    if not moved:
        return [remark_figure("The table holds no response of the chosen variables to any shock.")]
    rows = math.ceil(len(variables) / columns_for(len(variables)))
    if rows == 1 or rows * len(moved) <= MOST_ROWS:
        parts = [(shocks, list(variables)) for shocks in pages(list(moved), MOST_ROWS)]
    else:
        parts = [([shock], names) for shock in moved for names in pages(moved[shock])]
    return [irf_figure(irfs, names, labels, False, percent, shocks) for shocks, names in parts]


@styled
def irf_figure(
    irfs: Responses,
    variables: Sequence[str],
    labels: Labels,
    unit: bool = False,
    percent: Collection[str] | bool = True,
    shocks: Sequence[str] | None = None,
    paged: bool = True,
) -> Figure:
    """A block of panels for each shock, with each fit's median and 90% HPD band.

    Args:
        irfs: The table of `Fit.irf` for each fit. A fit without a stochastic trend is drawn in
            the panel of `y_level` with its `y`.
        variables: One panel each, unless the shock does not move the variable.
        unit: Whether the shock is an innovation of 0.01, and not one standard deviation.
        percent: The variables whose responses are multiplied by 100, or True for all.
        shocks: By default all.
        paged: Whether the caller has seen to it that the panels fit on a page. If not, a figure
            that needs more room gets a row for each shock, and grows as wide as that takes.
    """
    paths = {name: dict(list(irf.groupby(["shock", "variable"]))) for name, irf in irfs.items()}
    moved = responding(irfs, variables)
    blocks = {shock: moved[shock] for shock in shocks or moved}
    drawn = [name for name in variables if any(name in names for names in blocks.values())]
    logs = drawn if percent is True else percent or ()
    scaled = {name for name in drawn if name in logs}
    mixed = 0 < len(scaled) < len(drawn)
    titles, shock_titles = distinct_labels(drawn, labels), distinct_labels(list(moved), labels)
    columns, across = columns_for(len(drawn)), WIDTH
    if not paged and len(blocks) > 1 and math.ceil(len(drawn) / columns) * len(blocks) > MOST_ROWS:
        columns = len(drawn)
        across = max(WIDTH, 1.6 * columns, (1.4 * len(blocks) + 1) / TALLEST)
    block = math.ceil(len(drawn) / columns) * columns
    figure, axes = panels(block * len(blocks), columns, 1.4, across)
    bounds = [name + "_unit" * unit for name in ("hpd90_lower", "median", "hpd90_upper")]
    for first, (shock, names) in zip(range(0, len(axes), block), blocks.items(), strict=True):
        for panel, variable in zip(axes[first:], names, strict=False):
            for series, (name, found) in enumerate(paths.items()):
                stationary = found.get((shock, variable.removesuffix("_level")))
                if (path := found.get((shock, variable), stationary)) is not None:
                    values = path[bounds].to_numpy().T * (100 if variable in scaled else 1)
                    band(panel, path["horizon"], values[0], values[1], values[2], series, name)
            zero_line(panel)
            panel.set_title(titles[variable] + ", %" * (mixed and variable in scaled))
        if len(blocks) > 1:
            for panel in axes[first : first + len(names) : columns]:
                panel.set_ylabel(shock_titles[shock])
        for panel in axes[first + len(names) : first + block]:
            panel.remove()
    size = "an innovation of 0.01" if unit else "one standard deviation"
    units = "in per cent " if scaled and not mixed else ""
    figure.supxlabel(
        f"Periods after the shock. Responses {units}to {size}: median and 90% HPD band"
    )
    heading = _shock_heading(shock_titles[next(iter(blocks))]) if len(blocks) == 1 else ""
    if len(irfs) > 1:
        legend(figure, heading)
    elif heading:
        figure.suptitle(heading)
    return figure


def _shock_heading(label: str) -> str:
    return label if "shock" in label.lower() else f"Shock: {label}"


def fevd_figures(
    fevd: pd.DataFrame,
    variables: Sequence[str],
    series: Collection[str],
    labels: Labels,
    most_panels: int = MOST_PANELS,
) -> list[Figure]:
    """Posterior mean shares, which sum to one, stacked by horizon.

    Each of `variables` has a panel with the measurement errors if it is one of the observed
    `series`, and one without if it is a variable of the model. A panel is left out if it repeats
    an earlier one, or if its variable has no variance.
    """
    shares = fevd[fevd["source"] != "structural"]
    groups = dict(list(shares.groupby(["kind", "variable"])))
    sources = sorted(shares["source"].unique(), key=lambda source: source == "errors")
    wanted = [("observed", name) for name in variables if name in series]
    tables: dict[tuple[str, str], pd.DataFrame] = {}
    repeats: dict[tuple[str, str], list[str]] = {}
    for key in filter(groups.__contains__, wanted + [("model", name) for name in variables]):
        table = groups[key].pivot(index="horizon", columns="source", values="mean")
        table = table.reindex(columns=sources).fillna(0)
        same = [earlier for earlier in tables if np.allclose(tables[earlier], table, 0, 1e-8)]
        if same:
            repeats[same[0]] += [key[1]] * (key[1] not in [same[0][1], *repeats[same[0]]])
        elif table.to_numpy().any():
            tables[key], repeats[key] = table, []
    if not tables:
        return [remark_figure("The chosen variables have no forecast error variance.")]
    if not any(np.any(table.get("errors", 0) > NEGLIGIBLE) for table in tables.values()):
        tables = {
            key: table.drop(columns="errors", errors="ignore") for key, table in tables.items()
        }
    merged = merge_minor_shocks(tables)
    return [
        _fevd_figure({key: merged[key] for key in part}, repeats, labels)
        for part in pages(list(merged), most_panels)
    ]


@styled
def _fevd_figure(
    tables: Mapping[tuple[str, str], pd.DataFrame],
    repeats: Mapping[tuple[str, str], Sequence[str]],
    labels: Labels,
) -> Figure:
    styles = source_styles(list(next(iter(tables.values())).columns), labels)
    titles = distinct_labels([name for _, name in tables], labels)
    figure, axes = panels(len(tables), columns_for(len(tables)), height=1.4)
    remarks = []
    for panel, ((kind, variable), table) in zip(axes, tables.items(), strict=True):
        x = np.arange(len(table))
        bottom: NumpyArray = np.zeros(len(table))
        for source, style in styles.items():
            height = 100 * table[source].to_numpy()
            panel.bar(x, height, bottom=bottom, **style)
            bottom = bottom + height
        panel.set_xticks(x, [str(horizon) for horizon in table.index], fontsize=6)
        panel.set_yticks([0, 50, 100])
        panel.set_ylim(0, 100)
        panel.set_title(titles[variable] + ERROR_NOTES[kind] * ("errors" in styles))
        if others := [label_of(name, labels) for name in repeats[kind, variable]]:
            remarks.append(
                f" The shares of {titles[variable]} are also those of {'; '.join(others)}."
            )
    footer = "Horizon. Per cent of the forecast error variance: posterior means."
    figure.supxlabel(footer + "".join(remarks))
    legend(figure)
    return figure
