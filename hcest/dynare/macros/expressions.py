"""Expressions of Dynare's macro language: booleans, reals, strings, tuples and arrays."""

import itertools
import math
import operator
from collections import ChainMap
from collections.abc import Callable, Iterator, MutableMapping
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

from lark import Lark, Token, Tree, UnexpectedInput

from hcest.dynare import limits
from hcest.errors import InputError, unknown_name

GRAMMAR = r"""
definition: NAME ["(" names ")"] ["=" either]
loop: either ["when" either]
expression: either

?either: both | either "||" both -> either
?both: equality | both "&&" equality -> both
?equality: order | equality EQUALS order -> binary
?order: member | order COMPARES member -> binary
?member: span | span "in" span -> member
?span: union | union ":" union (":" union)? -> span
?union: common | union UNION common -> binary
?common: sum | common COMMON sum -> binary
?sum: product | sum (PLUS | MINUS) product -> binary
?product: signed | product TIMES signed -> binary
?signed: power | (PLUS | MINUS | NOT | CAST) signed -> unary
?power: indexed | indexed POWER signed -> binary
?indexed: atom | indexed "[" items "]" -> indexed
?atom: NUMBER -> number
    | TEXT -> text
    | NAME -> name
    | NAME "(" items? ")" -> call
    | "(" either ")"
    | "(" (either ",")+ either? ")" -> tuple
    | "[" items? "]" -> array
    | "[" either "when" either "]" -> filtered
    | "[" either "for" either ["when" either] "]" -> mapped
items: either ("," either)*
names: NAME ("," NAME)*

CAST.2: /\(\s*(bool|real|string|tuple|array)\s*\)/
EQUALS: "==" | "!="
COMPARES: "<=" | ">=" | "<" | ">"
UNION: "|"
COMMON: "&"
PLUS: "+"
MINUS: "-"
TIMES: "*" | "/"
POWER: "^"
NOT: "!"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?/
NAME: /[A-Za-z_][A-Za-z0-9_]*/
TEXT: /"[^"]*"/
COMMENT.3: /(\/\/|%).*/ | /\/\*.*?\*\//
%ignore /\s+/
%ignore COMMENT
"""

Scope = MutableMapping[str, Any]


class Function(NamedTuple):
    arguments: list[str]
    body: Tree


@cache
def _parser() -> Lark:
    return Lark(GRAMMAR, parser="lalr", start=["definition", "loop", "expression"])


@lru_cache(maxsize=4096)
def parse(text: str, start: str = "expression") -> list[Any]:
    try:
        return _parser().parse(text, start=start).children
    except UnexpectedInput as error:
        rest = text[error.pos_in_stream or 0 :].strip()[:20]
        ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        problem = "it is incomplete" if ended else f"'{rest}' is unexpected"
        raise InputError(f"cannot read the macro expression '{text[:80]}': {problem}.") from None


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    inner = ", ".join(map(as_text, value))
    return f"[{inner}]" if isinstance(value, list) else f"({inner})"


def is_true(value: Any) -> bool:
    if not isinstance(value, bool | float):
        raise InputError(f"a condition must be a boolean or a number, not {as_text(value)[:40]}.")
    return bool(value)


def _cast(kind: str, value: Any) -> Any:
    if kind == "string":
        return as_text(value)
    if kind in ("array", "tuple"):
        items = value if isinstance(value, list | tuple) else [value]
        return list(items) if kind == "array" else tuple(items)
    if isinstance(value, list | tuple):
        (value,) = value
    if kind == "bool" and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    return float(value) if kind == "real" else bool(float(value))


def _whole(value: Any) -> int:
    if not isinstance(value, float) or value != int(value):
        raise InputError(f"{as_text(value)[:40]} is not a whole number.")
    return int(value)


def _normal_density(x: float, mean: float = 0, sd: float = 1) -> float:
    return math.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


