"""Each analysis of a fit, ready to be shown: its table in full, its figures and its words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from hcest.analysis.bands import LONG_HORIZON
from hcest.analysis.identification import Identification
from hcest.data import to_csv
from hcest.files import write_text
from hcest.measurement import error_kind
from hcest.report import histories
from hcest.report.distributions import predictive_figure
from hcest.report.histories import MOST_DECOMPOSED, MOST_TIME_PANELS
from hcest.report.labels import distinct_labels, label_of
from hcest.report.page import Block, Bullets, Plot, Section, plots
from hcest.report.responses import fevd_figures, irf_figures
from hcest.report.style import MOST_PANELS, pages, save_figures
from hcest.report.tables import Table
from hcest.report.view import FitView

# Statistics further out than this, in either tail, are called to the reader's attention.
RARE = 0.01
BAND_COLUMNS = {"lower": "5%", "upper": "95%"}
MOST_CHECKED_SERIES = 12
NO_RESPONSES = "The model's shocks are switched off, so there are no impulse responses."
ONLY_ERRORS = (
    "The model's shocks are switched off, so the measurement errors account for all of the "
    "forecast error variance."
)


@dataclass(frozen=True, eq=False)
class Analysis:
    """`table` is the whole result and `shown` is the part for a reader.

    `plots` holds the pages of each figure, and `further` any other tables, by the name of their
    files.
    """

    title: str
    table: pd.DataFrame
    plots: Mapping[str, Sequence[Plot]] = field(default_factory=dict)
    findings: Sequence[str] = ()
    shown: Table | None = None
    warnings: Sequence[str] = ()
    further: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def section(self) -> Section:
        remarks = [*self.warnings, *self.findings]
        blocks: list[Block] = [Bullets(remarks)] if remarks else []
        blocks += [plot for figure in self.plots.values() for plot in figure]
        return Section(self.title, [*blocks, *filter(None, [self.shown])])

    def save(self, folder: Path, name: str) -> list[Path]:
        """Writes the table as `name`.csv, and the figures. Returns the files."""
        folder.mkdir(parents=True, exist_ok=True)
        tables = {name: self.table, **self.further}
        for stem, table in tables.items():
            write_text(folder / f"{stem}.csv", to_csv(table, index=False))
        return [*(folder / f"{stem}.csv" for stem in tables), *self.save_figures(folder)]

    def save_figures(self, folder: Path) -> list[Path]:
        return [
            path
            for stem, figure in self.plots.items()
            for path in save_figures([plot.figure for plot in figure], folder / stem)
        ]


def response_plots(views: Mapping[str, FitView]) -> list[Plot]:
    """The impulse responses of one fit, or of several in the same panels. A baseline has none."""
    views = {name: view for name, view in views.items() if not view.no_shocks}
    if not views:
        return []
    shown = dict.fromkeys(name for view in views.values() for name in view.shown_responses)
    if not any(view.options.variables for view in views.values()):
        # A fit without a stochastic trend is drawn in the panel of the other's level.
        for view in views.values():
            for name in view.shown_responses:
                if f"{name}_level" in shown and f"{name}_level" not in view.known:
                    shown.pop(name, None)
    labels = {name: text for view in views.values() for name, text in view.figure_labels.items()}
    in_logs = {name for view in views.values() for name in view.log_variables}
    for view in views.values():
        in_logs -= set(view.known) - set(view.log_variables)
    irfs = {name: view.drawn_responses for name, view in views.items()}
    caption = (
        "Impulse responses: posterior medians and 90% highest-density (HPD) bands. A variable that "
        "a shock does not move has no panel."
    )
    return plots(irf_figures(irfs, list(shown), labels, in_logs), caption)


def impulse_responses(view: FitView) -> Analysis:
    if view.no_shocks:
        return Analysis("Impulse responses", view.irf, findings=[NO_RESPONSES])
    return Analysis("Impulse responses", view.irf, {"irf": response_plots({"fit": view})})


def variance_decomposition(view: FitView) -> Analysis:
    table = view.fit.fevd()
    if view.no_shocks:
        shares = table[table["kind"] == "observed"]
        return Analysis("Variance decomposition", shares, findings=[ONLY_ERRORS])
    caption = (
        f"Shares of the forecast error variance. Horizon {LONG_HORIZON} stands in for the long "
        "run, since with a unit root no unconditional variance exists. Quartiles are in fevd.csv."
    )
    figures = fevd_figures(
        table, view.shown, view.series, view.figure_labels, view.most_panels(MOST_PANELS)
    )
    return Analysis("Variance decomposition", table, {"fevd": plots(figures, caption)})


def _unit_root_errors(view: FitView) -> bool:
    """The kinds of errors that have unit roots are those that need a presample."""
    return error_kind(view.fit.summary["errors"]).presample > 0


def smoothed(view: FitView) -> Analysis:
    table = view.smoothed

    def figures(shown: Sequence[tuple[str, str]]) -> list[Figure]:
        parts = pages(shown, MOST_TIME_PANELS)
        return [histories.smoothed_figure(table, part, view.figure_labels) for part in parts]

    has_trend = (table["kind"] == "trend").any() and not view.options.variables
    states = view.panels("fitted", "deviation") + [("trend", "trend")] * bool(has_trend)
    shocks = table.loc[table["kind"].isin(["shock", "error"]), ["kind", "variable"]]
    of_states = (
        "The observed series and the model's variables, given all the data. A deviation is from "
        "the steady state, in logs where the model uses logs."
    )
    if _unit_root_errors(view):
        of_states += (
            " Errors with unit roots can take up any constant, so the data say more about the "
            "movements than about the levels, and the bands are wide."
        )
    of_shocks = "The shocks, and any measurement errors, given all the data."
    if view.no_shocks:
        of_shocks = "The measurement errors, given all the data."
    drawn = {
        "smoothed_states": plots(figures(states), of_states),
        "smoothed_shocks": plots(figures(shocks.drop_duplicates().values.tolist()), of_shocks),
    }
    return Analysis("Smoothed states, shocks and errors", table, drawn)


def decomposition(view: FitView) -> Analysis:
    shown, options = view.panels("observed", "model"), view.options
    variables = view.shown_variables
    if not options.variables:
        variables = [name for kind, name in shown if kind == "model"]
    table = view.dated(view.fit.decomposition(variables, draws=options.draws, seed=options.seed))
    caption = (
        "What moved each series: the mean contribution of each shock, or group of shocks. The "
        "steady state and any drift are left out."
    )
    drawn = table
    if view.no_shocks:
        drawn = table[table["source"].isin(["initial", "errors"])]
    figures = histories.decomposition_figures(
        drawn, shown, view.figure_labels, _unit_root_errors(view), view.most_panels(MOST_DECOMPOSED)
    )
    return Analysis("Historical decomposition", table, {"decomposition": plots(figures, caption)})


def forecast(view: FitView) -> Analysis:
    table = view.forecast
    figures = [
        histories.forecast_figure(table, {key: view.past(*key) for key in part}, view.figure_labels)
        for part in pages(view.panels("observed", "level"), view.most_panels(MOST_TIME_PANELS))
    ]
    caption = (
        "Forecasts. The bands allow for future shocks and errors, and for what is unknown about "
        "the parameters and the present state."
    )
    return Analysis("Forecasts", table, {"forecast": plots(figures, caption)})


def _with_long_names(table: pd.DataFrame, view: FitView) -> pd.DataFrame:
    return table.assign(variable=table["variable"].map(distinct_labels(view.series, view.labels)))


def moments(view: FitView) -> Analysis:
    table = view.fit.moments(draws=view.options.draws)
    if view.no_shocks:
        table = table[table["kind"] == "observed"]
    keys = ["transform", "statistic", "variable"]
    shown = _with_long_names(table[table["kind"] == table["kind"].iloc[-1]], view)
    shown = shown[[*keys, "data", "median", *BAND_COLUMNS]].rename(columns=BAND_COLUMNS)
    if table["kind"].nunique() > 1:
        shown["median without errors"] = table.loc[table["kind"] == "model", "median"].to_numpy()
    note = (
        f"Correlations are with {label_of(view.series[0], view.labels)}. A cell is empty where a "
        "unit root or a drift leaves the level without moments."
    )
    caption = "The sample's moments, and the model's over the posterior"
    return Analysis("Moments", table, shown=Table(shown, caption, note, default_format=".3g"))


def _predictive(view: FitView, source: str) -> Analysis:
    draws, seed = view.options.draws, view.options.seed
    table = view.fit.predictive_check(prior=source == "prior", draws=draws, seed=seed)
    judged = _with_long_names(table, view).dropna(subset="share_above")
    rare = judged[~judged["share_above"].between(RARE, 1 - RARE)]
    findings = [
        f"Of {len(judged)} statistics of the data, {len(rare) or 'none'} would be rare (beyond "
        f"{RARE:.0%} in either tail) in samples from the {source}.",
        *(
            f"{row.variable}, {row.transform}s: the {row.statistic} is {row.data:.3g}, against "
            f"{row.lower:.3g} to {row.upper:.3g} in the central 90% of the samples."
            for row in rare.itertuples()
        ),
    ]
    caption = (
        f"Statistics of each series' changes, in the data and in samples from the {source}. "
        f"Correlations are with {label_of(view.series[0], view.labels)}; the last panel compares "
        "the sample's second half with its first."
    )
    figures = [
        predictive_figure(table[table["variable"].isin(part)], view.figure_labels)
        for part in pages(view.series, MOST_CHECKED_SERIES)
    ]
    drawn = {f"{source}_predictive": plots(figures, caption)}
    return Analysis(f"{source.title()} predictive check", table, drawn, findings)


def residuals(view: FitView) -> Analysis:
    table = view.dated(view.fit.residuals(draws=view.options.draws))
    caption = (
        "One-step forecast errors over their standard deviations. If the model is right, 95% lie "
        "between the dashed lines, in no pattern."
    )
    figures = [
        histories.residual_figure(table, part, view.figure_labels)
        for part in pages(view.series, MOST_TIME_PANELS)
    ]
    return Analysis("One-step residuals", table, {"residuals": plots(figures, caption)})


def residual_tests(view: FitView) -> Analysis:
    table = view.fit.residual_tests(draws=view.options.draws)
    named = _with_long_names(table, view)
    failed = named[named["statistic"].str.startswith("p, ") & (named["median"] < RARE)]
    findings = [
        f"The residuals fail the test of {str(test).removeprefix('p, ')} at {RARE:.0%} for "
        f"{', '.join(rows['variable'])}."
        for test, rows in failed.groupby("statistic", sort=False)
    ]
    medians = named.pivot(index="variable", columns="statistic", values="median")
    shown = medians.loc[named["variable"].unique(), named["statistic"].unique()].reset_index()
    note = (
        "Independence is Ljung and Box's test at 8 lags, constant variance the same test of the "
        "squares, and normality Jarque and Bera's test."
    )
    return Analysis(
        "Tests of the residuals",
        table,
        findings=findings or [f"The residuals pass every test at {RARE:.0%}."],
        shown=Table(shown, "Posterior medians", note, default_format=".3f"),
    )


def identified(found: Identification) -> Analysis:
    return Analysis("Identification", found.parameters, findings=found.findings())


ANALYSES: dict[str, Callable[[FitView], Analysis]] = {
    "identification": lambda view: identified(view.fit.identification(seed=view.options.seed)),
    "irf": impulse_responses,
    "fevd": variance_decomposition,
    "smooth": smoothed,
    "decomposition": decomposition,
    "forecast": forecast,
    "moments": moments,
    "prior-predictive": lambda view: _predictive(view, "prior"),
    "posterior-predictive": lambda view: _predictive(view, "posterior"),
    "residuals": residuals,
    "residual-tests": residual_tests,
}
