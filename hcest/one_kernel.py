"""Compiling a function of tiny arrays as a single CPU kernel.

XLA otherwise dispatches each of its several hundred operations on its own, which costs more than
their arithmetic. The mark that prevents this is a hint to the CPU compiler: results are the same
without it, and on other devices it is left out.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxprs_in_params
from jax.flatten_util import ravel_pytree

from hcest import devices
from hcest.arrays import Array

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
# From this many terms on, XLA hands a sum or a maximum to a library, unless an option forbids it.
# Our options do not reach a caller's own `jax.jit`, so we write these in forms that it passes over.
LONG_REDUCTION = 4096
_IN_LINE: dict[str, tuple[float, Callable[[Array, Array], Array]]] = {
    "reduce_sum": (0.0, lambda a, b: a - lax.neg(b)),
    "reduce_max": (-np.inf, lambda a, b: -lax.min(-a, -b)),
    "reduce_min": (np.inf, lambda a, b: -lax.max(-a, -b)),
}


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


@partial(jax.jit, static_argnums=(1, 2))
def reduce_in_line(terms: Array, name: str, axes: tuple[int, ...]) -> Array:
    """JAX's primitive of that name, in the form that a kernel can hold at any length."""
    start, combine = _IN_LINE[name]
    return lax.reduce(terms, np.array(start, terms.dtype), combine, axes)


def _without_libraries(part: Any) -> Any:
    """A traced program, or any part of one, with its long reductions in line."""
    if isinstance(part, JaxprEqn):
        name = part.primitive.name
        if name in _IN_LINE:
            terms: Any = part.invars[0].aval
            if terms.size >= LONG_REDUCTION and jnp.issubdtype(terms.dtype, jnp.floating):
                trace = jax.make_jaxpr(reduce_in_line, static_argnums=(1, 2))
                (call,) = trace(terms, name, tuple(part.params["axes"])).eqns
                return call.replace(invars=part.invars, outvars=part.outvars)
        params = _without_libraries(list(part.params.values()))
        if all(new is old for new, old in zip(params, part.params.values(), strict=True)):
            return part
        return part.replace(params=dict(zip(part.params, params, strict=True)))
    # Parts that do not change stay the same objects, so that JAX lowers each only once.
    if isinstance(part, Jaxpr):
        operations = _without_libraries(part.eqns)
        return part if operations is part.eqns else part.replace(eqns=operations)
    if isinstance(part, ClosedJaxpr):
        inner = _without_libraries(part.jaxpr)
        return part if inner is part.jaxpr else ClosedJaxpr(inner, part.consts)
    if type(part) in (list, tuple):
        new = [_without_libraries(each) for each in part]
        return part if all(a is b for a, b in zip(new, part, strict=True)) else type(part)(new)
    return part


def _as_kernel(program: Jaxpr, constants: list[Any], varying: dict[int, Array]) -> list[Array]:
    """Runs `program` on `constants`, of which those with an entry in `varying` are replaced."""
    # XLA aborts the process on a kernel that ignores one of its inputs, so all go in as one.
    packed, unpack = ravel_pytree(varying)

    def kernel(packed: Array) -> list[Array]:
        inputs = dict(enumerate(constants)) | unpack(packed)
        results = jax.core.eval_jaxpr(_without_libraries(program), list(inputs.values()))
        # XLA cannot see that this is false, so even constant results use the one input.
        never = jnp.isnan(packed[0]) & (packed[0] > 0)
        return [jnp.where(never, jnp.zeros_like(each), each) for each in results]

    return set_xla_metadata(jax.jit(kernel)(packed), xla_cpu_small_call="true", inlineable="false")


@cache
def _marks_compile() -> bool:
    """Whether XLA compiles a kernel with long operations, given no options but the user's flags."""
    if not devices.on_cpu():
        return False

    def probe(a: Array) -> list[Array]:
        traced = jax.make_jaxpr(lambda: jnp.sum(a * a) + jnp.max(a))()
        return _as_kernel(traced.jaxpr, [None], {0: a})

    try:
        jax.jit(probe).lower(np.ones(LONG_REDUCTION)).compile({"xla_backend_optimization_level": 0})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def one_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, to be called inside compiled code. Apply it outside any differentiation, since
    derivatives are those of the plain function. Under `vmap` the rows take their turns."""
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
        constants = [None if i in varying else x for i, x in enumerate(inputs)]

        def plain(varying: dict[int, Array]) -> list[Array]:
            known = dict(enumerate(constants)) | varying
            return jax.core.eval_jaxpr(program, list(known.values()))

        kernel = jax.custom_jvp(sequential_vmap(partial(_as_kernel, program, constants)))
        kernel.defjvp(partial(jax.jvp, plain))
        return jax.tree.unflatten(jax.tree.structure(shapes), kernel(varying))

    return marked
