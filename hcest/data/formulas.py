"""Formulas such as `100 * diff(log(GDPC1 / population))`: parsed and walked, never executed."""

import ast
import operator
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hcest.data.logs import checked_log
from hcest.data.periods import frequency_of, period_labels
from hcest.errors import InputError, invisible_character, unknown_name

MAX_LENGTH = 2000
MAX_DEPTH = 100

# Given a file's name (or None), a column's name and the periods wanted, that column.
Lookup = Callable[[str | None, str, pd.Index], pd.Series]

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
# Each function's second argument: its default and its largest value, or None if it has none.
_FUNCTIONS: dict[str, tuple[float, float] | None] = {
    "log": None,
    "exp": None,
    "diff": (1, 400),
    "lag": (1, 400),
    "lead": (1, 400),
    "mean": None,
    "first": None,
    "demean": None,
    "detrend": (1, 4),
    "hp": (1600, 1e10),
}
_GRAMMAR = (
    f"A formula has columns, numbers, + - * / ^ and the functions {', '.join(_FUNCTIONS)}. Put a "
    "column's name in quotes unless it is a plain word."
)


def parse(text: str) -> ast.expr:
    """The formula's tree, once every part of it is known to be allowed."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"A formula is over the limit of {MAX_LENGTH} characters. Split it up.")
    pieces = " ".join(text.split()).replace('"', '"\0').replace("'", "'\0").split("\0")
    source = "".join(p if n % 2 else p.replace("^", "**") for n, p in enumerate(pieces))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        found = invisible_character(source)
        remedy = f"It holds {found}, which cannot be seen: type it again." if found else _GRAMMAR
        raise InputError(f"'{text}' is neither a column nor a formula. {remedy}") from None
    _check(tree, 0)
    return tree


def _check(node: ast.expr, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"A formula is nested beyond the limit of {MAX_DEPTH}. Split it up.")
    match node:
        case _ if _reference(node) or _number(node) is not None:
            pass
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            _check(operand, depth + 1)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            _check(left, depth + 1)
            _check(right, depth + 1)
        case ast.Call(ast.Name(name), [series, *settings], []):
            _setting(name, settings)
            _check(series, depth + 1)
        case _:
            raise InputError(f"'{ast.unparse(node)}' is not allowed. {_GRAMMAR}")


def _reference(node: ast.expr) -> tuple[str | None, str] | None:
    match node:
        case ast.Name(column) | ast.Constant(str(column)):
            return None, column
        case ast.Attribute(ast.Name(file), column):
            return file, column
        case ast.Subscript(ast.Name(file), ast.Constant(str(column))):
            return file, column
    return None


def _number(node: ast.expr) -> float | None:
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        return float(str(node.value))  # through text, a huge integer is infinite and no error
    return None


def _setting(function: str, given: list[ast.expr]) -> float:
    if function not in _FUNCTIONS:
        raise unknown_name("function", function, _FUNCTIONS)
    allowed = _FUNCTIONS[function]
    if not given:
        return allowed[0] if allowed else 0
    if allowed is None:
        raise InputError(f"{function}() takes one series and nothing else.")
    value = _number(given[0])
    if len(given) > 1 or value is None or not 1 <= value <= allowed[1] or value % 1:
        raise InputError(
            f"{function}() takes a series and, if wanted, a whole number from 1 to {allowed[1]:g}."
        )
    return value


@dataclass(frozen=True)
class Evaluator:
    """Lags reach outside the sample, but means and trends are those of the sample alone.

    The `excluded` periods have no part in those means and trends.
    """

    lookup: Lookup
    sample: pd.Index
    excluded: pd.Index

    def value(self, node: ast.expr, periods: pd.Index) -> pd.Series:
        with np.errstate(all="ignore"):
            match node:
                case _ if reference := _reference(node):
                    return self.lookup(*reference, periods)
                case ast.UnaryOp(op, operand):
                    return self.value(operand, periods) * (-1 if isinstance(op, ast.USub) else 1)
                case ast.BinOp(left, op, right):
                    a, b = self.value(left, periods), self.value(right, periods)
                    known = a.notna() & b.notna()
                    return _finite(_OPERATORS[type(op)](a, b).where(known), known, node)
                case ast.Call(ast.Name(name), [series, *settings]):
                    return self._call(name, series, _setting(name, settings), periods)
        return _finite(pd.Series(_number(node), periods), pd.Series(True, periods), node)

    def _call(self, name: str, node: ast.expr, setting: float, periods: pd.Index) -> pd.Series:
        steps = int(setting)
        if name == "log":
            return checked_log(self.value(node, periods), ast.unparse(node).strip("'"))
        if name == "exp":
            series = self.value(node, periods)
            return _finite(np.exp(series), series.notna(), ast.Call(ast.Name(name), [node], []))
        if name in ("lag", "lead"):
            wanted = periods - steps if name == "lag" else periods + steps
            return self.value(node, wanted).set_axis(periods)
        if name == "diff":
            return self.value(node, _joined(periods - steps, periods)).diff(steps).reindex(periods)
        series = self.value(node, _joined(self.sample, periods))
        seen = series.reindex(self.sample).dropna()
        if name == "hp" and len(seen) and len(_joined(seen.index, seen.index)) != len(seen):
            raise InputError(f"hp() cannot span the gaps in {ast.unparse(node)}. Use detrend().")
        seen = seen[~seen.index.isin(self.excluded)]
        return _from_sample(name, series, seen, setting, node).reindex(periods)


def _joined(one: pd.Index, other: pd.Index) -> pd.Index:
    first, last = min(one[0], other[0]), max(one[-1], other[-1])
    return pd.period_range(first, last) if frequency_of(one) else pd.RangeIndex(first, last + 1)


def _from_sample(
    name: str, series: pd.Series, seen: pd.Series, setting: float, node: ast.expr
) -> pd.Series:
    needed = {"detrend": int(setting) + 2, "hp": 4}.get(name, 1)
    if len(seen) < needed:
        raise InputError(
            f"{name}({ast.unparse(node)}) has {len(seen)} values in the sample and needs {needed}."
        )
    if name in ("mean", "first"):
        return pd.Series(seen.mean() if name == "mean" else seen.iloc[0], series.index)
    if name == "demean":
        return series - seen.mean()
    if name == "detrend":
        time = series.index.get_indexer(seen.index)
        return series - np.polynomial.Polynomial.fit(time, seen, int(setting))(
            np.arange(len(series))
        )
    return series - _hp_trend(seen.reindex(_joined(seen.index, seen.index)), setting)


def _hp_trend(series: pd.Series, smoothing: float) -> pd.Series:
    """The trend x that minimises the squares of series - x, where the series has a value, plus
    `smoothing` times those of the second differences of x. statsmodels' filter takes no gaps."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    bend = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (len(series) - 2, len(series)))
    normal = sparse.diags(series.notna().to_numpy(float)) + smoothing * bend.T @ bend
    return pd.Series(spsolve(normal.tocsc(), series.fillna(0).to_numpy()), series.index)


def _finite(result: pd.Series, known: pd.Series, node: ast.expr) -> pd.Series:
    failed = result.index[known & ~np.isfinite(result)]
    if len(failed):
        place = period_labels(failed[:1])[0]
        raise InputError(
            f"{ast.unparse(node)} has no finite value in {'' if frequency_of(failed) else 'row '}"
            f"{place}. Check for a division by zero, or a power of a negative or huge number."
        )
    return result
