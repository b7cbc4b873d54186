"""The look of every figure, and saving one. Nothing here touches pyplot or its global state."""

import functools
import io
import itertools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from hcest.files import atomic_path
from hcest.report.layout import TALLEST, lay_out, lay_out_for_saving, own_texts
from hcest.report.typeset import width, wrap

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000")
# Lines differ in their dashes too, for print in black and white.
DASHES = ("-", "--", "-.", ":") * 2
INK = "#222222"
GREY = "#8c8c8c"
WIDTH = 6.8  # inches: the text width of a journal page
DOTS_PER_INCH = 300
SCREEN_DOTS_PER_INCH = 110
# What one figure holds. More goes on further pages.
MOST_ROWS = 5
MOST_PANELS = 20

_SETTINGS: dict[Any, Any] = {
    "axes.edgecolor": INK,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.labelsize": 8,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,
    "axes.xmargin": 0.01,
    "figure.labelsize": 8,
    "figure.titlesize": 10,
    "font.size": 8,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "legend.title_fontsize": 10,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "hcest",
    # Hinted text is narrower than it is in a PDF or a browser, where it would then be cut off.
    "text.hinting": "no_hinting",
    "text.parse_math": False,
    "text.usetex": False,
    "xtick.labelsize": 7.5,
    "xtick.major.width": 0.6,
    "ytick.labelsize": 7.5,
    "ytick.major.width": 0.6,
}
# Every PNG file of ours says this in its first bytes.
_PNG_MARK = "hcest figure"
# Light compression is quicker, for somewhat larger files.
_PNG: dict[str, Any] = {"metadata": {"Software": _PNG_MARK}, "pil_kwargs": {"compress_level": 3}}
_UNLABELLED = re.compile(r"_(child\d+|container\d+|nolegend_)")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

P = ParamSpec("P")
T = TypeVar("T")


def styled(draw: Callable[P, T]) -> Callable[P, T]:
    """Decorates a function that makes a figure: it gets the style, and `$` is a dollar sign."""

    @functools.wraps(draw)
    def with_style(*args: P.args, **kwargs: P.kwargs) -> T:
        with matplotlib.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return with_style


class NotebookFigure(Figure):
    """A figure that a notebook can show although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=SCREEN_DOTS_PER_INCH)
        return content.getvalue()


@styled
def finished(figure: Figure) -> Figure:
    """The figure with its texts in their places, so that any code can save or show it."""
    lay_out(figure)
    return figure


def panels(
    count: int, columns: int = 3, height: float = 1.7, across: float = WIDTH
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure of `count` panels, row by row; `height` is one row's, in inches.

    A figure that would be too tall gets more columns of the same width. To keep to the page's
    width, divide the panels with `pages` first.
    """
    columns = min(columns, count)
    column_width = across / columns
    while math.ceil(count / columns) * height + 0.5 > TALLEST * columns * column_width:
        columns += 1
    rows = math.ceil(count / columns)
    size = columns * column_width, rows * height + 0.5
    figure = NotebookFigure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[divmod(place, columns)]) for place in range(count)]
    for panel in axes:
        panel.locator_params(nbins=5, steps=[1, 2, 5, 10])
    return figure, axes


def columns_for(count: int) -> int:
    """The number of columns that leaves a grid of `count` panels nearly full."""
    return count if count <= 3 else 2 if count == 4 else 4 if count in (7, 8) or count > 15 else 3


def pages(items: Sequence[T], most: int = MOST_PANELS) -> list[list[T]]:
    """Divides the items evenly over the fewest pages that hold at most `most` each."""
    needed = math.ceil(len(items) / most)
    ends = [math.ceil(len(items) * page / needed) for page in range(1, needed + 1)]
    return [list(items[first:last]) for first, last in itertools.pairwise([0, *ends])]


@styled
def remark_figure(text: str) -> Figure:
    """Stands in for a figure that has nothing to draw, and says why."""
    figure = NotebookFigure(figsize=(WIDTH, 0.6), layout="constrained")
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def line_style(series: int) -> dict[str, Any]:
    return {"color": COLOURS[series % len(COLOURS)], "linestyle": DASHES[series % len(DASHES)]}


def band(
    axes: Axes,
    x: ArrayLike,
    lower: ArrayLike,
    centre: ArrayLike,
    upper: ArrayLike,
    series: int = 0,
    label: str | None = None,
) -> None:
    """A line in its shaded band, in the style of series number `series`."""
    style = line_style(series)
    axes.fill_between(x, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
    axes.plot(x, centre, label=label, **style)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.5, linestyle="-", zorder=0)


def legend(figure: Figure, heading: str = "") -> None:
    """One legend above all the panels, with each label once, under the figure's heading."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        # Matplotlib's own search would pass over a user's name that starts with an underscore.
        drawn: list[Any] = [*axes.containers, *axes.patches, *axes.lines, *axes.collections]
        for handle in drawn:
            label = str(handle.get_label() or "")
            if label and not _UNLABELLED.fullmatch(label):
                entries.setdefault(label, handle)
    if entries:
        size, room = _SETTINGS["font.size"], figure.get_figwidth() - 0.1
        # A key and the space around it take 0.55 inches.
        texts = [wrap(label, room / 2 - 0.55, size, most_lines=2) for label in entries]
        fitting = int(room / (max(width(text, size) for text in texts) + 0.55))
        rows = math.ceil(len(texts) / max(fitting, 1))
        figure.legend(
            entries.values(),
            texts,
            loc="outside upper center",
            ncols=math.ceil(len(texts) / rows),
            title=heading,
            columnspacing=1.5,
        )


def time_axis(periods: Any) -> Any:
    """Periods as years with a fraction; undated ones stay as they are."""
    index = pd.Index(periods)
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index.to_numpy()
    days = index.asfreq("D", "start") if isinstance(index, pd.PeriodIndex) else index
    return (days.year + (days.day_of_year - 1) / 365.25).to_numpy()


def save_figure(figure: Figure, stem: Path) -> list[Path]:
    """Writes `stem`.pdf and `stem`.png, creating the folder."""
    return save_figures([figure], stem)


@styled
def save_figures(figures: Sequence[Figure], stem: Path) -> list[Path]:
    """Writes `stem`.pdf with a page for each figure, and `stem`.png, `stem`-2.png and so on."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    endings = itertools.chain([""], (f"-{page}" for page in itertools.count(2)))
    pngs = (stem.with_name(f"{stem.name}{ending}.png") for ending in endings)
    written = [stem.with_name(f"{stem.name}.pdf")]
    with atomic_path(written[0]) as file, PdfPages(file, metadata={"CreationDate": None}) as pdf:
        for figure, png in zip(figures, pngs, strict=False):
            lay_out_for_saving(figure)
            with atomic_path(png) as partial:
                figure.savefig(partial, dpi=DOTS_PER_INCH, **_PNG)
            pdf.savefig(figure, dpi=DOTS_PER_INCH)
            written.append(png)
    # The last pages of an earlier, longer set would pass for a part of this one.
    while (stale := next(pngs)).is_file() and _PNG_MARK.encode() in stale.read_bytes()[:200]:
        stale.unlink()
    return written


@styled
def to_svg(figure: Figure) -> str:
    """Text stays text, unless the figure has symbols, whose fonts a browser may lack."""
    lay_out_for_saving(figure)
    has_symbols = any(t.get_parse_math() and "$" in t.get_text() for t in own_texts(figure))
    content = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "path" if has_symbols else "none"}):
        figure.savefig(content, format="svg", dpi=150, metadata={"Date": None})
    return _NOT_IN_XML.sub("", content.getvalue())
