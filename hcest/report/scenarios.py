"""Conditional forecasts, ready to be shown beside the plain forecast."""

import pandas as pd

from hcest.analysis.forecast import periods_after
from hcest.analysis.quantiles import stacked
from hcest.analysis.scenario import Scenario
from hcest.data import period_labels
from hcest.errors import InputError
from hcest.report.analyses import Analysis
from hcest.report.histories import MOST_TIME_PANELS, forecast_figure, needed_shocks_figure
from hcest.report.labels import distinct_labels
from hcest.report.page import Section, plots
from hcest.report.style import pages
from hcest.report.tables import Table
from hcest.report.view import FitView

# A shock whose mean stays below this many standard deviations gets no panel.
NOT_NEEDED = 0.005


def scenario_analysis(view: FitView, name: str, scenario: Scenario) -> Analysis:
    """The forecast under one scenario, and the shocks that it needs."""
    found, labels = view.conditional_forecast(scenario), view.figure_labels
    given = pd.DataFrame(list(scenario.conditions))
    given["period"] = periods_after(view.observed.index, scenario.length)[given["horizon"] - 1]
    conditioned = list(zip(given["kind"], given["variable"], strict=True))
    shown = view.panels("observed", "level")
    if not view.options.variables:
        shown = list(dict.fromkeys(conditioned + shown))
    within = given[given["horizon"] <= view.options.horizon]
    fans = [
        forecast_figure(
            found.table, {key: view.past(*key) for key in part}, labels, view.forecast, within
        )
        for part in pages(shown, view.most_panels(MOST_TIME_PANELS))
    ]
    sizes = found.shocks["mean"].abs().groupby(found.shocks["variable"], sort=False).max()
    needed = [
        needed_shocks_figure(found.shocks, part, labels)
        for part in pages(list(sizes.index[sizes >= NOT_NEEDED]), MOST_TIME_PANELS)
    ]
    moving = "All shocks and the present state move to meet the given values."
    if scenario.by:
        shocks = ", ".join(distinct_labels(scenario.by, view.labels).values())
        moving = f"These shocks move to meet the given values, and no others: {shocks}."
    stem = f"forecast-{name}"
    drawn = {
        stem: plots(fans, f"Forecasts under the scenario. {moving}"),
        f"shocks-{name}": plots(needed, "The shocks that the scenario needs."),
    }
    return Analysis(
        f"Scenario {name}",
        found.table,
        {file: figure for file, figure in drawn.items() if figure},
        found.findings(),
        _given_table(given, view),
        found.warnings(),
        {f"shocks-{name}": found.shocks},
    )


def _given_table(given: pd.DataFrame, view: FitView) -> Table:
    is_twice = (given["kind"] == "level") & given["variable"].isin(view.series)
    names = given["variable"].where(~is_twice, "level:" + given["variable"])
    wide = given.assign(name=names).pivot(index="period", columns="name", values="value")
    wide = wide.set_axis(pd.Index(period_labels(wide.index), name="period"))
    frame = wide[names.unique()].reset_index(allow_duplicates=True)
    return Table(frame, "The given values", default_format=".6g")


def all_scenarios(view: FitView) -> Analysis:
    """Those of the model's file and those kept with the run, in one table."""
    if not view.scenarios:
        raise InputError("The run has no scenarios. Give one with: forecast --given FILE.")
    found = {name: scenario_analysis(view, name, each) for name, each in view.scenarios.items()}
    return Analysis(
        "Conditional forecasts",
        stacked("scenario", {name: each.table for name, each in found.items()}),
        {stem: figure for each in found.values() for stem, figure in each.plots.items()},
        [f"{name}: {text}" for name, each in found.items() for text in each.findings],
        warnings=[f"{name}: {text}" for name, each in found.items() for text in each.warnings],
        further={stem: table for each in found.values() for stem, table in each.further.items()},
    )


def scenario_sections(view: FitView) -> list[Section]:
    """For a page. A scenario that cannot be met says why, and does not cost the rest of it."""
    sections = []
    for name, scenario in view.scenarios.items():
        try:
            sections.append(scenario_analysis(view, name, scenario).section())
        except InputError as error:
            sections.append(Section(f"Scenario {name}", [str(error)]))
    return sections
