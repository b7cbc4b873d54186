"""Setting a user's words and TeX symbols: measuring them, wrapping them, and drawing symbols.

Text is never read as TeX, so a dollar sign stays a dollar sign. A symbol enters a text only through
`symbol`, which puts it between two marks that no file uses.
"""

import functools
import re

from markupsafe import Markup
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import TextPath, text_to_path

POINTS_PER_INCH = 72
# A formula wider than this many times the font's size is too wide to name a panel.
WIDEST_SYMBOL = 10

# Unicode keeps these two code points for use inside programs.
_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
_SYMBOL = f"{_OPEN}[^{_CLOSE}]*{_CLOSE}"
_WORD = re.compile(rf"(?:{_SYMBOL}|\S)+")
_LETTER = re.compile(f"{_SYMBOL}|.")
_PATH_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}


@functools.lru_cache(maxsize=4096)
def _size(markup: str, is_math: bool) -> tuple[float, float, float]:
    """The width, height and descent of one line, in units of the font's size."""
    font = FontProperties(size=1)
    return text_to_path.get_text_width_height_descent(markup, font, is_math)


def can_draw(tex: str) -> bool:
    """Whether Matplotlib's subset of TeX covers the formula, and it is short enough for a name."""
    if not tex.strip() or set(tex) & {"$", "\n", _OPEN, _CLOSE} or tex.endswith("\\"):
        return False
    try:
        return 0 < _size(f"${tex}$", True)[0] <= WIDEST_SYMBOL
    except (ValueError, RecursionError):
        return False


def symbol(tex: str) -> str:
    """The formula as a part of a figure's text, or nothing if it cannot be drawn."""
    return f"{_OPEN}{tex}{_CLOSE}" if can_draw(tex) else ""


def _as_mathtext(text: str) -> str:
    return re.sub(f"[{_OPEN}{_CLOSE}]", "$", text.replace("$", r"\$"))


def width(text: str, size: float) -> float:
    """Of the longest line, in inches, at a font size in points."""
    lines = (
        _size(_as_mathtext(line), True) if _OPEN in line else _size(line, False)
        for line in text.split("\n")
    )
    return max(line[0] for line in lines) * size / POINTS_PER_INCH


def wrap(text: str, room: float, size: float, most_lines: int = 3) -> str:
    """Breaks a text into lines of at most `room` inches. What is left over becomes an ellipsis.

    A word that is too long is broken after an underscore, a comma or an opening bracket if it has
    one. A symbol is never broken.
    """
    if width(text, size) <= room:
        return text
    lines: list[str] = []
    for word in _WORD.findall(text):
        for place, piece in enumerate(_pieces(word, room, size)):
            joined = "".join([*lines[-1:], " " * (place == 0), piece])
            if lines and width(joined, size) <= room:
                lines[-1] = joined
            elif len(lines) < most_lines:
                lines.append(piece)
            else:
                kept = _LETTER.findall(lines.pop())
                while kept and width("".join(kept) + "…", size) > room:
                    kept.pop()
                return "\n".join([*lines, "".join(kept) + "…"])
    return "\n".join(lines)


def _pieces(word: str, room: float, size: float) -> list[str]:
    if width(word, size) <= room:
        return [word]
    parts = re.findall(rf"(?:{_SYMBOL}|[^_,\[])+[_,\[]*|[_,\[]+", word)
    return [
        piece
        for part in parts
        for piece in ([part] if width(part, size) <= room else _LETTER.findall(part))
    ]


def draw_symbols(text: Text) -> bool:
    """Hands any symbols in a figure's text to Matplotlib, and says whether there were some."""
    if found := _OPEN in text.get_text():
        text.set(text=_as_mathtext(text.get_text()), parse_math=True)
    return found


class Symbol(str):
    """TeX in a table's cell. A page draws it as an outline, which needs no font or script.

    TeX that cannot be drawn is shown as it was written.
    """

    def __html__(self) -> Markup:
        if not can_draw(self):
            return Markup("{}").format(str(self))
        outline = TextPath((0, 0), f"${self}$", size=100)
        steps = "".join(
            _PATH_COMMANDS[code] + " ".join(f"{number:.1f}" for number in points)
            for points, code in outline.iter_segments(simplify=False)
            if code in _PATH_COMMANDS
        )
        left, bottom, across, up = outline.get_extents().padded(2).bounds
        return Markup(
            f'<svg role="img" aria-label="{{}}" viewBox="{left:.0f} {-bottom - up:.0f} '
            f'{across:.0f} {up:.0f}" style="height: {up / 100:.2f}em; vertical-align: '
            f'{bottom / 100:.2f}em"><path transform="scale(1 -1)" d="{steps}"/></svg>'
        ).format(str(self))
