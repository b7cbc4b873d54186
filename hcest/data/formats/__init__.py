"""Telling a file's format by its content, and choosing the one table that is meant."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

from hcest.data import limits
from hcest.data.formats import json_tables, matlab
from hcest.data.formats.delimited import delimited_grid, looks_delimited
from hcest.data.formats.frames import stata_grid
from hcest.data.formats.spreadsheets import xls_grids, xlsx_grids
from hcest.data.options import ReadOptions
from hcest.data.reading.grid import Grid, as_text, listed, note
from hcest.data.reading.numbers import is_number
from hcest.data.reading.vocabulary import same_name
from hcest.data.text import decode, detect_encoding
from hcest.errors import InputError, unknown_name

_NOT_READ = {
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"\x80\x04\x95": "a Python pickle, which could run code",
    b"\x80\x05\x95": "a Python pickle, which could run code",
    b"RDX": "an R workspace",
    b"$FL2": "an SPSS file",
    b"New MicroTSP": "an EViews workfile",
    b"# Created by Octave": "in Octave's text format (use save -v7)",
}
_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01[\x00-\x01]")
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html|table|head|body|meta|div)", re.I)
_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".json", ".xlsx", ".xls", ".mat", ".dta")
_DOMINANT_RATIO = 5  # a sheet with this many times the numbers of any other is read unasked


def grid_of(content: bytes, name: str, options: ReadOptions) -> Grid:
    grid = _chosen(_grids(content, name, options, in_archive=False), options)
    if len(grid.columns) == 1 and not grid.has_header:  # a CSV file pasted into one column
        lines = [as_text(cell) for cell in grid.columns[0]]
        if not all(map(is_number, filter(None, lines[1:]))) and looks_delimited(lines):
            return delimited_grid("\n".join(lines), options, grid.name)
    return grid


def _grids(content: bytes, name: str, options: ReadOptions, in_archive: bool) -> list[Grid]:
    if content.startswith(b"\x1f\x8b") and not in_archive:
        with _damage("gzip file"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.EXPANDED_BYTES + 1)
        limits.check_size("Its expanded content", len(content), limits.EXPANDED_BYTES)
        return _grids(content, name.removesuffix(".gz"), options, in_archive=True)
    if content.startswith(b"PK\x03\x04"):
        with _damage("workbook or zip file"):
            return _archive_grids(content, options, in_archive)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        with _damage("Excel workbook"):
            return xls_grids(content)
    if content.startswith(b"<stata_dta>") or _OLD_STATA.match(content):
        with _damage("Stata file"):
            return [stata_grid(content)]
    if b"\x00" in content[:256] and (
        content.startswith(b"MATLAB") or name.lower().endswith(".mat")
    ):
        with _damage("MATLAB file"):
            return matlab.mat_grids(content)
    for start, what in _NOT_READ.items():
        if content.startswith(start):
            raise _not_read(what)
    return _text_grids(content, name, options)


def _text_grids(content: bytes, name: str, options: ReadOptions) -> list[Grid]:
    text = decode(content, options.encoding or detect_encoding(content))
    if not text.strip():
        raise InputError("It is empty. Check that it was saved.")
    if _MARKUP.match(text):
        raise _not_read("a web page or XML")
    if json_tables.START.match(text) or name.lower().endswith(".json"):
        with _damage("JSON table"):
            return json_tables.json_grids(text)
    if name.lower().endswith(".m") and matlab.SCRIPT.search(text):
        return matlab.script_grids(text)
    return [delimited_grid(text, options)]


def _archive_grids(content: bytes, options: ReadOptions, in_archive: bool) -> list[Grid]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = archive.infolist()
    limits.check_members(len(members))
    size = sum(member.file_size for member in members)  # zipfile reads no more than is stated
    limits.check_size("Its expanded content", size, limits.EXPANDED_BYTES)
    names = archive.namelist()
    if "xl/workbook.bin" in names or "content.xml" in names:
        raise _not_read("a binary Excel or an OpenDocument workbook")
    if "[Content_Types].xml" in names:
        return xlsx_grids(content, archive)
    tables = [
        name
        for name in names
        if name.lower().endswith(_DATA_SUFFIXES) and not re.search("metadata|__MACOSX", name, re.I)
    ]
    if in_archive or not tables:
        raise InputError("This archive holds no data file, or only other archives. Unpack it.")
    chosen = [name for name in tables if same_name(name, options.sheet or "")] or tables
    if len(chosen) > 1:
        raise InputError(f"It holds {listed(tables)}. Choose one with --read sheet=NAME.")
    grids = _grids(archive.read(chosen[0]), chosen[0], options, in_archive=True)
    return [replace(grids[0], name=chosen[0])] if len(grids) == 1 else grids


def _chosen(grids: list[Grid], options: ReadOptions) -> Grid:
    names = [grid.name for grid in grids]
    if options.sheet is not None:
        for grid in grids:
            if same_name(grid.name, options.sheet):
                return grid
        if options.sheet in map(str, range(1, len(grids) + 1)):
            return grids[int(options.sheet) - 1]
        raise unknown_name("sheet", options.sheet, filter(None, names))
    if not grids:
        raise InputError("It holds no vector or matrix of numbers. Check the file.")
    if len(grids) == 1:
        return grids[0]
    sizes = [
        sum(1 for _ in islice(filter(is_number, (c for row in g.rows for c in row)), 1_000_000))
        for g in grids
    ]
    rivals = [
        name for name, size in zip(names, sizes, strict=True) if size * _DOMINANT_RATIO > max(sizes)
    ]
    if len(rivals) > 1:
        raise InputError(
            f"It holds several tables: {listed(rivals)}. Choose one with --read sheet=NAME, or by "
            "its number."
        )
    best = grids[sizes.index(max(sizes))]
    others = [g.name for g, size in zip(grids, sizes, strict=True) if size > 9 and g is not best]
    if others and not all(name in ("Dimensions", "RequestParam", "Notes") for name in others):
        note(
            f"The table {listed([best.name])} is read. --read sheet=NAME chooses {listed(others)}."
        )
    return best


def _not_read(what: str) -> InputError:
    return InputError(f"It is {what}, which is not read. Save the data as CSV or .xlsx.")


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    """Turns a library's error into a message. On a damaged file, it may be of any type."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"It cannot be read as a {kind}: it is damaged, cut short or protected by a password "
            f"({type(error).__name__}). Save or download it again."
        ) from error
