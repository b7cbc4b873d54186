"""Long tables: one row for each series and period, with columns that say which series it is."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hcest.data import limits
from hcest.data.options import ReadOptions
from hcest.data.reading import vocabulary
from hcest.data.reading.grid import as_text, listed, note
from hcest.data.reading.names import Label, clean, distinct_names, most_informative
from hcest.data.reading.spellings import NO_YEAR, stamp
from hcest.data.reading.values import Column
from hcest.data.reading.vocabulary import means, plain
from hcest.errors import InputError


def is_long(
    columns: Sequence[Column], titles: Sequence[str], ordinals: NDArray, options: ReadOptions
) -> bool:
    if options.layout or options.value or options.by:
        return options.layout != "down"
    has_labels = any(map(_is_label, columns))
    has_value = any(
        column.is_numeric and means(vocabulary.VALUE, title)
        for column, title in zip(columns, titles, strict=True)
    )
    has_codes = any(means(vocabulary.IDENTIFIER, title) for title in titles)
    repeats = len(np.unique(ordinals)) < len(ordinals)
    return (has_labels and has_value) or (repeats and (has_labels or has_value or has_codes))


def _is_label(column: Column) -> bool:
    """Whether the column is mostly text. Here x and NA (Namibia) are text, not gaps."""
    return not column.is_numeric and (bool(column.text) or as_text(column.cells[0]).isalpha())


def long_series(
    columns: Sequence[Column],
    titles: Sequence[str],
    ordinals: NDArray,
    chosen: Mapping[str, int],
    options: ReadOptions,
) -> tuple[list[Column], NDArray, list[str]]:
    """The columns of values, each row's group, and a name for each group and column of values.

    `chosen` has the position in the grid of each column that the options name.
    """
    title = dict(zip(columns, titles, strict=True))
    by = [column for column in columns if column.index in map(chosen.get, options.by or ())]
    values = _value_columns(
        [c for c in columns if c not in by], title, chosen.get(options.value or "")
    )
    keys = by or [
        c for c in columns if c not in values and _identifies_series(c, title[c], ordinals)
    ]

    unused = [c for c in columns if c not in values + keys and (c.by_mark["."] % 1 > 0).any()]
    if not options.value and (unused := [c for c in unused if title[c].upper() != "COORDINATE"]):
        note(
            f"The values are those of {listed([title[c] for c in values])}. --read value=NAME "
            f"chooses {listed([title[c] for c in unused])} instead."
        )

    numbers: dict[tuple[str, ...], int] = {}
    # The blank texts give every row a key, even where no column identifies series.
    rows = list(zip(*map(_texts, keys), [""] * len(ordinals), strict=True))
    rows = _merge_spellings(rows, ordinals.tolist())
    groups = np.array([numbers.setdefault(row, len(numbers)) for row in rows])
    limits.check_shape(len(np.unique(ordinals)), len(numbers) * len(values))
    labels = [
        Label(title[key], [group[position] for group in numbers for _ in values])
        for position, key in enumerate(keys)
    ]
    names = [title[column] for _ in numbers for column in values]
    best = most_informative(labels)
    if len(values) == 1 and best and (len(numbers) > 1 or means(vocabulary.SERIES, best.title)):
        names = best.texts
    return values, groups, distinct_names(names, labels)


def _value_columns(
    columns: Sequence[Column], title: Mapping[Column, str], chosen: int | None
) -> list[Column]:
    if chosen is not None:
        values = [column for column in columns if column.index == chosen]
    else:
        numeric = [column for column in columns if column.is_numeric]
        values = [column for column in numeric if means(vocabulary.VALUE, title[column])][:1] or [
            column
            for column in numeric
            if not means(vocabulary.IDENTIFIER, title[column])
            and not means(vocabulary.ATTRIBUTE, title[column])
        ]
    if not values:
        raise InputError(
            f"It is not clear which of {listed(list(title.values()))} holds the values. Name it "
            "with --read value=NAME."
        )
    return values


def _identifies_series(column: Column, title: str, ordinals: NDArray) -> bool:
    if not (column.is_numeric or _is_label(column)) or means(vocabulary.ATTRIBUTE, title):
        return False
    if column.is_numeric and not means(vocabulary.IDENTIFIER, title):
        return False
    distinct = set(column.cells)
    with_periods = set(zip(column.cells, ordinals.tolist(), strict=True))
    if len(distinct) > 1 and all((s := stamp(cell)) and s.year != NO_YEAR for cell in distinct):
        return False
    # A column that has another text in each period or row repeats the date, and names no series.
    return len(distinct) < len(with_periods) or len(np.unique(ordinals)) == 1


def _merge_spellings(rows: list[tuple[str, ...]], periods: list[int]) -> list[tuple[str, ...]]:
    """Merges labels that differ in case, accents or a full stop, unless periods then repeat."""
    spellings: dict[tuple[str, ...], tuple[str, ...]] = {}
    usual = {
        row: spellings.setdefault(tuple(plain(text).rstrip(".") for text in row), row)
        for row, _ in Counter(rows).most_common()
    }
    respelled = [usual[row] for row in rows]
    before, after = (len(set(zip(each, periods, strict=True))) for each in (rows, respelled))
    return respelled if after == before else rows


def _texts(column: Column) -> list[str]:
    """A label that is written only in the first row of its block holds for the whole block."""
    cleaned = {cell: clean(cell) for cell in set(column.cells)}
    texts = [cleaned[cell] for cell in column.cells]
    written = [text for text in texts if text]
    if texts[0] and len(written) == len(set(written)):
        for row in range(1, len(texts)):
            texts[row] = texts[row] or texts[row - 1]
    return texts
