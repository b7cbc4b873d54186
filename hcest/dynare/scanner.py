"""Splits a file into Dynare's statements and the lines of MATLAB between them.

As in Dynare, a line is MATLAB unless it begins with a keyword or with a declared parameter.
"""

import re

from hcest.dynare.source import Place, Source, Statement

_BLANK = re.compile(r"(?:\s+|//.*|%.*|/\*(?s:.*?)\*/)*+")
_WORD = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)\s*(=(?!=)|[.{]|)")
_IN_DYNARE = re.compile(r"""//.*|%.*|/\*(?s:.*?)\*/|/\*|'[^'\n]*'|"[^"\n]*"|\$[^$]*\$|[;\[\]]""")
# A quote that follows a value is a transpose.
_IN_MATLAB = re.compile(
    r"""\.\.\..*\n|//.*|%.*|/\*(?s:.*?)\*/|(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*"|"""
    r"[;,\n()\[\]{}]"
)
_REST_OF_MATRIX = re.compile(r"(?:%.*|//.*|[^][{}=]){0,100000}+[]}]")
_END = re.compile(r"\bend\s*;", re.I)
_UP_TO_END = re.compile(r"periods(\s+|\b.*[:,]\s*)end\s*", re.I | re.S)
_WITH_OPTION = re.compile(r"\w+\s*\(\s*\w+\s*=(?!=)")
_COMMENTS = ("//", "%", "/*", "...")


class Scanner:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._text = source.text
        self._position = 0

    @property
    def place(self) -> Place:
        return self._source.place(self._position)._replace(column=None)

    def upcoming(self) -> tuple[str, str] | None:
        """The next statement's first word and any "=", "." or "{" after it; None at the end."""
        blank = _BLANK.match(self._text, self._position)
        self._position = blank.end() if blank else self._position
        if self._text.startswith("/*", self._position):
            raise self.place.error("this comment has no closing */.")
        if self._position >= len(self._text):
            return None
        word = _WORD.match(self._text, self._position)
        return (word[1], word[2]) if word else ("", "")

    def has_option(self) -> bool:
        """Whether the next statement begins like `data(file=`, as no line of MATLAB does."""
        return bool(_WITH_OPTION.match(self._text, self._position))

    def statement(self, matrix: bool = False) -> Statement:
        """The text up to the next semicolon, which for a `matrix` must be outside its brackets."""
        start = last = self._position
        parts, inside = [], False
        for match in _IN_DYNARE.finditer(self._text, start):
            mark = match[0]
            if mark == "/*":
                raise self._source.place(match.start()).error("this comment has no closing */.")
            inside = matrix and (mark == "[" or (inside and mark != "]"))
            parts.append(self._text[last : match.start()])
            last = match.end()
            if mark == ";" and not inside:
                self._position = last
                return Statement(self._source, start, "".join(parts))
            parts.append(" " * len(mark) if mark.startswith(_COMMENTS) else mark)
        raise self._source.place(start).error("this statement has no closing semicolon.")

    def block(self, head: Statement) -> list[Statement]:
        """The statements up to `end;`."""
        statements: list[Statement] = []
        while self.upcoming() is not None:
            statement = self.statement()
            if statement.text.strip().lower() == "end":
                return statements
            stray = re.search(r"\bend\s*$", statement.text)
            # In shock_paths, `end` also names the last period.
            if stray and not _UP_TO_END.fullmatch(statement.text):
                raise statement.at(stray.start()).error("a semicolon is missing before this `end`.")
            if re.match(r"end\b", statement.text):
                raise statement.at(0).error("this `end` needs a semicolon.")
            statements += [statement] * bool(statement.text.strip())
        raise head.place.error("this block has no `end;`.")

    def verbatim(self, head: Statement) -> list[Statement]:
        end = _END.search(self._text, self._position)
        if not end:
            raise head.place.error("this block has no `end;`.")
        statements = self.matlab(end.start())
        self._position = end.end()
        return statements

    def matlab(self, stop: int | None = None) -> list[Statement]:
        """MATLAB's statements up to `stop` or, without it, to the end of the line."""
        start = last = self._position
        limit = len(self._text) if stop is None else stop
        statements: list[Statement] = []
        parts: list[str] = []
        opened: list[str] = []

        def finish(end: int) -> None:
            text = "".join([*parts, self._text[last:end]])
            if text.strip():
                indent = len(text) - len(text.lstrip())
                statements.append(Statement(self._source, start + indent, text.strip()))
            parts.clear()

        for match in _IN_MATLAB.finditer(self._text, start, limit):
            mark = match[0]
            in_matrix = opened[-1:] in (["["], ["{"]) and mark == "\n"
            if in_matrix and stop is None:
                # A bracket that is never closed must not swallow Dynare's statements.
                in_matrix = bool(_REST_OF_MATRIX.match(self._text, match.end()))
            if (mark in ";," and not opened) or (mark == "\n" and not in_matrix):
                finish(match.start())
                opened.clear()
                start = last = match.end()
                if mark == "\n" and stop is None:
                    limit = last
                    break
                continue
            if mark in "([{":
                opened.append(mark)
            elif mark in ")]}" and opened:
                opened.pop()
            kept = " " * len(mark) if mark.startswith(_COMMENTS) else mark
            parts += [self._text[last : match.start()], kept]
            last = match.end()
        finish(limit)
        self._position = limit
        return statements
