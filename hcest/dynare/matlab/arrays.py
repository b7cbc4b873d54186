"""MATLAB's matrices and structures, whose entries are expressions.

An "array" node holds a two-dimensional table of nodes, and a "struct" node a dict of them. A
table of one entry is that entry. What does not fit raises a ValueError or an IndexError.
"""

import math
from collections.abc import Iterable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hcest.dynare import limits
from hcest.dynare.expressions import (
    NAN,
    ONE,
    ZERO,
    Node,
    apply,
    difference,
    number,
    root_of,
    whole_number,
)

Table = NDArray[Any]
EMPTY = Node("array", value=np.empty((0, 0), object))
# The field of a structure that stands for all that are not known.
OTHER_FIELDS = ""


def table(node: Node) -> Table:
    return node.value if node.op == "array" else np.full((1, 1), node, object)


def array(entries: Table) -> Node:
    check_size(entries.shape)
    return entries.item() if entries.size == 1 else Node("array", value=entries)


def column(entries: Iterable[Node]) -> Node:
    return array(np.array(list(entries), object).reshape(-1, 1))


def cells(entries: Iterable[Node]) -> Node:
    """A column of cells. Unlike a matrix, it stays an array when it has a single entry."""
    return Node("array", value=np.array(list(entries), object).reshape(-1, 1))


def of_numbers(numbers: Table) -> Node:
    check_size(numbers.shape)
    return array(np.frompyfunc(number, 1, 1)(np.atleast_2d(numbers)))


def numbers(node: Node) -> Table:
    if any(entry.op != "number" for entry in elements(node)):
        raise ValueError
    return np.frompyfunc(lambda entry: entry.value, 1, 1)(table(node)).astype(float)


def elements(node: Node) -> list[Node]:
    return list(table(node).ravel("F"))


def size(node: Node) -> int:
    return node.value.size if node.op == "array" else 1


def check_size(shape: Sequence[int]) -> None:
    if max(math.prod(shape), *shape) > limits.MATLAB_ELEMENTS:
        raise ValueError


def whole(node: Node) -> int:
    if (value := whole_number(node)) is None:
        raise ValueError
    return value


def elementwise(op: str, *args: Node) -> Node:
    if all(arg.op != "array" for arg in args):
        return apply(op, *args)
    if op == "+" and len(args) > 2:
        return reduce(partial(elementwise, op), args)
    tables = list(map(table, args))
    check_size(np.broadcast_shapes(*(each.shape for each in tables)))
    return array(np.asarray(np.frompyfunc(partial(apply, op), len(args), 1)(*tables)))


def operate(op: str, *args: Node) -> Node:
    """`*`, `/`, `\\` and `^` are those of matrices."""
    left, right = (arg.op == "array" for arg in (args[0], args[-1]))
    if op == "\\":
        return solved(*args) if left else elementwise("/", args[1], args[0])
    if op == "*" and left and right:
        return product(*args)
    if op == "/" and right:
        return transposed(solved(transposed(args[1]), transposed(args[0])))
    if op == "^" and (left or right):
        if whole(args[1]) not in (-1, 2):
            raise ValueError
        return product(args[0], args[0]) if args[1].value == 2 else inverted(args[0])
    return elementwise(op.lstrip("."), *args)


def transposed(node: Node) -> Node:
    return array(table(node).T)


def product(left: Node, right: Node) -> Node:
    a, b = table(left), table(right)
    check_size((*a.shape, b.shape[1]))
    result = np.empty((len(a), b.shape[1]), object)
    for i, j in np.ndindex(result.shape):
        terms = (apply("*", x, y) for x, y in zip(a[i], b[:, j], strict=True))
        result[i, j] = apply("+", ZERO, *terms)
    return array(result)


def solved(matrix: Node, right: Node) -> Node:
    """Solves a linear system. If its entries are formulas, the solution is stated as a root."""
    a, b = table(matrix), table(right)
    if not len(b) == len(a) == a.shape[1] <= limits.MATLAB_UNKNOWNS:
        raise ValueError
    check_size((*a.shape, b.shape[1]))
    if all(entry.op == "number" for entry in (*a.flat, *b.flat)):
        return of_numbers(np.linalg.solve(numbers(matrix), numbers(right)))
    free = [Node("free") for _ in a]
    reached = elements(product(matrix, column(free)))
    roots = [root_of(list(map(difference, reached, each)), free, [ZERO] * len(a)) for each in b.T]
    return array(np.array(roots, object).T)


