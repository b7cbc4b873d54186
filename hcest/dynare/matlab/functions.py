"""MATLAB's own functions, as far as calibrations use them. Each takes and returns nodes."""

import math
import re
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from hcest.dynare.expressions import NAN, ONE, ZERO, Node, apply, number
from hcest.dynare.matlab.arrays import (
    OTHER_FIELDS,
    array,
    cells,
    check_size,
    column,
    elements,
    elementwise,
    field,
    inverted,
    joined,
    numbers,
    of_numbers,
    size,
    table,
    transposed,
    whole,
)


def text(characters: str) -> Node:
    check_size([len(characters)])
    return Node("text", value=characters)


def _characters(node: Node) -> str:
    if node.op != "text":
        raise ValueError
    return node.value


def _beside(*parts: Node) -> Node:
    if any(part.op == "text" for part in parts):
        return text("".join(_characters(part) for part in parts if size(part)))
    return joined(1, *parts)


def _formatted(pattern: Node, *args: Node) -> Node:
    plain, *rest = re.split(r"%([sdiu])", _characters(pattern))
    if "%" in plain + "".join(rest):
        raise ValueError
    for kind, after, arg in zip(rest[::2], rest[1::2], args, strict=True):
        plain += (_characters(arg) if kind == "s" else str(whole(arg))) + after
    return text(plain)


def _matches(a: Node, b: Node) -> Node:
    name, names = (a, b) if a.op == "text" else (b, a)
    same = np.frompyfunc(lambda each: _characters(each) == _characters(name), 1, 1)
    return of_numbers(same(table(names)))


def _strmatch(name: Node, names: Node, exact: Node | None = None) -> Node:
    wanted, listed = _characters(name), map(_characters, elements(names))
    found = (each == wanted if exact else each.startswith(wanted) for each in listed)
    return column(number(i) for i, matches in enumerate(found, 1) if matches)


def _find(mask: Node) -> Node:
    found = column(number(int(i) + 1) for i in np.flatnonzero(numbers(mask).ravel("F")))
    return transposed(found) if len(table(mask)) == 1 else found


def _shape(node: Node) -> tuple[int, ...]:
    return (1, len(node.value)) if node.op == "text" else table(node).shape


def _size(node: Node, axis: Node | None = None) -> Node:
    if axis is None:
        return of_numbers(np.array(_shape(node)))
    return number(_shape(node)[(1, 2).index(whole(axis))])


def _dimensions(sizes: tuple[Node, ...]) -> tuple[int, int]:
    given = [whole(entry) for each in sizes for entry in elements(each)]
    rows, columns = given * 2 if len(given) == 1 else given
    check_size((rows, columns))
    return rows, columns


def _filled(entry: Node, *sizes: Node) -> Node:
    return array(np.full(_dimensions(sizes), entry, object))


def _repmat(node: Node, *sizes: Node) -> Node:
    check_size((size(node), *_dimensions(sizes)))
    return array(np.tile(table(node), _dimensions(sizes)))


def _colon(*ends: Node) -> Node:
    first, *middle, last = (numbers(end).item() for end in ends)
    step = middle[0] if middle else 1.0
    count = max(math.floor((last - first) / step + 1e-10) + 1, 0)
    check_size([count])
    return of_numbers(first + step * np.arange(count))


def _diag(node: Node) -> Node:
    if 1 not in table(node).shape:
        return column(table(node).diagonal())
    result = table(_filled(ZERO, number(size(node))))
    np.fill_diagonal(result, elements(node))
    return array(result)


def _reduced(combine: Callable[..., Node]) -> Callable[[Node], Node]:
    """Over a vector, or down each column of a matrix."""

    def reduced(node: Node) -> Node:
        columns = table(node) if len(table(node)) == 1 else table(node).T
        return joined(1, *(combine(*each) for each in columns))

    return reduced


def _folded(op: str, *start: Node) -> Callable[[Node], Node]:
    return _reduced(lambda *entries: reduce(partial(apply, op), (*start, *entries)))


def _norm(node: Node) -> Node:
    if 1 not in table(node).shape:
        raise ValueError
    return apply("sqrt", apply("+", *(apply("*", x, x) for x in elements(node))))


def _fields(node: Node) -> list[str]:
    if node.op != "struct" or OTHER_FIELDS in node.value:
        raise ValueError
    return list(node.value)


def _getfield(node: Node, name: Node) -> Node:
    if (found := field(node, [_characters(name)])) is None:
        raise ValueError
    return found


def _struct(*args: Node) -> Node:
    return Node("struct", value=dict(zip(map(_characters, args[::2]), args[1::2], strict=True)))


def _is_nan(node: Node) -> Node:
    return elementwise("!=", node, node)


def _is_finite(node: Node) -> Node:
    return elementwise("<", elementwise("abs", node), number(math.inf))


BUILT_IN: dict[str, Callable[..., Node]] = {
    "horzcat": _beside,
    "vertcat": partial(joined, 0),
    "{}": lambda *entries: Node("array", value=cells(entries).value.T),
    "colon": _colon,
    "transpose": transposed,
    "zeros": partial(_filled, ZERO),
    "ones": partial(_filled, ONE),
    "nan": partial(_filled, NAN),
    "NaN": partial(_filled, NAN),
    "eye": lambda *sizes: of_numbers(np.eye(*_dimensions(sizes))),
    "repmat": _repmat,
    "reshape": lambda x, *sizes: array(table(x).reshape(_dimensions(sizes), order="F")),
    "diag": _diag,
    "inv": inverted,
    "chol": lambda x: of_numbers(np.linalg.cholesky(numbers(x).T).T),
    "size": _size,
    "length": lambda x: number(max(_shape(x)) if all(_shape(x)) else 0),
    "numel": lambda x: number(math.prod(_shape(x))),
    "isempty": lambda x: number(not all(_shape(x))),
    "sum": _reduced(partial(apply, "+", ZERO)),
    "mean": _reduced(lambda *each: apply("/", apply("+", ZERO, *each), number(len(each)))),
    "prod": _folded("*", ONE),
    "max": _folded("max"),
    "min": _folded("min"),
    "any": _folded("|", ZERO),
    "all": _folded("&", ONE),
    "norm": _norm,
    "find": _find,
    "isnan": _is_nan,
    "isfinite": _is_finite,
    "isinf": lambda x: elementwise("==", elementwise("abs", x), number(math.inf)),
    # What MATLAB would make complex is NaN here.
    "isreal": lambda x: apply("==", _folded("|", ZERO)(column(elements(_is_nan(x)))), ZERO),
    "imag": _is_nan,
    "real": lambda x: x,
    **dict.fromkeys(("deblank", "cellstr"), lambda x: x),
    "strtrim": lambda x: text(x.value.strip()) if x.op == "text" else x,
    **dict.fromkeys(("char", "strvcat"), lambda *texts: cells(elements(joined(0, *texts)))),
    **dict.fromkeys(("int2str", "num2str"), lambda x: text(str(whole(x)))),
    "strcat": _beside,
    "sprintf": _formatted,
    "strcmp": _matches,
    "strmatch": _strmatch,
    "struct": _struct,
    "getfield": _getfield,
    "fieldnames": lambda x: cells(map(text, _fields(x))),
    "isfield": lambda x, name: number(_characters(name) in _fields(x)),
}
