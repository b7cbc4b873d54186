"""`program`, which takes the place of `jax.jit` for all that hcest compiles.

XLA's settings are given with each compilation, so the process and its other users of JAX are left
alone. They change only the speed, and one that the installed XLA does not know is left out.
"""

import os
from collections.abc import Callable, Sequence
from functools import cache, partial, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar, overload

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from hcest import devices
from hcest.arrays import NumpyArray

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
BRIEF_OPTIONS: dict[str, Any] = {"xla_backend_optimization_level": 1}

with jax.core.eval_context():
    _NOT_TRACING = get_opaque_trace_state()


@cache
def _is_accepted(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(brief: bool = False) -> dict[str, Any]:
    """Those of our options that this XLA accepts, and that the user's XLA_FLAGS do not name."""
    if not devices.on_cpu():
        return {}
    # Someone who has asked JAX to optimise less still, as the tests do, gets that.
    brief &= not jax.config.read("jax_disable_most_optimizations")
    wanted, flags = CPU_OPTIONS | (BRIEF_OPTIONS if brief else {}), os.environ.get("XLA_FLAGS", "")
    return {n: value for n, value in wanted.items() if n not in flags and _is_accepted(n, value)}


class Program(Generic[Arguments, Result]):
    """A compiled function. Inside another, or under `vmap` or `grad`, it is a plain `jax.jit`."""

    def __init__(self, function: Callable[Arguments, Result], brief: bool, **static: Any) -> None:
        update_wrapper(self, function)
        self._brief = brief
        self._jit = partial(jax.jit, function, **static)
        self._nested = self._jit()
        self._outermost: Any = None
        self.trace = self._nested.trace

    def __call__(self, *arguments: Any, **keywords: Any) -> Result:
        if get_opaque_trace_state() != _NOT_TRACING:
            return self._nested(*arguments, **keywords)
        if self._outermost is None:
            self._outermost = self._jit(compiler_options=compiler_options(self._brief))
        return self._outermost(*arguments, **keywords)

    def bound(self, *first: Any, like: NumpyArray) -> Callable[[NumpyArray], NumpyArray]:
        """The program as a function of its last argument alone, an array such as `like`."""
        first = jax.device_put(first)
        self(*first, like)
        return lambda last: np.asarray(self._outermost(*first, last))

    def _cache_size(self) -> int:
        """How many programs have been compiled, under the name that `jax.jit` has for it."""
        return self._outermost._cache_size() if self._outermost else 0


@overload
def program(
    function: Callable[Arguments, Result],
    *,
    static_argnums: int | Sequence[int] | None = None,
    static_argnames: str | Sequence[str] | None = None,
    brief: bool = False,
) -> Program[Arguments, Result]: ...
@overload
def program(
    *,
    static_argnums: int | Sequence[int] | None = None,
    static_argnames: str | Sequence[str] | None = None,
    brief: bool = False,
) -> Callable[[Callable[Arguments, Result]], Program[Arguments, Result]]: ...
def program(function: Any = None, *, brief: bool = False, **static: Any) -> Any:
    """Compiles `function` at its first call, as `jax.jit` does, with hcest's options for XLA.

    Args:
        function: A pure function of arrays and of its static arguments.
        static_argnums, static_argnames: As for `jax.jit`.
        brief: Whether it runs for less than a few seconds in all. It is then optimised less, and
            so is compiled sooner.
    """
    if function is None:
        return partial(program, brief=brief, **static)
    return Program(function, brief, **static)
