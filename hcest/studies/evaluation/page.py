"""An evaluation for a reader: the text in a terminal, the figures, and the page."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hcest.report.labels import distinct_labels
from hcest.report.page import Block, Bullets, Page, Section, plots
from hcest.report.style import (
    GREY,
    INK,
    MOST_ROWS,
    band,
    columns_for,
    legend,
    line_style,
    pages,
    panels,
    styled,
    time_axis,
    zero_line,
)
from hcest.report.tables import Table
from hcest.report.terminal import wrapped
from hcest.studies.evaluation.result import ALL_SERIES, Evaluation

SIGNIFICANT = 0.05
MOST_PATHS = 20
STARS = (
    "A star marks a difference from {} that a Diebold-Mariano test finds at the 5% level. Among "
    "many tests, one in twenty finds one by chance."
)
# Each statistic's heading, and the score on which it is tested.
COLUMNS = {
    "rmse": ("RMSE", "squared_error"),
    "crps": ("CRPS", "crps"),
    "log_score": ("log score", "log_score"),
}
CAPTIONS = {
    "scores": "Scores by horizon. Lower is better for the RMSE, and higher for the log score. The "
    "coverage is the share of outcomes inside the 90% band.",
    "running": "The running sum of each model's lead in the one-step log score of all series. It "
    "rises in the periods that the model forecast better.",
    "paths": "The data, and the mean forecasts from some of the origins.",
}


def _shown_horizons(evaluation: Evaluation) -> list[int]:
    """The first, the last that has an outcome, and the one halfway."""
    scores = evaluation.scores()
    longest = int(np.max(scores.loc[scores["count"] > 0, "horizon"].to_numpy(), initial=1))
    return sorted({1, max(longest // 2, 1), longest})


def _with_common_names(table: pd.DataFrame, evaluation: Evaluation) -> pd.DataFrame:
    keys = zip(table["model"], table["series"], strict=True)
    return table.assign(series=[evaluation.common_names[key] for key in keys])


def _titles(evaluation: Evaluation) -> dict[str, str]:
    return distinct_labels(list(dict.fromkeys(evaluation.common_names.values())), evaluation.labels)


def heading(evaluation: Evaluation) -> str:
    origins, horizon = evaluation.definition["origins"], evaluation.definition["horizon"]
    where = f"{len(origins)} origins, {origins[0]} to {origins[-1]}"
    return (
        f"Forecasts {f'1 to {horizon} periods' if horizon > 1 else 'one period'} ahead, from "
        f"{where if len(origins) > 1 else f'the origin {origins[0]}'}. Each knew only the data up "
        "to its origin."
    )


def verdicts(evaluation: Evaluation) -> list[str]:
    """A sentence on each model against the benchmark, by the joint log score."""
    tests, sentences = evaluation.tests(), []
    joint = tests[(tests["series"] == ALL_SERIES) & (tests["against"] == evaluation.benchmark)]
    shown = joint[joint["horizon"].isin(_shown_horizons(evaluation)) & (joint["count"] > 0)]
    for model, rows in shown.groupby("model", sort=False):
        parts = [
            f"{'better' if lead > 0 else 'worse'} by {abs(lead):.2f} at horizon {h} ({_p_text(p)})"
            for h, lead, p in rows[["horizon", "advantage", "p_value"]].itertuples(index=False)
        ]
        sentences.append(
            f"Against {evaluation.benchmark}, in the mean log score of all series together, "
            f"{model} is {', '.join(parts)}."
        )
    return sentences


def _p_text(p: float) -> str:
    return "no test" if np.isnan(p) else "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def score_table(evaluation: Evaluation, horizons: Sequence[int]) -> Table:
    """The scores at these horizons, with the models of one series next to each other."""
    scores, tests = _with_common_names(evaluation.scores(), evaluation), evaluation.tests()
    tests = tests[(tests["against"] == evaluation.benchmark) & (tests["p_value"] < SIGNIFICANT)]
    keys = ["model", "series", "horizon"]
    starred = set(tests[[*keys, "score"]].itertuples(index=False, name=None))
    order = {name: place for place, name in enumerate(_titles(evaluation))}
    scores = scores[scores["horizon"].isin(horizons) & (scores["count"] > 0)]
    scores = scores.assign(place=scores["series"].map(order))
    scores = scores.sort_values(["place", "horizon"], kind="stable")
    frame = scores[["series", "horizon", "model"]].assign(forecasts=scores["count"])
    for statistic, (title, score) in COLUMNS.items():
        frame[title] = scores[statistic]
        if len(evaluation.models) > 1:
            rows = scores[keys].itertuples(index=False, name=None)
            # Each column of stars needs a heading of its own, and none of them should show.
            frame[" " * (len(frame.columns) // 2 - 1)] = [
                "*" if (*row, score) in starred else " " for row in rows
            ]
    frame["in 90% band"], frame["in 50% band"] = scores["coverage"], scores["coverage_50"]
    formats = {"log score": ".2f", "in 90% band": ".0%", "in 50% band": ".0%"}
    note = STARS.format(evaluation.benchmark) * (len(evaluation.models) > 1)
    return Table(frame, "", note, formats, "#.3g")


def evaluation_text(evaluation: Evaluation) -> str:
    """What `hcest evaluate` prints."""
    table = score_table(evaluation, _shown_horizons(evaluation))
    blocks = [
        "\n".join(map(wrapped, [heading(evaluation), *verdicts(evaluation)])),
        table.to_text() if len(table.frame) else "No forecast has an outcome in the sample.",
        wrapped(table.note),
        "\n".join(wrapped(f"Warning: {text}", "  ") for text in evaluation.warnings),
    ]
    return "\n\n".join(filter(None, blocks))


def _whole_ticks(axes: Sequence[Axes]) -> None:
    for panel in axes:
        panel.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))


def _lines(panel: Axes, evaluation: Evaluation, rows: pd.DataFrame, column: str) -> None:
    for model, own in rows.groupby("model", sort=False):
        style = line_style(evaluation.models.index(str(model)))
        panel.plot(own["horizon"], own[column], marker="o", markersize=2.5, label=model, **style)
    panel.margins(x=0.04)


@styled
def score_figure(evaluation: Evaluation, titles: Mapping[str, str]) -> Figure:
    """A row for each series: the RMSE, the log score and the coverage, by horizon."""
    scores = _with_common_names(evaluation.scores(), evaluation)
    figure, axes = panels(3 * len(titles), 3, height=1.45)
    for row, (series, title) in enumerate(titles.items()):
        shown = {"rmse": "RMSE", "log_score": "log score", "coverage": "coverage"}
        for panel, (column, name) in zip(axes[3 * row :], shown.items(), strict=False):
            _lines(panel, evaluation, scores[scores["series"] == series], column)
            panel.set_title(f"{title}: {name}")
        axes[3 * row].set_ylim(bottom=0)
        axes[3 * row + 2].set_ylim(0, 1.04)
        axes[3 * row + 2].axhline(0.9, color=GREY, linewidth=0.5, linestyle="-", zorder=0)
    _whole_ticks(axes)
    figure.supxlabel("Periods ahead")
    legend(figure)
    return figure


@styled
def running_figure(evaluation: Evaluation, models: Sequence[str]) -> Figure:
    """Each model's lead over the benchmark in the joint one-step log score, summed over time."""
    first = evaluation.joint[evaluation.joint["horizon"] == 1]
    scores = first.pivot(index="period", columns="model", values="log_score")
    figure, (panel,) = panels(1, height=2.0)
    for model in models:
        lead = (scores[model] - scores[evaluation.benchmark]).fillna(0.0).cumsum()
        style = line_style(evaluation.models.index(model))
        label = f"{model} less {evaluation.benchmark}"
        panel.plot(time_axis(lead.index), lead, marker="o", markersize=2, label=label, **style)
    zero_line(panel)
    panel.set_ylabel("Log points")
    _whole_ticks([panel])
    legend(figure)
    return figure


