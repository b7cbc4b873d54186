"""The result of an evaluation: every forecast, and the tables that sum them up."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hcest.data import period_labels
from hcest.data.periods import parse_period
from hcest.errors import InputError
from hcest.runs.bvar import NAME
from hcest.runs.stored import FORMAT_VERSION, read_versioned_json
from hcest.samplers.steps import Arrays
from hcest.studies.evaluation.forecasts import SCORES, Forecaster
from hcest.studies.evaluation.plan import Plan
from hcest.studies.evaluation.scores import diebold_mariano

RESULT_FILE = "evaluation.json"
TABLES = ("forecasts", "joint", "parameters", "origins")
STATISTICS = ("count", "rmse", "bias", "log_score", "crps", "coverage", "coverage_50")
TEST_COLUMNS = ("model", "against", "score", "series", "horizon", "count", "advantage")
# In tests, this stands for all of a model's series together.
ALL_SERIES = "(all)"
_DIAGNOSTICS = ("fitted", "converged", "effective_share", "stages", "moves")
# Actual values that differ by less than this share of the largest are the same.
SAME_VALUE = 1e-8


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Forecasts out of sample, and how good they were. `evaluate` makes one.

    Attributes:
        forecasts: A row for each model, origin, horizon and series. It has the `actual` value, the
            forecast's `mean`, `median` and bands, its `log_score` and `crps`, the probability `pit`
            of a lower value, and Monte Carlo standard errors.
        joint: The log score of all series together, by model, origin and horizon.
        parameters: Each parameter's posterior mean and standard deviation at each origin.
        origins: Whether the model was fitted anew at each origin, or else how it was updated.
        definition: The origins, the horizon, and each model's settings.
        labels: The long names of the series.
        warnings: What the reader should know before trusting the scores.
    """

    forecasts: pd.DataFrame
    joint: pd.DataFrame
    parameters: pd.DataFrame
    origins: pd.DataFrame
    definition: dict[str, Any]
    labels: dict[str, str]
    warnings: list[str]

    def __repr__(self) -> str:
        from hcest.studies.evaluation.page import evaluation_text

        return evaluation_text(self)

    @property
    def models(self) -> list[str]:
        return list(self.definition["models"])

    @property
    def converged(self) -> bool:
        """Whether every fit behind the forecasts has converged."""
        return bool(self.origins["converged"].all())

    @property
    def benchmark(self) -> str:
        """The model that the others are set against: the VAR if there is one, or else the first."""
        is_var = (name for name, each in self.definition["models"].items() if "lags" in each)
        return NAME if NAME in self.models else next(is_var, self.models[0])

    def scores(self) -> pd.DataFrame:
        """A row for each model, series and horizon, over the `count` forecasts with an outcome.

        `bias` is the mean of the forecast less the outcome. `log_score` and `crps` are means, of
        which the first is better if higher and the second if lower. `coverage` and `coverage_50`
        are the shares of the outcomes inside the central 90% and 50% bands.
        """
        rows = self.forecasts
        error, distance = rows["mean"] - rows["actual"], (rows["pit"] - 0.5).abs()
        inside = {
            name: (distance <= level / 2).astype(float).where(distance.notna())
            for name, level in (("coverage", 0.9), ("coverage_50", 0.5))
        }
        rows = rows.assign(rmse=error**2, bias=error, **inside)
        groups = rows.groupby(["model", "series", "horizon"], sort=False)
        table = groups[list(STATISTICS[1:])].mean()
        table = table.assign(rmse=np.sqrt(table["rmse"]), count=groups["actual"].count())
        return table[list(STATISTICS)].reset_index()

    @cached_property
    def common_names(self) -> dict[tuple[str, str], str]:
        """A name for each model's series, which is the same where their outcomes are the same.

        Two models may call the same data by different names, or different data by one name.
        """
        known: dict[str, np.ndarray] = {}
        names: dict[tuple[str, str], str] = {}
        for (model, series), rows in self.forecasts.groupby(["model", "series"], sort=False):
            actual = rows["actual"].to_numpy()
            allowed = SAME_VALUE * np.nanmax(np.abs(actual), initial=0.0)
            taken = {name for (other, _), name in names.items() if other == model}
            same = (x for x, y in known.items() if np.allclose(actual, y, 0, allowed, True))
            new = f"{series} ({model})" if series in known else str(series)
            name = names[str(model), str(series)] = next((x for x in same if x not in taken), new)
            known.setdefault(name, actual)
        return names

    def series_of(self, model: str) -> list[str]:
        """By their common names."""
        return [name for (own, _), name in self.common_names.items() if own == model]

    def tests(self) -> pd.DataFrame:
        """Diebold-Mariano tests between every two models, on the series that they share.

        `score` is "squared_error", "crps" or "log_score". `advantage` is the mean by which `model`
        did better than `against`, so a positive `statistic` favours `model`. The series "(all)" is
        the joint log score. `statistic` and `p_value` are NaN where there are too few forecasts.
        """
        return self._tests.copy()

    @cached_property
    def _tests(self) -> pd.DataFrame:
        gains, rows = {model: dict(self._gains(model)) for model in self.models}, []
        order = sorted(self.models, key=lambda name: name == self.benchmark)
        for model, against in combinations(order, 2):
            is_joint = set(self.series_of(model)) == set(self.series_of(against))
            for key, own in gains[model].items():
                if key in gains[against] and (is_joint or key[1] != ALL_SERIES):
                    advantage = own - gains[against][key]
                    seen = advantage[~np.isnan(advantage)]
                    mean = seen.mean() if len(seen) else np.nan
                    test = diebold_mariano(advantage, key[2])
                    rows.append((model, against, *key, len(seen), mean, *test))
        return pd.DataFrame(rows, columns=[*TEST_COLUMNS, "statistic", "p_value"])

    def _gains(self, model: str) -> Iterator[tuple[tuple[str, str, int], np.ndarray]]:
        """Each score by origin, signed so that more is better, under (score, series, horizon)."""
        own = self.forecasts[self.forecasts["model"] == model]
        gains = {
            "squared_error": -((own["mean"] - own["actual"]) ** 2),
            "crps": -own["crps"],
            "log_score": own["log_score"],
        }
        for score, values in gains.items():
            for (series, h), part in values.groupby([own["series"], own["horizon"]], sort=False):
                yield (score, self.common_names[model, series], h), part.to_numpy()
        for h, part in self.joint[self.joint["model"] == model].groupby("horizon"):
            yield ("log_score", ALL_SERIES, int(h)), part["log_score"].to_numpy()

    def to_dict(self) -> dict[str, Any]:
        """What `hcest evaluate --json` prints. Each list of scores runs over the horizons."""
        scores, models = self.scores(), {}
        for model in self.models:
            by_series = scores[scores["model"] == model].groupby("series", sort=False)
            joint = self.joint[self.joint["model"] == model].groupby("horizon")["log_score"].mean()
            converged = self.origins.loc[self.origins["model"] == model, "converged"].all()
            models[model] = {
                **{key: {x: rows[key].to_numpy() for x, rows in by_series} for key in STATISTICS},
                "joint_log_score": joint.to_numpy(),
                "converged": bool(converged),
            }
        return {
            "format_version": FORMAT_VERSION,
            "origins": self.definition["origins"],
            "horizon": self.definition["horizon"],
            "converged": self.converged,
            "warnings": self.warnings,
            "benchmark": self.benchmark,
            "models": models,
            "diebold_mariano": self._tests.to_dict("records"),
        }

    def stored(self) -> dict[str, Any]:
        """The content of evaluation.json: `to_dict`, and all that `load` needs."""
        tables = {name: labelled(getattr(self, name)).to_dict("list") for name in TABLES}
        rest = {"definition": self.definition, "labels": self.labels, "tables": tables}
        return self.to_dict() | rest

    @classmethod
    def load(cls, folder: str | Path) -> "Evaluation":
        """Opens the folder of a finished evaluation."""
        path = Path(folder) / RESULT_FILE
        content = read_versioned_json(path)
        try:
            frequency = content["definition"]["frequency"]
            fields: dict[str, Any] = {
                key: content[key] for key in ("definition", "labels", "warnings")
            }
            fields |= {name: _restored(content["tables"][name], frequency) for name in TABLES}
            return cls(**fields)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is damaged ({error}). Repeat its command with --resume to write it again."
            ) from None

    def report(self, path: str | Path) -> Path:
        """Writes one self-contained HTML page with the tables and the figures. It replaces an
        earlier page, but no other file."""
        from hcest.report.write import check_replaceable
        from hcest.studies.evaluation.page import evaluation_page

        check_replaceable(Path(path))
        return evaluation_page(self).save(Path(path))


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its periods as text."""
    dated = [name for name in ("origin", "period") if name in table]
    return table.assign(**{name: period_labels(pd.Index(table[name])) for name in dated})


def _restored(columns: Mapping[str, list[Any]], frequency: str | None) -> pd.DataFrame:
    table = pd.DataFrame({k: [np.nan if x is None else x for x in v] for k, v in columns.items()})
    for name in {"origin", "period"} & set(table):
        read = parse_period if frequency else int
        table[name] = table[name].map({label: read(label) for label in set(table[name])})
    return table


def collect(plan: Plan, steps: Mapping[str, Arrays]) -> Evaluation:
    """The evaluation that the results of all origins' steps make up."""
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES}
    warnings = list(plan.warnings)
    for forecaster in plan.forecasters:
        said: dict[str, list[str]] = {}
        for origin, vintage in zip(plan.origins, forecaster.vintages, strict=True):
            step = steps[forecaster.step_name(vintage)]
            for name, columns in _tables(forecaster, origin, step).items():
                parts[name].append(
                    pd.DataFrame({"model": forecaster.name, "origin": origin, **columns})
                )
            for text in step["warnings"]:
                said.setdefault(str(text), []).append(vintage.label)
        for text, labels in said.items():
            where = labels[0] + f" and {len(labels) - 1} more origins" * (len(labels) > 1)
            warnings.append(f"{forecaster.name}, at {where}: {text}")
    tables = {name: pd.concat(each, ignore_index=True) for name, each in parts.items()}
    evaluation = Evaluation(
        **tables, definition=plan.definition(), labels=plan.labels, warnings=warnings
    )
    shared = set(evaluation.series_of(evaluation.benchmark))
    for model in evaluation.models:
        if set(evaluation.series_of(model)) != shared:
            warnings.append(
                f"{model} and {evaluation.benchmark} do not forecast all the same values, so they "
                "are compared only on the series that they share, if any."
            )
    return evaluation


def _tables(forecaster: Forecaster, origin: Any, step: Arrays) -> dict[str, dict[str, Any]]:
    """One origin's columns of each table."""
    scores = {key.removeprefix(SCORES): x for key, x in step.items() if key.startswith(SCORES)}
    joint, series = scores.pop("joint_log_score"), forecaster.vintages[0].sample.observed.columns
    ahead = np.arange(1, len(joint) + 1)
    periods = pd.Index([origin + int(h) for h in ahead])
    return {
        "forecasts": {
            "horizon": ahead.repeat(len(series)),
            "period": periods.repeat(len(series)),
            "series": list(series) * len(ahead),
            **{key: values.ravel() for key, values in scores.items()},
        },
        "joint": {"horizon": ahead, "period": periods, "log_score": joint},
        "parameters": {
            "parameter": step["parameters"].tolist(),
            "mean": step["parameter_mean"],
            "sd": step["parameter_sd"],
            "mean_se": step["parameter_mean_se"],
        },
        "origins": {key: [step[key].item()] for key in _DIAGNOSTICS},
    }
