"""Brings a file's equations to the form with one lag, one lead and current shocks only."""

from dataclasses import replace
from typing import NamedTuple

from hcest.dynare import limits
from hcest.dynare.contents import Contents, Deflator, Equation
from hcest.dynare.expressions import ONE, ZERO, Node, apply, difference, rewrite
from hcest.dynare.model_block import shifted
from hcest.errors import InputError


class FirstOrderForm(NamedTuple):
    """`auxiliary` holds each added variable's definition, in terms of those before it."""

    equations: list[Equation]
    auxiliary: dict[str, Node]


def first_order_form(contents: Contents, budget: limits.Budget) -> FirstOrderForm:
    if contents.expectations and contents.deflators:
        raise InputError(f"{contents.path}: EXPECTATION cannot be combined with trend variables.")

    def closing_stock(node: Node) -> Node:
        moves = node.op == "variable" and node.value in contents.predetermined
        return replace(node, shift=node.shift - 1) if moves else node

    written = [*(equation.residual for equation in contents.equations)]
    written = rewrite([*written, *contents.expectations.values()], closing_stock)
    # A deflator may mention variables declared before it, which have trends of their own.
    for name in reversed(contents.deflators):
        written = _detrended(written, name, contents.deflators[name], budget)
    chains = _Chains()
    written = rewrite(written, chains.shortened)
    count = len(contents.equations)
    auxiliary = dict(zip(contents.expectations, written[count:], strict=True)) | chains.definitions
    equations = [
        *(
            old._replace(residual=new)
            for old, new in zip(contents.equations, written, strict=False)
        ),
        *(
            Equation(f"that defines {name}", difference(Node("variable", value=name), definition))
            for name, definition in auxiliary.items()
        ),
    ]
    return FirstOrderForm(equations, auxiliary)


def _detrended(
    residuals: list[Node], name: str, deflator: Deflator, budget: limits.Budget
) -> list[Node]:
    combine = "+" if deflator.in_logs else "*"

    def leaf(node: Node) -> Node:
        budget.spend()
        if node.value != name or node.op not in ("variable", "trend"):
            return node
        if node.op == "variable":
            return apply(combine, node, shifted(deflator.expression, node.shift, budget))
        # Each equation is homogeneous in the trend, so its present level can be taken as one.
        growth = ZERO if deflator.in_logs else ONE
        for date in range(min(node.shift, 0) + 1, max(node.shift, 0) + 1):
            growth = apply(combine, growth, shifted(deflator.expression, date, budget))
        if node.shift >= 0:
            return growth
        return apply("-", growth) if deflator.in_logs else apply("/", ONE, growth)

    return rewrite(residuals, leaf)


class _Chains:
    """Variables such as "x(-2)", which equals x two periods ago."""

    def __init__(self) -> None:
        self.definitions: dict[str, Node] = {}

    def shortened(self, node: Node) -> Node:
        if abs(node.shift) <= (node.op == "variable"):
            return node
        step = 1 if node.shift > 0 else -1
        link = Node(node.op, value=node.value, shift=step if node.op == "variable" else 0)
        for date in range(link.shift, node.shift, step):
            name = f"{node.value}({date:+d})"
            self.definitions.setdefault(name, link)
            link = Node("variable", value=name, shift=step)
        if len(self.definitions) > limits.VARIABLES:
            raise InputError(f"leads and lags need more than {limits.VARIABLES:,} variables.")
        return link
