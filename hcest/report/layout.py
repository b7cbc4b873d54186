"""Fitting a figure's texts into their places, so that nothing overlaps or is cut off."""

from itertools import pairwise

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from hcest.report.typeset import POINTS_PER_INCH, draw_symbols, width, wrap

# The greatest ratio of a figure's height to its width.
TALLEST = 1.5
LINE_SPACING = 1.25
# In inches: what a tick mark and the padding take from a panel's width, and likewise an axis label.
PANEL_MARGIN = 0.22
LABEL_MARGIN = 0.2
# In points. With less space between them, two years read as one number.
TICK_GAP = 5


def lay_out(figure: Figure) -> None:
    """Wraps the texts, makes room for them and places the panels.

    This costs more than drawing, so it is done once, and the figure then keeps its layout.
    """
    engine = figure.get_layout_engine()
    if not engine:
        return
    for axes in figure.axes:
        _spell_out_exponents(axes)
    across, height = figure.get_size_inches()
    height += _wrap_titles(figure) + _wrap_surroundings(figure)
    # The margin keeps the ratio within the limit when the size is rounded to whole pixels.
    figure.set_size_inches(max(across, (height + 0.02) / TALLEST), height)
    for axes in figure.axes:
        # An axis writes its tick labels anew at every drawing, so it must be given the new texts.
        ticks = axes.get_yticklabels()
        if sum(map(draw_symbols, ticks)):
            axes.set_yticks(axes.get_yticks(), [tick.get_text() for tick in ticks])
    for text in own_texts(figure):
        draw_symbols(text)
    if figure.axes:
        engine.execute(figure)
    with matplotlib.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    for axes in figure.axes:
        _thin_ticks(axes.xaxis)


def own_texts(figure: Figure) -> list[Text]:
    """All that can hold a symbol. A search of the whole figure would make ticks that it lacks."""
    parts: list[Artist] = [*figure.texts, *figure.legends]
    for axes in figure.axes:
        parts += [child for child in axes.get_children() if isinstance(child, Text | Legend)]
        for axis in (axes.xaxis, axes.yaxis):
            parts += [axis.label, *(tick.label1 for tick in axis.majorTicks)]
    return [text for part in parts for text in part.findobj(Text)]


def lay_out_for_saving(figure: Figure) -> None:
    """The same for a figure that no one will change. Matplotlib would measure all of an axis's
    ticks again at every drawing to place its label, even an empty one."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
    lay_out(figure)


def _spell_out_exponents(axes: Axes) -> None:
    """Writes ticks in full, because Matplotlib puts a common power of ten where the title is."""
    formatter = axes.yaxis.get_major_formatter()
    formatter.format_ticks(list(axes.get_yticks()))
    if formatter.get_offset():
        rounding = 1e-9 * max(map(abs, axes.get_ylim()))
        axes.yaxis.set_major_formatter(lambda y, _: f"{y:.10g}" if abs(y) > rounding else "0")


def _wrap(text: Text, room: float, most_lines: int = 3) -> float:
    """Returns the height of the lines after the first, in inches."""
    size = float(text.get_fontsize())
    text.set_text(wrap(text.get_text(), room, size, most_lines))
    return text.get_text().count("\n") * LINE_SPACING * size / POINTS_PER_INCH


def _wrap_titles(figure: Figure) -> float:
    """Wraps titles to their panel's width, and labels to its height. Returns the height added."""
    places = {axes: place for axes in figure.axes if (place := axes.get_subplotspec())}
    if not places:
        return 0.0
    rows, columns = next(iter(places.values())).get_geometry()[:2]
    across, height = figure.get_size_inches()
    margins, added = [PANEL_MARGIN] * columns, [0.0] * rows
    for axes, place in places.items():
        ticks = [width(t.get_text(), float(t.get_fontsize())) for t in axes.get_yticklabels()]
        margin = PANEL_MARGIN + max(ticks, default=0)
        if axes.get_ylabel():
            margin += LABEL_MARGIN + _wrap(axes.yaxis.label, (height - 0.5) / rows - 0.3)
        margins[place.colspan.start] = max(margins[place.colspan.start], margin)
    room = (across - sum(margins)) / columns
    for axes, place in places.items():
        # A title rests on its lowest point, since a fraction reaches far below the baseline.
        title = axes.set_title(axes.get_title("left"), loc="left", va="bottom", pad=2)
        added[place.rowspan.start] = max(added[place.rowspan.start], _wrap(title, room, 4))
    return sum(added)


def _wrap_surroundings(figure: Figure) -> float:
    """Wraps the heading and the footer. Returns the height that they and a tall legend add."""
    added = sum(_wrap(text, figure.get_figwidth() - 0.3) for text in figure.texts)
    for legend in figure.legends:
        _wrap(legend.get_title(), figure.get_figwidth() - 0.3)
        for text in legend.findobj(Text):
            draw_symbols(text)
        added += max(0, legend.get_window_extent().height / figure.dpi - 0.25)
    return added


def _thin_ticks(axis: Axis) -> None:
    """Keeps only as many tick labels as have room, and none that leaves the figure."""
    low, high = sorted(axis.get_view_interval())
    figure = axis.figure
    labels = [t for t in axis.get_ticklabels() if low <= t.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels]
    gap = TICK_GAP * figure.dpi / POINTS_PER_INCH
    step = 1
    while any(left.x1 + gap > right.x0 for left, right in pairwise(boxes[::step])):
        step += 1
    kept = [
        label
        for label, box in list(zip(labels, boxes, strict=True))[::step]
        if box.x1 <= figure.bbox.x1
    ]
    if len(kept) < len(labels):
        axis.set_ticks([t.get_position()[0] for t in kept], [t.get_text() for t in kept])
