"""Limits on the size of what is read. They lie far above real use, and stop a bad file early."""

from hcest.errors import InputError

MEGABYTE = 1_000_000

TEXT_BYTES = 20 * MEGABYTE  # a parameter, config or model file
FILE_BYTES = 100 * MEGABYTE
EXPANDED_BYTES = 200 * MEGABYTE
ROWS = 1_000_000
COLUMNS = 20_000
CELLS = 10_000_000
NESTING = 50
ARCHIVE_MEMBERS = 2_000


def check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{what} is over the limit of {limit // MEGABYTE} MB. Check that it is the right "
            "file, or save a smaller one with only what you need."
        )


def check_shape(rows: int, columns: int) -> None:
    if rows > ROWS:
        raise _too_many(ROWS, "rows")
    if columns > COLUMNS:
        raise _too_many(COLUMNS, "columns")
    check_cells(rows * columns)


def check_cells(count: int) -> None:
    if count > CELLS:
        raise _too_many(CELLS, "cells")


def check_members(count: int) -> None:
    if count > ARCHIVE_MEMBERS:
        raise _too_many(ARCHIVE_MEMBERS, "files in an archive")


def check_nesting(depth: int) -> None:
    if depth > NESTING:
        raise too_deep()


def too_deep() -> InputError:
    return InputError(f"It is nested beyond the limit of {NESTING} levels. Save a flat table.")


def _too_many(limit: int, what: str) -> InputError:
    return InputError(
        f"The data are over the limit of {limit:,} {what}. Save only the series and periods that "
        "you need."
    )
