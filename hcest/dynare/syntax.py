"""The grammar of one statement. `scanner` finds where statements begin and end."""

import re
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from hcest.dynare import limits
from hcest.dynare.expressions import Node, number
from hcest.dynare.source import Statement

# The rules that Dynare's expressions share with MATLAB's.
SUMS = r"""
?sum: product (SIGN product)*
?product: signed | product TIMES signed -> binary
?exponent: atom | SIGN exponent -> unary

SIGN: "+" | "-"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?/
NAME: /[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z_][A-Za-z0-9_]*)*/
%ignore /\s+/
"""

DYNARE = r"""
declaration: NAME [settings] (symbol ","?)+
settings: "(" setting ("," setting)* ")"
setting: NAME ["=" expression]
symbol: NAME [TEX] [attributes]
attributes: "(" tag ("," tag)* ")"
tag: NAME ["=" TEXT]

command: NAME [options] (WORD | ",")*
options: "(" (option ("," option)*)? ")"
option: NAME ("=" word+)? | TEXT
?word: WORD | TEXT | group
!group: "(" (word | ",")* ")" | "[" (word | ",")* "]" | "{" (word | ",")* "}"

equation: tags (expression ["=" expression])?
tags: ("[" tag ("," tag)* "]")*
local: "#" NAME "=" expression
assignment: targets "=" expression
targets: NAME | "[" (NAME ","?)+ "]"
shock: NAME names ["=" expression]
stderr: NAME expression
names: NAME (","? NAME)*
estimated: NAME [NAME] ("," [expression])*
trend: NAME "(" expression ")"
matrix: NAME "=" "[" row (";" row)* ";"? "]"
values: NAME (value ","?)+
?value: entry | NAME -> name | SIGN value -> unary
row: (entry ","?)+
?entry: NUMBER -> number | "(" expression ")"

?expression: sum | expression COMPARES sum -> binary
?signed: power | SIGN signed -> unary
?power: atom | power POWER exponent -> binary
arguments: expression ("," expression)*
?atom: NUMBER -> number
    | NAME -> name
    | TEXT -> text
    | NAME "(" arguments ")" -> call
    | NAME "(" arguments ")" "(" expression ")" -> operator
    | "(" expression ")"

COMPARES: "<=" | ">=" | "==" | "!=" | "<" | ">"
TIMES: "*" | "/"
POWER: "^"
TEXT: /'[^']*'|"[^"]*"/
TEX: /\$[^$]*\$/
WORD: /[^\s,()\[\]{}'"]+/
"""

_STATEMENTS = """
    declaration command equation local assignment shock stderr estimated trend matrix values
"""


@v_args(inline=True)
class Nodes(Transformer):
    """Turns expressions into nodes, and any other rule into the tuple of its parts."""

    def __default__(self, rule: str, children: list[Any], meta: Any) -> Any:
        # Lark's own rules for repetition must stay trees.
        return super().__default__(rule, children, meta) if rule[0] == "_" else tuple(children)

    def number(self, token: Token) -> Node:
        return number(float(token.lower().replace("d", "e")))

    def name(self, token: Token) -> Node:
        return Node("name", value=str(token), at=token.start_pos or 0)

    def text(self, token: Token) -> Node:
        return Node("text", value=token[1:-1], at=token.start_pos or 0)

    def call(self, name: Token, arguments: tuple[Node, ...] = ()) -> Node:
        return Node("call", arguments, str(name), at=name.start_pos or 0)

    def operator(self, name: Token, arguments: tuple[Node, ...], operand: Node) -> Node:
        return Node("operator", (*arguments, operand), str(name), at=name.start_pos or 0)

    def unary(self, sign: Token, operand: Node) -> Node:
        return Node(str(sign), (operand,))

    def binary(self, left: Node, sign: Token, right: Node) -> Node:
        return Node(str(sign), (left, right))

    def sum(self, first: Node, *rest: Any) -> Node:
        signed = zip(rest[::2], rest[1::2], strict=True)
        return Node("+", (first, *(t if sign == "+" else Node("-", (t,)) for sign, t in signed)))

    def group(self, *parts: str) -> str:
        # A blank between two names or numbers separates them, as a comma does.
        return re.sub(r"(?<=\w)\0(?=\w)", ",", "\0".join(parts)).replace("\0", "")


@cache
def _parser() -> Lark:
    return Lark(DYNARE + SUMS, parser="lalr", start=_STATEMENTS.split(), transformer=Nodes())


def parse(statement: Statement, rule: str) -> Any:
    """The parts of that rule of `DYNARE`, with None for those left out."""
    _check_brackets(statement)
    try:
        return _parser().parse(statement.text, start=rule)
    except UnexpectedInput as error:
        raise _syntax_error(statement, error) from None


def _check_brackets(statement: Statement) -> None:
    opened: list[int] = []
    for match in re.finditer(r"""'[^']*'|"[^"]*"|\$[^$]*\$|[()]""", statement.text):
        if match[0] == "(":
            opened.append(match.start())
            if len(opened) > 5 * limits.NESTING:
                place = statement.at(match.start())
                raise place.error(f"brackets are nested more than {5 * limits.NESTING} deep.")
        elif match[0] == ")":
            if not opened:
                raise statement.at(match.start()).error("this ')' closes no bracket.")
            opened.pop()
    if opened:
        raise statement.at(opened[-1]).error("this '(' is not closed before the semicolon.")


def _syntax_error(statement: Statement, error: UnexpectedInput) -> Exception:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        return statement.at(len(statement.text)).error(
            "the statement is incomplete at this semicolon."
        )
    offset = error.pos_in_stream or 0
    found = statement.text[offset] if token is None else str(token).split()[0]
    before = statement.text[:offset]
    if not found.isascii():
        hint = "Only ASCII characters can be used outside comments and labels."
    elif "\n" in before[len(before.rstrip()) :] or (found == "=" and "\n" in before):
        hint = "Is a semicolon or an operator missing at the end of an earlier line?"
    elif statement.text.startswith("...", offset):
        hint = "A statement goes on to its semicolon without it."
    elif found == "*" and before.endswith("*"):
        hint = "A power is written with ^."
    else:
        hint = "Look for a missing operator, comma or semicolon before it."
    return statement.at(offset).error(f"{found[:30]!r} is unexpected here. {hint}")


def command(statement: Statement) -> tuple[dict[str, str], list[str]]:
    """A command's options by lower-case name, without quotes, and the words after them."""
    _, options, *words = parse(statement, "command")
    named = {
        (name if name.type == "TEXT" else name.lower()): "".join(value).strip("'\"")
        for name, *value in options or ()
    }
    return named, list(map(str, words))
