"""The version of what hcest stores, and reading the JSON and TOML files that carry it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from hcest.data import read_text
from hcest.errors import InputError, invisible_character

FORMAT_VERSION = 1


def check_version(version: object, path: Path) -> None:
    """Refuses a file whose `format_version` is not a whole number that this release can read."""
    if isinstance(version, str):
        number = version.strip() if version.strip().isdecimal() else FORMAT_VERSION
        raise InputError(
            f'In {path}, format_version is the text "{version}", but it must be a whole number. '
            f"Write {number}, without quotes."
        )
    if isinstance(version, float):
        raise InputError(
            f"In {path}, format_version is {version}, but it must be a whole number, written "
            f"without a decimal point. The current one is {FORMAT_VERSION}."
        )
    if type(version) is not int or version < 1:
        raise InputError(
            f"{path} has no valid format_version; the current one is {FORMAT_VERSION}."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this hcest reads up to {FORMAT_VERSION}. "
            "Upgrade hcest."
        )


def read_json_object(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content:
                raise InputError(f"'{key}' is given twice in {path}. Keep one.")
            content[key] = value
        return content

    try:
        content = json.loads(read_text(path), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        remedy = _invisible_at(error.doc, error.lineno, error.colno) or (
            "JSON needs straight double quotes and decimal points, and has no comments or "
            "trailing commas."
        )
        raise InputError(
            f"{path} is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            f"{remedy}"
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a file for hcest.") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} cannot be read as JSON: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f'{path} must hold one JSON object, as in {{"name": value, ...}}.')
    return content


def read_versioned_json(path: Path) -> dict[str, Any]:
    content = read_json_object(path)
    check_version(content.get("format_version"), path)
    return content


def read_versioned_toml(path: Path) -> dict[str, Any]:
    """The content of a config file. A file that states no version has version 1."""
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        content = tomllib.loads(text)
    except ValueError as error:
        place = re.search(r"at line (\d+), column (\d+)", str(error))
        remedy = (place and _invisible_at(text, int(place[1]), int(place[2]))) or (
            "Text needs straight quotes, numbers a decimal point with a digit before it, and a "
            "Windows path single quotes."
        )
        raise InputError(f"{path} is not valid TOML: {error}. {remedy}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a config file.") from None
    check_version(content.pop("format_version", 1), path)
    return content


def _invisible_at(text: str, line: int, column: int) -> str | None:
    """The remedy, if a parser has stopped at a character that cannot be seen."""
    found = invisible_character(text.split("\n")[line - 1][column - 1 : column])
    return found and f"There is {found} at that place. Delete it, or type a plain space instead."
