"""`program`, which takes the place of `jax.jit` for all that hcest compiles.

XLA's settings are given with each compilation, so the process and its other users of JAX are left
alone. They change only the speed, and one that the installed XLA does not know is left out.
Programs are kept between runs where `program_store` can tell that they are unchanged.
"""

import inspect
import os
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar, overload
from weakref import WeakSet

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from hcest import devices
from hcest import program_store as store
from hcest.arrays import NumpyArray
from hcest.backend import return_freed_memory

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

CPU_OPTIONS: dict[str, Any] = {
    # Up to JAX 0.10 an older code generator compiles small kernels in half the time.
    "xla_cpu_use_fusion_emitters": False,
    # Sums as short as ours are quicker in line than in a library.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Chains are the threads. To share one small loop among more of them costs more than it saves.
    # The second pass would store all the terms of a product before it sums them.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
}
# These passes take half of the time that XLA spends before the machine code, and make a program a
# tenth faster. That pays only if it runs for long.
COSTLY_PASSES = "while-loop-invariant-code-motion,simplify-while-loops"
# Each function keeps this many of its compiled forms.
MOST_IN_MEMORY = 64

with jax.core.eval_context():
    _NOT_TRACING = get_opaque_trace_state()


@cache
def _is_accepted(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(level: int | None = None) -> dict[str, Any]:
    """Those of our options that this XLA accepts, and that the user's XLA_FLAGS do not name.

    `level` is how much the machine code is optimised. None leaves that to JAX.
    """
    if not devices.on_cpu():
        return {}
    wanted, flags = dict(CPU_OPTIONS), os.environ.get("XLA_FLAGS", "")
    # Someone who has asked JAX not to optimise at all, as the tests do, gets that.
    unoptimised = jax.config.read("jax_disable_most_optimizations")
    if level is not None and not unoptimised:
        wanted["xla_backend_optimization_level"] = level
    if level is not None or unoptimised:
        wanted["xla_disable_hlo_passes"] += f",{COSTLY_PASSES}"
    return {n: value for n, value in wanted.items() if n not in flags and _is_accepted(n, value)}


class _Call(NamedTuple):
    """A call without its arrays. `static` holds the static arguments by position or name."""

    static: tuple[tuple[int | str, Any], ...]
    structure: Any
    kinds: tuple[Any, ...]

    def arguments(self, arrays: Sequence[Any]) -> tuple[list[Any], dict[str, Any]]:
        given = dict(self.static) | dict(jax.tree.unflatten(self.structure, arrays).items())
        positions = sorted(place for place in given if isinstance(place, int))
        return [given.pop(place) for place in positions], {str(n): v for n, v in given.items()}


_programs: "WeakSet[Program[Any, Any]]" = WeakSet()


@jax.jit
def _follow_clear_caches() -> None:
    """JAX runs this again only after `jax.clear_caches()`, which must free our programs too."""
    for each in list(_programs):
        each._compiled.clear()


class Program(Generic[Arguments, Result]):
    """A compiled function. Inside another, or under `vmap` or `grad`, it is a plain `jax.jit`."""

    def __init__(
        self, function: Callable[Arguments, Result], level: int | None, **static: Any
    ) -> None:
        update_wrapper(self, function)
        self._function, self._level = function, level
        self._nested = jax.jit(function, **static)
        self.trace = self._nested.trace
        named = [place for places in static.values() for place in np.ravel(places).tolist()]
        # A static argument may be given by its position or by its name.
        places = enumerate(inspect.signature(function).parameters) if named else ()
        self._static = {place for pair in places if set(pair) & set(named) for place in pair}
        self._compiled: dict[_Call, Callable[..., Result]] = {}
        self._lock = threading.RLock()
        _programs.add(self)

    def __call__(self, *arguments: Any, **keywords: Any) -> Result:
        call, arrays = self._split(arguments, keywords)
        is_traced = any(isinstance(array, jax.core.Tracer) for array in arrays)
        if (
            is_traced
            or get_opaque_trace_state() != _NOT_TRACING
            or getattr(jax.config, "jax_disable_jit", False)
        ):
            return self._nested(*arguments, **keywords)
        if compiled := self._compiled.get(call):
            return compiled(*arrays)
        return self._first_call(call, arrays)[1]

    def bound(self, *first: Any, like: NumpyArray) -> Callable[[NumpyArray], NumpyArray]:
        """The program as a function of its last argument alone, an array such as `like`.

        This is the cheapest way to call it, since the other arguments are looked at only once.
        """
        call, arrays = self._split((*first, like), {})
        compiled = self._compiled.get(call) or self._first_call(call, arrays)[0]
        run: Any = partial(compiled, *jax.device_put(arrays[:-1]))
        return lambda last: np.asarray(run(last))

    def _split(self, arguments: Sequence[Any], keywords: dict[str, Any]) -> tuple[_Call, list[Any]]:
        given: OrderedDict[Any, Any] = OrderedDict([*enumerate(arguments), *keywords.items()])
        static = tuple((place, given.pop(place)) for place in list(given) if place in self._static)
        arrays, structure = jax.tree.flatten(given)
        return _Call(static, structure, tuple(map(jax.typeof, arrays))), arrays

    def _first_call(self, call: _Call, arrays: list[Any]) -> tuple[Callable[..., Result], Result]:
        """The compiled function of the arrays, and its result. Other threads wait for it."""
        _follow_clear_caches.trace()
        with self._lock:
            if compiled := self._compiled.get(call):
                return compiled, compiled(*arrays)
            compiled, result = self._load_or_compile(call, arrays)
            if self._level is None:
                return_freed_memory()
            if len(self._compiled) >= MOST_IN_MEMORY:
                del self._compiled[next(iter(self._compiled))]
            self._compiled[call] = compiled
            return compiled, result

    def _load_or_compile(self, call: _Call, arrays: list[Any]) -> tuple[Any, Result]:
        path = self._path(call)
        if path and (content := store.read(path)) and (loaded := _tried(content, arrays)):
            return loaded

        def of_arrays(*arrays: Any) -> Result:
            arguments, keywords = call.arguments(arrays)
            return self._function(*arguments, **keywords)

        of_arrays.__name__ = getattr(self._function, "__name__", "program")
        compiled: Any = jax.jit(of_arrays, compiler_options=compiler_options(self._level))
        if path:
            compiled = compiled.lower(*arrays).compile()
            # What JAX has taken from its own cache packs without its code, so it is tried first.
            with suppress(pickle.PicklingError, AttributeError, TypeError, ValueError):
                if loaded := _tried(content := store.packed(compiled), arrays):
                    store.write(path, content)
                    return loaded
        return compiled, compiled(*arrays)

    def _path(self, call: _Call) -> Path | None:
        """The file for this program, if it can be kept between runs."""
        name = getattr(self._function, "__qualname__", "<")
        if "<" in name or devices.works_in_batches() or not (folder := store.folder()):
            return None
        options = CPU_OPTIONS, self._level
        key = store.key_of(self._function, call.arguments(call.kinds), options)
        return folder / f"{name}-{key}{store.SUFFIX}" if key else None

    def _cache_size(self) -> int:
        """How many programs have been compiled, under the name that `jax.jit` has for it."""
        return len(self._compiled)


def _tried(content: bytes, arrays: list[Any]) -> tuple[Any, Any] | None:
    """A packed program and its result, or None if it does not run."""
    try:
        compiled = store.unpacked(content)
        return compiled, jax.block_until_ready(compiled(*arrays))
    except jax.errors.JaxRuntimeError:
        return None


@overload
def program(
    function: Callable[Arguments, Result],
    *,
    static_argnums: int | Sequence[int] | None = None,
    static_argnames: str | Sequence[str] | None = None,
    brief: bool = False,
    instant: bool = False,
) -> Program[Arguments, Result]: ...
@overload
def program(
    *,
    static_argnums: int | Sequence[int] | None = None,
    static_argnames: str | Sequence[str] | None = None,
    brief: bool = False,
    instant: bool = False,
) -> Callable[[Callable[Arguments, Result]], Program[Arguments, Result]]: ...
def program(
    function: Any = None, *, brief: bool = False, instant: bool = False, **static: Any
) -> Any:
    """Compiles `function` at its first call, as `jax.jit` does, with hcest's options for XLA.

    Args:
        function: A pure function of arrays and of its static arguments.
        static_argnums, static_argnames: As for `jax.jit`.
        brief: Whether it runs for less than a few seconds in all. It is then optimised less, and
            so is compiled sooner.
        instant: Whether it runs for only milliseconds in all. It is then not optimised, and its
            loops take about ten times as long.
    """
    if function is None:
        return partial(program, brief=brief, instant=instant, **static)
    return Program(function, 0 if instant else 1 if brief else None, **static)
