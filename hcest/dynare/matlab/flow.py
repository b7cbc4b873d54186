"""MATLAB's conditions and loops: which lines are reached, and how often."""

import re
from abc import abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hcest.dynare import limits
from hcest.dynare.expressions import ONE, ZERO, Node, apply, is_number, number, unknown
from hcest.dynare.matlab.arrays import array, elements, table
from hcest.dynare.matlab.values import Values
from hcest.dynare.source import Statement

_OPENERS = ("if", "try", "switch", "for", "parfor", "while")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
_LOOP_HEAD = re.compile(r"(\()?\s*(\w+)\s*=(.*)(?(1)\))", re.S)


@dataclass
class _Branch:
    """An open condition or loop. `taken` is whether an earlier branch of it was."""

    condition: Node
    taken: Node
    subject: Node | None = None


@dataclass
class _Loop:
    """A `for` whose statements are being collected, to be followed at its `end`."""

    head: Statement
    name: str
    items: Node
    body: list[Statement] = field(default_factory=list)
    depth: int = 1


class Exit(NamedTuple):
    """An early return, with the values at that point; an `error` has none."""

    condition: Node
    values: dict[str, Node]


def first_word(statement: Statement) -> tuple[str, str]:
    word = re.split(r"\W", statement.text, maxsplit=1)[0]
    return word, statement.text[len(word) :].strip()


class Flow(Values):
    def __init__(self, folder: Path, kinds: dict[str, str], budget: limits.Budget) -> None:
        super().__init__(folder, kinds, budget)
        self.exits: list[Exit] = []
        self.running = ONE
        self._branches: list[_Branch] = []
        self._loop: _Loop | None = None

    @abstractmethod
    def statement(self, statement: Statement) -> None:
        """Follows a statement that is neither a condition nor a loop."""

    def active(self) -> Node:
        """Whether MATLAB would reach the present line."""
        condition = self.running
        for branch in self._branches:
            condition = apply("&", condition, branch.condition)
        return condition

    def follow(self, statement: Statement) -> None:
        self.budget.spend(1 + len(statement.text) // 10)
        word, rest = first_word(statement)
        if loop := self._loop:
            loop.depth += (word in _OPENERS) - (word in _ENDS and not rest)
            loop.body.append(statement)
            if not loop.depth:
                self._repeat(loop)
        elif not self._control(word, rest, statement) and not is_number(self.active(), 0):
            self.statement(statement)

    def interrupt(self) -> None:
        """A loop that holds one of Dynare's statements is not followed."""
        while loop := self._loop:
            self._give_up(loop)

    def _give_up(self, loop: _Loop) -> None:
        self._loop = None
        self._open(_unsure(loop.head), loop.head)
        self.values[loop.name] = _unsure(loop.head)
        for statement in loop.body:
            self.follow(statement)

    def _repeat(self, loop: _Loop) -> None:
        self._loop = None
        if any(first_word(statement)[0] in ("break", "continue") for statement in loop.body):
            return self._give_up(loop)
        before = dict(self.values), dict(self.parameters), list(self._branches), list(self.exits)
        budget, running, self.budget = self.budget, self.running, self.matlab_budget
        try:
            self._open(ONE, loop.head)
            for item in table(loop.items).T:
                self.matlab_budget.spend()
                self.values[loop.name] = array(item[:, None])
                for statement in loop.body[:-1]:
                    self.follow(statement)
            self.follow(loop.body[-1])
        except limits.Exhausted:
            self.values, self.parameters, self._branches, self.exits = before
            self.budget, self.running = budget, running
            self._give_up(loop)
        finally:
            self.budget = budget

    def _open(self, holds: Node, statement: Statement, subject: Node | None = None) -> None:
        if len(self._branches) >= limits.NESTING:
            raise statement.place.error(f"MATLAB is nested more than {limits.NESTING} deep.")
        self._branches.append(_Branch(holds, holds, subject))

    def _holds(self, source: str, statement: Statement) -> Node:
        """As in MATLAB, a matrix holds if it has entries and none is zero."""
        entries = elements(self.value(source, statement))
        test = number(bool(entries))
        for entry in entries:
            test = apply("&", test, apply("!=", entry, ZERO))
        return _unsure(statement) if test.op == "unknown" else test

    def _is_case(self, subject: Node | None, source: str, statement: Statement) -> Node:
        cases = elements(self.value(source, statement))
        if subject is None or {subject.op, *(case.op for case in cases)} - {"text", "number"}:
            return _unsure(statement)
        return number(any(case.value == subject.value for case in cases))

    def _control(self, word: str, rest: str, statement: Statement) -> bool:
        if word in ("if", "try"):
            self._open(self._holds(rest, statement) if word == "if" else ONE, statement)
        elif word == "switch":
            self._open(ZERO, statement, self.value(rest, statement))
        elif word in _OPENERS:
            head = _LOOP_HEAD.fullmatch(rest) if word != "while" else None
            loop = _Loop(statement, head[2], self.value(head[3], statement)) if head else None
            if loop is None:
                self._open(_unsure(statement), statement)
            elif loop.items.op == "unknown" or self.active().op == "unknown":
                self._give_up(loop)
            else:
                self._loop = loop
        elif word in ("elseif", "else", "catch", "case", "otherwise") and self._branches:
            branch, holds = self._branches[-1], ONE
            if word == "elseif":
                holds = self._holds(rest, statement)
            elif word == "case":
                holds = self._is_case(branch.subject, rest, statement)
            branch.condition = apply("&", apply("==", branch.taken, ZERO), holds)
            branch.taken = apply("|", branch.taken, holds)
            if word in ("else", "otherwise") and rest and not rest.startswith(word):
                self.follow(statement._replace(text=rest))
        elif word in _ENDS and not rest:
            del self._branches[-1:]
        elif word == "return" or (word == "error" and self.depth):
            if is_number(active := self.active(), 1):
                self.running = ZERO
            # An error ends Dynare's run, so one that cannot be followed changes no result.
            elif active.op != "number" and (word == "return" or active.op != "unknown"):
                self.budget.spend(len(self.values) // 10)
                self.exits.append(Exit(active, dict(self.values) if word == "return" else {}))
        else:
            return False
        return True


def _unsure(statement: Statement) -> Node:
    return unknown(f"{statement.place} opens a MATLAB loop or condition that is not followed.")
