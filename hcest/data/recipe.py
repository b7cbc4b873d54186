"""From raw series to observables, as the [data] table of a config file describes it."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from hcest.data import formulas
from hcest.data.frequency import AGGREGATES, PERIODS_IN_A_YEAR, Aggregation, to_frequency
from hcest.data.load import load_data
from hcest.data.options import READ_KEYS, ReadOptions
from hcest.data.periods import FREQUENCIES, frequency_of, period_labels
from hcest.data.reader import about
from hcest.data.reading.grid import note
from hcest.data.select import excluded_periods, find_column, folded, select_sample
from hcest.errors import InputError, unknown_name

MAIN = "data"  # what formulas call the main file
Source: TypeAlias = pd.DataFrame | str | Path | None


class Input(NamedTuple):
    source: Source
    options: ReadOptions


@dataclass
class Recipe:
    """Files to join by period, and a formula for each series. Without formulas, all columns.

    The `aggregated` series have a lower frequency than the table.
    """

    main: Input = field(default_factory=lambda: Input(None, ReadOptions()))
    files: dict[str, Input] = field(default_factory=dict)
    series: dict[str, str] = field(default_factory=dict)
    sample: str | None = None
    aggregated: dict[str, Aggregation] = field(default_factory=dict)
    _done: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def from_mapping(cls, mapping: Mapping[str, Any], base_dir: str | Path) -> "Recipe":
        """Paths are relative to `base_dir`, the folder of the config file."""
        settings = _settings(mapping, "[data]", ("file", "files", "series", "sample"))
        files = {}
        for name, entry in _table(settings.pop("files", {}), "[data.files]").items():
            where = f"[data.files.{name}]"
            if not name.isidentifier() or folded(name) == MAIN:
                raise InputError(f"In {where}, name the file by a plain word other than '{MAIN}'.")
            is_source = isinstance(entry, str | Path | pd.DataFrame | pd.Series)
            own = _settings({"file": entry} if is_source else entry, where, ("file",))
            if "file" not in own:
                raise InputError(f'{where} names no file. Add file = "PATH".')
            files[name] = _input(own, where, Path(base_dir))
        series, aggregated = {}, {}
        for name, entry in _table(settings.pop("series", {}), "[data.series]").items():
            where = f"'{name}' in [data.series]"
            if isinstance(entry, Mapping):
                aggregated[name] = _aggregation(name, entry, where)
            formula = entry.get("formula", name) if name in aggregated else entry
            series[name] = _text(formula, where)
        if series and all(name.startswith("_") for name in series):
            raise InputError(
                "[data.series] has only steps, whose names start with _. Add a series."
            )
        sample = settings.pop("sample", None)
        if sample is not None:
            sample = _text(sample, "'sample' in [data]")
        return cls(_input(settings, "[data]", Path(base_dir)), files, series, sample, aggregated)

    def build(
        self,
        source: Source = None,
        options: ReadOptions | None = None,
        sample: str | None = None,
        exclude: Sequence[str] = (),
    ) -> pd.DataFrame:
        """The arguments replace the recipe's own main file, reading options and sample.

        Give the sample here and not afterwards: means and trends are taken over it, without the
        periods in `exclude`. Those periods keep their values.
        """
        frames, records, every_period = _read(self._inputs(source, options), self.aggregated)
        sample = self.sample if sample is None else sample
        periods = select_sample(pd.DataFrame(index=every_period), sample).index
        table = _NameResolver(
            self, frames, periods, excluded_periods(exclude, every_period)
        ).table()
        if self.series or self.files:
            table = _trimmed(table, sample, self.aggregated)
        first, last = period_labels(table.index[[0, -1]])
        self._done = {"inputs": records, "sample": f"{first}:{last}"}
        return table

    def periods(self, source: Source = None, options: ReadOptions | None = None) -> pd.Index:
        """Every period from the first row of any of the files to the last."""
        return _read(self._inputs(source, options), self.aggregated)[2]

    def _inputs(self, source: Source, options: ReadOptions | None) -> dict[str, Input]:
        main = Input(
            self.main.source if source is None else source,
            self.main.options.overridden_by(options),
        )
        inputs = {MAIN: main} if main.source is not None or not self.files else {}
        frequency = main.options.frequency
        if main.source is None and set(main.options.given()) - {"frequency", "aggregate"}:
            raise InputError(
                "Reading options describe the main data file, but none is given. Add --data FILE, "
                "or move them to the file that they describe."
            )
        for name, (path, own) in self.files.items():
            inputs[name] = Input(path, replace(own, frequency=own.frequency or frequency))
        return inputs

    def describe(self) -> dict[str, Any]:
        """The recipe for a run's record. After `build`, it also tells what was read and how."""
        planned = {name: _record(each) for name, each in {MAIN: self.main, **self.files}.items()}
        return {"inputs": planned, "sample": self.sample, **self._done, "series": dict(self.series)}


