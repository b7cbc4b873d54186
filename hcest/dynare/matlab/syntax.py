"""The grammar of MATLAB's expressions, as far as hcest follows them."""

import re
from functools import cache, lru_cache
from typing import Any

from lark import Lark, Token, UnexpectedInput, v_args

from hcest.dynare.expressions import ZERO, Node, number, rewrite
from hcest.dynare.syntax import SUMS, Nodes

GRAMMAR = r"""
value: expression
?expression: either | "@" "(" [names] ")" expression -> function | "@" NAME -> text_of_name
?either: both | either OR both -> binary
?both: comparison | both AND comparison -> binary
?comparison: span | comparison COMPARES span -> binary
?span: sum | sum ":" sum (":" sum)? -> span
?signed: power | SIGN signed -> unary | NOT signed -> negation
?power: atom | power POWER exponent -> binary | power "`" -> transposed
?atom: NUMBER -> number
    | NAME -> name
    | TEXT -> text
    | NAME "(" indices? ")" -> call
    | NAME "{" indices "}" -> call
    | NAME ".(" expression ")" -> field
    | "[" row (";" row)* "]" -> matrix
    | "{" row (";" row)* "}" -> cells
    | "(" expression ")"
indices: index ("," index)*
?index: expression | ":" -> everything
row: (expression ("," expression)* ","?)?
names: NAME ("," NAME)*

COMPARES: "<=" | ">=" | "==" | "!=" | "~=" | "<" | ">"
TIMES: "*" | "/" | ".*" | "./" | "\\"
POWER: "^" | ".^"
OR: "||" | "|"
AND: "&&" | "&"
NOT: "~" | "!"
TEXT: /'([^']|'')*'|"[^"]*"/
"""

# A quote that follows a value is a transpose.
_TOKEN = re.compile(
    r"""(?<=[\w)\]}'])\.?'|'(?:[^']|'')*+'|"[^"]*"|\s+|\.[*/^(]|[~!<>=]=|\|\||&&"""
    r"|(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|\w+(?:\.[A-Za-z_]\w*)*|.",
    re.S,
)
_ENDS_VALUE = re.compile(r"""[\w.)\]}'"]$""")
# [a -b] has two elements, and [a - b] has one.
_STARTS_VALUE = re.compile(r"""[\w(\[{'"@]|\.\d|[-+]\S|[~!](?!=)""")
_SPELLINGS = {"~=": "!=", "||": "|", "&&": "&"}


@v_args(inline=True)
class _MatlabNodes(Nodes):
    """A "syntax" node calls one of MATLAB's functions, whatever variable has the same name."""

    def text(self, token: Token) -> Node:
        return Node("text", value=token[1:-1].replace("''", "'"))

    def text_of_name(self, token: Token) -> Node:
        return Node("text", value=str(token))

    def call(self, name: Token, arguments: tuple[Node, ...] = ()) -> Node:
        def bound(index: Node, axis: int) -> Node:
            along = (number(axis),) if axis else ()
            last = Node("syntax", (self.name(name), *along), "size" if axis else "numel")
            return rewrite([index], lambda leaf: last if _is_end(leaf) else leaf, fold=False)[0]

        if any(map(_may_hold_end, arguments)):
            several = len(arguments) > 1
            arguments = tuple(bound(each, several * i) for i, each in enumerate(arguments, 1))
        return Node("call", arguments, str(name))

    def field(self, name: Token, field: Node) -> Node:
        return Node("syntax", (self.name(name), field), "getfield")

    def everything(self) -> Node:
        return Node("everything")

    def span(self, *ends: Node) -> Node:
        return Node("syntax", ends, "colon")

    def transposed(self, operand: Node) -> Node:
        return Node("syntax", (operand,), "transpose")

    def matrix(self, *rows: tuple[Node, ...]) -> Node:
        return Node("syntax", tuple(Node("syntax", row, "horzcat") for row in rows), "vertcat")

    def cells(self, *rows: tuple[Node, ...]) -> Node:
        return Node("syntax", tuple(Node("syntax", row, "{}") for row in rows), "vertcat")

    def function(self, names: tuple[Token, ...] | None, body: Node) -> Node:
        return Node("function", value=(tuple(map(str, names or ())), body))

    def negation(self, _: Token, operand: Node) -> Node:
        return Node("==", (operand, ZERO))

    def binary(self, left: Node, sign: Token, right: Node) -> Node:
        return Node(_SPELLINGS.get(sign, str(sign)), (left, right))


def _is_end(node: Node) -> bool:
    return node.op == "name" and node.value == "end"


def _may_hold_end(index: Node, depth: int = 6) -> bool:
    return _is_end(index) or (depth > 0 and any(_may_hold_end(a, depth - 1) for a in index.args))


@cache
def _parser() -> Lark:
    return Lark(GRAMMAR + SUMS, parser="lalr", start="value", transformer=_MatlabNodes())


@lru_cache(maxsize=1024)
def parse_matlab(text: str) -> Node | None:
    """The parsed expression, or None if it is beyond our grammar."""
    try:
        parts: Any = _parser().parse(_spelt_out(text))
    except UnexpectedInput:
        return None
    return parts[0]


def _spelt_out(text: str) -> str:
    """Writes ` for a transpose, and commas or semicolons for the blanks within brackets."""
    written, opened, before = [], [], ""
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token in ("(", "[", "{", ".("):
            opened.append("(" if token == "{" and before.isidentifier() else token)
        elif token in (")", "]", "}"):
            del opened[-1:]
        elif token.isspace() and opened[-1:] in (["["], ["{"]):
            between = _ENDS_VALUE.search(before) and _STARTS_VALUE.match(text, match.end())
            token = ";" if "\n" in token else "," if between else ""
        written.append("`" if token in ("'", ".'") else token)
        before = match[0]
    return " ".join(written)


def split_assignment(text: str) -> tuple[str, str] | None:
    """The two sides of the first "=" outside brackets."""
    depth = 0
    for match in re.finditer(r"""'[^']*'|"[^"]*"|[<>=~!]=|[()\[\]{}=]""", text):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if match[0] == "=" and depth == 0:
            return text[: match.start()].strip(), text[match.end() :].strip()
    return None
