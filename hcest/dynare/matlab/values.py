"""The values of MATLAB's expressions: arithmetic, matrices, the user's functions and searches."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Self

from hcest.dynare import limits
from hcest.dynare.expressions import (
    FUNCTIONS,
    ONE,
    ZERO,
    Node,
    apply,
    look_up,
    number,
    root_of,
    unknown,
)
from hcest.dynare.matlab.arrays import (
    array,
    cells,
    column,
    elements,
    elementwise,
    field,
    indexed,
    operate,
    size,
    table,
)
from hcest.dynare.matlab.files import Function, read_m_file
from hcest.dynare.matlab.functions import BUILT_IN, text
from hcest.dynare.matlab.syntax import parse_matlab
from hcest.dynare.source import Piece, existing_file
from hcest.errors import unknown_name

DEEPEST_CALL = 8
_CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan, "true": 1, "false": 0}
# Files ask about their platform only to choose between equivalent routines.
_PLATFORM = {"user_has_matlab_license": ONE, "matlab_ver_less_than": ZERO, "isoctave": ZERO}
# Where the further arguments of the searched function begin.
_ROOT_FINDERS = {"fzero": 3, "fsolve": 3, "csolve": 5}
_KINDS = {"param": "parameter", "endo": "variable", "orig_endo": "variable", "exo": "shock"}
# These may hold entries that are not known; any other function of an unknown is unknown.
_HOLDERS = ("{}", "struct")


def unreadable(where: object) -> Node:
    return unknown(f"{where} is MATLAB that hcest cannot follow.")


class Values(ABC):
    """MATLAB's variables, and Dynare's parameters, which MATLAB may read and set.

    kinds: the model's declarations.
    settled: the parameters that a steady state has set since they were last assigned.
    functions: those of the file that is being followed.
    spare: for loops and matrices, which become unknown when it is used up, since a file's tables
        and figures must not keep it from being read.
    """

    def __init__(self, folder: Path, kinds: dict[str, str], budget: limits.Budget) -> None:
        self.values: dict[str, Node] = {}
        self.parameters: dict[str, Node] = {}
        self.settled: dict[str, Node] = {}
        self.functions: dict[str, Function] = {}
        self.kinds = kinds
        self.folder = folder
        self.search_path: list[Path] = []
        self.budget = budget
        self.spare = limits.Budget(limits.MATLAB_STEPS, "steps of MATLAB")
        self.depth = 0
        self.missed_file = ""
        self.caller: Self | None = None

    @abstractmethod
    def call(self, functions: dict[str, Function], name: str, args: list[Node]) -> list[Node]:
        """The outputs of a function that has statements, which a `Workspace` can follow."""

    def inner(self) -> Self:
        self.budget.spend(10 + len(self.parameters) // 10)
        inner = type(self)(self.folder, self.kinds, self.budget)
        inner.parameters, inner.settled = dict(self.parameters), dict(self.settled)
        inner.functions, inner.search_path = self.functions, self.search_path
        inner.spare, inner.depth, inner.caller = self.spare, self.depth + 1, self
        return inner

    def callers(self) -> Iterator[Self]:
        """From the nearest outwards."""
        caller = self.caller
        while caller is not None:
            yield caller
            caller = caller.caller

    def file(self, *names: str, any_case: bool = False) -> Path | None:
        return existing_file([self.folder, *self.search_path], *names, any_case=any_case)

    def m_file(self, name: str) -> dict[str, Function] | None:
        if not (path := self.file(f"{name}.m")):
            return None
        self.budget.spend(200 + path.stat().st_size // 10)
        return read_m_file(path)

    def parameter(self, name: str) -> Node | None:
        return self.settled.get(name) or self.parameters.get(name)

    def held(self, name: str) -> Node | None:
        """A variable or a field of one."""
        first, *path = name.split(".")
        if first != "M_":
            return field(self.values.get(first), path)
        kind, _, what = ".".join(path).rpartition("_")
        names = [each for each in self.kinds if self.kinds[each] == _KINDS.get(kind)]
        self.budget.spend(len(self.kinds) // 50)
        if path == ["params"]:
            return cells((self.parameters | self.settled).values())
        if kind in _KINDS and what in ("nbr", "names"):
            return number(len(names)) if what == "nbr" else cells(map(text, names))
        return field(self.values.get(first), path)

    def value(self, source: str, piece: Piece) -> Node:
        self.budget.spend(1 + len(source) // 10)
        parsed = parse_matlab(source)
        return unreadable(piece.place) if parsed is None else self.compute(parsed, piece)

    def compute(self, parsed: Node, piece: Piece) -> Node:
        result = look_up(
            parsed,
            lambda node, args: self.results(node, args, piece, False)[0],
            lambda op, *args: self.attempt(partial(operate, op), args, piece),
        )
        if result.op == "function" and len(result.value) == 2:
            # An anonymous function keeps the values of the moment when it was made.
            self.budget.spend(len(self.values) // 10)
            return Node("function", value=(*result.value, dict(self.values)))
        return result

    def attempt(self, function: Callable[..., Node], args: tuple[Node, ...], piece: Piece) -> Node:
        """Unknown where the arguments do not fit the function, or the work is too much."""
        try:
            if entries := sum(size(arg) - 1 for arg in args if size(arg)):
                self.spare.spend(entries // 20)
            result = function(*args)
            if result.op == "array":
                self.spare.spend(size(result) // 4)
        except (ValueError, IndexError, TypeError, ArithmeticError, limits.Exhausted):
            return next((arg for arg in args if arg.op == "unknown"), unreadable(piece.place))
        return result

    def results(self, node: Node, args: list[Node], piece: Piece, exact: bool = True) -> list[Node]:
        """Of a name or a call; `exact` if the node's offset is one in the piece."""
        self.budget.spend()
        name, place = node.value, piece.at(node.at) if exact else piece.place
        held = None if node.op == "syntax" else self.held(name)
        if held is not None:
            if node.op == "name" or held.op == "unknown":
                return [held]
            if held.op == "function":
                return [self._call_handle(held, args, piece)]
            return [self.attempt(lambda x, *indices: indexed(x, indices), (held, *args), piece)]
        if node.op == "name" and name.lower() in _CONSTANTS:
            return [number(_CONSTANTS[name.lower()])]
        if len(args) in FUNCTIONS.get(name.lower(), ()):
            return [self.attempt(partial(elementwise, name.lower()), tuple(args), piece)]
        if name in BUILT_IN and node.op != "name":
            lost = [arg for arg in args if arg.op == "unknown" and name not in _HOLDERS]
            return lost[:1] or [self.attempt(BUILT_IN[name], tuple(args), piece)]
        if name in _PLATFORM:
            return [_PLATFORM[name]]
        missing = unknown(f"{place} needs MATLAB's {name}(...), which hcest cannot follow.")
        if name == "get_param_by_name" and args and args[0].op == "text":
            return [self.parameter(args[0].value) or missing]
        if self.depth >= DEEPEST_CALL:
            return [missing]
        if name == "eval" and len(args) == 1 and args[0].op == "text":
            inner = self.inner()
            inner.values = self.values
            return [inner.value(args[0].value.rstrip("; "), piece)]
        if name == "feval" and args:
            return [self._call_handle(args[0], args[1:], piece)]
        if name in _ROOT_FINDERS and len(args) > 1:
            return self._root(name, args, piece)
        if functions := self.functions if name in self.functions else self.m_file(name):
            return self.call(functions, name, args)
        if node.op != "name":
            return [missing]
        known = [*self.parameters, *self.values]
        self.budget.spend(len(known) // 20)
        misspelt = str(unknown_name("name", name, known)).partition(" Known:")[0]
        return [unknown(f"{place}: {misspelt}{self.missed_file}")]

    def _call_handle(self, handle: Node, args: list[Node], piece: Piece) -> Node:
        if handle.op == "text" and handle.value.isidentifier():
            return self.inner().results(Node("call", value=handle.value), args, piece, False)[0]
        if handle.op != "function" or len(args) != len(handle.value[0]):
            return unreadable(piece.place)
        if self.depth >= DEEPEST_CALL:
            return unreadable(piece.place)
        names, body, *captured = handle.value
        inner = self.inner()
        inner.values = (captured[0] if captured else self.values) | dict(
            zip(names, args, strict=True)
        )
        self.budget.spend(len(inner.values) // 10)
        return inner.compute(body, piece)

    def _root(self, finder: str, args: list[Node], piece: Piece) -> list[Node]:
        start = args[1]
        if finder == "fzero" and size(start) == 2:
            start = apply("/", apply("+", *elements(start)), number(2))
        if not 1 <= size(start) <= limits.MATLAB_UNKNOWNS:
            return [unreadable(piece.place)]

        def shaped(entries: list[Node]) -> Node:
            return array(table(column(entries)).reshape(table(start).shape, order="F"))

        free = [Node("free") for _ in range(size(start))]
        gaps = self._call_handle(args[0], [shaped(free), *args[_ROOT_FINDERS[finder] :]], piece)
        residuals = [apply("+", gap) for gap in elements(gaps)]
        if len(residuals) != len(free) and gaps.op != "unknown":
            return [unreadable(piece.place)]
        root = root_of(residuals, free, [apply("+", x) for x in elements(start)])
        # A search that fails gives NaN, so its flag can always report success.
        return [shaped(root), ZERO, ONE]
