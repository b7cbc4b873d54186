"""The blocks that give values by period: `heteroskedastic_shocks`, `conditional_forecast_paths`."""

import math
import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from hcest.data import period_labels
from hcest.dynare.calibration import Calibrator, checked_name
from hcest.dynare.contents import Contents, Option, Period
from hcest.dynare.dates import as_period
from hcest.dynare.options import check_options, is_set
from hcest.dynare.source import ModError, Statement
from hcest.dynare.syntax import command, parse
from hcest.errors import unknown_name
from hcest.models.model import ConditionalForecast, Scale

MOST_PERIODS = 10_000
# Dynare's default for the option `periods` of conditional_forecast.
FORECAST_PERIODS = 40


class _Entry(NamedTuple):
    """A value for one name and period. `word` is "values" or "scales"."""

    name: str
    period: Period
    word: str
    value: float
    statement: Statement


def _entries(
    contents: Contents,
    calibrator: Calibrator,
    statements: list[Statement],
    kind: str,
    words: tuple[str, ...],
) -> Iterator[_Entry]:
    """Reads groups of three statements: `var NAME; periods 1:3, 4; values 0.1, 0.2;`."""
    for at in range(0, len(statements), 3):
        group = statements[at : at + 3]
        found = [re.split(r"\W", each.text, maxsplit=1)[0].lower() for each in group]
        if found not in [["var", "periods", word] for word in words]:
            forms = " or ".join(f"`{word} 0.5;`" for word in words)
            raise group[0].place.error(f"write `var NAME;`, `periods 1:3;` and then {forms}.")
        _, tokens, assigned = parse(group[0], "shock")
        if len(tokens) > 1 or assigned is not None:
            raise group[0].place.error("write `var NAME;`, with one name.")
        name = checked_name(contents, tokens[0], group[0], kind)
        spans = _spans(group[1])
        values = [calibrator.known_values(each, group[2]) for each in parse(group[2], "values")[1:]]
        if len(spans) != len(values):
            raise group[2].place.error(
                f"{name} has {len(spans)} entries in periods and {len(values)} in {found[2]}. Give "
                "one number for each period or range."
            )
        for span, numbers in zip(spans, values, strict=True):
            if len(numbers) not in (1, len(span)) or not all(map(math.isfinite, numbers)):
                raise group[2].place.error(
                    f"{name} needs one finite number for a range, or one for each of its periods."
                )
            for period, value in zip(span, numbers * (len(span) // len(numbers)), strict=True):
                yield _Entry(name, period, found[2], value, group[2])


def _spans(statement: Statement) -> list[list[Period]]:
    spans: list[list[Period]] = []
    text = re.sub(r"\s+", " ", statement.text[len("periods") :])
    for item in re.sub(r" ?([-+:]) ?", r"\1", text).replace(",", " ").split():
        ends = [
            int(end)
            if re.fullmatch(r"[0-9]{1,9}", end)
            else as_period("periods", Option(end, statement.place))
            for end in item.split(":")
        ]
        first, last = (getattr(end, "ordinal", end) for end in (ends[0], ends[-1]))
        alike = len({getattr(end, "freqstr", None) for end in ends}) == 1
        if len(ends) > 2 or not alike or first > last or (isinstance(ends[0], int) and first < 1):
            raise statement.place.error(f"'{item}' is not a period from 1 up, nor FIRST:LAST.")
        if sum(map(len, spans)) + last - first >= MOST_PERIODS:
            raise statement.place.error(f"at most {MOST_PERIODS:,} periods can be listed.")
        spans.append([ends[0] + step for step in range(last - first + 1)])
    return spans


def read_heteroskedastic(
    contents: Contents, calibrator: Calibrator, head: Statement, statements: list[Statement]
) -> None:
    """Adds a block to `contents.heteroskedastic`. A later number replaces one of its own kind."""
    given = command(head)[0]
    check_options("heteroskedastic_shocks", given, ("overwrite",), head.place)
    stated = {} if "overwrite" in given else dict(contents.heteroskedastic)
    for entry in _entries(contents, calibrator, statements, "shock", ("scales", "values")):
        if stated.get((entry.name, entry.period), (entry.word,))[0] != entry.word:
            raise entry.statement.place.error(
                f"{entry.name} has both a scale and a value in period {entry.period}. Keep one."
            )
        # Dynare squares these numbers, so their sign means nothing.
        stated[entry.name, entry.period] = entry.word, abs(entry.value)
    contents.heteroskedastic = stated


def heteroskedastic_scales(contents: Contents) -> tuple[Scale, ...]:
    """The scales that the estimation uses, with like neighbours joined into one."""
    if not is_set(contents, "heteroskedastic_filter"):
        contents.warnings += [
            f"{contents.path}: as in Dynare, heteroskedastic_shocks has no effect unless the "
            "estimation has the option heteroskedastic_filter. Add that option to use the block."
        ] * bool(contents.heteroskedastic)
        return ()

    def run_of(numbered: tuple[int, tuple[str, Period]]) -> object:
        count, (shock, period) = numbered
        return shock, period - count, contents.heteroskedastic[shock, period]

    scales = []
    for _, run in groupby(enumerate(contents.heteroskedastic), run_of):
        keys = [key for _, key in run]
        (shock, first), (word, value) = keys[0], contents.heteroskedastic[keys[0]]
        periods = ":".join(period_labels(pd.Index([first, keys[-1][1]])))
        factor, sd = (value, None) if word == "scales" else (None, value)
        scales.append(Scale(periods, (shock,), False, factor, sd, in_rows=isinstance(first, int)))
    return tuple(scales)


def read_forecast_paths(
    contents: Contents, calibrator: Calibrator, statements: list[Statement]
) -> None:
    """Reads the paths of the next `conditional_forecast`.

    They do not bear on the model, so a block that cannot be followed gets only a warning.
    """
    paths: dict[str, dict[int, float]] = {}
    try:
        for entry in _entries(contents, calibrator, statements, "variable", ("values",)):
            if not isinstance(entry.period, int) or entry.period > MOST_PERIODS:
                raise entry.statement.place.error(
                    f"periods count from 1, the first after the sample, to {MOST_PERIODS:,}."
                )
            paths.setdefault(entry.name, {})[entry.period] = entry.value
    except ModError as error:
        contents.warnings.append(f"{error} So conditional_forecast_paths is not used.")
        paths = {}
    for name, path in paths.items():
        if len(path) < max(path):
            contents.warnings.append(
                f"{statements[0].place}: as in Dynare, {name} is held at 0 in the periods before "
                f"{max(path)} that its path leaves out. To leave them free, use --given FILE."
            )
        paths[name] = {period: path.get(period, 0.0) for period in range(1, max(path) + 1)}
    contents.forecast_paths = paths


def read_conditional_forecast(contents: Contents, head: Statement) -> None:
    """Keeps the command with the paths that it finds. The file's last one counts."""
    given, shocks = command(head)[0], contents.named("shock")
    by = tuple(re.findall(r"\w+", given.get("controlled_varexo", "")))
    periods = given.get("periods", str(FORECAST_PERIODS))
    problems = [
        *(str(unknown_name("shock", name, shocks)) for name in by if name not in shocks),
        *["It names no controlled_varexo."] * (not by),
        *["It has no conditional_forecast_paths."] * (not contents.forecast_paths),
        *["Its periods must be a whole number."] * (not re.fullmatch(r"[1-9][0-9]{0,8}", periods)),
    ]
    if problems:
        contents.warnings.append(f"{head.place}: conditional_forecast is not used. {problems[0]}")
        contents.conditional_forecast = None
        return
    paths = contents.forecast_paths
    if is_set(contents, "loglinear"):
        if max(max(path.values()) for path in paths.values()) > 700:
            raise head.place.error("under loglinear, conditional_forecast_paths must be in logs.")
        paths = {name: {t: math.exp(x) for t, x in path.items()} for name, path in paths.items()}
    contents.conditional_forecast = ConditionalForecast(paths, by, int(periods))
