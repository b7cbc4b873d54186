"""Expressions as graphs with shared parts, and their values. No function here is recursive."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special

from hcest.arrays import Array
from hcest.roots import find_root

ROOT_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Node:
    """An operator or function applied to `args`, or a leaf with a `value`.

    As parsed, the leaves are "number", "text", "name" and "function", and a "call" may be a lead
    or lag. Once names are looked up, they are "number", "parameter", "variable", "shock", "trend",
    "steady" and "unknown", whose value is the reason why it has no other.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    shift: int = 0
    # The offset in its statement.
    at: int = 0


def number(value: float) -> Node:
    return Node("number", value=float(value))


def unknown(reason: object) -> Node:
    return Node("unknown", value=str(reason))


ZERO, ONE, NAN = number(0), number(1), number(math.nan)

_SAME_NAME = "exp log log10 sqrt cbrt sign sin cos tan asin acos atan sinh cosh tanh asinh acosh"
_PLAIN = (*_SAME_NAME.split(), "atanh", "floor", "ceil")
_NOT_NUMBERS = ("text", "function", "array", "struct", "everything")
_COMPARISONS = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
# The numbers of arguments that each function takes.
FUNCTIONS = {
    **dict.fromkeys((*_PLAIN, "ln", "abs", "erf", "erfc"), (1,)),
    **dict.fromkeys(("max", "min"), (2,)),
    **dict.fromkeys(("normcdf", "normpdf", "norminv"), (1, 3)),
}


def _operations(xp: Any, special: Any) -> dict[str, Callable[..., Any]]:
    def compared(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        return lambda a, b: xp.where(test(a, b), 1.0, 0.0)

    def power(base: Any, exponent: Any) -> Any:
        whole = isinstance(exponent, float) and abs(exponent) < 64 and exponent.is_integer()
        return base ** (int(exponent) if whole else exponent)

    def normpdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
        return xp.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))

    return {
        **{name: getattr(xp, name) for name in _PLAIN},
        **{sign: compared(test) for sign, test in _COMPARISONS.items()},
        "+": lambda *terms: reduce(operator.add, terms),
        "-": operator.neg,
        "*": operator.mul,
        "/": operator.truediv,
        "^": power,
        "ln": xp.log,
        # At a kink, these three have the derivatives that Dynare gives them.
        "abs": lambda x: x * xp.sign(x),
        "max": lambda a, b: xp.where((a < b) | xp.isnan(b), b, a),
        "min": lambda a, b: xp.where((a > b) | xp.isnan(b), b, a),
        "erf": special.erf,
        "erfc": special.erfc,
        "normpdf": normpdf,
        "normcdf": lambda x, mean=0.0, sd=1.0: special.ndtr((x - mean) / sd),
        "norminv": lambda q, mean=0.0, sd=1.0: mean + sd * special.ndtri(q),
        "&": compared(lambda a, b: (a != 0) & (b != 0)),
        "|": compared(lambda a, b: (a != 0) | (b != 0)),
        "where": lambda condition, a, b: xp.where(condition != 0, a, b),
    }


_ON_NUMBERS = _operations(np, scipy.special)
_ON_ARRAYS = _operations(jnp, jax.scipy.special)


def _compute(op: str, args: list[Any]) -> Any:
    if not all(isinstance(arg, float) for arg in args):
        return _ON_ARRAYS[op](*args)
    with np.errstate(all="ignore"):
        return float(_ON_NUMBERS[op](*map(np.float64, args)))


def is_number(node: Node, value: float) -> bool:
    return node.op == "number" and node.value == value


def apply(op: str, *args: Node) -> Node:
    """A new node, with constants folded. What is unknown makes the result unknown."""
    if op in ("*", "&") and any(is_number(arg, 0) for arg in args):
        return ZERO
    if op == "where" and (args[0].op == "number" or args[1] is args[2]):
        return args[1] if args[0].value else args[2]
    for arg in args:
        if arg.op == "unknown":
            return arg
    if any(arg.op in _NOT_NUMBERS for arg in args):
        return unknown("it is not a single number")
    if all(arg.op == "number" for arg in args):
        return number(_compute(op, [arg.value for arg in args]))
    if (op == "+" and len(args) == 1) or (op in ("*", "/", "^") and is_number(args[1], 1)):
        return args[0]
    return args[1] if op == "*" and is_number(args[0], 1) else Node(op, args)