@styled
def path_figure(evaluation: Evaluation, titles: Mapping[str, str]) -> Figure:
    """A panel for each series, with the data and the mean forecasts from some origins."""
    rows = _with_common_names(evaluation.forecasts, evaluation)
    origins = rows["origin"].unique()
    shown = origins[:: -(-len(origins) // MOST_PATHS)]
    figure, axes = panels(len(titles), 1 if len(titles) < 4 else 2, height=1.6)
    for panel, (series, title) in zip(axes, titles.items(), strict=True):
        own = rows[rows["series"] == series]
        for (model, _), path in own[own["origin"].isin(shown)].groupby(["model", "origin"]):
            style = line_style(evaluation.models.index(str(model)))
            marker = "o" if len(path) == 1 else ""
            x = time_axis(path["period"])
            panel.plot(x, path["mean"], marker=marker, ms=2, lw=0.7, label=model, **style)
        data = own.sort_values("horizon").groupby("period")["actual"].first()
        panel.plot(time_axis(data.index), data, "o-", ms=1.5, color=INK, label="Data")
        panel.set_title(title)
    _whole_ticks(axes)
    legend(figure)
    return figure


@styled
def parameter_figure(rows: pd.DataFrame, names: Sequence[str]) -> Figure:
    """Each parameter's posterior mean and two standard deviations, by origin."""
    figure, axes = panels(len(names), columns_for(len(names)), height=1.15)
    for panel, name in zip(axes, names, strict=True):
        own = rows[rows["parameter"] == name]
        mean, reach = own["mean"], 2 * own["sd"]
        band(panel, time_axis(own["origin"]), mean - reach, mean, mean + reach)
        panel.set_title(name)
    _whole_ticks(axes)
    return figure


def evaluation_figures(evaluation: Evaluation) -> dict[str, list[Figure]]:
    """The pages of each figure, by the name of its files."""
    titles, benchmark = _titles(evaluation), evaluation.benchmark
    parts = [{name: titles[name] for name in part} for part in pages(list(titles), MOST_ROWS)]
    rivals = [
        model
        for model in evaluation.models
        if model != benchmark
        and set(evaluation.series_of(model)) == set(evaluation.series_of(benchmark))
    ]
    return {
        "scores": [score_figure(evaluation, part) for part in parts],
        "running": [running_figure(evaluation, rivals)] if rivals else [],
        "paths": [path_figure(evaluation, part) for part in parts],
    }


def _effort_table(evaluation: Evaluation) -> Table:
    groups = evaluation.origins.groupby("model", sort=False)
    rows = evaluation.forecasts
    errors = rows["mean_se"] / (rows["upper"] - rows["lower"])
    frame = pd.DataFrame(
        {
            "converged": groups["converged"].all(),
            "fits": groups["fitted"].sum(),
            "refreshes": groups["stages"].sum(),
            "moves of each draw": groups["moves"].sum(),
            "typical error of a mean": errors.groupby(rows["model"]).median(),
            "of a log score": rows.groupby("model")["log_score_se"].median(),
        },
        index=pd.Index(evaluation.models, name="model"),
    )
    note = (
        "Between fits, the draws are reweighted by each new period. They are refreshed, by "
        "resampling and moves, when less than half of them are effective. The errors are median "
        "Monte Carlo standard errors, and that of a mean is a share of the 90% band's width."
    )
    formats = {"typical error of a mean": ".2%", "of a log score": ".3f"}
    return Table(frame.reset_index(), "", note, formats)


def _test_table(evaluation: Evaluation) -> Table:
    tests = evaluation.tests()
    tests = tests[tests["horizon"].isin(_shown_horizons(evaluation)) & (tests["count"] > 0)]
    joint = tests["series"] == ALL_SERIES
    frame = tests[joint].drop(columns=["score", "series"])
    note = (
        "A positive advantage is the mean by which the model's log score of all series together "
        "was higher. The tests of each series, score and horizon are in tests.csv."
    )
    renamed = frame.rename(columns={"count": "forecasts", "p_value": "p-value"})
    return Table(renamed, "", note, {"p-value": ".3f"}, ".2f")


def evaluation_page(
    evaluation: Evaluation, figures: Mapping[str, list[Figure]] | None = None
) -> Page:
    """`figures` are those of `evaluation_figures`, if they have been drawn already."""
    figures = figures or evaluation_figures(evaluation)
    drawn = {name: plots(pages, CAPTIONS[name]) for name, pages in figures.items()}
    answer: list[Block] = [heading(evaluation)]
    if sentences := verdicts(evaluation):
        answer.append(Bullets(sentences))
    table = score_table(evaluation, _shown_horizons(evaluation))
    sections = [Section("Scores", [*drawn["scores"], table])]
    if len((tests := _test_table(evaluation)).frame):
        sections.append(Section("Diebold-Mariano tests", [tests, *drawn["running"]]))
    sections.append(Section("The forecasts", drawn["paths"]))
    estimates = []
    if len(evaluation.definition["origins"]) > 1:
        caption = "The posterior mean at each origin, with two standard deviations either side."
        for model, rows in evaluation.parameters.groupby("model", sort=False):
            paths = [parameter_figure(rows, x) for x in pages(list(rows["parameter"].unique()))]
            estimates.append(Section(str(model), plots(paths, caption)))
    if estimates:
        sections.append(Section("The estimates by origin", estimates))
    sections.append(Section("Numerical accuracy", [_effort_table(evaluation)]))
    title = f"Forecasts out of sample: {' against '.join(evaluation.models)}"
    return Page(title, answer, evaluation.warnings, sections)
