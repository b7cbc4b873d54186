"""Tables in JSON: records wherever they are nested (FRED, BEA, ...), columns, rows, JSON-stat."""

import json
import math
import re
from collections.abc import Iterator
from itertools import product
from typing import Any

from hcest.data import limits
from hcest.data.formats.frames import as_cell
from hcest.data.reading.grid import Grid, note, quoted
from hcest.data.reading.numbers import Cell
from hcest.data.reading.spellings import stamp
from hcest.errors import InputError

START = re.compile(r'\s*(?:\{\s*["}\']|\[\s*[\[{\]"\d-])')


def json_grids(text: str) -> list[Grid]:
    document = parse_json(text)
    if message := service_error(document):
        raise InputError(
            f"It holds an error reply, not data: {quoted(message)}. Download it again."
        )
    if isinstance(document, dict) and "dataSets" in _as_dict(document.get("data", document)):
        raise InputError("SDMX-JSON is not read. Download the same data as CSV.")
    if isinstance(document, dict) and isinstance(document.get("observations"), list):
        count, there = document.get("count"), len(document["observations"])
        if isinstance(count, int) and count > there:
            note(f"It is one page of a longer reply: {there} of {count} observations.")
    records: dict[tuple[str, ...], tuple[str, list[dict[str, Cell]]]] = {}
    grids = list(_tables(document, "data", records, 0))
    lists = [(name, rows) for name, rows in records.values() if len(rows) > 1]
    grids += [_records_grid(rows, name) for name, rows in lists or records.values()]
    if not grids:
        raise InputError("There is no list of records or values in this JSON. Check the file.")
    return grids


def parse_json(text: str) -> Any:
    limits.check_cells(text.count(",") // 2)
    try:
        try:
            return json.loads(text, parse_int=_integer)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            lines = ",\n".join(line for line in text.strip().split("\n") if line.strip())
            return json.loads(f"[{lines}]", parse_int=_integer)
    except json.JSONDecodeError as error:
        raise InputError(
            f"The JSON is damaged in line {error.lineno}, column {error.colno} ({error.msg}). "
            "Correct it, or download it again."
        ) from None
    except RecursionError:
        raise limits.too_deep() from None


def _integer(digits: str) -> float:
    return int(digits) if len(digits) < 16 else float(digits)


def service_error(document: Any) -> str | None:
    """The message of an error reply from FRED or BEA."""
    document = _as_dict(document)
    if "error_message" in document:
        return str(document["error_message"])
    bea = _as_dict(document.get("BEAAPI"))
    errors = bea.get("Error") or _as_dict(bea.get("Results")).get("Error")
    if not errors:
        return None
    return " ".join(_bea_texts(errors, 0)) or "no description"


def _bea_texts(node: Any, depth: int) -> Iterator[str]:
    """BEA sends one error or a list, and puts their words and details under several names."""
    if isinstance(node, dict):
        node = [value for key, value in node.items() if key not in ("APIErrorCode", "number")]
    if not isinstance(node, list):
        yield from [str(node).strip()] if node else []
    elif depth < 8:
        for part in node:
            yield from _bea_texts(part, depth + 1)


def _as_dict(node: Any) -> dict[str, Any]:
    """BEA wraps some objects in a list of one."""
    node = node[0] if isinstance(node, list) and len(node) == 1 else node
    return node if isinstance(node, dict) else {}


def _is_scalar(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _is_vector(node: Any) -> bool:
    return isinstance(node, list) and len(node) > 0 and all(map(_is_scalar, node))


def _tables(
    node: Any,
    name: str,
    records: dict[tuple[str, ...], tuple[str, list[dict[str, Cell]]]],
    depth: int,
    context: dict[str, Cell] | None = None,
) -> Iterator[Grid]:
    """Yields rows and columns; gathers records, where lists with the same keys are one table.

    `context` has the fields of the records that hold this one, such as the name of a series.
    """
    limits.check_nesting(depth)
    if isinstance(node, dict):
        yield from _object_tables(node, name, records, depth, context or {})
    elif _is_vector(node):
        yield Grid.of([[name], *([as_cell(item)] for item in node)], name, has_header=True)
    elif isinstance(node, list) and node and all(map(_is_vector, node)):
        yield Grid.of([[as_cell(item) for item in row] for row in node], name)
    elif isinstance(node, list):
        rows = []
        for item in node:
            if isinstance(item, dict) and not any(map(_holds_table, item.values())):
                rows.append({**(context or {}), **dict(_fields(item, "", depth))})
            else:
                own = {k: as_cell(v) for k, v in _as_dict(item).items() if isinstance(v, str)}
                yield from _tables(item, name, records, depth + 1, {**(context or {}), **own})
        if rows:
            records.setdefault(tuple(rows[0]), (name, []))[1].extend(rows)


def _holds_table(node: Any) -> bool:
    return isinstance(node, list) and len(node) > 2


def _object_tables(
    node: dict[str, Any], name: str, records: Any, depth: int, context: dict[str, Cell]
) -> Iterator[Grid]:
    if "dimension" in node and "value" in node:
        yield _json_stat(node, name)
        return
    if _is_vector(node.get("columns")) and isinstance(node.get("data"), list):  # pandas' "split"
        index = node.get("index") or range(len(node["data"]))
        body = ([label, *row] for label, row in zip(index, node["data"], strict=True))
        rows = [["", *node["columns"]], *body]
        yield Grid.of([[as_cell(item) for item in row] for row in rows], name, has_header=True)
        return
    inner = list(node.values())
    if inner and all(map(_is_scalar, inner)) and all(map(stamp, node)):
        dated = [[key, as_cell(value)] for key, value in node.items()]
        yield Grid.of([["period", name], *dated], name, has_header=True)
        return
    if inner and all(isinstance(v, dict) and v and all(map(_is_scalar, v.values())) for v in inner):
        yield _records_grid([{"": k, **dict(_fields(v, "", depth))} for k, v in node.items()], name)
        return
    by_length: dict[int, list[list[Any]]] = {}
    for key, value in node.items():
        if _is_vector(value):
            by_length.setdefault(len(value), []).append([key, *value])
        elif not _is_scalar(value):
            yield from _tables(value, key, records, depth + 1, context)
    for columns in by_length.values():
        table = [[as_cell(item) for item in row] for row in zip(*columns, strict=True)]
        yield Grid.of(table, columns[0][0], has_header=True)


def _fields(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Cell]]:
    limits.check_nesting(depth)
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key} ", depth + 1)
        elif _is_scalar(value):
            yield prefix + key, as_cell(value)


def _records_grid(records: list[dict[str, Cell]], name: str) -> Grid:
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.check_shape(len(records), len(keys))
    rows = [[record.get(key, "") for key in keys] for record in records]
    return Grid.of([[key.strip() for key in keys], *rows], name, has_header=True)


def _json_stat(node: dict[str, Any], name: str) -> Grid:
    """A cube, as from Eurostat: its values run through the dimensions, the last one fastest."""
    names = node.get("id") or node["dimension"]["id"]
    categories = []
    for dimension in names:
        category = node["dimension"][dimension]["category"]
        labels = category.get("label", {})
        index = category.get("index", list(labels))
        codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
        categories.append([as_cell(labels.get(code, code)) for code in codes])
    limits.check_shape(math.prod(map(len, categories)), len(names) + 1)
    values = node["value"]
    if isinstance(values, list):
        values = {str(position): value for position, value in enumerate(values)}
    rows = [
        [*labels, as_cell(values.get(str(position)))]
        for position, labels in enumerate(product(*categories))
    ]
    return Grid.of([[*map(str, names), "value"], *rows], name, has_header=True)
