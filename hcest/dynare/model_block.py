"""The equations of a `model` block, with their names looked up."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from hcest.dynare import keywords, limits
from hcest.dynare.contents import Contents, Equation
from hcest.dynare.expressions import (
    FUNCTIONS,
    ZERO,
    Node,
    apply,
    difference,
    look_up,
    number,
    rewrite,
    walk,
    whole_number,
)
from hcest.dynare.matlab.workspace import symbolic_workspace
from hcest.dynare.source import Place, Statement
from hcest.dynare.syntax import parse
from hcest.errors import unknown_name

DATED = ("variable", "shock", "trend")
_IN_PLACE = {"endogenous": "variable", "exogenous": "shock", "parameter": "parameter"}
_IN_PLACE |= dict(zip("exp", _IN_PLACE.values(), strict=True))
_DECLARED_IN_PLACE = re.compile(
    r"""\b(endogenous|exogenous|parameter)\s*=\s*'(\w+)'|'[^']*'|"[^"]*"|\b(\w+)\|([exp])\b"""
)
_COMPLEMENTARITY = re.compile(r"""((?:'[^']*'|"[^"]*"|[^'"])*?)(?:_\|_|\u27c2).*""", re.S)
_OPERATORS = ("steady_state", "expectation", "diff")


def shifted(expression: Node, periods: int, budget: limits.Budget) -> Node:
    if not periods:
        return expression
    budget.spend(sum(1 for _ in walk([expression])))

    def leaf(node: Node) -> Node:
        return replace(node, shift=node.shift + periods) if node.op in DATED else node

    return rewrite([expression], leaf)[0]


