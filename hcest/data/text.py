"""From a path to bytes, and from bytes to text in whichever encoding they were saved."""

import codecs
import difflib
import re
from pathlib import Path

from hcest.data import limits
from hcest.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
GUESSED_ENCODINGS = ("cp1252", "latin-1")
# Western text often is valid Shift JIS (cp932) too, but then it has no run of Japanese syllables.
_KANA = re.compile("[\u3041-\u30fc]{3}")


def read_text(path: str | Path) -> str:
    """A text file's content, with newlines as "\\n" and no byte-order mark."""
    content = read_bytes(path, limits.TEXT_BYTES)
    try:
        return decode(content, detect_encoding(content))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_bytes(path: str | Path, limit: int) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file '{path}'. {_nearest_file(Path(path))}") from None
    except IsADirectoryError:
        raise InputError(f"'{path}' is a folder. Name a file in it.") from None
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot open '{path}': {reason}. Check the path and its permissions."
        ) from None
    limits.check_size(f"'{path}'", len(content), limit)
    return content


def _nearest_file(path: Path) -> str:
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        names = []
    nearest = difflib.get_close_matches(path.name, names, n=1, cutoff=0.75)
    return f"Did you mean '{path.parent / nearest[0]}'?" if nearest else "Check the path."


def detect_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, wide encodings show by where the zero bytes of Latin text fall.
    head = content[:4000]
    zeros = [head[offset::4].count(0) > len(head) / 8 for offset in range(4)]
    wide = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))
    if wide:
        return wide
    for encoding in ("utf-8", "cp932", "cp1252"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding != "cp932" or _KANA.search(text):
            return encoding
    return "latin-1"


def decode(content: bytes, encoding: str) -> str:
    try:
        text = content.decode(encoding)
    except UnicodeError as error:
        place = f" at byte {error.start:,}" if isinstance(error, UnicodeDecodeError) else ""
        raise InputError(f"The text is not valid {encoding}{place}. Save it as UTF-8.") from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # DOS programs end a file with Ctrl-Z
    if "\x00" in text:
        raise InputError("This is not a text file. Check that it is the right one.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
