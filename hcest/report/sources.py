"""How the sources of a decomposition are drawn: shocks, their groups, and the rest."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from hcest.report.labels import Labels, distinct_labels
from hcest.report.style import COLOURS

Key = TypeVar("Key")

OTHER_SHOCKS = "other shocks"
# The sources that are not shocks of the model, with their names and greys.
OTHER_SOURCES = {
    OTHER_SHOCKS: ("Other shocks", "#4d4d4d"),
    "errors": ("Measurement errors", "#d6d6d6"),
    "initial": ("Initial state", "#999999"),
}
# Each colour is used once plain and once hatched; a reader cannot tell more fills apart. Indigo
# takes the place of the palette's yellow and black, which overwhelm a large area.
FILLS = [(colour, hatch) for hatch in ("", "/////") for colour in (*COLOURS[:6], "#443399")]


def merge_minor_shocks(tables: Mapping[Key, pd.DataFrame]) -> dict[Key, pd.DataFrame]:
    """If there are more shocks than fills, adds up those that matter least in all the panels.

    Each table is one panel's, with a column for each source.
    """
    sizes = pd.DataFrame([table.abs().sum() for table in tables.values()])
    shares = sizes.div(sizes.sum(axis=1), axis=0).sum().drop(list(OTHER_SOURCES), errors="ignore")
    if len(shares) <= len(FILLS):
        return dict(tables)
    minor = shares.sort_values(ascending=False, kind="stable").index[len(FILLS) - 1 :]
    return {
        key: table.drop(columns=minor).assign(**{OTHER_SHOCKS: table[minor].sum(axis=1)})
        for key, table in tables.items()
    }


def source_styles(sources: Sequence[str], labels: Labels) -> dict[str, dict[str, Any]]:
    """The label and the fill of each source's area, with the shocks first."""
    shocks = distinct_labels([name for name in sources if name not in OTHER_SOURCES], labels)
    fills = {name: (shocks[name], *fill) for name, fill in zip(shocks, FILLS, strict=False)}
    fills |= {name: (*look, "") for name, look in OTHER_SOURCES.items() if name in sources}
    return {
        name: dict(label=label, facecolor=colour, hatch=hatch, edgecolor="white", linewidth=0)
        for name, (label, colour, hatch) in fills.items()
    }
