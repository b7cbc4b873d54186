"""The reading options, with which a user settles what a file leaves ambiguous."""

import codecs
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from hcest.errors import InputError, unknown_name


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keys of `--read KEY=VALUE`. Whatever is left unset is worked out from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    earliest_year: int | None = None
    sheet: str | None = None
    header: int | None = None
    layout: str | None = None
    period: str | None = None
    value: str | None = None
    by: tuple[str, ...] | None = None
    frequency: str | None = None
    aggregate: str | None = None
    start: str | None = None
    names: tuple[str, ...] | None = None
    missing: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for key, value in self.given().items():
            object.__setattr__(self, key, _PARSERS[key](key, value))

    @classmethod
    def from_pairs(cls, pairs: list[str] | None) -> "ReadOptions":
        """Parses the command line's pairs, such as ["decimal=comma", "dates=dmy"]."""
        settings: dict[str, str] = {}
        for pair in pairs or ():
            key, equals, value = pair.partition("=")
            if not equals or not value:
                raise InputError(
                    f"--read takes KEY=VALUE, such as --read decimal=comma, not '{pair}'. "
                    f"The keys are {', '.join(READ_KEYS)}."
                )
            key = _plain_key(key)
            if key in settings and _PARSERS.get(key) is _words:
                value = f"{settings[key]},{value}"
            elif settings.get(key, value) != value:
                raise InputError(f"--read {key} is given twice. Keep one.")
            settings[key] = value
        return cls.from_mapping(settings)

    @classmethod
    def from_mapping(cls, settings: Mapping[str, Any]) -> "ReadOptions":
        for key in settings:
            if _plain_key(key) not in READ_KEYS:
                raise unknown_name("reading option", key, READ_KEYS)
        return cls(**{_plain_key(key): value for key, value in settings.items()})

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    def overridden_by(self, other: "ReadOptions | None") -> "ReadOptions":
        return replace(self, **other.given()) if other else self


def _plain_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _text(key: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"The reading option '{key}' takes text, not {value!r}.")
    return str(value).strip()


def _words(key: str, value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else _text(key, value).split(",")
    return tuple(_text(key, item) for item in items)


def _one_of(**meanings: str) -> Callable[[str, Any], str]:
    def parse(key: str, value: Any) -> str:
        if value in meanings.values():
            return value
        word = _text(key, value).lower()
        if word not in meanings:
            raise unknown_name("value", word, meanings, f"the reading option '{key}'")
        return meanings[word]

    return parse


def _whole_number(low: int, high: int) -> Callable[[str, Any], int]:
    def parse(key: str, value: Any) -> int:
        text = _text(key, value)
        if not (text.isdecimal() and len(text) < 10 and low <= int(text) <= high):
            raise InputError(
                f"The reading option '{key}' takes a whole number from {low} to {high}, "
                f"not '{text}'."
            )
        return int(text)

    return parse


def _header(key: str, value: Any) -> int:
    return 0 if _text(key, value).lower() == "none" else _whole_number(0, 1_000_000)(key, value)


def _encoding(key: str, value: Any) -> str:
    name = _text(key, value)
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding '{name}'. Common ones are utf-8, utf-16, cp1252, cp1250, cp1251, "
            "mac-roman, shift-jis and gbk."
        ) from None
    return codecs.lookup(name).name


_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    "encoding": _encoding,
    "separator": _one_of(comma=",", semicolon=";", tab="\t", bar="|", space=" "),
    "decimal": _one_of(point=".", comma=","),
    "dates": _one_of(dmy="dmy", mdy="mdy", ymd="ymd"),
    "earliest_year": _whole_number(1000, 2900),
    "sheet": _text,
    "header": _header,
    "layout": _one_of(down="down", across="across", long="long"),
    "period": _text,
    "value": _text,
    "by": _words,
    "frequency": _one_of(annual="annual", quarterly="quarterly", monthly="monthly", daily="daily"),
    "aggregate": _one_of(mean="mean", sum="sum", first="first", last="last"),
    "start": _text,
    "names": _words,
    "missing": _words,
}
READ_KEYS = tuple(_PARSERS)
