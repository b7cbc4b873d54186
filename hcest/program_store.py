"""Compiled programs on disk, so that a later run need not trace, lower or compile them.

A program's key is a hash of all that it depends on: its function and arguments, hcest's source, the
versions and settings of the libraries, and the processor. Only hcest's own code has a known meaning
without being run. So a program that involves any other, such as a model in a Python file, has no
key. It is traced in every run, and only JAX's own cache serves it.
"""

import dataclasses
import hashlib
import os
import pickle
import platform
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import Enum
from functools import cache, partial
from importlib import import_module
from pathlib import Path, PurePath
from types import FunctionType, MethodType
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

from hcest.arrays import NumpyArray
from hcest.backend import IMPORTED_AT, available_cores, cache_folder
from hcest.files import atomic_path

PACKAGE = Path(__file__).parent
SUFFIX = ".program"
MOST_BYTES = 500_000_000
_SIMPLE = (type(None), bool, int, float, complex, str, bytes, range, slice)
_CONTAINERS = (tuple, list, dict, set, frozenset)
# These settings of JAX do not change what it compiles, and differ between a command and Python.
_WITHOUT_EFFECT = ("cache", "jax_platforms", "async_dispatch")


class _Foreign(Exception):
    """An object whose meaning cannot be told from its contents."""


def folder() -> Path | None:
    """Where programs are kept, or None if they are not. JAX's own folder serves if it has one."""
    settings = jax.config.values
    if os.environ.get("HCEST_KEEP_PROGRAMS") == "0" or not settings["jax_enable_compilation_cache"]:
        return None
    named = settings["jax_compilation_cache_dir"]
    parent = Path(named).expanduser() if named and "://" not in named else cache_folder()
    return parent and parent / "programs"


def key_of(*contents: Any) -> str | None:
    """A hash of the contents and of their surroundings, or None if something in them is foreign."""
    if (source := _source()) is None:
        return None
    settings = {
        n: v for n, v in jax.config.values.items() if not any(w in n for w in _WITHOUT_EFFECT)
    }
    surroundings = source, _machine(), sorted(settings.items()), _flags()
    digest = hashlib.sha256(repr(surroundings).encode())
    # A .mod file's expressions are too deep for recursion, and share their parts.
    waiting: list[Any] = [contents]
    seen: dict[int, tuple[int, Any]] = {}
    try:
        while waiting:
            item = waiting.pop()
            if id(item) in seen:
                digest.update(f"again {seen[id(item)][0]};".encode())
                continue
            label, parts = _parts(item)
            if parts and type(item) is not tuple:
                seen[id(item)] = len(seen), item
            digest.update(f"{type(item).__qualname__} {label!r} {len(parts)};".encode())
            waiting += parts
    except _Foreign:
        return None
    return digest.hexdigest()


def _parts(item: Any) -> tuple[Any, list[Any]]:
    """What tells `item` from others of its type: a value to print, and the objects within it."""
    kind: Any = type(item)
    if kind in _SIMPLE or isinstance(item, PurePath | Enum | np.generic | jax.core.ShapedArray):
        return item, []
    if isinstance(item, np.ndarray | jax.Array) and item.dtype.kind in "biufc":
        return (item.dtype, item.shape, np.asarray(item).tobytes()), []
    if kind in _CONTAINERS or (isinstance(item, tuple) and _is_ours(kind)):
        members: Iterable[Any] = sorted(item, key=repr) if kind in (set, frozenset) else item
        return kind.__module__, list(item.items() if kind is dict else members)
    if isinstance(item, partial):
        return None, [item.func, item.args, item.keywords]
    if kind is MethodType:
        return None, [item.__func__, item.__self__]
    if kind is FunctionType and Path(item.__code__.co_filename).is_relative_to(PACKAGE):
        place = item.__module__, item.__code__.co_qualname, list(item.__code__.co_positions())
        return place, [item.__defaults__, item.__kwdefaults__, _closed_over(item)]
    if isinstance(item, type) and _is_ours(item):
        return (item.__module__, item.__qualname__), []
    if _is_ours(kind) and dataclasses.is_dataclass(item):
        return kind.__module__, [getattr(item, field.name) for field in dataclasses.fields(item)]
    if _is_ours(kind) and hasattr(item, "__dict__"):
        return kind.__module__, [getattr(item, "__wrapped__", vars(item))]
    if kind.__module__.startswith("pandas") and kind.__name__ == "Period":
        return item, []
    raise _Foreign


def _closed_over(function: FunctionType) -> list[Any]:
    try:
        return [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError as error:  # A variable has no value yet.
        raise _Foreign from error


@cache
def _is_ours(kind: type) -> bool:
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return file is not None and Path(file).is_relative_to(PACKAGE)


def _source() -> str | None:
    """A hash of hcest's source, or None if that has changed under this process."""
    files = _files_in(PACKAGE)
    with suppress(OSError):
        if files and not any(IMPORTED_AT < file.stat().st_mtime <= time.time() for file in files):
            return _hash_of(files)
    return None


@cache
def _files_in(package: Path) -> tuple[Path, ...]:
    return tuple(sorted(package.rglob("*.py")))


@cache
def _hash_of(files: tuple[Path, ...]) -> str:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


@cache
def _machine() -> tuple[Any, ...]:
    versions = [import_module(name).__version__ for name in ("jax", "jaxlib", "numpy", "scipy")]
    processor = platform.machine(), platform.node(), available_cores()
    features = []
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        features = sorted({line for line in lines if line.startswith(("flags", "Features"))})
    return sys.version, versions, processor, features


def _flags() -> str:
    """XLA_FLAGS, which may name a file of flags."""
    flags = os.environ.get("XLA_FLAGS", "")
    with suppress(OSError, ValueError):
        return Path(flags).read_text(encoding="utf-8")
    return flags


def kept_vector(function: Callable[..., NumpyArray], *arguments: Any) -> NumpyArray:
    """The vector of floats that one of hcest's pure functions returns, kept as a program is."""
    if not ((parent := folder()) and (key := key_of(function, arguments))):
        return function(*arguments)
    path = parent / f"{function.__name__}-{key}{SUFFIX}"
    if (content := read(path)) is None:
        write(path, content := np.asarray(function(*arguments), float).tobytes())
    return np.frombuffer(content)


def packed(compiled: Compiled) -> bytes:
    return pickle.dumps(serialize(compiled))


def unpacked(content: bytes) -> Compiled:
    if b"lapack_" in content:
        # JAX connects to LAPACK when it first lowers a call of it, and crashes on an earlier one.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
    return deserialize_and_load(*pickle.loads(content))


def read(path: Path) -> bytes | None:
    """What `write` stored, or None if the file is missing or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            with suppress(OSError):
                path.touch()
            return stored[32:]
    return None


def write(path: Path, content: bytes) -> None:
    """Stores it if the disk allows, and drops the longest unused programs beyond `MOST_BYTES`."""
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_path(path) as partial_path:
            partial_path.write_bytes(hashlib.sha256(content).digest() + content)
        files = {file: file.stat() for file in path.parent.glob(f"*{SUFFIX}")}
        total = 0
        for file in sorted(files, key=lambda file: -files[file].st_mtime):
            total += files[file].st_size
            if total > MOST_BYTES:
                file.unlink(missing_ok=True)
