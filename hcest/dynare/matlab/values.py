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
from hcest.dynare.source import Statement, existing_file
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

    Attributes:
        kinds: The model's declarations.
        set_by_steady_state: The parameters that a steady state has set since they were assigned.
        functions: The functions of the file that is being followed.
        matlab_budget: The work that loops and matrices may take. When it is used up, their values
            become unknown, since a file's tables and figures must not keep it from being read.
        failed_load: A sentence on a file that could not be loaded, which may explain why a name
            is unknown.
    """

    def __init__(self, folder: Path, kinds: dict[str, str], budget: limits.Budget) -> None:
        self.values: dict[str, Node] = {}
        self.parameters: dict[str, Node] = {}
        self.set_by_steady_state: dict[str, Node] = {}
        self.functions: dict[str, Function] = {}
        self.kinds = kinds
        self.folder = folder
        self.search_path: list[Path] = []
        self.budget = budget
        self.matlab_budget = limits.Budget(limits.MATLAB_STEPS, "steps of MATLAB")
        self.depth = 0
        self.failed_load = ""
        self.caller: Self | None = None

    @abstractmethod
    def call(self, functions: dict[str, Function], name: str, args: list[Node]) -> list[Node]:
        """The outputs of a function that has statements, which a `Workspace` can follow."""

    def inner(self) -> Self:
        self.budget.spend(10 + len(self.parameters) // 10)
        inner = type(self)(self.folder, self.kinds, self.budget)
        inner.parameters, inner.set_by_steady_state = (
            dict(self.parameters),
            dict(self.set_by_steady_state),
        )
        inner.functions, inner.search_path = self.functions, self.search_path
        inner.matlab_budget, inner.depth, inner.caller = self.matlab_budget, self.depth + 1, self
        return inner

    def callers(self) -> Iterator[Self]:
        """The workspaces that called this one, from the nearest to the outermost."""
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
        return self.set_by_steady_state.get(name) or self.parameters.get(name)

    def held(self, name: str) -> Node | None:
        """A variable or a field of one."""
        first, *path = name.split(".")
        if first != "M_":
            return field(self.values.get(first), path)
        kind, _, what = ".".join(path).rpartition("_")
        names = [each for each in self.kinds if self.kinds[each] == _KINDS.get(kind)]
        self.budget.spend(len(self.kinds) // 50)
        if path == ["params"]:
            return cells((self.parameters | self.set_by_steady_state).values())
        if kind in _KINDS and what in ("nbr", "names"):
            return number(len(names)) if what == "nbr" else cells(map(text, names))
        return field(self.values.get(first), path)

    def value(self, source: str, statement: Statement) -> Node:
        self.budget.spend(1 + len(source) // 10)
        parsed = parse_matlab(source)
        return unreadable(statement.place) if parsed is None else self.compute(parsed, statement)

    def compute(self, parsed: Node, statement: Statement) -> Node:
        result = look_up(
            parsed,
            lambda node, args: self.results(node, args, statement, False)[0],
            lambda op, *args: self.attempt(partial(operate, op), args, statement),
        )
        if result.op == "function" and len(result.value) == 2:
            # An anonymous function keeps the values of the moment when it was made.
            self.budget.spend(len(self.values) // 10)
            return Node("function", value=(*result.value, dict(self.values)))
        return result

    def attempt(
        self, function: Callable[..., Node], args: tuple[Node, ...], statement: Statement
    ) -> Node:
        """Calls the function. The result is unknown if the arguments do not fit or are too big."""
        try:
            if entries := sum(size(arg) - 1 for arg in args if size(arg)):
                self.matlab_budget.spend(entries // 20)
            result = function(*args)
            if result.op == "array":
                self.matlab_budget.spend(size(result) // 4)
        except (ValueError, IndexError, TypeError, ArithmeticError, limits.Exhausted):
            return next((arg for arg in args if arg.op == "unknown"), unreadable(statement.place))
        return result

    def results(
        self, node: Node, args: list[Node], statement: Statement, exact: bool = True
    ) -> list[Node]:
        """The outputs of a name or a call. With `exact`, messages also give the node's column."""
        self.budget.spend()
        name, place = node.value, statement.at(node.at) if exact else statement.place
        held = None if node.op == "syntax" else self.held(name)
        if held is not None:
            if node.op == "name" or held.op == "unknown":
                return [held]
            if held.op == "function":
                return [self._call_handle(held, args, statement)]
            return [self.attempt(lambda x, *indices: indexed(x, indices), (held, *args), statement)]
        if node.op == "name" and name.lower() in _CONSTANTS:
            return [number(_CONSTANTS[name.lower()])]
        if len(args) in FUNCTIONS.get(name.lower(), ()):
            return [self.attempt(partial(elementwise, name.lower()), tuple(args), statement)]
        if name in BUILT_IN and node.op != "name":
            lost = [arg for arg in args if arg.op == "unknown" and name not in _HOLDERS]
            return lost[:1] or [self.attempt(BUILT_IN[name], tuple(args), statement)]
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
            return [inner.value(args[0].value.rstrip("; "), statement)]
        if name == "feval" and args:
            return [self._call_handle(args[0], args[1:], statement)]
        if name in _ROOT_FINDERS and len(args) > 1:
            return self._root(name, args, statement)
        if functions := self.functions if name in self.functions else self.m_file(name):
            return self.call(functions, name, args)
        if node.op != "name":
            return [missing]
        known = [*self.parameters, *self.values]
        self.budget.spend(len(known) // 20)
        misspelt = str(unknown_name("name", name, known)).partition(" Known:")[0]
        return [unknown(f"{place}: {misspelt}{self.failed_load}")]

    def _call_handle(self, handle: Node, args: list[Node], statement: Statement) -> Node:
        if handle.op == "text" and handle.value.isidentifier():
            return self.inner().results(Node("call", value=handle.value), args, statement, False)[0]
        if handle.op != "function" or len(args) != len(handle.value[0]):
            return unreadable(statement.place)
        if self.depth >= DEEPEST_CALL:
            return unreadable(statement.place)
        names, body, *captured = handle.value
        inner = self.inner()
        inner.values = (captured[0] if captured else self.values) | dict(
            zip(names, args, strict=True)
        )
        self.budget.spend(len(inner.values) // 10)
        return inner.compute(body, statement)

    def _root(self, finder: str, args: list[Node], statement: Statement) -> list[Node]:
        start = args[1]
        if finder == "fzero" and size(start) == 2:
            start = apply("/", apply("+", *elements(start)), number(2))
        if not 1 <= size(start) <= limits.MATLAB_UNKNOWNS:
            return [unreadable(statement.place)]

        def shaped(entries: list[Node]) -> Node:
            return array(table(column(entries)).reshape(table(start).shape, order="F"))

        free = [Node("free") for _ in range(size(start))]
        gaps = self._call_handle(args[0], [shaped(free), *args[_ROOT_FINDERS[finder] :]], statement)
        residuals = [apply("+", gap) for gap in elements(gaps)]
        if len(residuals) != len(free) and gaps.op != "unknown":
            return [unreadable(statement.place)]
        root = root_of(residuals, free, [apply("+", x) for x in elements(start)])
        # A search that fails gives NaN, so its flag can always report success.
        return [shaped(root), ZERO, ONE]