_FROM_MATH = "exp log log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc"
_NUMERIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in (*_FROM_MATH.split(), "gamma", "lgamma")},
    "ln": math.log,
    "max": max,
    "min": min,
    "mod": math.fmod,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normpdf": _normal_density,
    "normcdf": lambda x, mean=0, sd=1: 0.5 * math.erfc((mean - x) / (sd * math.sqrt(2))),
    "length": len,
    "sum": sum,
}
_TYPES = {"isboolean": bool, "isreal": float, "isstring": str, "istuple": tuple, "isarray": list}
_COMPARISONS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}


class Evaluator:
    """Each rule of the grammar has a method of its name, with an underscore before it."""

    def __init__(self) -> None:
        self.budget = limits.Budget(limits.MACRO_STEPS, "steps of macro expansion")
        self._depth = 0

    def value(self, tree: Tree, scope: Scope) -> Any:
        self._depth += 1
        try:
            if self._depth > 4 * limits.NESTING:
                raise InputError(f"a macro expression is more than {4 * limits.NESTING} deep.")
            value = getattr(self, f"_{tree.data}")(scope, *tree.children)
            self._weigh(value, 0)
            return value
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f"cannot evaluate the macro expression ({error}).") from None
        finally:
            self._depth -= 1

    def _weigh(self, value: Any, depth: int) -> None:
        """Charges for a value's full size, so that none can grow by sharing its parts."""
        if depth > limits.NESTING:
            raise InputError(f"macro arrays are nested more than {limits.NESTING} deep.")
        self.budget.spend(1 + len(value) // 10 if isinstance(value, str) else 1)
        if isinstance(value, list | tuple):
            for item in value:
                self._weigh(item, depth + 1)

    def iterate(self, tree: Tree, condition: Tree | None, scope: Scope) -> Iterator[Any]:
        """For `NAMES in ARRAY`: binds the names in `scope`, and yields each element that passes."""
        pattern = tree.children[0] if tree.data == "member" else tree
        parts = pattern.children if pattern.data == "tuple" else [pattern]
        if tree.data != "member" or any(part.data != "name" for part in parts):
            raise InputError("a loop is written `NAME in ARRAY` or `(NAME, NAME) in ARRAY`.")
        items = self.value(tree.children[1], scope)
        if not isinstance(items, list):
            raise InputError(f"a loop needs an array, not {as_text(items)[:40]}.")
        for item in items:
            self.budget.spend()
            values = item if len(parts) > 1 else (item,)
            if not isinstance(values, tuple) or len(values) != len(parts):
                raise InputError(f"{as_text(item)[:40]} does not fit {len(parts)} loop names.")
            scope.update(zip((str(part.children[0]) for part in parts), values, strict=True))
            if condition is None or is_true(self.value(condition, scope)):
                yield item

    def _number(self, scope: Scope, token: Token) -> float:
        return float(token.lower().replace("d", "e"))

    def _text(self, scope: Scope, token: Token) -> str:
        return token[1:-1]

    def _name(self, scope: Scope, name: Token) -> Any:
        if name in scope and not isinstance(scope[name], Function):
            return scope[name]
        constants = {"true": True, "false": False, "inf": math.inf, "nan": math.nan}
        if name.lower() not in constants:
            raise unknown_name("macro variable", str(name), scope)
        return constants[name.lower()]

    def _array(self, scope: Scope, items: Tree | None = None) -> list[Any]:
        return [self.value(item, scope) for item in items.children] if items else []

    def _tuple(self, scope: Scope, *items: Tree) -> tuple[Any, ...]:
        return tuple(self.value(item, scope) for item in items)

    def _filtered(self, scope: Scope, loop: Tree, condition: Tree) -> list[Any]:
        return list(self.iterate(loop, condition, ChainMap({}, scope)))

    def _mapped(self, scope: Scope, item: Tree, loop: Tree, condition: Tree | None) -> list[Any]:
        inner = ChainMap({}, scope)
        return [self.value(item, inner) for _ in self.iterate(loop, condition, inner)]

    def _either(self, scope: Scope, left: Tree, right: Tree) -> bool:
        return is_true(self.value(left, scope)) or is_true(self.value(right, scope))

    def _both(self, scope: Scope, left: Tree, right: Tree) -> bool:
        return is_true(self.value(left, scope)) and is_true(self.value(right, scope))

    def _member(self, scope: Scope, item: Tree, items: Tree) -> bool:
        return self.value(item, scope) in self.value(items, scope)

    def _span(self, scope: Scope, *ends: Tree) -> list[float]:
        first, *middle, last = (float(self.value(end, scope)) for end in ends)
        step = middle[0] if middle else 1.0
        count = math.floor((last - first) / step + 1e-10) + 1
        _check_length(count)
        return [first + step * k for k in range(count)]

    def _indexed(self, scope: Scope, items: Tree, indices: Tree) -> Any:
        whole, given = self.value(items, scope), self._array(scope, indices)
        positions = [_whole(k) for index in given for k in _cast("array", index)]
        for position in positions:
            if not 1 <= position <= len(whole):
                raise InputError(f"the index {position} is outside 1 to {len(whole)}.")
        chosen = [whole[position - 1] for position in positions]
        if isinstance(whole, str):
            return "".join(chosen)
        return chosen[0] if len(chosen) == 1 else chosen

    def _call(self, scope: Scope, name: Token, items: Tree | None = None) -> Any:
        if name == "defined" and items and items.children[0].data == "name":
            return items.children[0].children[0] in scope
        arguments = self._array(scope, items)
        function = scope.get(name)
        if isinstance(function, Function):
            if len(arguments) != len(function.arguments):
                raise InputError(f"the macro {name} takes {len(function.arguments)} arguments.")
            bound = dict(zip(function.arguments, arguments, strict=True))
            return self.value(function.body, ChainMap(bound, scope))
        if name in _NUMERIC:
            return float(_NUMERIC[name](*arguments))
        if name not in _TYPES and name not in ("empty", "isempty"):
            raise unknown_name("macro function", str(name), [*scope, *_NUMERIC, *_TYPES, "isempty"])
        (argument,) = arguments
        return isinstance(argument, _TYPES[name]) if name in _TYPES else len(argument) == 0

    def _unary(self, scope: Scope, sign: Token, operand: Tree) -> Any:
        value = self.value(operand, scope)
        if sign.type == "CAST":
            return _cast(sign[1:-1].strip(), value)
        return not is_true(value) if sign == "!" else (-1.0 if sign == "-" else 1.0) * value

    def _binary(self, scope: Scope, left: Tree, sign: Token, right: Tree) -> Any:
        a, b = self.value(left, scope), self.value(right, scope)
        alike = type(a) is type(b)
        if sign in ("==", "!="):
            return (alike and a == b) == (sign == "==")
        if alike and isinstance(a, float | str) and sign in _COMPARISONS:
            return _COMPARISONS[sign](a, b)
        if alike and isinstance(a, float) and sign in _ARITHMETIC:
            return _ARITHMETIC[sign](a, b)
        if alike and isinstance(a, str | list) and sign == "+":
            return a + b
        if isinstance(a, list) and sign == "^" and 1 <= _whole(b) <= limits.NESTING:
            return reduce(_product, [a] * _whole(b))
        if alike and isinstance(a, list) and sign in ("*", "-", "|", "&"):
            self.budget.spend(len(a) * len(b) // 20)
            if sign == "*":
                return _product(a, b)
            if sign == "|":
                return a + [item for item in b if item not in a]
            return [item for item in a if (item in b) == (sign == "&")]
        raise InputError(f"'{sign}' does not apply to {as_text(a)[:40]} and {as_text(b)[:40]}.")


def _product(a: list[Any], b: list[Any]) -> list[Any]:
    _check_length(len(a) * len(b))
    return [_cast("tuple", x) + _cast("tuple", y) for x, y in itertools.product(a, b)]


def _check_length(count: int) -> None:
    if count > limits.MACRO_ELEMENTS:
        raise InputError(f"a macro array may have at most {limits.MACRO_ELEMENTS:,} elements.")
