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
from hcest.dynare.matlab.workspace import Workspace
from hcest.dynare.source import Piece, Place, existing_file
from hcest.dynare.steady import Stated, stated_steady_state
from hcest.dynare.syntax import command, parse
from hcest.errors import unknown_name

_SETS_VARIANCE = re.compile(r"^stderr\b|=", re.I)


def checked_name(contents: Contents, name: Token, piece: Piece, *kinds: str) -> str:
    if contents.kinds.get(name) in kinds:
        return str(name)
    place, wanted = piece.at(name.start_pos or 0), " or ".join(kinds)
    if name in contents.kinds:
        raise place.error(f"'{name}' is a {contents.kinds[name]}, but a {wanted} belongs here.")
    raise place.error(unknown_name(wanted, name, contents.named(*kinds)))


def folded(node: Node) -> Node:
    """A number, even where MATLAB would have searched for it; or unknown."""
    node = apply("+", node)
    if node.op in ("number", "unknown"):
        return node
    return number(float(evaluate([node], lambda _: math.nan)[0]))


class Calibrator:
    def __init__(self, contents: Contents, workspace: Workspace) -> None:
        self.state = Calibration()
        self._contents = contents
        self._workspace = workspace
        self._endval: dict[str, Node] = {}
        self._stated: Stated | None = None
        # What a variable's name means once Dynare has computed the steady state.
        self._steady: dict[str, Node] = {}

    def snapshot(self, place: Place | None) -> Calibration:
        workspace = self._workspace
        workspace.budget.spend(len(self._contents.kinds))
        return replace(
            Calibration(**{key: copy(value) for key, value in vars(self.state).items()}),
            parameters={name: folded(value) for name, value in workspace.parameters.items()},
            origins=dict(workspace.origins),
            # Only a stochastic run is taken around the terminal values.
            initval=self.state.initval | (self._endval if place else {}),
            spoiled=workspace.spoiled,
            place=place,
        )

    def settle(self, place: Place) -> None:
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
        workspace.settled = parameters

    def value(self, parsed: Node, piece: Piece) -> Node:
        kinds, workspace = self._contents.kinds, self._workspace
        workspace.budget.spend(sum(1 for _ in walk([parsed])))

        def meaning(node: Node, args: list[Node]) -> Node:
            if node.value not in kinds:
                return workspace.results(node, args, piece)[0]
            if node.op != "name":
                raise piece.at(node.at).error(f"'{node.value}' takes no brackets. Is a * missing?")
            levels = self.state.initval | self._endval | self._steady
            return workspace.parameter(node.value) or levels.get(node.value, ZERO)

        return folded(look_up(parsed, meaning))

    def known_value(self, parsed: Node | None, piece: Piece) -> float:
        """NaN for a field that is left empty."""
        value = number(math.nan) if parsed is None else self.value(parsed, piece)
        if value.op == "unknown":
            raise piece.place.error(f"a value is missing. {value.value}")
        return value.value

    def assign(self, piece: Piece) -> None:
        (name,), parsed = parse(piece, "assignment")
        value = self.value(parsed, piece)
        if value.op == "number" and not math.isfinite(value.value):
            value = Node("unknown", value=f"{piece.place} makes it {value.value}.")
        self._workspace.set_parameter(str(name), value)
        self._workspace.store(self._workspace.values, str(name), value)
        self._workspace.note_origins(str(name), parsed)

    def levels(self, pieces: list[Piece], terminal: bool) -> None:
        self._steady = {}
        for piece in pieces:
            (name, *others), parsed = parse(piece, "assignment")
            if others:
                raise piece.place.error("one variable at a time can be given a value here.")
            if self._contents.kinds.get(name) in (None, "parameter"):
                # Dynare's early versions let such lines pass, and published files have them.
                self._contents.warnings.append(
                    f"{piece.place}: '{name}' is not a variable, so it gets no initial value."
                )
                continue
            self._set_level(str(name), self.value(parsed, piece), terminal)

    def _set_level(self, name: str, value: Node, terminal: bool = False) -> None:
        """A stochastic run takes whichever of the initial and terminal values was given last."""
        if terminal or name in self._endval:
            self._workspace.store(self._endval, name, value, self.state.initval.get(name, ZERO))
        if not terminal:
            self._workspace.store(self.state.initval, name, value, ZERO)

    def homotopy(self, pieces: list[Piece]) -> None:
        """The steady state that follows leaves each name at its last value."""
        for piece in pieces:
            token, _, *fields = parse(piece, "estimated")
            name = checked_name(self._contents, token, piece, "parameter", "shock", "constant")
            if not fields or fields[-1] is None:
                raise piece.place.error("write `NAME, FIRST, LAST;` or `NAME, LAST;`.")
            value = self.value(fields[-1], piece)
            if name in self._workspace.parameters:
                self._workspace.set_parameter(name, value)
            else:
                self._workspace.store(self._endval or self.state.initval, name, value, ZERO)

    def load(self, head: Piece) -> None:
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

    def shocks(self, head: Piece, pieces: list[Piece]) -> None:
        state, store = self.state, self._workspace.store
        if "overwrite" in command(head)[0]:
            self._clear_moments(head, pieces)
        correlations: dict[Pair, Node] = {}
        pending = None
        for piece in pieces:
            word = re.split(r"\W", piece.text, maxsplit=1)[0].lower()
            if word in ("periods", "values", "add", "multiply"):
                self._contents.skipped.append(("deterministic shocks", piece.place))
            elif word == "skew":
                self._skewness(piece)
            elif word == "stderr" and pending:
                parsed = parse(piece, "stderr")[1]
                store(state.variances, pending, apply("^", self.value(parsed, piece), number(2)))
                self._workspace.note_origins(f"stderr_{pending}", parsed)
            elif word in ("var", "corr"):
                pending = self._second_moment(piece, word, correlations)
                continue
            else:
                raise piece.at(0).error(
                    "a shocks block holds `var NAME; stderr VALUE;`, `var NAME = VALUE;`, "
                    "`var NAME, NAME = VALUE;` and `corr NAME, NAME = VALUE;`."
                )
            pending = None
        if pending:
            raise pieces[-1].place.error(f"`var {pending};` must be followed by `stderr VALUE;`.")
        for pair, correlation in correlations.items():
            scale = apply("sqrt", apply("*", *(state.variances.get(name, ZERO) for name in pair)))
            store(state.covariances, pair, apply("*", correlation, scale))
            state.stated_covariances.discard(pair)

    def _clear_moments(self, head: Piece, pieces: list[Piece]) -> None:
        state = self.state
        had_variances = any(not is_number(each, 0) for each in state.variances.values())
        for moments in (state.variances, state.covariances):
            for key in moments:
                self._workspace.store(moments, key, ZERO)
        if had_variances and pieces and not any(_SETS_VARIANCE.search(p.text) for p in pieces):
            self._contents.warnings.append(
                f"{head.place}: as in Dynare, overwrite sets the variances of earlier shocks "
                "blocks to zero, although this block states no new ones."
            )

    def _skewness(self, piece: Piece) -> None:
        """`skew NAME = VALUE;`, with one name or three. The solution does not depend on it."""
        _, tokens, parsed = parse(piece, "shock")
        for token in tokens:
            checked_name(self._contents, token, piece, "shock")
        if parsed is None or not is_number(self.value(parsed, piece), 0):
            self._contents.refuse_estimation(piece.place, "skew", keywords.NORMAL_SHOCKS)

    def _second_moment(self, piece: Piece, word: str, correlations: dict[Pair, Node]) -> str | None:
        """Returns the name that a following `stderr` is for."""
        _, tokens, parsed = parse(piece, "shock")
        kinds = ("shock", "variable", "constant")
        names = [checked_name(self._contents, token, piece, *kinds) for token in tokens]
        if word == "var" and len(names) == 1 and parsed is None:
            return names[0]
        if parsed is None or len(names) > 2 or (word == "corr" and len(names) < 2):
            raise piece.place.error("write `var NAME = VALUE;` or `corr NAME, NAME = VALUE;`.")
        value = self.value(parsed, piece)
        if len(names) == 1:
            if value.op == "number" and not value.value >= 0:
                raise piece.place.error(f"the variance of {names[0]} is {value.value:g}.")
            self._workspace.store(self.state.variances, names[0], value)
            self._workspace.note_origins(f"stderr_{names[0]}", parsed)
            return None
        pair = self.pair(names, piece)
        self._workspace.note_origins("_".join(["corr" if word == "corr" else "cov", *pair]), parsed)
        if word == "corr":
            correlations[pair] = value
        else:
            self._workspace.store(self.state.covariances, pair, value)
            self.state.stated_covariances.add(pair)
        return None

    def pair(self, names: list[str], piece: Piece) -> Pair:
        """In the order of their declaration."""
        kinds = self._contents.kinds
        if names[0] == names[1] or kinds[names[0]] != kinds[names[1]]:
            raise piece.place.error("name two different shocks, or two observed variables.")
        first, second = sorted(names, key=list(kinds).index)
        return first, second

    def covariance_matrix(self, piece: Piece) -> None:
        """`Sigma_e = [...]`, as a lower or an upper triangle."""
        _, *rows = parse(piece, "matrix")
        shocks, lengths = self._contents.named("shock"), list(map(len, rows))
        rising = list(range(1, len(shocks) + 1))
        if lengths not in (rising, rising[::-1]):
            raise piece.place.error(f"Sigma_e must be a triangle for {len(shocks)} shocks.")
        for i, row in enumerate(rows):
            for j, entry in enumerate(row, 0 if lengths == rising else i):
                value = self.value(entry, piece)
                if i == j:
                    self._workspace.store(self.state.variances, shocks[i], value)
                else:
                    pair = self.pair([shocks[i], shocks[j]], piece)
                    self._workspace.store(self.state.covariances, pair, value)
                    self.state.stated_covariances.add(pair)
