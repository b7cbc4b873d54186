"""A fit as a reader is to see it: which variables, under which names, with which dates."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hcest.analysis.conditional import ConditionalForecast
from hcest.analysis.draws import DRAWS
from hcest.analysis.forecast import FORECAST_HORIZON
from hcest.analysis.scenario import Scenario, stated_scenario
from hcest.analysis.solved import HORIZON
from hcest.data.periods import parse_period, period_labels
from hcest.errors import HcestWarning, InputError, unknown_name
from hcest.models.model import Model
from hcest.report.labels import OWN_LABELS, variable_labels
from hcest.runs.bvar import VarFit
from hcest.runs.fit import Fit
from hcest.runs.summary import presentation

# How many of its variables are shown for a model that does not say which.
FIRST_VARIABLES = 9
UNDATED = (
    "The data have no dates, so the periods are numbered. To date them, give the date of the "
    "sample's first period, as in --start 1965Q1."
)


@dataclass(frozen=True)
class Options:
    """The reader's choices.

    Attributes:
        start: The date of the first period of an undated sample.
        paged: Whether a figure is divided so that each part fits on a page.
    """

    draws: int = DRAWS
    seed: int = 0
    horizon: int = FORECAST_HORIZON
    variables: Sequence[str] = ()
    start: str | None = None
    paged: bool = True


def check_variables(chosen: Iterable[str], known: Iterable[str]) -> None:
    """Refuses a --variable that is none of the `known` variables and series."""
    names = list(dict.fromkeys(known))
    for name in chosen:
        if name not in names:
            raise unknown_name("variable", name, names)


class FitView:
    """All that figures and pages need of a fit. It works without the model, from what was stored.

    Attributes:
        model: The model, or None if it cannot be loaded. `model_error` then says why.
        no_shocks: Whether the fit is a baseline, in which the model's variables do not respond.
        labels, tex_names, log_variables: The model's, or else those stored with the run.
    """

    def __init__(self, fit: Fit, options: Options | None = None) -> None:
        self.fit, self.options = fit, options or Options()
        self.series: list[str] = fit.summary["data"]["series"]
        self.no_shocks = bool(fit.summary.get("no_shocks"))
        self._start = self._checked_start()
        self.model: Model | None = None
        self.model_error = ""
        try:
            self.model = fit.posterior.model
        except InputError as error:
            self.model_error = str(error)
        stored: dict[str, Any] = fit.summary | (presentation(self.model) if self.model else {})
        self.labels: dict[str, str] = OWN_LABELS | stored.get("labels", {})
        self.tex_names: dict[str, str] = stored.get("tex_names", {})
        self._levels = {name: f"{name}_level" for name in stored.get("trending", [])}
        self.log_variables: list[str] = [*stored.get("log_variables", []), *self._levels.values()]
        self._reported: list[str] = stored.get("reported", [])

    @cached_property
    def figure_labels(self) -> dict[str, str]:
        return variable_labels(self.labels, self.tex_names)

    @cached_property
    def irf(self) -> pd.DataFrame:
        return self.fit.irf()

    def responses(self, horizon: int) -> pd.DataFrame:
        """Those of the variables and, if the model is at hand, of any series that is shown but is
        not a variable."""
        table, series = self.fit.irf(horizon), set(self.shown) - set(self.variables)
        if not (series and self.model) or self.no_shocks:
            return table
        observed = self.fit.irf(horizon, observed=True)
        return pd.concat([table, observed[observed["variable"].isin(series)]], ignore_index=True)

    @cached_property
    def drawn_responses(self) -> pd.DataFrame:
        return self.responses(HORIZON)

    @cached_property
    def variables(self) -> list[str]:
        """The model's variables, and the levels of those that were divided by a trend."""
        if isinstance(self.fit, VarFit):
            return []
        fevd = self.fit.fevd()
        return list(fevd.loc[fevd["kind"] == "model", "variable"].unique())

    @property
    def known(self) -> list[str]:
        """Every name that can be shown."""
        return [*self.series, *self.variables]

    @cached_property
    def shown(self) -> list[str]:
        """The variables that the reader chose, or else the observed series and the reported ones.

        A model that reports none, and observes none of its variables directly, shows those with
        long names, or its first few. A baseline shows only the series.
        """
        if self.options.variables:
            return [name for name in dict.fromkeys(self.options.variables) if name in self.known]
        if self.no_shocks:
            return self.series
        reported = [name for name in self._reported if name in self.variables]
        if not reported and not set(self.series) & set(self.variables):
            named = [name for name in self.variables if name in self.labels]
            reported = (named or self.variables)[:FIRST_VARIABLES]
        return list(dict.fromkeys([*self.series, *reported]))

    @cached_property
    def shown_responses(self) -> list[str]:
        """Those of `shown` that have impulse responses.

        By default a variable with a stochastic trend is shown by its level, and a variable is
        left out if it responds exactly as an earlier one does. Series that are not variables come
        last, under the same rule.
        """
        by_name = self.drawn_responses.groupby("variable")
        paths = {name: rows["median"].to_numpy() for name, rows in by_name}
        kept: list[str] = []
        last = set() if self.options.variables else set(self.series) - set(self.variables)
        for name in sorted(self.shown, key=last.__contains__):
            level = [self._levels[name]] if name in self._levels else []
            if self.options.variables:
                kept += [name, *level]
            elif (drawn := [name, *level][-1]) in paths and (
                (name in self.series and name not in last)
                or not any(np.allclose(paths[drawn], paths[other], 1e-8, 1e-12) for other in kept)
            ):
                kept.append(drawn)
        return [name for name in dict.fromkeys(kept) if name in paths]

    @cached_property
    def shown_variables(self) -> list[str]:
        """Those of `shown` that are variables of the model. A level stands for its variable."""
        detrended = {level: name for name, level in self._levels.items()}
        names = (detrended.get(name, name) for name in self.shown if name in self.variables)
        return list(dict.fromkeys(names))

    @cached_property
    def smoothed(self) -> pd.DataFrame:
        table = self.fit.smooth(draws=self.options.draws, seed=self.options.seed)
        # A shock that is always zero has no size in standard deviations.
        return self.dated(table[table["kind"] != "shock"] if self.no_shocks else table)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        options = self.options
        table = self.fit.forecast(options.horizon, draws=options.draws, seed=options.seed)
        return self.dated(table)

    def conditional_forecast(self, scenario: Scenario) -> ConditionalForecast:
        """With dates. Its warnings are left to the caller, who shows them in their place."""
        options = self.options
        with warnings.catch_warnings(action="ignore", category=HcestWarning):
            found = self.fit.conditional_forecast(
                scenario, options.horizon, draws=options.draws, seed=options.seed
            )
        return replace(found, table=self.dated(found.table), shocks=self.dated(found.shocks))

    @cached_property
    def scenarios(self) -> dict[str, Scenario]:
        """Those of the model's file, and those that were kept with the fit."""
        stated = stated_scenario(self.model) if self.model else None
        return ({"conditional_forecast": stated} if stated else {}) | self.fit.scenarios.read()

    def past(self, kind: str, name: str) -> pd.Series:
        """What precedes a forecast: the data of a series, or the smoothed level of a variable."""
        if kind == "observed":
            return self.fit.posterior.data[name].set_axis(self.observed.index)
        rows = self.smoothed[(self.smoothed["kind"] == kind) & (self.smoothed["variable"] == name)]
        return rows.set_index("period")["mean"]

    def panels(self, of_series: str, of_variables: str) -> list[tuple[str, str]]:
        """The (kind, name) of each panel: the series that are shown, then the variables."""
        series = [(of_series, name) for name in self.shown if name in self.series]
        variables = [name for name in self.shown_variables if name not in self.series]
        return series + [(of_variables, name) for name in variables]

    def most_panels(self, on_a_page: int) -> int:
        return on_a_page if self.options.paged else sys.maxsize

    def _checked_start(self) -> pd.Period | None:
        if self.options.start is None:
            return None
        if isinstance(self.fit.observed.index, pd.PeriodIndex):
            raise InputError(
                f"This fit's data have dates already ({self.fit.summary['data']['sample']}). "
                "Leave out --start."
            )
        return parse_period(self.options.start)

    def dates(self, periods: Any) -> pd.Index:
        """The dates of period numbers if the reader gave a start, and else the periods as such."""
        if self._start is None:
            return pd.Index(periods)
        ordinals = self._start.ordinal + np.asarray(periods, int) - self.fit.observed.index[0]
        return pd.PeriodIndex.from_ordinals(ordinals, freq=self._start.freq)

    def dated(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with `dates` in its column of periods."""
        return table.assign(period=self.dates(table["period"]))

    @property
    def observed(self) -> pd.DataFrame:
        observed = self.fit.observed
        return observed.set_axis(self.dates(observed.index))

    @property
    def undated(self) -> bool:
        return not isinstance(self.observed.index, pd.PeriodIndex)

    @property
    def sample(self) -> str:
        return ":".join(period_labels(self.observed.index[[0, -1]]))
