"""Compiling a function of tiny arrays as a single CPU kernel.

XLA otherwise dispatches each of its several hundred operations on its own, which costs more than
their arithmetic. The mark that prevents this is a hint to the CPU compiler: results are the same
without it, and on other devices it is left out.

A kernel cannot call a library, so the function's traced program is first rewritten: products become
elementwise operations, and sums take a form that XLA keeps in line. If the function still needs a
library, or is too long, each of its loops that does not becomes a kernel.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial, reduce, wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxprs_in_params
from jax.flatten_util import ravel_pytree
from jax.interpreters.partial_eval import dce_jaxpr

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
# A kernel holds a product whose two shortest sides are within these. BLAS is quicker for others.
LARGEST_SIDES = (32, 64)
# Compile time grows faster than the number of operations.
MOST_OPERATIONS = 7500
# From this many terms on, XLA hands a sum or a maximum to a library, unless an option forbids it.
# Our options do not reach a caller's own `jax.jit`, so we write these in forms that it passes over.
LONG_REDUCTION = 4096
# Every call of a program allocates memory for each of its reductions, which takes longer than a
# short one's arithmetic. Up to this many terms can be written out instead.
SHORT_REDUCTION = 6
# XLA uses vector instructions for a product whose sums have up to this many terms.
LONGEST_VECTOR_SUM = 32
TERMS_AT_ONCE = 6


class _Reduction(NamedTuple):
    start: float
    combine: Callable[[Array, Array], Array]
    combine_in_line: Callable[[Array, Array], Array]


_REDUCTIONS = {
    "reduce_sum": _Reduction(0.0, lax.add, lambda a, b: a - lax.neg(b)),
    "reduce_max": _Reduction(-np.inf, lax.max, lambda a, b: -lax.min(-a, -b)),
    "reduce_min": _Reduction(np.inf, lax.min, lambda a, b: -lax.max(-a, -b)),
}


@jax.custom_jvp
def computed_once(x: Array) -> Array:
    """`x`, in a form that XLA stores, where it would repeat a chain of operations for each use.

    XLA does not repeat a division, and cannot see that this one changes nothing.
    """
    return lax.div(x, lax.select(x == 0, lax.full_like(x, 2), lax.full_like(x, 1)))


computed_once.defjvps(lambda change, *_: change)


def rarely_run(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, marked as a fallback whose size does not count towards `MOST_OPERATIONS`.

    Otherwise it could cost a model its kernel, and so slow down the points that never need it.
    """

    def fallback(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return function(*arguments, **keywords)

    fallback.__name__ = rarely_run.__name__
    return jax.jit(fallback)


def _operations(program: Jaxpr, with_fallbacks: bool = True) -> Iterator[JaxprEqn]:
    """All but those in inner kernels, which have been judged on their own."""
    for operation in program.eqns:
        yield operation
        if (with_fallbacks or not _is_fallback(operation)) and not _is_kernel(operation):
            for inner in jaxprs_in_params(operation.params):
                yield from _operations(inner, with_fallbacks)


def _is_fallback(operation: JaxprEqn) -> bool:
    return operation.params.get("name") == rarely_run.__name__


def _is_kernel(operation: JaxprEqn) -> bool:
    return operation.params.get("name") == "as_one_kernel"


def _needs_runtime(operation: JaxprEqn) -> bool:
    if operation.primitive.name != "dot_general":
        return operation.primitive.name.startswith(_NEEDS_RUNTIME)
    (summed, _), (batch, _) = operation.params["dimension_numbers"]
    a, b = operation.invars[0].aval, operation.invars[1].aval
    assert isinstance(a, jax.core.ShapedArray) and isinstance(b, jax.core.ShapedArray)
    if batch or len(summed) != 1 or not a.dtype == b.dtype == float or not a.size * b.size:
        return True
    inner = a.shape[summed[0]]
    sides = sorted([a.size // inner, inner, b.size // inner])
    return sides[0] > LARGEST_SIDES[0] or sides[1] > LARGEST_SIDES[1]


def _fits_a_kernel(program: Jaxpr) -> bool:
    if any(map(_needs_runtime, _operations(program))):
        return False
    return sum(1 for _ in _operations(program, with_fallbacks=False)) <= MOST_OPERATIONS


def _replaced(part: Any, replace: Callable[[JaxprEqn], JaxprEqn | None]) -> Any:
    """A traced program, or a part of one, with `replace` applied to its operations.

    Where that gives None, it is applied to the operations within. Parts that do not change stay the
    same objects, so that JAX still lowers each only once.
    """
    if isinstance(part, JaxprEqn):
        if _is_kernel(part):
            return part
        if (other := replace(part)) is not None:
            return other.replace(invars=part.invars, outvars=part.outvars)
        old = list(part.params.values())
        new = _replaced(old, replace)
        return part if new is old else part.replace(params=dict(zip(part.params, new, strict=True)))
    if isinstance(part, Jaxpr):
        operations = _replaced(part.eqns, replace)
        return part if operations is part.eqns else part.replace(eqns=operations)
    if isinstance(part, ClosedJaxpr):
        inner = _replaced(part.jaxpr, replace)
        return part if inner is part.jaxpr else ClosedJaxpr(inner, part.consts)
    if isinstance(part, list | tuple):
        new = [_replaced(each, replace) for each in part]
        if any(a is not b for a, b in zip(new, part, strict=True)):
            return getattr(part, "_make", type(part))(new)
    return part


def _elementwise_product(axis_a: int, axis_b: int, a: Array, b: Array) -> Array:
    a, b = jnp.moveaxis(a, axis_a, 0), jnp.moveaxis(b, axis_b, 0)

    def product(a: Array, b: Array) -> Array:
        a, b = a.reshape(len(a), -1), b.reshape(len(b), -1)
        return lax.reduce_sum(a.T[:, :, None] * b, [1])

    shape = (*a.shape[1:], *b.shape[1:])
    if len(a) <= LONGEST_VECTOR_SUM or min(a.ndim, b.ndim) == 1:
        return product(a, b).reshape(shape)

    def in_parts(x: Array) -> Array:
        x = jnp.pad(x.reshape(len(x), -1), ((0, -len(x) % TERMS_AT_ONCE), (0, 0)))
        return x.reshape(-1, TERMS_AT_ONCE, x.shape[1])

    def add(total: Array, part: tuple[Array, Array]) -> tuple[Array, None]:
        return reduce(lax.add, map(jnp.outer, *part), total), None

    a, b = in_parts(a), in_parts(b)
    return lax.scan(add, jnp.zeros((a.shape[2], b.shape[2])), (a, b))[0].reshape(shape)


def _in_line(name: str, axes: tuple[int, ...], terms: Array) -> Array:
    reduction = _REDUCTIONS[name]
    start = np.array(reduction.start, terms.dtype)
    return lax.reduce(terms, start, reduction.combine_in_line, axes)


def _written_out(name: str, axes: tuple[int, ...], terms: Array) -> Array:
    parts = [terms]
    for axis in axes:
        places = range(terms.shape[axis])
        parts = [lax.slice_in_dim(part, i, i + 1, axis=axis) for part in parts for i in places]
    return computed_once.fun(lax.squeeze(reduce(_REDUCTIONS[name].combine, parts), axes))


@lru_cache(maxsize=1024)
def _call_of(form: Callable[..., Array], settings: tuple[Any, ...], *inputs: Any) -> JaxprEqn:
    (call,) = jax.make_jaxpr(jax.jit(partial(form, *settings)))(*inputs).eqns
    return call


def _for_kernel(write_out: bool, operation: JaxprEqn) -> JaxprEqn | None:
    """A product or a reduction in the form that suits a kernel, or None if it needs no other."""
    name = operation.primitive.name
    inputs: list[Any] = [variable.aval for variable in operation.invars]
    if write_out and _is_fallback(operation):
        return _replaced(operation, partial(_for_kernel, False))
    if name == "dot_general":
        (axis_a,), (axis_b,) = operation.params["dimension_numbers"][0]
        product = _call_of(_elementwise_product, (axis_a, axis_b), *inputs)
        return _replaced(product, partial(_for_kernel, write_out))
    if name in _REDUCTIONS:
        (terms,), axes = inputs, tuple(operation.params["axes"])
        if write_out and 1 < math.prod(terms.shape[axis] for axis in axes) <= SHORT_REDUCTION:
            return _call_of(_written_out, (name, axes), terms)
        if terms.size >= LONG_REDUCTION and jnp.issubdtype(terms.dtype, jnp.floating):
            return _call_of(_in_line, (name, axes), terms)
    return None


def _loop_as_kernel(write_out: bool, operation: JaxprEqn) -> JaxprEqn | None:
    if _is_fallback(operation):
        return operation
    if operation.primitive.name not in ("scan", "while"):
        return None
    inputs: list[Any] = [variable.aval for variable in operation.invars]
    is_real = all(jnp.isdtype(x.dtype, ("bool", "integral", "real floating")) for x in inputs)
    fits = all(map(_fits_a_kernel, jaxprs_in_params(operation.params)))
    if not (is_real and fits and any(x.size for x in inputs)):
        return None
    loop = jax.make_jaxpr(partial(operation.primitive.bind, **operation.params))(*inputs).jaxpr
    loop = _replaced(loop, partial(_for_kernel, write_out))

    def call(*inputs: Array) -> list[Array]:
        return _as_kernel(loop, list(inputs), dict(enumerate(inputs)))

    return jax.make_jaxpr(jax.jit(call))(*inputs).eqns[0]


def _run(program: Jaxpr, constants: list[Any], varying: dict[int, Array]) -> list[Array]:
    """Runs `program` on `constants`, of which those with an entry in `varying` are replaced."""
    return jax.core.eval_jaxpr(program, [], *(dict(enumerate(constants)) | varying).values())


def _as_kernel(program: Jaxpr, constants: list[Any], varying: dict[int, Array]) -> list[Array]:
    """The same, as one kernel."""
    # XLA aborts the process on a kernel that ignores one of its inputs, so all go in as one.
    packed, unpack = ravel_pytree(varying)

    def as_one_kernel(packed: Array) -> list[Array]:
        results = _run(program, constants, unpack(packed))
        # XLA cannot see that this is false, so even constant results use the one input.
        never = jnp.isnan(packed[0]) & (packed[0] > 0)
        return [jnp.where(never, jnp.zeros_like(each), each) for each in results]

    results = jax.jit(as_one_kernel)(packed)
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")


@cache
def _marks_compile() -> bool:
    """Whether XLA compiles a kernel with long operations, given no options but the user's flags."""
    if not devices.on_cpu():
        return False

    def probe(a: Array) -> list[Array]:
        traced = jax.make_jaxpr(lambda a: jnp.sum(a * a) + jnp.max(a))(a)
        return _as_kernel(_replaced(traced.jaxpr, partial(_for_kernel, False)), [], {0: a})

    options: dict[str, Any] = {"xla_backend_optimization_level": 0}
    try:
        jax.jit(probe).lower(np.ones(LONG_REDUCTION)).compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


def one_kernel(
    function: Callable[Arguments, Result], called_often: bool = False
) -> Callable[Arguments, Result]:
    """`function`, to be called inside compiled code.

    Apply it outside any differentiation, since derivatives are those of the plain function. Under
    `vmap` the rows take their turns. If Python calls the program for every point, `called_often`
    makes each call cheaper, and the compilation somewhat longer.
    """
    inner = jax.jit(function)

    @wraps(function)
    def marked(*arguments: Any, **keywords: Any) -> Any:
        traced, shapes = jax.make_jaxpr(lambda: inner(*arguments, **keywords), return_shape=True)()
        # Those of the arguments and closed-over values that the surrounding program computes.
        varying = {i: x for i, x in enumerate(traced.consts) if isinstance(x, jax.core.Tracer)}
        if not any(x.size for x in varying.values()) or not _marks_compile():
            return inner(*arguments, **keywords)
        constants = [None if i in varying else x for i, x in enumerate(traced.consts)]
        plain = jax.make_jaxpr(partial(jax.core.eval_jaxpr, traced.jaxpr))(traced.consts).jaxpr
        plain = dce_jaxpr(plain, [True] * len(plain.outvars), instantiate=True)[0]
        if _fits_a_kernel(plain):
            run = partial(_as_kernel, _replaced(plain, partial(_for_kernel, called_often)))
        else:
            run = partial(_run, _replaced(plain, partial(_loop_as_kernel, called_often)))
        kernel = jax.custom_jvp(sequential_vmap(partial(run, constants)))
        kernel.defjvp(partial(jax.jvp, partial(_run, plain, constants)))
        return jax.tree.unflatten(jax.tree.structure(shapes), kernel(varying))

    return marked