def inverted(matrix: Node) -> Node:
    check_size([count := len(table(matrix))] * 2)
    return solved(matrix, array(np.where(np.eye(count), np.array(ONE), np.array(ZERO))))


def joined(axis: int, *parts: Node) -> Node:
    if len(parts) == 1:
        return parts[0]
    tables = [table(part) for part in parts if size(part)]
    check_size([sum(each.size for each in tables)])
    return array(np.concatenate(tables, axis)) if tables else EMPTY


def _positions(index: Node, extent: int) -> Table:
    """The positions, counted from 0. Zeros and ones are a mask, but ones alone are ambiguous."""
    if index.op == "everything":
        return np.arange(extent)
    given = np.array(list(map(whole, elements(index))), float)
    if len(given) > 1 and set(given) == {0, 1}:
        return np.flatnonzero(given)
    ambiguous = len(given) > 1 and extent > 1 and set(given) == {1}
    if ambiguous or not np.all((given >= 1) & (given <= limits.MATLAB_ELEMENTS)):
        raise IndexError
    return given.astype(int) - 1


def indexed(node: Node, indices: Sequence[Node]) -> Node:
    entries = table(node)
    if len(indices) != 1:
        rows, columns = (_positions(i, n) for i, n in zip(indices, entries.shape, strict=True))
        check_size((len(rows), len(columns)))
        return array(entries[np.ix_(rows, columns)])
    (index,) = indices
    found = entries.ravel("F")[_positions(index, entries.size)]
    if index.op == "everything":
        return column(found)
    # A vector keeps its direction; the entries of a matrix take the shape of their index.
    shape = entries.shape if 1 in entries.shape and entries.size > 1 else table(index).shape
    if 1 not in table(index).shape and found.size:
        raise IndexError
    return array(found.reshape((1, -1) if shape[0] == 1 else (-1, 1)))


def assigned(node: Node, indices: Sequence[Node], value: Node) -> Node:
    """A copy with these entries replaced, grown with zeros if need be."""
    entries, new = table(node), table(value)
    if len(indices) == 1 and min(entries.shape) > 1:
        flat = table(assigned(column(elements(node)), indices, value))
        return array(flat.reshape(entries.shape, order="F"))
    if len(indices) == 1:
        indices = (indices[0], ONE) if len(entries) > 1 else (ONE, indices[0])
    if not entries.size and any(index.op == "everything" for index in indices):
        extents = new.shape
    else:
        extents = entries.shape
    rows, columns = (_positions(i, n) for i, n in zip(indices, extents, strict=True))
    shape = np.maximum(entries.shape, [rows.max() + 1, columns.max() + 1])
    check_size(shape.tolist())
    result = np.full(shape, ZERO, object)
    result[: len(entries), : entries.shape[1]] = entries
    if new.size > 1 and 1 in (len(rows), len(columns)):
        new = new.reshape(len(rows), len(columns))
    result[np.ix_(rows, columns)] = new
    return array(result)


def field(node: Node | None, path: Sequence[str]) -> Node | None:
    for name in path:
        if node is None or node.op != "struct":
            return node if node is not None and node.op == "unknown" else None
        node = node.value.get(name, node.value.get(OTHER_FIELDS))
    return node


def with_field(node: Node | None, path: Sequence[str], value: Node) -> Node:
    if not path:
        return value
    fields = node.value if node is not None and node.op == "struct" else {}
    if node is not None and node.op == "unknown":
        fields = {OTHER_FIELDS: node}
    inner = with_field(field(node, path[:1]), path[1:], value)
    return Node("struct", value=fields | {path[0]: inner})


def chosen(condition: Node, new: Node, old: Node) -> Node:
    """`new` where the condition holds, and `old` where it does not."""
    if condition.op in ("number", "unknown") or new.op != "array":
        return apply("where", condition, new, old)
    if old.op == "array" and old.value.shape != new.value.shape:
        grown = np.full(np.maximum(old.value.shape, new.value.shape), NAN, object)
        grown[: len(old.value), : old.value.shape[1]] = old.value
        fits = grown.shape == new.value.shape
        old = array(grown) if fits else apply("+", old)
    return elementwise("where", condition, new, old)
