"""A paper's published figures beside the recomputed ones, cell by cell."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

import pandas as pd

from hcest.data import to_csv
from hcest.files import write_text
from hcest.report.page import Block, Bullets, Section
from hcest.report.tables import Table


class Expect(StrEnum):
    REPRODUCES = "reproduces"
    ERRATUM = "erratum"
    NOT_COMPARABLE = "not comparable"


# Each verdict on a cell, and the key under which it is counted.
VERDICTS = {
    "reproduced": "reproduced",
    "erratum": "errata",
    "not comparable": "not_comparable",
    "unexplained": "unexplained",
}


@dataclass(frozen=True)
class Cell:
    """One published figure, or a word such as "rises", which must be met exactly.

    `tolerance` is absolute. `recomputed` is None where nothing could be computed. A cell that is
    not expected to reproduce must give its `reason`.
    """

    table: str
    row: str
    column: str
    published: float | str
    recomputed: float | str | None
    tolerance: float = 0.0
    expect: Expect = Expect.REPRODUCES
    reason: str = ""

    def __post_init__(self) -> None:
        if self.expect != Expect.REPRODUCES and not self.reason:
            raise ValueError(f"{self.table}, {self.row}, {self.column}: give the reason.")

    @property
    def difference(self) -> float:
        if isinstance(self.published, str) or isinstance(self.recomputed, str | None):
            return math.nan
        return float(self.recomputed - self.published)

    @property
    def agrees(self) -> bool:
        if isinstance(self.published, str):
            return self.published == self.recomputed
        return bool(abs(self.difference) <= self.tolerance)

    @property
    def verdict(self) -> str:
        """A key of VERDICTS. A cell that should match and does not is "unexplained"."""
        if self.expect == Expect.NOT_COMPARABLE:
            return "not comparable"
        if self.agrees:
            return "reproduced"
        return "erratum" if self.expect == Expect.ERRATUM else "unexplained"


def counts(cells: Sequence[Cell]) -> dict[str, int]:
    """How many cells have each verdict. The key `cells` holds their total."""
    found = Counter(cell.verdict for cell in cells)
    return {"cells": len(cells), **{key: found[verdict] for verdict, key in VERDICTS.items()}}


def summary(cells: Sequence[Cell]) -> str:
    """The counts as one sentence."""
    found = counts(cells)
    others = [
        f"{key.replace('_', ' ')}: {found[key]}"
        for key in ("errata", "not_comparable", "unexplained")
        if found[key]
    ]
    rest = f" ({', '.join(others)})" if others else ""
    return f"{found['reproduced']} of {found['cells']} published figures are reproduced{rest}."


def by_table(cells: Sequence[Cell]) -> dict[str, list[Cell]]:
    tables: dict[str, list[Cell]] = {}
    for cell in cells:
        tables.setdefault(cell.table, []).append(cell)
    return tables


def overview(cells: Sequence[Cell]) -> Table:
    """The counts of each table."""
    rows = [{"table": name, **counts(group)} for name, group in by_table(cells).items()]
    frame = pd.DataFrame(rows).rename(columns={"not_comparable": "not comparable"})
    return Table(frame, "Published figures, by what became of them")


def to_frame(cells: Sequence[Cell]) -> pd.DataFrame:
    fields = ["table", "row", "column", "published", "recomputed"]
    fields += ["difference", "tolerance", "verdict", "reason"]
    return pd.DataFrame(
        [[getattr(cell, name) for name in fields] for cell in cells], columns=fields
    )


def to_json(cells: Sequence[Cell]) -> dict[str, Any]:
    """The counts, and under `tables` the counts of each table."""
    tables = {name: counts(group) for name, group in by_table(cells).items()}
    return {**counts(cells), "tables": tables}


def _numbered(cells: Sequence[Cell], caption: str) -> tuple[Table, list[str]]:
    """One table, in which each reason is a number in brackets, and the reasons."""
    reasons = dict.fromkeys(cell.reason for cell in cells if cell.reason)
    marks = {reason: f" ({number})" for number, reason in enumerate(reasons, 1)}
    frame = to_frame(cells)
    frame["verdict"] += [marks.get(cell.reason, "") for cell in cells]
    frame.loc[[cell.expect == Expect.NOT_COMPARABLE for cell in cells], "tolerance"] = math.nan
    shown = frame.drop(columns=["table", "reason"]).dropna(axis=1, how="all")
    formats = {"published": ".7g", "recomputed": ".5g", "difference": ".2g", "tolerance": ".2g"}
    notes = [f"{mark.strip()} {reason}" for reason, mark in marks.items()]
    return Table(shown, caption, formats=formats), notes


def sections(cells: Sequence[Cell], captions: Mapping[str, str] | None = None) -> list[Section]:
    """A section for each table, opened by its entry in `captions`."""
    made = []
    for name, group in by_table(cells).items():
        table, notes = _numbered(group, "")
        opening = f"{(captions or {}).get(name, '')} {summary(group)}".strip()
        blocks: list[Block] = [opening, table, *([Bullets(notes)] if notes else [])]
        made.append(Section(name, blocks))
    return made


def save_cells(cells: Sequence[Cell], folder: Path) -> list[Path]:
    """Writes every cell to cells.csv, and each table as CSV and LaTeX: "Table 2" to table_2.*."""
    folder.mkdir(parents=True, exist_ok=True)
    written = [folder / "cells.csv"]
    write_text(written[0], to_csv(to_frame(cells), index=False))
    for name, group in by_table(cells).items():
        stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
        table, notes = _numbered(group, f"{name}: published and recomputed")
        csv, tex = folder / f"{stem}.csv", folder / f"{stem}.tex"
        write_text(csv, to_csv(to_frame(group), index=False))
        write_text(tex, replace(table, note=" ".join(notes)).to_latex())
        written += [csv, tex]
    return written
