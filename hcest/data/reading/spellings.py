"""The ways in which one cell can spell a period, or a part of one."""

import re
from functools import lru_cache
from typing import NamedTuple

from hcest.data.reading.numbers import Cell, is_number
from hcest.data.reading.vocabulary import plain


class Stamp(NamedTuple):
    """A period as far as its own cell tells. A year under 100 still lacks its century.

    `kind` is Y, Q, M or D; m for a month that may stand for its quarter (Mar 1964); n for a year
    and a number (1964:1); ? for three numbers in an order yet unknown, kept as written; and H or
    W for half-years and weeks. A quarter or month that stands alone has the year NO_YEAR.
    """

    kind: str
    year: int
    part: int = 0
    day: int = 0


NO_YEAR = -1
YEARS = range(1000, 3000)

_MONTH_NAMES = (
    "january januar janvier janv enero ene gennaio gen janeiro januari janner",
    "february februar fevrier fevr fev febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mag maio mei maj",
    "june juni juin junio giugno giu junho",
    "july juli juillet juil julio luglio lug julho",
    "august aout agosto ago augustus augusti",
    "september sept septembre septiembre settembre set setembro",
    "october oktober okt octobre octubre ottobre ott outubro out",
    "november novembre noviembre novembro",
    "december dezember dez decembre diciembre dic dicembre dezembro",
)
_WORDS: dict[str, tuple[str, int]] = {
    name: ("N", number)
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in (names[:3], *names.split())
}
for _letter, _names in {
    "Q": "q qtr quarter quartal vj t tr trim trimestre k kv kw kvartal kwartaal 季度 분기 кв",
    "M": "m mm 月 月期 월",
    "H": "h s half semester",
    "W": "w",
    "": "st nd rd th er e eme o of de to bis yr fy cy 年 年度 日 期 第 年第 년 일 monday tuesday "
    "wednesday thursday friday saturday sunday mon tue wed thu fri sat sun",
}.items():
    _WORDS |= dict.fromkeys(_names.split(), (_letter, 0))
_WORDS |= {roman: ("R", number) for number, roman in enumerate(("i", "ii", "iii", "iv"), 1)}

_TIME_OF_DAY = re.compile(
    r"(?<=\d\d)[t ]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d*)?$"
)
_FLAG = re.compile(r"(?: ?[(\[][\w ]{1,12}[)\]]| ?\*+|jj00|(?:(?<=\d)| )[pr])$")
_TOKEN = re.compile(r"[0-9]+|[qt](?=(?:iv|i{1,3})\b)|[^\W\d_]+|[^-\s.,:/_'–—−‐~〜°]")  # noqa: RUF001

# A shape has Y for a year, n for a short number and the letters above. Each is given the kind of
# period that it spells, and the positions of its year, its part of the year and its day.
_SHAPES: dict[str, tuple[str, tuple[int, ...]]] = {
    shape: (kind, tuple(map(int, positions)))
    for kind, shapes in {
        "Y": "Y:0",
        "Q": "YQn:02 QnY:21 nQY:20 YnQ:01 Qnn:21 YR:01 RY:10 YQR:02 QRY:21 RQY:20 YRQ:01",
        "M": "YMn:02 MnY:21 YnM:01",
        "m": "NY:10 YN:01 Nn:10 nN:01",
        "n": "Yn:01 nY:10",
        "D": "Ynn:012 YNn:012 nNY:210 NnY:201 nNn:210 Nnn:201 YnMn:013",
        "?": "nnY:012 nnn:012",
        "H": "YHn:02 HnY:21",
        "W": "YWn:02",
    }.items()
    for shape, positions in (entry.split(":") for entry in shapes.split())
}
_PARTS = {"Qn": "Q", "nQ": "Q", "R": "Q", "QR": "Q", "RQ": "Q", "Mn": "M", "nM": "M", "N": "m"}
# Ranges of months, such as Jan-Mar 1964 and 4-6, with the positions of the year, the first month
# and the last. The position -1 stands for no year.
_RANGES = {
    shape: positions
    for shapes, positions in {
        "NN nn nnM": (-1, 0, 1),
        "nMnM": (-1, 0, 2),
        "NNY NNn": (2, 0, 1),
        "YNN nNN YnnM": (0, 1, 2),
        "YnMnM": (0, 1, 3),
    }.items()
    for shape in shapes.split()
}
_PARTS_IN_A_YEAR = {"Q": 4, "M": 13, "m": 12, "H": 2}  # the BLS's M13 is the year's average


def stamp(cell: Cell) -> Stamp | None:
    """The period in a cell. Bare numbers are not read here: only their column can tell."""
    if not isinstance(cell, str) or not 0 < len(cell) <= 40:
        return None
    return _stamp(cell)


@lru_cache(maxsize=16384)
def _stamp(cell: str) -> Stamp | None:
    if is_number(cell):
        return None
    shape, values, lengths = "", [], []
    for token in _TOKEN.findall(_FLAG.sub("", _TIME_OF_DAY.sub("", plain(cell)))):
        if token.isascii() and token.isdigit():
            if len(token) > 2 and not (len(token) == 4 and int(token) in YEARS):
                return None
            letter, value = "Y" if len(token) == 4 else "n", int(token)
        elif token in _WORDS:
            letter, value = _WORDS[token]
        else:
            return None
        if letter:
            shape += letter
            values.append(value)
            lengths.append(len(token))
    found = _from_shape(shape, values, lengths)
    if found and not 1 <= found.part <= _PARTS_IN_A_YEAR.get(found.kind, 99):
        return found if found.kind in "Yn" else None
    return Stamp("Y", found.year) if found and found.kind == "M" and found.part == 13 else found


def month_range(year: int, first: int, last: int) -> Stamp | None:
    """The calendar quarter, or the year, that runs from the month `first` to the month `last`."""
    if last in (3, 6, 9, 12) and first == last - 2:
        return Stamp("Q", year, last // 3)
    return Stamp("Y", year) if (first, last) == (1, 12) else None


def _from_shape(shape: str, values: list[int], lengths: list[int]) -> Stamp | None:
    if shape in _PARTS:
        return Stamp(_PARTS[shape], NO_YEAR, max(values))
    if shape == "nQn":  # 64Q1 or 1Q64
        year, part = (0, 2) if lengths[0] == 2 else (2, 0)
        return Stamp("Q", values[year], values[part]) if lengths[year] == 2 else None
    if shape in _RANGES:
        year, first, last = ([*values, NO_YEAR][position] for position in _RANGES[shape])
        return month_range(year, first, last)
    if shape not in _SHAPES or (shape == "nnn" and max(lengths[0], lengths[2]) < 2):
        return None
    kind, positions = _SHAPES[shape]
    return Stamp(kind, *(values[position] for position in positions))
