"""The files that a model's MATLAB lines refer to: functions, scripts and saved numbers."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hcest.backend import import_threadpoolctl
from hcest.data.formats.mat_structure import check_structure
from hcest.data.text import read_bytes, read_text
from hcest.dynare import limits
from hcest.dynare.expressions import Node, unknown
from hcest.dynare.matlab.arrays import check_size, of_numbers
from hcest.dynare.scanner import Scanner
from hcest.dynare.source import Source, Statement, read_lines
from hcest.errors import InputError

LARGEST_SAVED_FILE = 50_000_000
_HEADER = re.compile(r"function\b\s*(?:([^=(]*)=)?\s*(\w+)\s*(?:\(([^)]*)\))?")


class Function(NamedTuple):
    """A script is a function without inputs or outputs."""

    inputs: list[str]
    outputs: list[str]
    statements: list[Statement]


def read_m_file(path: Path) -> dict[str, Function]:
    """Its functions by name. The first, or the script, has the name of the file."""
    lines, depth = [], 0
    for line in read_lines(path):
        depth += line.text.strip() == "%{"
        lines.append(line._replace(text="") if depth else line)
        depth -= depth > 0 and line.text.strip() == "%}"
    source = Source(lines)
    statements = Scanner(source).matlab(len(source.text))
    functions = {path.stem: (current := Function([], [], []))}
    for statement in statements:
        if header := _HEADER.match(statement.text):
            outputs, name, inputs = header.groups("")
            current = Function(re.findall(r"\w+|~", inputs), re.findall(r"\w+", outputs), [])
            functions[path.stem if statement is statements[0] else name] = current
        else:
            current.statements.append(statement)
    return functions


def read_mat_file(path: Path) -> dict[str, Any]:
    """The variables of a .mat file, as SciPy gives them."""
    import_threadpoolctl()
    from scipy.io import loadmat

    with _reading(path):
        content = read_bytes(path, LARGEST_SAVED_FILE)
        if content[512:516] == b"\x89HDF" or content.startswith(b"# Created by Octave"):
            raise InputError("save it again with save -v7")
        if 0 not in content[:4]:  # This is how SciPy tells version 5 and later from version 4.
            check_structure(content)
        return loadmat(io.BytesIO(content))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:  # SciPy raises whatever a damaged file happens to cause.
        raise InputError(f"cannot read '{path.name}' ({str(error) or 'too large'})") from None


def read_saved(path: Path, wanted: Sequence[str | None]) -> Node:
    """A .mat file as a structure, or a text file of numbers as a matrix."""
    with _reading(path):
        if b"\x00" not in read_bytes(path, LARGEST_SAVED_FILE)[:256]:
            text = re.sub(r"[,;]", " ", read_text(path))
            return of_numbers(np.loadtxt(text.splitlines(), comments="%", ndmin=2))
    saved = read_mat_file(path)
    missing = unknown(f"'{path.name}' does not hold it as a small matrix of real numbers.")
    room = limits.Budget(5 * limits.MATLAB_ELEMENTS, "numbers")

    def node(value: Any, depth: int) -> Node:
        if type(value) is not np.ndarray or depth > 4:
            return missing
        if value.dtype.names and value.size == 1:
            fields = {name: node(value[name].item(), depth + 1) for name in value.dtype.names}
            return Node("struct", value=fields)
        if value.dtype.kind in "fiub" and value.ndim == 2:
            with suppress(ValueError, limits.Exhausted):
                check_size(value.shape)
                if value.size > 1:
                    room.spend(value.size)
                return of_numbers(value)
        return missing

    names = [name for name in saved if name[:2] != "__" and (not wanted or name in wanted)]
    # The smallest first, since they are the likeliest to be parameters.
    found = {name: node(saved[name], 0) for name in sorted(names, key=lambda n: np.size(saved[n]))}
    return Node("struct", value={name: found[name] for name in names})
