"""A table with its caption, as plain text, CSV and LaTeX."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hcest.data import to_csv
from hcest.files import write_text

_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        **dict.fromkeys([*range(32), 127], " "),
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After the end of a row, LaTeX would read these as its options.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)
# A column of text longer than this is set as a paragraph.
LONG_TEXT = 40
# About this many characters of a table fit across a page that is 1,000 pixels wide.
PAGE_CHARACTERS = 120


@dataclass(frozen=True, eq=False)
class Table:
    """The frame's columns are shown, and its index is not.

    `formats` maps a column to a format such as ".3f"; other numbers get `default_format`.
    CSV files always hold numbers in full.
    """

    frame: pd.DataFrame
    caption: str = ""
    note: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    default_format: str = ".4g"

    @property
    def header(self) -> list[str]:
        return [str(name) for name in self.frame.columns]

    @property
    def rows(self) -> list[list[str]]:
        formats = [self.formats.get(name, self.default_format) for name in self.frame.columns]
        return [
            [show(value, spec) for value, spec in zip(row, formats, strict=True)]
            for row in self.frame.itertuples(index=False, name=None)
        ]

    @property
    def numeric(self) -> list[bool]:
        """Whether each column holds any number, and so is set flush right."""
        return [any(map(_is_number, column)) for _, column in self.frame.items()]

    @property
    def is_wide(self) -> bool:
        """Whether it needs small type to fit a page. Headings and long texts can be wrapped."""
        columns = zip(*self.rows, strict=True)
        widths = [
            max(*map(len, ["", *name.split()]), min(max(map(len, cells)), 32)) + 2
            for name, cells in zip(self.header, columns, strict=False)
        ]
        return len(widths) > 10 or sum(widths) > PAGE_CHARACTERS

    def to_text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        layout = list(zip(widths, self.numeric, strict=True))
        return "\n".join(
            "  ".join(
                cell.rjust(width) if right else cell.ljust(width)
                for cell, (width, right) in zip(line, layout, strict=True)
            ).rstrip()
            for line in lines
        )

    def to_latex(self) -> str:
        """A `longtable` with the rules of `booktabs`, to be read with \\input."""
        rows, numeric = self.rows, self.numeric
        columns = "".join(
            "r" if right else "p{5cm}" if any(len(row[j]) > LONG_TEXT for row in rows) else "l"
            for j, right in enumerate(numeric)
        )
        head = [
            "\\toprule",
            " & ".join(map(_latex_heading, self.header, numeric)) + r" \\",
            "\\midrule",
        ]
        lines = [
            "% Needs \\usepackage{booktabs,longtable}",
            "{\\small",
            f"\\begin{{longtable}}{{{columns}}}",
            *([f"\\caption{{{escape_latex(self.caption)}}} \\\\"] if self.caption else []),
            *head,
            "\\endfirsthead",
            *head,
            "\\endhead",
            *(" & ".join(map(_latex_cell, row, numeric)) + r" \\" for row in rows),
            "\\bottomrule",
            "\\end{longtable}",
            *([f"\\noindent {escape_latex(self.note)}\\par"] if self.note else []),
            "}",
        ]
        return "\n".join(lines) + "\n"


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def show(value: Any, spec: str = ".4g") -> str:
    """One cell as text: a gap is empty, a truth value is yes or no."""
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    text = format(value, spec)
    if spec.endswith("g") and "e+" in text and abs(float(value)) < 1e9:
        return format(value, ".0f")
    return text.removeprefix("-") if set(text) <= set("-0.%") else text


def escape_latex(text: str) -> str:
    return text.translate(_LATEX)


def _latex_heading(text: str, numeric: bool) -> str:
    """A long heading over numbers takes two lines, to keep the table within the page."""
    first, _, last = escape_latex(text).rpartition(" ")
    if numeric and first and len(text) > 8:
        return f"\\shortstack[r]{{{first}\\\\{last}}}"
    return escape_latex(text)


def _latex_cell(text: str, numeric: bool) -> str:
    escaped = escape_latex(text)
    return f"$-${escaped[1:]}" if numeric and text.startswith("-") else escaped


def save_table(table: Table, stem: Path) -> list[Path]:
    """Writes `stem`.csv and `stem`.tex, creating the folder."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    csv, tex = (stem.with_name(f"{stem.name}.{suffix}") for suffix in ("csv", "tex"))
    write_text(csv, to_csv(table.frame, index=False))
    write_text(tex, table.to_latex())
    return [csv, tex]
