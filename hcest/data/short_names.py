"""Shortening long names for display, so that different names still look different."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

_CUT = "..."
# Names may differ in several places, each of which takes one round to bring into view.
_ROUNDS = 4


def shortened(names: Sequence[str], width: int) -> list[str]:
    """Each name in at most `width` characters, unless only a longer one tells it from the others.

    A long name loses its middle. Where names would then look alike, they keep the part in which
    they first differ instead of their end.
    """
    head = width // 2
    tail = width - head - len(_CUT)
    short = {n: n if len(n) <= width else n[:head] + _CUT + n[len(n) - tail :] for n in names}
    for _ in range(_ROUNDS):
        for group in _look_alikes(short):
            letters = zip(*group, strict=False)
            shared = sum(1 for _ in takewhile(lambda each: len(set(each)) == 1, letters))
            short |= {name: _around(name, shared, width) for name in group}
    counts = Counter(short.values())
    return [short[name] if counts[short[name]] == 1 else name for name in names]


def _look_alikes(short: dict[str, str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for name, text in short.items():
        groups.setdefault(text, []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def _around(name: str, position: int, width: int) -> str:
    """The start of the name, and then as much as fits from the word that holds `position`."""
    if len(name) <= width:
        return name
    head = width // 4
    start = max(name.rfind(" ", 0, position) + 1, position - head)
    text = name[:head] + _CUT + name[start:] if start > head + len(_CUT) else name
    return text if len(text) <= width else text[: width - len(_CUT)] + _CUT
