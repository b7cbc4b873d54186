"""From raw series to observables, as the [data] table of a config file describes it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from hcest.data import formulas
from hcest.data.frequency import to_frequency
from hcest.data.load import load_data
from hcest.data.options import READ_KEYS, ReadOptions
from hcest.data.periods import FREQUENCIES, frequency_of, period_labels
from hcest.data.reader import about
from hcest.data.reading.grid import note
from hcest.data.select import find_column, folded, select_sample
from hcest.errors import InputError, unknown_name

MAIN = "data"  # what formulas call the main file
Source: TypeAlias = pd.DataFrame | str | Path | None


class Input(NamedTuple):
    source: Source
    options: ReadOptions


@dataclass
class Recipe:
    """Files to join by period, and a formula for each series. Without formulas, all columns."""

    main: Input = field(default_factory=lambda: Input(None, ReadOptions()))
    files: dict[str, Input] = field(default_factory=dict)
    series: dict[str, str] = field(default_factory=dict)
    sample: str | None = None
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
            own = _settings({"file": entry} if isinstance(entry, str) else entry, where, ("file",))
            if "file" not in own:
                raise InputError(f'{where} names no file. Add file = "PATH".')
            files[name] = _input(own, where, Path(base_dir))
        series = {
            name: _text(formula, f"'{name}' in [data.series]")
            for name, formula in _table(settings.pop("series", {}), "[data.series]").items()
        }
        if series and all(name.startswith("_") for name in series):
            raise InputError(
                "[data.series] has only steps, whose names start with _. Add a series."
            )
        sample = settings.pop("sample", None)
        if sample is not None:
            sample = _text(sample, "'sample' in [data]")
        return cls(_input(settings, "[data]", Path(base_dir)), files, series, sample)

    def build(
        self, source: Source = None, options: ReadOptions | None = None, sample: str | None = None
    ) -> pd.DataFrame:
        """The arguments replace the recipe's own main file, reading options and sample.

        Give the sample here and not afterwards: means and trends are taken over it.
        """
        frames, records = _read(self._inputs(source, options))
        sample = self.sample if sample is None else sample
        periods = _periods(frames, sample)
        table = _NameResolver(frames, self.series, periods).table()
        if self.series or self.files:
            table = _trimmed(table, sample)
        first, last = period_labels(table.index[[0, -1]])
        self._done = {"inputs": records, "sample": f"{first}:{last}"}
        return table

    def periods(self, source: Source = None, options: ReadOptions | None = None) -> pd.Index:
        """Every period from the first row of any of the files to the last."""
        return _periods(_read(self._inputs(source, options))[0], None)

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


def _periods(frames: Mapping[str, pd.DataFrame], sample: str | None) -> pd.Index:
    every_period = reduce(pd.Index.union, (frame.index for frame in frames.values()))
    return select_sample(pd.DataFrame(index=every_period), sample).index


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
    path = None
    if "file" in settings:
        name = _text(settings.pop("file"), f"'file' in {where}").replace("\\", "/")
        path = Path(name) if name.startswith("~") else base_dir / name
    with about(where):
        return Input(path, ReadOptions.from_mapping(settings))


def _record(each: Input) -> dict[str, Any]:
    source = "a DataFrame" if isinstance(each.source, pd.DataFrame | pd.Series) else each.source
    return {
        "file": "the bundled data" if source is None else str(source),
        "read": each.options.given(),
    }


def _read(inputs: Mapping[str, Input]) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Every file at the coarsest of their frequencies, and a record of each."""
    frames = {
        name: load_data(None) if source is None else load_data(source, options)
        for name, (source, options) in inputs.items()
    }
    found = {name: frequency_of(frame.index) for name, frame in frames.items()}
    undated = [name for name in frames if found[name] is None]
    if undated and (len(undated) < len(frames) or len({len(f) for f in frames.values()}) > 1):
        raise InputError(
            f"{_record(inputs[undated[0]])['file']} has no dates, so it cannot be joined with the "
            'other files. Date its first row with start = "1964Q1".'
        )
    asked = {options.frequency for _, options in inputs.values()}
    coarsest = next((word for word in FREQUENCIES if word in {*found.values(), *asked}), None)
    records = {}
    for name, each in inputs.items():
        records[name] = record = _record(each)
        if coarsest and found[name] != coarsest:
            record["aggregated"] = how = each.options.aggregate or "mean"
            frames[name] = to_frequency(frames[name], coarsest, how)
            if not each.options.aggregate:
                note(f"{record['file']}: The {found[name]} values are averaged to {coarsest} ones.")
        elif each.options.frequency:
            record["aggregated"] = f"{each.options.aggregate or 'mean'}, where finer"
        record["periods"] = ":".join(period_labels(frames[name].index[[0, -1]]))
        record["values_sha256"] = hashlib.sha256(frames[name].to_numpy().tobytes()).hexdigest()
    return frames, records


def _trimmed(table: pd.DataFrame, sample: str | None) -> pd.DataFrame:
    """An open end of the sample is where the first series starts or the last one ends."""
    if table.isna().all(axis=None):
        raise InputError("No series has a value in the sample. Check that the files overlap.")
    start, end = (sample or ":").split(":")
    first = None if start.strip() else table.first_valid_index()
    last = None if end.strip() else table.last_valid_index()
    return table.loc[first:last]


class _NameResolver:
    """Resolves the names in formulas: columns of the files, and series defined further up."""

    def __init__(
        self, frames: Mapping[str, pd.DataFrame], series: Mapping[str, str], sample: pd.Index
    ) -> None:
        self.frames, self.series, self.sample = frames, series, sample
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
            with about(f"'{name}' in [data.series]"):
                try:
                    table[name] = self._defined(name, self.sample)
                except RecursionError:
                    raise InputError("Too many formulas build on each other. Merge some.") from None
                if table[name].isna().all():
                    raise InputError("It has no value in the sample. Check that the files overlap.")
        return pd.DataFrame({name: table[name] for name in table if not name.startswith("_")})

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
                frame = self.frames[self._file(file)]
                return frame[find_column(column, frame.columns)].reindex(periods)

            formula = self.series[name]
            if folded(formula) in self.columns:
                self.known[key] = lookup(None, formula, periods)
            else:
                evaluator = formulas.Evaluator(lookup, self.sample)
                self.known[key] = evaluator.value(formulas.parse(formula), periods)
        return self.known[key]

    def _file(self, name: str) -> str:
        if name not in self.frames:
            raise unknown_name("file", name, self.frames, "[data.files]")
        return name

    def _named(self, name: str, earlier: list[str], periods: pd.Index) -> pd.Series:
        places = self.columns.get(folded(name), [])
        places = [place for place in places if place[1] == name] or places
        meanings = {f"{file}['{c}']": self.frames[file][c].reindex(periods) for file, c in places}
        if name in earlier:
            meanings[f"the series '{name}' above"] = self._defined(name, periods)
        if not meanings and name in self.frames and self.frames[name].shape[1] == 1:
            return self.frames[name].iloc[:, 0].reindex(periods)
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