def _aggregation(name: str, entry: Mapping[str, Any], where: str) -> Aggregation:
    choices = {"frequency": ("annual", "quarterly"), "aggregate": AGGREGATES}
    for key in entry.keys() - {"formula", *choices}:
        raise unknown_name("key", key, ("formula", *choices), where)
    if name.startswith("_"):
        raise InputError(
            f"{where} is a step, which takes the frequency of the series that uses it. Give only "
            "its formula, as text in quotes."
        )
    for key, words in choices.items():
        if entry.get(key) not in words:
            stated = f", not {entry[key]!r}" if key in entry else ""
            raise InputError(
                f"{where} is a table, which states a series of a lower frequency. Its {key} must "
                f"be one of {', '.join(words)}{stated}. Other series are text in quotes."
            )
    return Aggregation(entry["frequency"], entry["aggregate"])


def _table(value: Any, where: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table of NAME = VALUE lines, not {value!r}.")
    return value


def _text(value: Any, what: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{what} must be text in quotes, not {value!r}.")
    return value.strip()


def _settings(mapping: Any, where: str, own_keys: tuple[str, ...]) -> dict[str, Any]:
    settings = {}
    for key, value in _table(mapping, where).items():
        plain = key.strip().lower().replace("-", "_")
        if plain not in (*own_keys, *READ_KEYS):
            raise unknown_name("key", key, (*own_keys, *READ_KEYS), where)
        if plain in settings:
            raise InputError(f"'{plain}' is given twice in {where}. Keep one.")
        settings[plain] = value
    return settings


def _input(settings: dict[str, Any], where: str, base_dir: Path) -> Input:
    path = settings.pop("file", None)
    if not isinstance(path, Path | pd.DataFrame | pd.Series | None):
        name = _text(path, f"'file' in {where}").replace("\\", "/")
        path = Path(name) if name.startswith("~") else base_dir / name
    with about(where):
        return Input(path, ReadOptions.from_mapping(settings))


def _record(each: Input) -> dict[str, Any]:
    source = "a DataFrame" if isinstance(each.source, pd.DataFrame | pd.Series) else each.source
    return {
        "file": "the bundled data" if source is None else str(source),
        "read": each.options.given(),
    }


def _load(each: Input, may_be_coarser: bool) -> pd.DataFrame:
    if each.source is None:
        return load_data(None)
    if not (may_be_coarser and each.options.frequency):
        return load_data(*each)
    # If the file has any other fault than a lower frequency, the second reading raises it again.
    with suppress(InputError):
        return load_data(*each)
    return load_data(each.source, replace(each.options, frequency=None))


def _table_frequency(offered: set[str | None], aggregated: Mapping[str, Aggregation]) -> str | None:
    """The coarsest of those on offer that is finer than every aggregated series."""
    if not aggregated:
        return next((word for word in FREQUENCIES if word in offered), None)
    finest = max(aggregated, key=lambda name: PERIODS_IN_A_YEAR[aggregated[name].frequency])
    for word, count in PERIODS_IN_A_YEAR.items():
        if word in offered and count > PERIODS_IN_A_YEAR[aggregated[finest].frequency]:
            return word
    raise InputError(
        f"'{finest}' in [data.series] is {aggregated[finest].frequency}, so the model's periods "
        "must be shorter, but no file has such quarters or months. State the model's frequency in "
        '[data], as in frequency = "monthly", or date an undated file with start = "1964Q1".'
    )


def _read(
    inputs: Mapping[str, Input], aggregated: Mapping[str, Aggregation]
) -> tuple[dict[str, pd.DataFrame], dict[str, Any], pd.Index]:
    """The files, a record of each, and every period from the first of any file to the last.

    Files of a higher frequency than the table are brought to it. Those of a lower one stay so.
    """
    frames = {name: _load(each, bool(aggregated)) for name, each in inputs.items()}
    found = {name: frequency_of(frame.index) for name, frame in frames.items()}
    undated = [name for name in frames if found[name] is None]
    if undated and (len(undated) < len(frames) or len({len(f) for f in frames.values()}) > 1):
        raise InputError(
            f"{_record(inputs[undated[0]])['file']} has no dates, so it cannot be joined with the "
            'other files. Date its first row with start = "1964Q1".'
        )
    asked = {options.frequency for _, options in inputs.values()}
    coarsest = _table_frequency(
        {None} if undated and aggregated else {*found.values(), *asked}, aggregated
    )
    records, indexes = {}, []
    for name, each in inputs.items():
        records[name] = record = _record(each)
        if coarsest and _is_coarser(found[name], coarsest):
            ends = frames[name].index[[0, -1]].asfreq(code := FREQUENCIES[coarsest], "start")
            indexes.append(ends.union(frames[name].index[-1:].asfreq(code, "end")))
        elif coarsest and found[name] != coarsest:
            record["aggregated"] = how = each.options.aggregate or "mean"
            frames[name] = to_frequency(frames[name], coarsest, how)
            if not each.options.aggregate:
                note(f"{record['file']}: The {found[name]} values are averaged to {coarsest} ones.")
        elif each.options.frequency:
            record["aggregated"] = f"{each.options.aggregate or 'mean'}, where finer"
        record["periods"] = ":".join(period_labels(frames[name].index[[0, -1]]))
        record["values_sha256"] = hashlib.sha256(frames[name].to_numpy().tobytes()).hexdigest()
    indexes += [x.index for x in frames.values() if frequency_of(x.index) == coarsest]
    union = pd.DataFrame(index=reduce(pd.Index.union, indexes))
    return frames, records, select_sample(union, None).index


def _is_coarser(one: str | None, other: str | None) -> bool:
    return one != other and list(FREQUENCIES).index(str(one)) < list(FREQUENCIES).index(str(other))


def _trimmed(
    table: pd.DataFrame, sample: str | None, aggregated: Mapping[str, Aggregation]
) -> pd.DataFrame:
    """An open end of the sample is where the first series starts or the last one ends."""
    if table.isna().all(axis=None):
        raise InputError("No series has a value in the sample. Check that the files overlap.")
    start, end = (sample or ":").split(":")
    # An aggregated series starts with the first period that its first value covers.
    starts = [
        table[name].first_valid_index() + 1 - len(rule.weights(table.index))
        for name, rule in aggregated.items()
    ]
    first = None if start.strip() else min([table.first_valid_index(), *starts])
    last = None if end.strip() else table.last_valid_index()
    return table.loc[first:last]


class _NameResolver:
    """Resolves the names in formulas: columns of the files, and series defined further up."""

    def __init__(
        self,
        recipe: Recipe,
        frames: Mapping[str, pd.DataFrame],
        sample: pd.Index,
        excluded: pd.Index,
    ) -> None:
        self.recipe, self.series, self.frames = recipe, recipe.series, frames
        self.sample, self.excluded = sample, excluded
        self.columns: dict[str, list[tuple[str, str]]] = {}
        for file, frame in frames.items():
            for column in frame:
                self.columns.setdefault(folded(column), []).append((file, column))
        self.known: dict[tuple[str, Any, Any], pd.Series] = {}

    def table(self) -> pd.DataFrame:
        if not self.series:
            return self._joined()
        table = {}
        for name in self.series:
            # Beside aggregated series, a step has no frequency until a series uses it.
            if self.recipe.aggregated and name.startswith("_"):
                continue
            with about(f"'{name}' in [data.series]"):
                try:
                    table[name] = self._in_sample(name)
                except RecursionError:
                    raise InputError("Too many formulas build on each other. Merge some.") from None
                if table[name].isna().all():
                    raise InputError("It has no value in the sample. Check that the files overlap.")
        return pd.DataFrame({name: table[name] for name in table if not name.startswith("_")})

    def _in_sample(self, name: str) -> pd.Series:
        """An aggregated series is computed at its own frequency, and put in its last periods."""
        if not (rule := self.recipe.aggregated.get(name)):
            return self._defined(name, self.sample)
        ends = self.sample[rule.ends(self.sample)]
        if not len(ends):
            raise InputError(f"No {rule.frequency} period ends in the sample. Choose a longer one.")
        own = self._defined(name, ends.asfreq(FREQUENCIES[rule.frequency]))
        return own.set_axis(ends).reindex(self.sample)

    def _evaluator(self, lookup: formulas.Lookup, periods: pd.Index) -> formulas.Evaluator:
        if (frequency := frequency_of(periods)) == frequency_of(self.sample):
            return formulas.Evaluator(lookup, self.sample, self.excluded)
        ends = self.sample[Aggregation(str(frequency), "last").ends(self.sample)]
        return formulas.Evaluator(lookup, *(x.asfreq(periods.freq) for x in (ends, self.excluded)))

    def _column(
        self, file: str, column: str, periods: pd.Index, how: str | None = None
    ) -> pd.Series:
        """A column at the periods' frequency. `how` is the default way to aggregate."""
        values = self.frames[file][column]
        own, wanted = frequency_of(values.index), frequency_of(periods)
        if own == wanted:
            return values.reindex(periods)
        if _is_coarser(own, wanted):
            raise InputError(
                f"'{column}' is {own}, but this series is {wanted}. Say how it is aggregated, as "
                f'in {{ formula = "...", frequency = "{own}", aggregate = "mean" }}.'
            )
        values = values.dropna()
        by_period = values.groupby(values.index.asfreq(periods.freq))
        # A slower series in a finer file has its value once, or repeats it in every row.
        if (by_period.nunique() == 1).all():
            return by_period.first().reindex(periods)
        how = self.recipe.files.get(file, self.recipe.main).options.aggregate or how
        if not how:
            note(
                f"The {own} values of '{column}' are averaged to {wanted} ones. For flows or "
                'stocks, give its file aggregate = "sum" or "last".'
            )
        return to_frequency(values.to_frame(), str(wanted), how or "mean")[column].reindex(periods)

    def _joined(self) -> pd.DataFrame:
        def name(file: str, column: str) -> str:
            files = {file for file, _ in self.columns[folded(column)]}
            return column if len(files) == 1 else f"{file}.{column}"

        parts = [
            frame.reindex(self.sample).set_axis([name(file, c) for c in frame], axis="columns")
            for file, frame in self.frames.items()
        ]
        return pd.concat(parts, axis="columns")

    def _defined(self, name: str, periods: pd.Index) -> pd.Series:
        key = (name, periods[0], periods[-1])
        if key not in self.known:
            earlier = list(self.series)[: list(self.series).index(name)]

            def lookup(file: str | None, column: str, periods: pd.Index) -> pd.Series:
                if file is None:
                    return self._named(column, earlier, periods)
                columns = self.frames[self._file(file)].columns
                return self._column(file, find_column(column, columns), periods)

            formula = self.series[name]
            if folded(formula) in self.columns:
                rule = self.recipe.aggregated.get(name)
                how = rule.aggregate if rule and rule.aggregate != "growth" else None
                self.known[key] = self._named(formula, earlier, periods, how)
            else:
                evaluator = self._evaluator(lookup, periods)
                self.known[key] = evaluator.value(formulas.parse(formula), periods)
        return self.known[key]

    def _file(self, name: str) -> str:
        if name not in self.frames:
            raise unknown_name("file", name, self.frames, "[data.files]")
        return name

    def _named(
        self, name: str, earlier: list[str], periods: pd.Index, how: str | None = None
    ) -> pd.Series:
        places = self.columns.get(folded(name), [])
        places = [place for place in places if place[1] == name] or places
        meanings = {f"{file}['{c}']": self._column(file, c, periods, how) for file, c in places}
        if name in earlier:
            rule = self.recipe.aggregated.get(name)
            if rule and rule.frequency != frequency_of(periods):
                raise InputError(
                    f"'{name}' is {rule.frequency}, so only {rule.frequency} series can use it."
                )
            meanings[f"the series '{name}' above"] = self._defined(name, periods)
        if not meanings and name in self.frames and self.frames[name].shape[1] == 1:
            return self._column(name, self.frames[name].columns[0], periods)
        if not meanings:
            columns = (column for frame in self.frames.values() for column in frame)
            raise unknown_name("column", name, dict.fromkeys([*earlier, *columns]))
        first, *others = meanings.values()
        if not all(first.equals(other) for other in others):
            raise InputError(
                f"'{name}' could be {' or '.join(meanings)}. Write a column with its file, as "
                "shown, and give a series that is used again a name of its own."
            )
        return first
