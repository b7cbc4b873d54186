"""Follows the arithmetic in lines of MATLAB, since calibrations lean on it.

Nothing is run. A line is read by our own grammar or else skipped, and then whatever it assigns
becomes an "unknown" node, which matters only if the model turns out to need that value.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hcest.dynare import keywords, limits
from hcest.dynare.contents import Contents
from hcest.dynare.expressions import NAN, ZERO, Node, apply, is_number, names_in, unknown
from hcest.dynare.matlab.arrays import EMPTY, assigned, chosen, elements, size, with_field
from hcest.dynare.matlab.files import Function, read_saved
from hcest.dynare.matlab.flow import Flow, first_word
from hcest.dynare.matlab.syntax import parse_matlab, split_assignment
from hcest.dynare.matlab.values import DEEPEST_CALL, unreadable
from hcest.dynare.scanner import Scanner
from hcest.dynare.source import Line, Place, Source, Statement
from hcest.errors import InputError, unknown_name

_TARGET = re.compile(r"([A-Za-z_]\w*+(?:\.[A-Za-z_]\w*+){0,8})\s*(.*)", re.S)
_FILE_COMMAND = re.compile(r"(load|cd|run|addpath)\b\s*(\(.*\)|[^(].*)", re.S)
_SETTERS = r"set_param_value|set_shock_stderr_value|set_parameters|set_measurement_errors"
_CHANGES_MODEL = re.compile(
    rf"\b({_SETTERS})\b|^assignin[^,]*,\s*'M_'|\bM_\s*=(?!=)|"
    rf"\b({'|'.join(keywords.FIELDS_OF_SOLUTION)})\b[^=;\n]{{0,80}}=(?!=)"
)
_SETS_FIELD = re.compile(r"\b((?:options_|estim_params_|bayestopt_|M_)[\w.]*)[^=;\n]{0,80}=(?!=)")
_QUOTED = re.compile(r"""(?<![\w)\]}.'])'(?:[^']|'')*+'|"[^"]*\"""")
# These run the text that they are given.
_RUN_TEXT = ("evalin", "assignin", "feval", "cellfun")
_EVALUATED_TARGET = re.compile(r"""eval\w*\s*\(\s*(?:\[|sprintf\(|strcat\()\s*'\s*(\w+)[(.]""")
_STRUCTURES = ("M_", "oo_", "options_", "estim_params_", "bayestopt_")
# Dynare's own functions that hand the model back as it was.
_SOLVERS = ("stoch_simul", "resol", "steady_", "dynare_resolve")


class Workspace(Flow):
    """Follows MATLAB's assignments and commands, and notes how they change Dynare's structures.

    Attributes:
        origins: For each name, the names from which it was computed.
        hidden_change: The first line that changes the model in a way that cannot be followed.
        settings: The assignments to Dynare's structures, for the reader to take over.
        missing_scripts: The names that are called like scripts, but have no file.
    """

    def __init__(self, folder: Path, kinds: dict[str, str], budget: limits.Budget) -> None:
        super().__init__(folder, kinds, budget)
        self.origins: dict[str, frozenset[str]] = {}
        self.hidden_change: str | None = None
        self.settings: list[tuple[str, Node, Place]] = []
        self.missing_scripts: dict[str, Place] = {}
        self._home = folder
        self._globals: set[str] = set()
        for name in ("M_", "oo_", "options_"):
            self.values[name] = unknown(f"hcest does not know that part of Dynare's {name}.")

    def store(self, place: dict[Any, Node], key: object, value: Node, default: Node = NAN) -> None:
        place[key] = chosen(self.active(), value, place.get(key, default))

    def set_parameter(self, name: str, value: Node) -> None:
        self.parameters[name] = self.set_by_steady_state.pop(name, self.parameters[name])
        self.store(self.parameters, name, apply("+", value))

    def note_origins(self, name: str, parsed: Node | None) -> None:
        used = names_in([parsed], "name") if parsed else []
        self.origins[name] = frozenset(used).union(*(self.origins.get(n, ()) for n in used))
        self.budget.spend(len(self.origins[name]) // 50)

    def note_hidden_change(self, reason: str) -> None:
        self.hidden_change = self.hidden_change or reason

    def follow_all(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            self.follow(statement)
        self.interrupt()

    def call(self, functions: dict[str, Function], name: str, args: list[Node]) -> list[Node]:
        function, inner = functions[name], self.inner()
        inner.functions = functions
        inner.values |= dict(zip(function.inputs, args, strict=False))
        inner.follow_all(function.statements)
        if inner.hidden_change or inner.parameters != self.parameters:
            self.note_hidden_change(f"the MATLAB function {name} changes the model")
        missing = unreadable(f"The function {name}")
        results = [inner.values.get(output, missing) for output in function.outputs]
        for condition, values in reversed(inner.exits):
            early = (values.get(output, NAN) for output in function.outputs)
            goes_on = apply("==", condition, ZERO)
            results = [chosen(goes_on, *pair) for pair in zip(results, early, strict=True)]
        return results or [missing]

    def statement(self, statement: Statement) -> None:
        text, (word, rest) = statement.text, first_word(statement)
        if word not in ("set_param_value", "eval", "evalc"):
            self._check_unread(text if word in _RUN_TEXT else "", statement)
            if re.search(rf"\b({_SETTERS})\b", _QUOTED.sub("", text)):
                self.note_hidden_change(f"{statement.place} changes the model in MATLAB")
        if sides := split_assignment(text):
            self._assign(*sides, statement)
        elif command := _FILE_COMMAND.fullmatch(text):
            self._file_command(command[1], self._words(command[2], statement), statement)
        elif word == "set_param_value":
            self._set_param_value(statement)
        elif word in ("eval", "evalc"):
            self._evaluate(self.value(rest, statement), statement)
        elif word == "set_shock_skew_value":
            if not is_number((self._arguments(text, statement) or [NAN])[-1], 0):
                self._report("M_.Skew_e", NAN, statement)
        elif word == "global":
            self._declare_global(rest.split())
        elif text == word:
            self._file_command("run", [word], statement)
        elif word and self.file(f"{word}.m"):
            self.value(text, statement)

    def _arguments(self, call: str, statement: Statement) -> list[Node]:
        parsed = parse_matlab(call)
        if parsed is None or parsed.op != "call":
            return [unreadable(statement.place)]
        return [self.compute(arg, statement) for arg in parsed.args]

    def _words(self, rest: str, statement: Statement) -> list[str | None]:
        """The arguments of `load a b` or of `load('a', 'b')`; None where one is not known."""
        if not rest.startswith("("):
            return [word.strip("'\"") for word in re.findall(r"'[^']*'|\S+", rest)]
        args = self._arguments(f"f{rest}", statement)
        return [arg.value if arg.op == "text" else None for arg in args]

    def _set_param_value(self, statement: Statement) -> None:
        name, *values = self._arguments(statement.text, statement) or [NAN]
        if literal := re.match(r"""\w+\s*\(\s*['"](\w+)['"]""", statement.text):
            name, values = Node("text", value=literal[1]), values or [unreadable(statement.place)]
        if name.op != "text" or len(values) != 1:
            return self.note_hidden_change(f"{statement.place} changes the model in MATLAB")
        if name.value not in self.parameters:
            raise statement.place.error(unknown_name("parameter", name.value, self.parameters))
        self.set_parameter(name.value, values[0])
        self.note_origins(name.value, parse_matlab(statement.text) if literal else None)

    def _evaluate(self, code: Node, statement: Statement) -> None:
        if code.op == "text" and self.depth < DEEPEST_CALL:
            source = Source([Line(code.value, statement.place)])
            self._follow_nested(Scanner(source).matlab(len(source.text)))
            return
        self._check_unread(statement.text, statement)
        if (target := _EVALUATED_TARGET.match(statement.text)) and target[1] not in _STRUCTURES:
            self.values[target[1]] = unreadable(statement.place)

    def _check_unread(self, code: str, statement: Statement) -> None:
        """Looks for changes to the model or its options in code that is not followed."""
        if _CHANGES_MODEL.search(code):
            self.note_hidden_change(f"{statement.place} changes the model in MATLAB")
        for field in _SETS_FIELD.findall(code):
            self._report(field.rstrip("."), unreadable(statement.place), statement)
        if "set_shock_skew_value" in code:
            self._report("M_.Skew_e", NAN, statement)

    def _report(self, name: str, value: Node, statement: Statement) -> None:
        """Passes a change of one of Dynare's structures to the workspace of the .mod file."""
        *_, outermost = self, *self.callers()
        outermost.settings.append((name, value, statement.place))
        if name in keywords.SWITCHES_OF_SOLUTION and not is_number(value, 0):
            self.note_hidden_change(f"{statement.place} sets {name}")

    def _follow_nested(self, statements: Sequence[Statement]) -> None:
        running, self.depth = self.running, self.depth + 1
        try:
            self.follow_all(statements)
        finally:
            self.running, self.depth = running, self.depth - 1

    def _declare_global(self, names: list[str]) -> None:
        self._globals.update(names)
        callers = list(self.callers())
        for name in names if callers else ():
            # Before Dynare 4, every parameter was a global variable.
            owner = next((each for each in callers if name in each._globals), callers[-1])
            if name in owner.values and (name in owner._globals or name in self.parameters):
                self.values[name] = owner.values[name]

    def _set(self, name: str, value: Node, statement: Statement) -> None:
        first, *path = name.split(".")
        value = chosen(self.active(), value, self.held(name) or NAN)
        self.budget.spend(len(path))
        # In a function, a structure is Dynare's own only if it is declared global.
        if first in _STRUCTURES and (self.caller is None or first in self._globals):
            self._report(name, value, statement)
        self.values[first] = with_field(self.values.get(first), path, value)
        for caller in self.callers() if first in self._globals else ():
            if first in caller._globals and first not in ("M_", "oo_", "options_"):
                caller.values[first] = unknown(f"{statement.place} changes the global {first}.")

    def _assign(self, left: str, right: str, statement: Statement) -> None:
        if left.startswith("["):
            return self._assign_several(re.findall(r"[\w.]+|~", left), right, statement)
        if not (target := _TARGET.fullmatch(left)):
            return None
        name, index = target.groups()
        if (loading := _FILE_COMMAND.fullmatch(right)) and loading[1] == "load":
            value = self._loaded(self._words(loading[2], statement), statement)
        else:
            value = self.value(right, statement)
        if index.startswith(".(") and (key := self.value(index[1:], statement)).op == "text":
            name, index = f"{name}.{key.value}", ""
        if index:
            value = self._with_entries(name, index, value, statement)
        if name == "M_.params" and value.op != "unknown" and size(value) == len(self.parameters):
            for parameter, entry in zip(list(self.parameters), elements(value), strict=True):
                if entry is not self.parameter(parameter):
                    self.set_parameter(parameter, entry)
        elif name == "M_" or name in keywords.FIELDS_OF_SOLUTION:
            self.note_hidden_change(f"{statement.place} changes {name} in MATLAB")
        else:
            self._set(name, value, statement)
            self.note_origins(name, None if index else parse_matlab(right))

    def _with_entries(self, name: str, index: str, value: Node, statement: Statement) -> Node:
        old = self.held(name) or EMPTY
        # In a loop that is not followed, an index may take other values than its first.
        moves = self.active().op == "unknown" and re.search(r"[A-Za-z]", index)
        if old.op == "unknown" or (moves and "'" not in index):
            return old if old.op == "unknown" else self.active()
        indices = self._arguments(name + index, statement)
        return self.attempt(
            lambda x, new, *at: assigned(x, at, new), (old, value, *indices), statement
        )

    def _assign_several(self, names: list[str], right: str, statement: Statement) -> None:
        call, results = parse_matlab(right), []
        if call is not None and call.op == "call":
            results = self.results(call, self._arguments(right, statement), statement, exact=False)
            results = elements(results[0]) if call.value == "size" and names[1:] else results
        if "M_" in names and not right.startswith(_SOLVERS):
            self.note_hidden_change(f"{statement.place} changes M_ in MATLAB")
        if "options_" in names and not right.startswith(_SOLVERS) and self.caller is None:
            self._report("options_", unreadable(statement.place), statement)
        for i, name in enumerate(names):
            # With an index, the names in brackets are not the targets one by one.
            fits = i < len(results) and not re.match(r"[^=]*[({]", statement.text)
            if name not in ("M_", "options_"):
                self._set(name, results[i] if fits else unreadable(statement.place), statement)

    def _file_command(self, command: str, words: list[str | None], statement: Statement) -> None:
        name = words[0] if words else None
        if command == "load":
            self._load(words, statement)
        elif command == "cd":
            # A folder that is not plain text is, in practice, the one where the file is.
            self.folder = self.folder / name.replace("\\", "/") if name else self._home
        elif command == "addpath":
            added = [self.folder / word.replace("\\", "/") for word in words if word]
            self.search_path = [*added, *self.search_path][: limits.NESTING]
        elif name and self.depth < DEEPEST_CALL:
            name = name.removesuffix(".m")
            if functions := self.m_file(name):
                self._follow_nested(next(iter(functions.values())).statements)
            elif name not in (*keywords.HARMLESS_WORDS, *self.values, *self.kinds):
                self.missing_scripts.setdefault(name, statement.place)

    def _load(self, words: list[str | None], statement: Statement) -> None:
        loaded = self._loaded(words, statement)
        if loaded.op == "struct":
            for name, value in loaded.value.items():
                if name == "M_":
                    self.note_hidden_change(f"{statement.place} loads another M_")
                elif name.isidentifier():
                    self._set(name, value, statement)
        elif loaded.op != "unknown":
            self._set(re.sub(r"\W", "_", Path(str(words[0])).stem), loaded, statement)

    def _loaded(self, words: list[str | None], statement: Statement) -> Node:
        name, *wanted = [word for word in words if word is None or word[:1] != "-"] or [None]
        path = self.file(f"{name}.mat", name, any_case=True) if name else None
        try:
            if path is None:
                raise InputError(f"loads {f'{name!r}, which is not there' if name else 'a file'}")
            saved = read_saved(path, wanted)
        except InputError as error:
            self.failed_load = f" Line {statement.place.line} {error}."
            return unknown(f"{statement.place} {error}.")
        self.budget.spend(5_000)
        return saved


def symbolic_workspace(contents: Contents, budget: limits.Budget) -> Workspace:
    """A workspace in which each parameter stands for itself, so that values are formulas."""
    workspace = Workspace(contents.path.parent, contents.kinds, budget)
    free = {name: Node("parameter", value=name) for name in contents.named("parameter")}
    workspace.parameters, workspace.depth = free, 1
    workspace.search_path = contents.search_path
    workspace.values |= free
    return workspace
