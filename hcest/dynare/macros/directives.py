"""Dynare's macro directives: from a file to plain lines that remember where they were written."""

import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hcest.dynare import limits
from hcest.dynare.macros.expressions import Evaluator, Function, as_text, is_true, parse
from hcest.dynare.source import Line, Place, errors_located_at, existing_file, read_lines
from hcest.errors import InputError, unknown_name

_DIRECTIVE = re.compile(r"\s*@#\s*(\w*)(.*)", re.S)
_SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^}"])*+)(\}?)')
_CONTINUED = re.compile(r"\\\\\s*(//.*)?$")
_FIRST_LINE_OPTIONS = re.compile(r"\s*//\s*--\+\s*options:([^+]*)\+--")
_OPENS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
_PLAIN = ("define", "include", "includepath", "echo", "echomacrovars", "error", "line")
_SHOWN_ECHOES = 20


@dataclass
class _Directive:
    """A line of text has the word ""; a conditional's other branches follow in `otherwise`."""

    word: str
    rest: str
    place: Place
    body: list["_Directive"] = field(default_factory=list)
    otherwise: list["_Directive"] = field(default_factory=list)


def _directives(lines: list[Line]) -> Iterator[_Directive]:
    remaining = iter(lines)
    for text, place in remaining:
        if not (match := _DIRECTIVE.match(text)):
            yield _Directive("", text, place)
            continue
        parts = [match[2]]
        while continued := _CONTINUED.search(parts[-1]):
            parts[-1:] = parts[-1][: continued.start()], next(remaining, Line("", place)).text
        yield _Directive(match[1].lower() or "@#", " ".join(parts).strip().rstrip(";"), place)


def _nested(lines: list[Line]) -> list[_Directive]:
    top = _Directive("", "", lines[0].place)
    opened = [top]
    for directive in _directives(lines):
        word, inner = directive.word, opened[-1]
        branch = inner.otherwise[-1] if inner.otherwise else inner
        if word in ("elseif", "else"):
            if _OPENS.get(inner.word) != "endif" or branch.word == "else":
                raise directive.place.error(f"this @#{word} belongs to no @#if.")
            inner.otherwise.append(directive)
        elif word in _OPENS.values():
            if _OPENS.get(inner.word) != word:
                raise directive.place.error(f"this @#{word} closes no @#{word[3:]}.")
            opened.pop()
        elif not word or word in _OPENS or word in _PLAIN:
            branch.body.append(directive)
            opened += [directive] * (word in _OPENS)
        else:
            known = [*_OPENS, *_PLAIN, "elseif", "else", "endif", "endfor"]
            raise directive.place.error(unknown_name("macro directive", word, known))
    if (last := opened[-1]) is not top:
        raise last.place.error(f"this @#{last.word} has no @#{_OPENS[last.word]}.")
    return top.body


class _Expansion:
    def __init__(self, folder: Path) -> None:
        self.lines: list[Line] = []
        self.scope: dict[str, Any] = {}
        self.evaluator = Evaluator()
        self._folders = [folder]
        self._size = limits.Budget(limits.EXPANDED_CHARACTERS, "characters after macro expansion")
        self._echoes = 0

    def value(self, text: str) -> Any:
        return self.evaluator.value(parse(text)[0], self.scope)

    def include(self, path: Path, depth: int) -> None:
        lines = read_lines(path)
        self.evaluator.budget.spend(sum(1 + len(line.text) // 50 for line in lines) + 100)
        self.run(_nested(lines), depth)

    def run(self, directives: list[_Directive], depth: int) -> None:
        for directive in directives:
            with errors_located_at(directive.place):
                if depth > limits.NESTING:
                    raise InputError(
                        f"includes, loops and conditions are nested more than {limits.NESTING} "
                        "deep. Look for a file that includes itself."
                    )
                self.evaluator.budget.spend(1 + len(directive.rest) // 50)
                self._obey(directive, depth + 1)

    def _obey(self, directive: _Directive, depth: int) -> None:
        word, rest = directive.word, directive.rest
        if not word:
            self._size.spend(len(rest) + 1)
            self.lines.append(Line(_SUBSTITUTION.sub(self._substitute, rest), directive.place))
        elif word == "define":
            name, arguments, body = parse(rest, "definition")
            if arguments and body:
                self.scope[str(name)] = Function(list(map(str, arguments.children)), body)
            else:
                self.scope[str(name)] = self.evaluator.value(body, self.scope) if body else 1.0
        elif word == "for":
            loop, condition = parse(rest, "loop")
            for _ in self.evaluator.iterate(loop, condition, self.scope):
                self.run(directive.body, depth)
        elif word in _OPENS:
            chosen = next(filter(self._holds, (directive, *directive.otherwise)), None)
            self.run(chosen.body if chosen else [], depth)
        elif word == "include":
            name = as_text(self.value(rest))
            folders = [*self._folders, directive.place.file.parent]
            path = existing_file(folders, name, any_case=True)
            if path is None:
                raise InputError(f"there is no file '{name}' to include. Put it beside this one.")
            self.include(path, depth)
        elif word == "includepath":
            self.evaluator.budget.spend(10_000)
            self._folders.append(self._folders[0] / as_text(self.value(rest)))
        elif word == "error":
            raise InputError(f"the file stops itself with @#error: {as_text(self.value(rest))}")
        elif word == "echo" and self._echoes < _SHOWN_ECHOES:
            self._echoes += 1
            print(f"{directive.place}: {as_text(self.value(rest))[:200]!r}", file=sys.stderr)

    def _holds(self, branch: _Directive) -> bool:
        with errors_located_at(branch.place):
            self.evaluator.budget.spend()
            if branch.word in ("ifdef", "ifndef"):
                defined = parse(branch.rest, "definition")[0] in self.scope
                return defined == (branch.word == "ifdef")
            return branch.word == "else" or is_true(self.value(branch.rest))

    def _substitute(self, match: re.Match[str]) -> str:
        if not match[2]:
            raise InputError("this @{ has no closing brace on its line.")
        text = as_text(self.value(match[1]))
        self._size.spend(len(text))
        return text


def expand(path: Path, defines: Mapping[str, str]) -> list[Line]:
    """`defines` holds macro expressions by name, like Dynare's -D."""
    expansion = _Expansion(path.parent)
    first = next((line for line in read_lines(path) if line.text), None)
    if first and (options := _FIRST_LINE_OPTIONS.match(first.text)):
        if edits := re.search(r"\b(ex|in)clude_eqs\b", options[1]):
            raise first.place.error(
                f"{edits[0]} is not supported: hcest does not edit a model after it is declared. "
                "Use @#if around the equations instead."
            )
        with errors_located_at(first.place):
            for flag, argument in re.findall(r"(?<![^\s,])-([DI])([^\s,]+)", options[1]):
                line = f'@#includepath "{argument}"' if flag == "I" else f"@#define {argument}"
                expansion.run(_nested([Line(line, first.place)]), 0)
    for name, text in defines.items():
        try:
            expansion.scope[name] = expansion.value(str(text))
        except InputError as error:
            reason = str(error).partition(" Known:")[0]
            raise InputError(
                f"-D {name}={text}: {reason} Text needs double quotes, as in -D {name}='\"US\"'."
            ) from None
    expansion.include(path, 0)
    return expansion.lines
