"""One self-contained HTML page: an answer, warnings, then sections. All text is escaped."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from hcest.files import write_text
from hcest.report.style import to_svg
from hcest.report.tables import Table


@dataclass(frozen=True, eq=False)
class Plot:
    """The caption is also the text for readers who cannot see the figure."""

    figure: Figure
    caption: str

    @property
    def source(self) -> str:
        return (
            "data:image/svg+xml;base64," + base64.b64encode(to_svg(self.figure).encode()).decode()
        )


def plots(figures: Sequence[Figure], caption: str) -> list[Plot]:
    """The pages of one figure. The first has the caption, and the others its first words."""
    subject = re.split(r"[:.] ", caption)[0].rstrip(".")
    return [
        Plot(figure, caption if page == 1 else f"{subject} ({page} of {len(figures)}).")
        for page, figure in enumerate(figures, 1)
    ]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True, eq=False)
class Section:
    """A string is a paragraph. A section inside another gets a smaller heading."""

    title: str
    blocks: Sequence["str | Table | Plot | Code | Bullets | Section"]


Block = str | Table | Plot | Code | Bullets | Section


@dataclass(frozen=True, eq=False)
class Page:
    """`answer` holds the opening blocks: a few paragraphs in plain words, perhaps a table."""

    title: str
    answer: Sequence[Block]
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()

    def to_html(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("hcest.report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        template = environment.get_template("page.html")
        return template.render(page=self, kind=lambda block: type(block).__name__, zip=zip)

    def save(self, path: Path) -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, self.to_html())
        return path