def difference(a: Node, b: Node) -> Node:
    return apply("+", a, apply("-", b))


def whole_number(node: Node) -> int | None:
    return int(node.value) if node.op == "number" and node.value.is_integer() else None


def walk(roots: Iterable[Node], done: Iterable[Node] = ()) -> Iterator[Node]:
    """Yields each node once, after its arguments. It does not enter the nodes in `done`."""
    seen = set(done)
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))


def names_in(roots: Iterable[Node], *ops: str) -> list[str]:
    return list(dict.fromkeys(node.value for node in walk(roots) if node.op in ops))


def rewrite(roots: Iterable[Node], leaf: Callable[[Node], Node], fold: bool = True) -> list[Node]:
    """The expressions with each leaf replaced."""
    roots = list(roots)
    new: dict[Node, Node] = {}
    for node in walk(roots):
        args = tuple(new[arg] for arg in node.args)
        if not args:
            new[node] = leaf(node)
        elif args == node.args:
            new[node] = node
        elif fold and node.value is None:
            new[node] = apply(node.op, *args)
        else:
            lost = [arg for arg in args if fold and arg.op == "unknown"]
            new[node] = lost[0] if lost else replace(node, args=args)
    return [new[root] for root in roots]


def look_up(
    parsed: Node, meaning: Callable[[Node, list[Node]], Node], combine: Callable[..., Node] = apply
) -> Node:
    """A parsed expression, with `meaning` applied to each name or call and its arguments."""
    new: dict[Node, Node] = {}
    for node in walk([parsed]):
        args = [new[arg] for arg in node.args]
        if node.op in ("name", "call", "operator", "syntax"):
            new[node] = meaning(node, args)
        else:
            new[node] = combine(node.op, *args) if args else node
    return new[parsed]


def root_of(residuals: Sequence[Node], free: Sequence[Node], start: Sequence[Node]) -> list[Node]:
    """The values of the leaves `free`, near `start`, at which the residuals are zero."""
    for part in (*start, *residuals):
        if part.op == "unknown":
            return [part] * len(free)
    moving = set(free)
    fixed: dict[Node, None] = {}
    for node in walk(residuals):
        if any(arg in moving for arg in node.args):
            moving.add(node)
            fixed.update(dict.fromkeys(arg for arg in node.args if arg not in moving))
    # Each search within a search multiplies the work, so only one level of them is followed.
    inner = [walk(node.value[0], node.value[2]) for node in moving if node.op == "root"]
    if not moving.issuperset(residuals) or any(n.op == "root" for each in inner for n in each):
        return [unknown("A search has equations that hcest cannot follow.")] * len(free)
    root = Node("root", (*start, *fixed), (tuple(residuals), tuple(free), tuple(fixed)))
    return [Node("element", (root,), i) for i in range(len(free))]


def evaluate(
    roots: Iterable[Node], leaf: Callable[[Node], Any], known: Mapping[Node, Any] | None = None
) -> list[Any]:
    """The expressions' values, which are floats if all leaves are, and otherwise JAX arrays."""
    roots, values = list(roots), dict(known or {})
    for node in walk(roots, values):
        args = [values[arg] for arg in node.args]
        if node.op == "root":
            values[node] = _root_value(node, args)
        elif node.op == "element":
            values[node] = args[0][node.value]
        elif args:
            values[node] = _compute(node.op, args)
        else:
            values[node] = node.value if node.op == "number" else leaf(node)
    return [values[root] for root in roots]


def _root_value(node: Node, args: list[Any]) -> Array:
    """The zero that a "root" node stands for, or NaN if the search finds none."""
    residuals, free, fixed = node.value
    known = dict(zip(fixed, args[len(free) :], strict=True))

    def residuals_at(x: Array) -> Array:
        point = known | dict(zip(free, x, strict=True))
        return jnp.array(evaluate(residuals, lambda _: math.nan, point))

    x = find_root(residuals_at, jnp.array(args[: len(free)], float))
    # Each residual is measured against its own slopes, so that its units do not matter.
    scale = jnp.sum(abs(jax.jacfwd(residuals_at)(x)) * (1 + abs(x)), axis=1)
    return jnp.where(jnp.all(abs(residuals_at(x)) <= ROOT_TOLERANCE * scale), x, jnp.nan)
