"""Compiling a function of tiny arrays as a single CPU kernel.

XLA otherwise dispatches each of its several hundred operations on its own, which costs more than
their arithmetic. The mark that prevents this is a hint to the CPU compiler: results are the same
without it, and on other devices it is left out.
"""

import warnings
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.flatten_util import ravel_pytree

from hcest import devices
from hcest.errors import HcestWarning

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# These run in libraries, which a kernel cannot call. They also mark a model as too large to gain.
_NEEDS_RUNTIME = (
    "dot_general", "conv_general", "lu", "cholesky", "triangular_solve", "svd", "eig", "qr",
    "geqrf", "schur", "tridiagonal", "fft", "sort", "top_k", "scatter", "ffi_call",
    "pure_callback", "io_callback", "debug",
)  # fmt: skip
# Compile time grows faster than the number of operations.
MOST_OPERATIONS = 6000


def rarely_run(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, marked as a fallback whose size does not count towards `MOST_OPERATIONS`.

    Otherwise it could cost a model its kernel, and so slow down the points that never need it.
    """

    def fallback(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return function(*arguments, **keywords)

    fallback.__name__ = rarely_run.__name__
    return jax.jit(fallback)


def _operations(program: Jaxpr, with_fallbacks: bool = True) -> list[str]:
    names = []
    for operation in program.eqns:
        names.append(operation.primitive.name)
        if with_fallbacks or operation.params.get("name") != rarely_run.__name__:
            for inner in jaxprs_in_params(operation.params):
                names += _operations(inner, with_fallbacks)
    return names


def _mark(result: Result) -> Result:
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")


@cache
def _marks_compile() -> bool:
    """Whether XLA accepts the marks. It needs the flags of backend.py, set before JAX starts."""
    if not devices.on_cpu():
        return False
    long_sums = jax.jit(lambda a: (a * a).sum(axis=1))
    try:
        jax.jit(lambda a: _mark(long_sums(a))).lower(np.ones((128, 128))).compile()
    except jax.errors.JaxRuntimeError:
        warnings.warn(
            "JAX was started without hcest's XLA_FLAGS, so likelihoods will be several times "
            "slower. Import hcest before running any JAX operation.",
            HcestWarning,
            stacklevel=2,
        )
        return False
    return True


def one_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, to be called inside compiled code. Apply it outside any differentiation."""
    inner = jax.jit(function)

    @wraps(function)
    def marked(*arguments: Any, **keywords: Any) -> Any:
        traced, shapes = jax.make_jaxpr(lambda: inner(*arguments, **keywords), return_shape=True)()
        program, inputs = traced.jaxpr, traced.consts
        needs_runtime = any(name.startswith(_NEEDS_RUNTIME) for name in _operations(program))
        too_long = len(_operations(program, with_fallbacks=False)) > MOST_OPERATIONS
        # These are the arguments and closed-over values that the surrounding program computes.
        varying = {i: x for i, x in enumerate(inputs) if isinstance(x, jax.core.Tracer)}
        is_constant = not any(x.size for x in varying.values())
        if too_long or needs_runtime or is_constant or not _marks_compile():
            return inner(*arguments, **keywords)
        # XLA aborts the process on a kernel that ignores one of its inputs, so all go in as one.
        packed, unpack = ravel_pytree(varying)

        def kernel(packed: jax.Array) -> Result:
            known = dict(enumerate(inputs)) | unpack(packed)
            results = jax.core.eval_jaxpr(program, list(known.values()))
            # XLA cannot see that this is false, so even constant results use the one input.
            never = jnp.isnan(packed[0]) & (packed[0] > 0)
            results = [jnp.where(never, jnp.zeros_like(each), each) for each in results]
            return jax.tree.unflatten(jax.tree.structure(shapes), results)

        return _mark(jax.jit(kernel)(packed))

    return marked
