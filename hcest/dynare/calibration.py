"""The statements that give numbers: assignments, `initval` and `shocks`, in the file's order."""

import math
import re
from copy import copy
from dataclasses import replace

from lark import Token

from hcest.data import read_text
from hcest.dynare import keywords
from hcest.dynare.contents import Calibration, Contents, Pair
from hcest.dynare.expressions import (
    ZERO,
    Node,
    apply,
    evaluate,
    is_number,
    look_up,
    number,
    rewrite,
    unknown,
    walk,
)
from hcest.dynare.matlab.arrays import elements
from hcest.dynare.matlab.workspace import Workspace
from hcest.dynare.source import Place, Statement, existing_file
from hcest.dynare.steady import StatedSteadyState, stated_steady_state
from hcest.dynare.syntax import command, parse
from hcest.errors import unknown_name

_SETS_VARIANCE = re.compile(r"^stderr\b|=", re.I)


def checked_name(contents: Contents, name: Token, statement: Statement, *kinds: str) -> str:
    if contents.kinds.get(name) in kinds:
        return str(name)
    place, wanted = statement.at(name.start_pos or 0), " or ".join(kinds)
    if name in contents.kinds:
        raise place.error(f"'{name}' is a {contents.kinds[name]}, but a {wanted} belongs here.")
    raise place.error(unknown_name(wanted, name, contents.named(*kinds)))


def as_number(node: Node) -> Node:
    """The node as a number, after any search for a root in it has been run, or as unknown."""
    node = apply("+", node)
    if node.op in ("number", "unknown"):
        return node
    return number(float(evaluate([node], lambda _: math.nan)[0]))


