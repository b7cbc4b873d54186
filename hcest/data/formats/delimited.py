"""Text tables: cells separated by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from statistics import median

from hcest.data import limits
from hcest.data.options import ReadOptions
from hcest.data.reading.grid import Grid
from hcest.data.reading.numbers import Cell, is_gap, is_number
from hcest.data.reading.spellings import stamp
from hcest.errors import InputError

_SEPARATORS = "\t;|,"
_WIDE_SPACE = "  "  # two or more, so that names and dates may hold single spaces
_LINES = "\n"  # one cell a line
_DECLARATION = re.compile(r'\A"?sep=([^\n])"?[,;\t]*(?=\n)', re.I)
_COMMENT = re.compile(r"[ \t]*(?:#(?![A-Z/0]{2,6}\b[!?]?(?:[,;\t ]|$))+|//|% |%%)[#% ]*")
_WORD = {
    " ": re.compile(r'"([^"]*)"|([^ \t]+)'),
    _WIDE_SPACE: re.compile(r'"([^"]*)"|([^ \t]+(?: [^ \t]+)*)'),
}
_PADDING = " \t\n\xa0\u3000\u200b\ufeff"
_SAMPLE_LINES, _SAMPLE_WIDTH = 60, 1500


def delimited_grid(text: str, options: ReadOptions, name: str = "") -> Grid:
    limits.check_shape(text.count("\n"), 1)
    declared = _DECLARATION.match(text)
    lines = _DECLARATION.sub("", text).split("\n")
    separator = options.separator or (declared[1] if declared else None) or _separator(lines)
    if separator == options.decimal and all(map(is_number, filter(None, lines[1:]))):
        separator = _LINES
    if separator not in (*_SEPARATORS, " ", _WIDE_SPACE, _LINES):
        raise InputError(f"Cells separated by {separator!r} are not read. Save it with commas.")
    if separator in _SEPARATORS:
        limits.check_cells(text.count(separator))
        limits.check_shape(1, max(line.count(separator) for line in lines) // 2)
    rows, width = [], 0
    for row in _split(_uncommented(lines, separator), separator):
        rows.append(row)
        width = max(width, len(row))
        limits.check_shape(len(rows), width)
    return Grid.of(rows, name, " " if separator == _WIDE_SPACE else separator)


def looks_delimited(lines: list[str]) -> bool:
    return _separator(lines) in _SEPARATORS


def _uncommented(lines: list[str], separator: str) -> Iterator[str]:
    """A comment directly above the numbers may be the header, as NumPy writes it."""
    in_data, has_header = False, False
    for number, line in enumerate(lines):
        comment = _COMMENT.match(line)
        if comment and (line.lstrip()[0] != "%" or separator not in _SEPARATORS):
            line = line[comment.end() :]
            below = lines[number + 1] if number + 1 < len(lines) else ""
            is_header = not (in_data or has_header or _has_data(line, separator))
            yield line if is_header and _has_data(below, separator) else ""
            continue
        if not in_data and line.strip():
            in_data = _has_data(line, separator)
            has_header = not in_data
        yield line


def _has_data(line: str, separator: str) -> bool:
    cells = [cell for cell in _sample_cells(line, separator) if cell != ""]
    return bool(cells) and not _COMMENT.match(line) and 2 * sum(map(_is_datum, cells)) > len(cells)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[Cell]]:
    if separator == _LINES:
        for line in lines:
            yield [_unquoted(line.strip(_PADDING))]
    elif separator in _WORD:
        for line in lines:
            limits.check_shape(1, len(line) // 1000)
            yield [inside or bare for inside, bare in _WORD[separator].findall(line)]
    else:
        yield from _split_csv(lines, separator)


def _split_csv(lines: Iterable[str], separator: str) -> Iterator[list[Cell]]:
    end = "\x00"  # never in the text, so a quote that is left open shows by swallowing it
    source = io.StringIO("\n".join([*lines, end]))
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row == [end]:
                return
            if row and row[-1].endswith(end):
                break
            yield [_unquoted(cell.strip(_PADDING)) for cell in row]
            line = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"A quote in line {line} is never closed, or a cell is huge. Correct it.")


def _unquoted(cell: str) -> str:
    if cell[-1:] in ("'", '"', "”") and len(cell) > 1:
        for opening in (cell[-1], "=" + cell[-1], "“"):
            if cell.startswith(opening) and len(cell) > len(opening):
                return cell[len(opening) : -1]
    return cell


def _sample_cells(line: str, separator: str) -> list[Cell]:
    line = line[:_SAMPLE_WIDTH]
    if separator not in _SEPARATORS:
        return next(_split([line], separator))
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [_unquoted(cell.strip(_PADDING)) for cell in cells]


def _is_datum(cell: Cell) -> bool:
    return is_number(cell) or is_gap(cell) or stamp(cell) is not None


def _separator(lines: list[str]) -> str:
    """The separator that turns the most text into numbers and dates, in rows of one length."""
    lines = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    sample = lines[:_SAMPLE_LINES] + lines[_SAMPLE_LINES :: max(1, len(lines) // _SAMPLE_LINES)]
    scores = {separator: _score(sample, separator) for separator in _SEPARATORS}
    # Spaces also split prose, so they count only where they yield mostly data.
    spaces = {separator: _score(sample, separator) for separator in (" ", _WIDE_SPACE)}
    best = max(scores, key=scores.__getitem__)
    numbers_only = sum(len(row) > 1 and all(map(_is_datum, row)) for row in _data_rows(sample, " "))
    are_spaced = max(spaces.values()) > 0.3 or numbers_only > 1
    if not scores[best] and not are_spaced:  # lines with much text before any number
        usual = {s: median(line.count(s) for line in sample or [""]) for s in _SEPARATORS}
        if max(usual.values()) >= 2:
            return max(usual, key=usual.__getitem__)
    if max(spaces.values()) > 1.2 * scores[best] and (are_spaced or not scores[best]):
        wide = spaces[_WIDE_SPACE] >= 0.95 * spaces[" "] and _is_even(sample, _WIDE_SPACE)
        return _WIDE_SPACE if wide else " "
    return best if scores[best] else _LINES


def _data_rows(sample: list[str], separator: str) -> list[list[Cell]]:
    rows = (_sample_cells(line, separator) for line in sample)
    return [row for row in rows if any(cell != "" and _is_datum(cell) for cell in row)]


def _score(sample: list[str], separator: str) -> float:
    rows = _data_rows(sample, separator)
    split = [row for row in rows if len(row) > 1]
    if 2 * len(split) <= len(rows):
        return 0
    data = sum(len(str(cell)) + 1 for row in split for cell in row if cell and _is_datum(cell))
    everything = sum(len(" ".join(line[:_SAMPLE_WIDTH].split())) + 1 for line in sample)
    if any(len(line) > _SAMPLE_WIDTH for line in sample):
        return data / everything
    even = Counter(map(len, split)).most_common(1)[0][1] / len(split)
    return data / everything * even


def _is_even(sample: list[str], separator: str) -> bool:
    """Whether the first row of data splits like the line above it and like the last row."""
    first = next((n for n, line in enumerate(sample) if _has_data(line, separator)), 0)
    rows = _data_rows(sample[first:], separator)
    widths = {len(_sample_cells(line, separator)) for line in sample[max(0, first - 1) : first + 1]}
    return len(widths) == 1 and sum(len(row) in widths for row in rows) >= 0.9 * len(rows)
