"""Writing a file so that a crash leaves either the old one or the new one."""

import errno
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep
from typing import Any

# The seconds to wait, in turn, for another program on Windows to let go of a file.
RENAME_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary name beside `path`, with its suffix, that becomes `path` on success."""
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        rename(partial, path)
    finally:
        # A failure to tidy up must not hide the reason why the file was not written.
        with suppress(OSError):
            partial.unlink()


def rename(source: Path, target: Path) -> None:
    """Moves a file or a folder in one step, replacing any file at `target`.

    Windows refuses while another program has either of them open. Virus scanners and search
    indexers open every new file for a moment, so there the move is tried several times.
    """
    if sys.platform != "win32":
        source.replace(target)
        return
    for wait in (0, *RENAME_WAITS):
        sleep(wait)
        with suppress(PermissionError):
            source.replace(target)
            return
    reason = "The file is read-only, or open in another program such as Excel, which you must close"
    raise PermissionError(errno.EACCES, reason, str(target))


def write_text(path: Path, text: str) -> None:
    """Writes UTF-8 with the text's own line ends, so that every system writes the same bytes."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def to_json(content: Any) -> str:
    """Strict JSON: arrays become lists, and a number that is not finite becomes null."""
    return json.dumps(_plain(content), indent=1, allow_nan=False) + "\n"


def _plain(content: Any) -> Any:
    if hasattr(content, "tolist"):
        content = content.tolist()
    if isinstance(content, dict):
        return {str(key): _plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_plain(value) for value in content]
    if isinstance(content, float) and not math.isfinite(content):
        return None
    return content