class Calibrator:
    """Keeps the calibration up to date while the statements are read."""

    def __init__(self, contents: Contents, workspace: Workspace) -> None:
        self.state = Calibration()
        self._contents = contents
        self._workspace = workspace
        self._endval: dict[str, Node] = {}
        self._stated: StatedSteadyState | None = None
        # What a variable's name means once Dynare has computed the steady state.
        self._steady: dict[str, Node] = {}

    def snapshot(self, place: Place | None) -> Calibration:
        workspace = self._workspace
        workspace.budget.spend(len(self._contents.kinds))
        return replace(
            Calibration(**{key: copy(value) for key, value in vars(self.state).items()}),
            parameters={name: as_number(value) for name, value in workspace.parameters.items()},
            origins=dict(workspace.origins),
            # Dynare approximates a model around `endval`, where there is one. A file without
            # a stochastic run has it for a perfect-foresight path, and is solved at `initval`.
            initval=self.state.initval | (self._endval if place else {}),
            hidden_change=workspace.hidden_change,
            place=place,
        )

    def compute_steady_state(self, place: Place) -> None:
        """Dynare computes the steady state here, and keeps it and the parameters that it sets."""
        contents, workspace = self._contents, self._workspace
        if not contents.equations:
            return
        if self._stated is None:
            self._stated = stated_steady_state(contents, self.snapshot(place), workspace.budget)

        def leaf(node: Node) -> Node:
            return workspace.parameters[node.value] if node.op == "parameter" else node

        variables, parameters = (
            dict(zip(formulas, rewrite(formulas.values(), leaf), strict=True))
            for formulas in (self._stated.variables, self._stated.parameters)
        )
        workspace.budget.spend(sum(1 for _ in walk([*variables.values(), *parameters.values()])))
        searched = unknown(f"It needs the steady state that {place} searches for.")
        self._steady = dict.fromkeys(contents.named("variable"), searched) | variables
        workspace.set_by_steady_state = parameters

    def value(self, parsed: Node, statement: Statement) -> Node:
        kinds, workspace = self._contents.kinds, self._workspace
        workspace.budget.spend(sum(1 for _ in walk([parsed])))

        def meaning(node: Node, args: list[Node]) -> Node:
            if node.value not in kinds:
                return workspace.results(node, args, statement)[0]
            if node.op != "name":
                raise statement.at(node.at).error(
                    f"'{node.value}' takes no brackets. Is a * missing?"
                )
            levels = self.state.initval | self._endval | self._steady
            return workspace.parameter(node.value) or levels.get(node.value, ZERO)

        return as_number(look_up(parsed, meaning))

    def known_value(self, parsed: Node | None, statement: Statement) -> float:
        """A number that must be known now. A field that is left empty gives NaN."""
        value = number(math.nan) if parsed is None else self.value(parsed, statement)
        if value.op == "unknown":
            raise statement.place.error(f"a value is missing. {value.value}")
        return value.value

    def known_values(self, parsed: Node, statement: Statement) -> list[float]:
        """One number, or those of a vector that MATLAB has defined."""
        vector = self._workspace.values.get(parsed.value) if parsed.op == "name" else None
        if vector is None or vector.op != "array":
            return [self.known_value(parsed, statement)]
        found = map(as_number, elements(vector))
        return [each.value if each.op == "number" else math.nan for each in found]

    def assign(self, statement: Statement) -> None:
        (name,), parsed = parse(statement, "assignment")
        value = self.value(parsed, statement)
        if value.op == "number" and not math.isfinite(value.value):
            value = Node("unknown", value=f"{statement.place} makes it {value.value}.")
        self._workspace.set_parameter(str(name), value)
        self._workspace.store(self._workspace.values, str(name), value)
        self._workspace.note_origins(str(name), parsed)

    def levels(self, statements: list[Statement], terminal: bool) -> None:
        self._steady = {}
        for statement in statements:
            (name, *others), parsed = parse(statement, "assignment")
            if others:
                raise statement.place.error("one variable at a time can be given a value here.")
            if self._contents.kinds.get(name) in (None, "parameter"):
                # Dynare's early versions let such lines pass, and published files have them.
                self._contents.warnings.append(
                    f"{statement.place}: '{name}' is not a variable, so it gets no initial value."
                )
                continue
            self._set_level(str(name), self.value(parsed, statement), terminal)

    def _set_level(self, name: str, value: Node, terminal: bool = False) -> None:
        """A stochastic run takes whichever of the initial and terminal values was given last."""
        if terminal or name in self._endval:
            self._workspace.store(self._endval, name, value, self.state.initval.get(name, ZERO))
        if not terminal:
            self._workspace.store(self.state.initval, name, value, ZERO)

    def homotopy(self, statements: list[Statement]) -> None:
        """Gives each name of `homotopy_setup` its last value, at which the homotopy ends."""
        for statement in statements:
            token, _, *fields = parse(statement, "estimated")
            name = checked_name(self._contents, token, statement, "parameter", "shock", "constant")
            if not fields or fields[-1] is None:
                raise statement.place.error("write `NAME, FIRST, LAST;` or `NAME, LAST;`.")
            value = self.value(fields[-1], statement)
            if name in self._workspace.parameters:
                self._workspace.set_parameter(name, value)
            else:
                self._workspace.store(self._endval or self.state.initval, name, value, ZERO)

    def load(self, head: Statement) -> None:
        """`load_params_and_steady_state`: a file with a name and a number on each line."""
        name = re.sub(r"""^\w+\s*\(|[)'"\s]""", "", head.text)
        path = existing_file([self._workspace.folder], name, any_case=True)
        if path is None:
            raise head.place.error(f"there is no file '{name}'. Put it beside this one.")
        for row, line in enumerate(read_text(path).splitlines(), 1):
            try:
                (key, text) = line.split() or ("", "0")
                value = number(float(text))
            except ValueError:
                raise Place(path, row).error("a name and a number belong here.") from None
            if key in self._workspace.parameters:
                self._workspace.set_parameter(key, value)
            elif key in self._contents.kinds:
                self._set_level(key, value)

    def shocks(self, head: Statement, statements: list[Statement]) -> None:
        state, store = self.state, self._workspace.store
        if "overwrite" in command(head)[0]:
            self._clear_moments(head, statements)
        correlations: dict[Pair, Node] = {}
        pending = None
        for statement in statements:
            word = re.split(r"\W", statement.text, maxsplit=1)[0].lower()
            if word in ("periods", "values", "add", "multiply"):
                self._contents.skipped.append(("deterministic shocks", statement.place))
            elif word == "skew":
                self._skewness(statement)
            elif word == "stderr" and pending:
                parsed = parse(statement, "stderr")[1]
                store(
                    state.variances, pending, apply("^", self.value(parsed, statement), number(2))
                )
                self._workspace.note_origins(f"stderr_{pending}", parsed)
            elif word in ("var", "corr"):
                pending = self._second_moment(statement, word, correlations)
                continue
            else:
                raise statement.at(0).error(
                    "a shocks block holds `var NAME; stderr VALUE;`, `var NAME = VALUE;`, "
                    "`var NAME, NAME = VALUE;` and `corr NAME, NAME = VALUE;`."
                )
            pending = None
        if pending:
            raise statements[-1].place.error(
                f"`var {pending};` must be followed by `stderr VALUE;`."
            )
        for pair, correlation in correlations.items():
            scale = apply("sqrt", apply("*", *(state.variances.get(name, ZERO) for name in pair)))
            store(state.covariances, pair, apply("*", correlation, scale))
            state.stated_covariances.discard(pair)

    def _clear_moments(self, head: Statement, statements: list[Statement]) -> None:
        state = self.state
        had_variances = any(not is_number(each, 0) for each in state.variances.values())
        for moments in (state.variances, state.covariances):
            for key in moments:
                self._workspace.store(moments, key, ZERO)
        if (
            had_variances
            and statements
            and not any(_SETS_VARIANCE.search(p.text) for p in statements)
        ):
            self._contents.warnings.append(
                f"{head.place}: as in Dynare, overwrite sets the variances of earlier shocks "
                "blocks to zero, although this block states no new ones."
            )

    def _skewness(self, statement: Statement) -> None:
        """`skew NAME = VALUE;`, with one name or three. The solution does not depend on it."""
        _, tokens, parsed = parse(statement, "shock")
        for token in tokens:
            checked_name(self._contents, token, statement, "shock")
        if parsed is None or not is_number(self.value(parsed, statement), 0):
            self._contents.refuse_estimation(statement.place, "skew", keywords.NORMAL_SHOCKS)

    def _second_moment(
        self, statement: Statement, word: str, correlations: dict[Pair, Node]
    ) -> str | None:
        """Returns the name that a following `stderr` is for."""
        _, tokens, parsed = parse(statement, "shock")
        kinds = ("shock", "variable", "constant")
        names = [checked_name(self._contents, token, statement, *kinds) for token in tokens]
        if word == "var" and len(names) == 1 and parsed is None:
            return names[0]
        if parsed is None or len(names) > 2 or (word == "corr" and len(names) < 2):
            raise statement.place.error("write `var NAME = VALUE;` or `corr NAME, NAME = VALUE;`.")
        value = self.value(parsed, statement)
        if len(names) == 1:
            if value.op == "number" and not value.value >= 0:
                raise statement.place.error(f"the variance of {names[0]} is {value.value:g}.")
            self._workspace.store(self.state.variances, names[0], value)
            self._workspace.note_origins(f"stderr_{names[0]}", parsed)
            return None
        pair = self.pair(names, statement)
        self._workspace.note_origins("_".join(["corr" if word == "corr" else "cov", *pair]), parsed)
        if word == "corr":
            correlations[pair] = value
        else:
            self._workspace.store(self.state.covariances, pair, value)
            self.state.stated_covariances.add(pair)
        return None

    def pair(self, names: list[str], statement: Statement) -> Pair:
        """Two shocks or two observed variables, in the order of their declaration."""
        kinds = self._contents.kinds
        if names[0] == names[1] or kinds[names[0]] != kinds[names[1]]:
            raise statement.place.error("name two different shocks, or two observed variables.")
        first, second = sorted(names, key=list(kinds).index)
        return first, second

    def covariance_matrix(self, statement: Statement) -> None:
        """`Sigma_e = [...]`, as a lower or an upper triangle."""
        _, *rows = parse(statement, "matrix")
        shocks, lengths = self._contents.named("shock"), list(map(len, rows))
        rising = list(range(1, len(shocks) + 1))
        if lengths not in (rising, rising[::-1]):
            raise statement.place.error(f"Sigma_e must be a triangle for {len(shocks)} shocks.")
        for i, row in enumerate(rows):
            for j, entry in enumerate(row, 0 if lengths == rising else i):
                value = self.value(entry, statement)
                if i == j:
                    self._workspace.store(self.state.variances, shocks[i], value)
                else:
                    pair = self.pair([shocks[i], shocks[j]], statement)
                    self._workspace.store(self.state.covariances, pair, value)
                    self.state.stated_covariances.add(pair)
