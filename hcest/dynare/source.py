"""Text that remembers the file and line from which each of its characters came."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate, chain
from pathlib import Path
from typing import NamedTuple

from hcest.data import read_text
from hcest.errors import InputError


class ModError(InputError):
    """An `InputError` that already names its file and line."""


class Place(NamedTuple):
    file: Path
    line: int
    column: int | None = None

    def __str__(self) -> str:
        column = f", column {self.column}" if self.column else ""
        return f"{self.file}, line {self.line}{column}"

    def error(self, reason: object) -> ModError:
        return ModError(f"{self}: {reason}")


class Line(NamedTuple):
    text: str
    place: Place


@contextmanager
def errors_located_at(place: Place) -> Iterator[None]:
    """Gives this place to any input error that has none."""
    try:
        yield
    except ModError:
        raise
    except InputError as error:
        raise place.error(error) from None


def read_lines(path: Path) -> list[Line]:
    lines = read_text(path).split("\n")
    return [Line(text, Place(path, number)) for number, text in enumerate(lines, 1)]


def existing_file(folders: Sequence[Path], *names: str, any_case: bool = False) -> Path | None:
    """The first regular file of one of these names; a pipe or a device would never end.

    `any_case` is for names that were written on Windows or macOS, where case does not matter.
    """
    paths = [folder / name.replace("\\", "/") for folder in folders for name in names]
    for path in chain(paths, *(map(_in_other_cases, paths) if any_case else ())):
        with suppress(OSError):
            if path.is_file():
                return path
    return None


def _in_other_cases(path: Path) -> Iterator[Path]:
    with suppress(OSError, ValueError):
        yield from sorted(
            other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()
        )


class Source:
    def __init__(self, lines: Sequence[Line]) -> None:
        self.text = "".join(f"{line.text}\n" for line in lines)
        self._lines = lines
        self._starts = [0, *accumulate(len(line.text) + 1 for line in lines)][:-1]

    def place(self, offset: int) -> Place:
        index = bisect_right(self._starts, offset) - 1
        return self._lines[index].place._replace(column=offset - self._starts[index] + 1)


class Statement(NamedTuple):
    """One statement without its semicolon. Its comments are blanks, so offsets still hold."""

    source: Source
    start: int
    text: str

    @property
    def place(self) -> Place:
        return self.at(0)._replace(column=None)

    def at(self, offset: int) -> Place:
        return self.source.place(self.start + offset)
