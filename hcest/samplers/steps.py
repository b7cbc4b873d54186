"""How a sampler hands out its work, without knowing of files, threads or progress bars."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeAlias, TypeVar, get_type_hints

import jax
import numpy as np

from hcest.arrays import NumpyArray

Arrays: TypeAlias = dict[str, NumpyArray]
Item = TypeVar("Item")
Result = TypeVar("Result")


class SamplerError(RuntimeError):
    """A sampler cannot start. The message says why and what to try."""


class StepRunner:
    """Runs a sampler's steps in turn. The one in `hcest.runs` adds threads and a checkpoint.

    A sampler is an ordinary procedure whose costly parts are steps. A step's result may depend
    only on the seed, the settings and earlier steps, and should take seconds, not minutes. A run
    resumes by going through the procedure again, with the finished steps read from disk.
    """

    def step(self, name: str, work: Callable[[], dict[str, Any]], units: float = 0) -> Arrays:
        """The result of `work`, as NumPy arrays. `name` is unique in the run and names the step's
        file, so it must never change. `units` is the step's share of the current stage."""
        return {key: np.asarray(value) for key, value in jax.device_get(work()).items()}

    def record(
        self, kind: type[Result], name: str, work: Callable[[], Result], units: float = 0
    ) -> Result:
        """A step whose result is a named tuple of that `kind`."""
        return from_arrays(kind, self.step(name, lambda: to_arrays(work()), units))

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Does `work` on every item, perhaps at the same time. The work may take steps."""
        return [work(item) for item in items]

    def stage(self, label: str, units: float) -> None:
        """Announces work of that many units."""

    def note(self, message: str) -> None:
        """Tells the user something that the run's summary should keep, such as a repair."""


class RenamedSteps(StepRunner):
    """Puts a prefix before the names of steps, so that one run can go through a procedure twice."""

    def __init__(self, runner: StepRunner, prefix: str) -> None:
        self._runner, self._prefix = runner, prefix

    def step(self, name: str, work: Callable[[], dict[str, Any]], units: float = 0) -> Arrays:
        return self._runner.step(self._prefix + name, work, units)

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return self._runner.each(work, items)

    def stage(self, label: str, units: float) -> None:
        self._runner.stage(label, units)

    def note(self, message: str) -> None:
        self._runner.note(message)


class StoredAs(NamedTuple):
    """Annotates a record's field whose key in checkpoints differs from its name."""

    key: str


@cache
def _stored_fields(kind: Any) -> list[tuple[str, str, Any]]:
    fields = []
    for name, hint in get_type_hints(kind, include_extras=True).items():
        keys = [m.key for m in getattr(hint, "__metadata__", ()) if isinstance(m, StoredAs)]
        fields.append((name, keys[0] if keys else name, get_type_hints(kind)[name]))
    return fields


def to_arrays(record: Any, prefix: str = "") -> Arrays:
    """A named tuple as a checkpoint stores it. The fields of nested tuples join the outer ones."""
    arrays: Arrays = {}
    for (_, key, hint), value in zip(_stored_fields(record.__class__), record, strict=True):
        nested = hasattr(hint, "_fields")
        arrays |= to_arrays(value, prefix) if nested else {prefix + key: np.asarray(value)}
    return arrays


def from_arrays(kind: Callable[..., Result], arrays: Arrays, prefix: str = "") -> Result:
    """The inverse of `to_arrays`. A field that an earlier release did not store has its default."""
    values = {}
    for name, key, hint in _stored_fields(kind):
        if hasattr(hint, "_fields"):
            values[name] = from_arrays(hint, arrays, prefix)
        elif (stored := arrays.get(prefix + key)) is not None:
            values[name] = hint(stored) if hint in (bool, int, float) else stored
    return kind(**values)


def stack_arrays(rows: Sequence[Mapping[str, Any]]) -> Arrays:
    return {key: np.stack([row[key] for row in rows]) for key in rows[0]}


def one_of(results: Callable[[], Sequence[Result]], place: int) -> Result:
    """The work of one step, where several steps share a computation that `results` caches."""
    return results()[place]
