"""A run's finished steps on disk, and the lock that keeps a second run out of its folder."""

import errno
import json
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hcest.errors import HcestWarning, InputError
from hcest.files import atomic_path, to_json, write_text
from hcest.runs.stored import FORMAT_VERSION, read_versioned_json
from hcest.samplers.steps import Arrays

LOCK = ".lock"
# The file managers of macOS and Windows leave their own files in any folder that they show.
_NOT_CONTENT = (LOCK, ".DS_Store", "desktop.ini", "Thumbs.db")
# Some network and cluster file systems have no locks, and answer with one of these.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def check_free(folder: Path, remedy: str = "Choose another folder, or delete this one.") -> None:
    """Refuses a folder that holds anything which a run could overwrite."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder. Choose another name.")
    if folder.exists() and any(path.name not in _NOT_CONTENT for path in folder.iterdir()):
        raise InputError(f"{folder} is not empty, and nothing is overwritten unasked. {remedy}")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps other runs out of `folder`. The lock ends with the process, however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LOCK).open("ab") as handle, ExitStack() as stack:
        try:
            stack.enter_context(_system_lock(handle.fileno()))
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            warnings.warn(
                f"The file system of {folder} has no locks, so hcest cannot keep a second run out "
                "of that folder. Do not start one.",
                HcestWarning,
                stacklevel=1,
            )
        yield


@contextmanager
def _system_lock(descriptor: int) -> Iterator[None]:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        try:
            yield
        finally:
            # Windows may keep the lock for a while after the file is closed.
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


class DamagedStep(Exception):
    """A step's file cannot be read. The message is its path."""


class Checkpoint:
    """`checkpoint/run.json` says what is being run; each step is one `.npz` file beside it."""

    def __init__(self, folder: Path, identity: dict[str, Any], resume: bool) -> None:
        """The caller must hold the lock on `folder`."""
        self.folder = folder / "checkpoint"
        identity = json.loads(to_json(identity))
        path = self.folder / "run.json"
        if resume:
            for partial in folder.rglob(".partial-*"):
                partial.unlink()
            if self.folder.is_dir() and not any(self.folder.iterdir()):
                self.folder.rmdir()
        if resume and path.exists():
            if changes := differences(read_versioned_json(path)["run"], identity):
                raise InputError(
                    f"Cannot resume the run in {folder}, because {'; '.join(changes)}. Restore "
                    "that, or start a new run in another folder."
                )
            return
        if resume:
            check_free(folder, "It has no checkpoint to resume from; choose another folder.")
        check_free(folder, "Add --resume to continue that run, or choose another folder.")
        self.folder.mkdir()
        write_text(path, to_json({"format_version": FORMAT_VERSION, "run": identity}))

    def discard_if_unused(self, *_: object) -> None:
        """Leaves the folder of a run that was refused free for the corrected run."""
        if [path.name for path in self.folder.iterdir()] == ["run.json"]:
            (self.folder / "run.json").unlink()
            self.folder.rmdir()

    def read(self, name: str) -> Arrays | None:
        """Returns a saved step, or None if it has not been done."""
        path = self.folder / f"{name}.npz"
        if not path.exists():
            return None
        try:
            with path.open("rb") as handle, np.load(handle, allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile) as error:
            raise DamagedStep(str(path)) from error

    def write(self, name: str, record: Arrays) -> None:
        with atomic_path(self.folder / f"{name}.npz") as partial:
            np.savez(partial, allow_pickle=False, **record)


def differences(before: dict[str, Any], now: dict[str, Any], path: str = "") -> list[str]:
    """Says in words how two nested descriptions of a run differ."""
    changes = []
    for key in {**before, **now}:
        old, new = before.get(key), now.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            changes += differences(old, new, f"{path}{key}.")
        elif old != new and key == "fingerprint":
            changes.append("the observed data have changed")
        elif old != new:
            changes.append(f"{path}{key} was {old} and is now {new}")
    return changes
