"""Writing a replication's folder: its cells, its own tables and figures, and its page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hcest.papers import cells as published
from hcest.papers.cells import Cell
from hcest.papers.request import Outcome
from hcest.report.page import Block, Page, Plot, Section
from hcest.report.style import save_figure
from hcest.report.tables import Table, save_table


@dataclass
class WriteUp:
    """Collects the page's tables and figures, each of which is also saved under its name."""

    title: str
    cells: Sequence[Cell]
    _tables: dict[str, Table] = field(default_factory=dict)
    _figures: dict[str, Figure] = field(default_factory=dict)

    def table(self, name: str, table: Table) -> Table:
        self._tables[name] = table
        return table

    def plot(self, name: str, figure: Figure, caption: str) -> Plot:
        self._figures[name] = figure
        return Plot(figure, caption)

    def save(
        self,
        out: Path,
        findings: Sequence[str],
        sections: Sequence[Section],
        captions: Mapping[str, str],
        json: Mapping[str, Any],
        warnings: Sequence[str] = (),
        printed: Table | None = None,
    ) -> Outcome:
        """Writes the cells, the tables, the figures and report.html.

        Args:
            out: The folder to write to.
            findings: The paragraphs that open both the page and the printed text.
            sections: The paper's own sections of the page. The cells follow them.
            captions: The text that opens each table of cells, by the table's name.
            json: What --json prints besides the counts of the cells.
            warnings: Shown first, on the page and in the printed text.
            printed: A table for the printed text only.
        """
        published.save_cells(self.cells, out)
        for name, table in self._tables.items():
            save_table(table, out / name)
        for name, figure in self._figures.items():
            save_figure(figure, out / name)
        summary, overview = published.summary(self.cells), published.overview(self.cells)
        answer: list[Block] = [summary, *findings, overview]
        every_cell = Section(
            "Published beside recomputed", published.sections(self.cells, captions)
        )
        page = Page(self.title, answer, warnings, [*sections, every_cell]).save(out / "report.html")
        tables = [table.to_text() for table in (printed, overview) if table]
        parts = [self.title, *warnings, summary, *findings, *tables, f"Report: {page}"]
        content = {**published.to_json(self.cells), **json, "report": str(page)}
        return Outcome("\n\n".join(parts), content)
