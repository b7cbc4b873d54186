"""Naming series from the header rows above them, or from the label columns beside them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hcest.data.export import unguarded
from hcest.data.options import ReadOptions
from hcest.data.reading import vocabulary
from hcest.data.reading.grid import Grid, as_text, listed, note
from hcest.data.reading.numbers import Cell, is_number
from hcest.data.reading.spellings import stamp
from hcest.data.reading.vocabulary import means
from hcest.errors import InputError

_MOST_LABELS = 100
_CODE = re.compile(r"\S*[\d_]\S*|[A-Z.]+")
_INVISIBLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u200b\ufeff\ud800-\udfff]")
# Soft hyphens, word joiners and the marks of text direction take up no space at all.
_WITHOUT_WIDTH = re.compile(r"[\xad\u200e\u200f\u202a-\u202e\u2060-\u2069]")


class Label(NamedTuple):
    """One way of telling series apart, such as a country: its title, and its text for each."""

    title: str
    texts: list[str]


def clean(cell: Cell) -> str:
    """A cell as a name: without invisible characters, and with single plain spaces."""
    text = _WITHOUT_WIDTH.sub("", unguarded(as_text(cell)))
    text = unicodedata.normalize("NFC", _INVISIBLE.sub(" ", text))
    return " ".join(text.split()).removesuffix(" ;")


def header_row(
    grid: Grid, first: int, series: Sequence[int], corner: int | None, options: ReadOptions
) -> int | None:
    """The row above the data that names the series. `corner` is the column of the periods."""
    if options.header is not None:
        return options.header - 1 if options.header else None
    if grid.has_header:
        return 0

    def score(row: int) -> tuple[int, ...]:
        cells = [as_text(grid.rows[row][column]) for column in series]
        names = {cell for cell in cells if cell.strip("-=_: ") and not is_number(cell)}
        names = {name for name in names if not (found := stamp(name)) or found.kind not in "D?"}
        label = grid.rows[row][corner] if corner is not None else ""
        heads_periods = means(vocabulary.PERIOD, label)
        filled = sum(cell != "" for cell in cells)
        return (
            bool(names) or (heads_periods and filled > 0),
            heads_periods or not _is_metadata(label),
            filled if names or heads_periods else 0,
            len(names) > 1,
            heads_periods,
            means(vocabulary.TITLE, label),
            _fits(grid, row, first),
            # A tie goes to the top row of the block above the data, as units come under names.
            -row if row >= block and corner is not None else row - 2 * first,
        )

    above = [row for row in range(max(0, first - _MOST_LABELS), first) if not grid.is_blank(row)]
    block = next((row for row in reversed(above) if row - 1 not in above), 0)
    if corner is None:
        above = [row for row in above if not _holds_units(grid.rows[row])] or above
    best = max(above, key=score, default=None)
    if best is None or not score(best)[0]:
        return None
    is_title = len(series) > 2 and sum(cell != "" for cell in grid.rows[best]) == 1
    return None if is_title or (grid.separator == " " and _is_prose(grid, best, first)) else best


def _is_metadata(label: Cell) -> bool:
    described = means(vocabulary.METADATA, label) or means(vocabulary.ATTRIBUTE, label)
    return described or as_text(label).endswith(":")


def _holds_units(row: Sequence[Cell]) -> bool:
    cells = [as_text(cell) for cell in row if cell != ""]
    return all(re.fullmatch(r"[(\[].*[)\]]|%|percent|index|units?", cell, re.I) for cell in cells)


def _fits(grid: Grid, row: int, first: int) -> bool:
    return grid.widths is None or grid.widths[row] == grid.widths[first]


def _is_prose(grid: Grid, row: int, first: int) -> bool:
    """Whether a row that was split at spaces is a sentence, and so cannot name the columns."""
    if _fits(grid, row, first):
        return False
    note(
        f"The words of {grid.row_name(row)} do not match the columns one for one, so they are not "
        "used as names. Name the series with --read names=A,B,..."
    )
    return True


def labels_in(grid: Grid, rows: range, series: Sequence[int], corner: int | None) -> list[Label]:
    """Each of these rows as a label; a merged cell counts for the blanks to its right."""
    labels = []
    for row in rows[-_MOST_LABELS:]:
        texts = [clean(grid.rows[row][column]) for column in series]
        if any(texts):
            for position in range(1, len(texts)):
                texts[position] = texts[position] or texts[position - 1]
            labels.append(Label(clean(grid.rows[row][corner]) if corner is not None else "", texts))
    return [label for label in labels if not means(vocabulary.ATTRIBUTE, label.title)]


def with_subheadings(names: Sequence[str], below: Sequence[str]) -> list[str]:
    """A heading that spans several columns is joined to the name under it: Exports (Goods)."""
    joined, heading = [], ""
    for position, (name, own) in enumerate(zip(names, below, strict=True)):
        heading = name or heading
        spans = not name or (names[position + 1 : position + 2] == [""] and below[position + 1])
        joined.append(f"{own} ({heading})".removesuffix(" ()") if spans and own else name)
    return joined


def most_informative(labels: Sequence[Label]) -> Label | None:
    """The label to name series by: one that varies, and words rather than codes or numbers."""

    def score(label: Label) -> tuple[bool, bool, bool, int, bool]:
        texts = set(label.texts) - {""}
        words = [text for text in texts if not is_number(text)]
        wordy = sum(not _CODE.fullmatch(text) for text in words) > len(texts) / 2
        names_series = means(vocabulary.SERIES, label.title)
        names_series &= not re.search("country|area|table|structure", label.title, re.I)
        if len(label.texts) == 1:
            return bool(words), names_series, wordy, 1, False
        informative = bool(words) and len(texts) > 1 and not means(vocabulary.METADATA, label.title)
        return informative, len(texts) > 1, wordy, len(texts), names_series

    return max(labels, key=score, default=None)


def distinct_names(names: Sequence[str], labels: Sequence[Label]) -> list[str]:
    """Names that repeat get what tells them apart in brackets: Goods (3), GDP (France)."""
    names = [name or f"series{number}" for number, name in enumerate(names, 1)]
    groups: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        groups.setdefault(name, []).append(position)
    for name, positions in groups.items():
        if len(positions) == 1:
            continue
        left = [Label("", [label.texts[p] for p in positions]) for label in labels]
        details: list[tuple[str, ...]] = [()] * len(positions)
        while left := [label for label in left if _separates_more(label, details)]:
            best = most_informative(left) or left[0]
            details = [(*detail, text) for detail, text in zip(details, best.texts, strict=True)]
        if len(set(details)) < len(details):
            note(f"{len(positions)} series are called {listed([name])}, so they are numbered.")
            details = [(str(number),) for number in range(1, len(positions) + 1)]
        for position, detail in zip(positions, details, strict=True):
            names[position] = f"{name} ({', '.join(filter(None, detail))})".removesuffix(" ()")
    return names if len(set(names)) == len(names) else distinct_names(names, [])


def _separates_more(label: Label, details: list[tuple[str, ...]]) -> bool:
    return len(set(zip(details, label.texts, strict=True))) > len(set(details))


def given_names(found: Sequence[str], names: Sequence[str]) -> list[str]:
    if len(names) != len(found):
        raise InputError(
            f"The option names gives {len(names)} names, but there are {len(found)} series: "
            f"{listed(found)}. Give one name for each, and none for the periods."
        )
    name, count = Counter(names).most_common(1)[0]
    if count > 1 or "" in names:
        raise InputError(f"The option names has {listed([name])} twice, or an empty name.")
    return list(names)