class ModelBlock:
    def __init__(
        self,
        contents: Contents,
        budget: limits.Budget,
        declare: Callable[[str, str, Place], bool],
    ) -> None:
        self._declare = declare
        self._contents = contents
        self._budget = budget
        self._locals: dict[str, Node] = {}

    def read(self, statements: list[Statement]) -> None:
        tags: dict[str, str] = {}
        for statement in [self._declare_in_place(statement) for statement in statements]:
            if script := re.fullmatch(r"#\s*(\w+)\s*", statement.text):
                self._follow_script(script[1], statement)
                continue
            if statement.text.startswith("#"):
                self._define(statement)
                continue
            if condition := _COMPLEMENTARITY.fullmatch(statement.text):
                statement, tags = statement._replace(text=condition[1]), tags | {"mcp": ""}
            listed, *sides = parse(statement, "equation")
            tags |= {key.lower(): (text or "''")[1:-1] for key, text in listed}
            # Tags may stand in a statement of their own, before their equation.
            if sides:
                self._add_equation(statement, tags, *sides)
                tags = {}

    def define_logarithm(self, name: str) -> None:
        """For `var(log)`, which leaves the first-order solution as it is."""
        self._locals[f"LOG_{name}"] = apply("log", Node("variable", value=name))

    def _declare_in_place(self, statement: Statement) -> Statement:
        """As in `[endogenous='c']` and `c|e`; the statement is returned without such a mark."""

        def declare(match: re.Match[str]) -> str:
            word, name = (match[1], match[2]) if match[1] else (match[4], match[3])
            if name:
                self._declare(name, _IN_PLACE[word], statement.at(match.start()))
            return match[3].ljust(len(match[0])) if match[3] else match[0]

        return statement._replace(text=_DECLARED_IN_PLACE.sub(declare, statement.text))

    def _follow_script(self, name: str, statement: Statement) -> None:
        """Dynare 3 ran `#NAME;` with the equations, so what it assigns are local variables."""
        workspace = symbolic_workspace(self._contents, self._budget)
        if not (script := workspace.m_file(name)):
            raise statement.place.error(
                f"write `#{name} = ...;`, or put {name}.m beside this file."
            )
        before = dict(workspace.values)
        workspace.follow_all(script[name].statements)
        for local, value in workspace.values.items():
            if value is not before.get(local) and self._contents.kinds.get(local) not in DATED:
                self._locals[local] = apply("+", value)
        self._contents.is_dynare_3 = True

    def _define(self, statement: Statement) -> None:
        name, parsed = parse(statement, "local")
        if name in self._locals or name in self._contents.kinds:
            kind = self._contents.kinds.get(name, "local variable")
            raise statement.at(name.start_pos).error(
                f"'{name}' is already a {kind}. Give the local variable a name of its own."
            )
        self._locals[str(name)] = self.expression(parsed, statement)

    def _add_equation(
        self, statement: Statement, tags: dict[str, str], left: Node, right: Node | None
    ) -> None:
        if "bind" in tags or "relax" in tags:
            raise statement.place.error(f"{keywords.OCCASIONALLY_BINDING}.")
        contents = self._contents
        if "mcp" in tags:
            contents.warnings.append(
                f"{statement.place}: the complementarity condition is skipped, and its equation "
                "always holds. Dynare, too, leaves such a bound out of a perturbation solution."
            )
        listed = contents.static_equations if "static" in tags else contents.equations
        where = "" if statement.place.file == contents.path else f" of {statement.place.file.name}"
        label = f"{tags['name']}, " if "name" in tags else ""
        sides = (self.expression(side, statement) for side in (left, right or ZERO))
        name = f"{label}number {len(listed) + 1}, line {statement.place.line}{where}"
        listed.append(Equation(name, difference(*sides)))

    def expression(self, parsed: Node, statement: Statement) -> Node:
        self._budget.spend(sum(1 for _ in walk([parsed])))
        result = look_up(parsed, lambda node, args: self._meaning(node, args, statement))
        if result.op in ("text", "unknown"):
            raise statement.place.error("quoted text cannot be part of an equation.")
        return result

    def _meaning(self, node: Node, args: list[Node], statement: Statement) -> Node:
        name, word, place = node.value, node.value.lower(), statement.at(node.at)
        kinds = self._contents.kinds
        if node.op == "operator":
            if word != "expectation" or len(args) != 2:
                raise place.error(f"'{name}(...)' is followed by a bracket. Is a * missing?")
            return self._expectation(self._periods(args[:1], node, statement), args[1])
        if name in kinds or name in self._locals:
            periods = self._periods(args, node, statement) if node.op == "call" else 0
            symbol = self._locals.get(name) or Node(kinds[name], value=name)
            if symbol.op == "unknown":
                raise place.error(f"'{name}' has no formula. {symbol.value}")
            return shifted(symbol, periods, self._budget)
        if node.op == "name":
            if word in ("inf", "nan"):
                return number(math.inf if word == "inf" else math.nan)
            raise place.error(unknown_name("name", name, [*kinds, *self._locals]))
        if len(args) in FUNCTIONS.get(word, ()):
            return apply(word, *args)
        if word == "steady_state" and len(args) == 1:
            self._budget.spend(sum(1 for _ in walk(args)))
            return rewrite(args, _at_steady_state)[0]
        if word == "diff" and len(args) == 1:
            return difference(args[0], shifted(args[0], -1, self._budget))
        if word in keywords.REFUSED_OPERATORS:
            raise place.error(f"{name} is not supported: {keywords.REFUSED_OPERATORS[word]}.")
        if word in FUNCTIONS or word in _OPERATORS:
            raise place.error(f"{name} has the wrong number of arguments.")
        known = [*kinds, *self._locals, *FUNCTIONS, *_OPERATORS]
        misspelt = str(unknown_name("variable or function", name, known)).partition(" Known:")[0]
        raise place.error(f"{misspelt} An external function must be written out in the equation.")

    def _periods(self, args: list[Node], node: Node, statement: Statement) -> int:
        periods = whole_number(args[0]) if len(args) == 1 else None
        if periods is None:
            raise statement.at(node.at).error(
                f"the lead or lag of '{node.value}' must be a whole number. Is a * missing?"
            )
        if abs(periods) > limits.LEAD_OR_LAG:
            raise statement.at(node.at).error(f"a lead or lag may be at most {limits.LEAD_OR_LAG}.")
        return periods

    def _expectation(self, date: int, expression: Node) -> Node:
        name = f"expectation {len(self._contents.expectations) + 1}"
        self._contents.expectations[name] = shifted(expression, -date, self._budget)
        return Node("variable", value=name, shift=date)


def _at_steady_state(leaf: Node) -> Node:
    if leaf.op == "variable":
        return Node("steady", value=leaf.value)
    return Node("constant", value=leaf.value) if leaf.op == "shock" else leaf
