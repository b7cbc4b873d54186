"""The page that `hcest replicate` writes."""

import pandas as pd

from hcest.models.hc import model as hc_model
from hcest.papers import cells
from hcest.papers.malley_woitek import as_published, published, sensitivity, verdict
from hcest.papers.malley_woitek.at_published_means import (
    impact_finding,
    impact_of_tfp,
    outside_the_box,
    reproduction_finding,
)
from hcest.papers.malley_woitek.results import Results
from hcest.report import sections
from hcest.report.fit_page import SCORES_CAPTION
from hcest.report.histories import score_figure, smoothed_figure
from hcest.report.page import Block, Bullets, Code, Page, Plot, Section
from hcest.report.tables import Table
from hcest.report.view import FitView
from hcest.runs.summary import listed_bounds

TITLE = "Human capital against RBC: Malley and Woitek, recomputed"
SMOOTHED_DRAWS = 200


def _answer(results: Results) -> list[Block]:
    comparisons = results.with_baseline
    sample = results.paired["hc"].summary["data"]["sample"]
    blocks: list[Block] = [
        verdict.answer(comparisons),
        f"HC is the human-capital model. {verdict.WHAT_THE_BASELINE_IS} There are two sets of "
        f"observables, each of output, consumption and hours over {sample}. The set per_capital "
        "divides the first two by the capital stock, and per_trend divides them by population and "
        "a trend.",
        results.tables["with_baseline"],
        verdict.variance_sentence(results.variance_explained),
        f"{verdict.beside_the_paper(comparisons)} Its {published.LOG_BAYES_FACTOR} log points for "
        "HC compare fits to different data, and so are no Bayes factor.",
    ]
    if results.sensitivity is not None:
        blocks.append(sensitivity.verdict(results.sensitivity))
    return blocks


def _warnings(results: Results) -> list[str]:
    fits = results.named | {
        f"{name.upper()} as published": fit for name, fit in (results.flat_fits or {}).items()
    }
    owners: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for warning in fit.summary["warnings"]:
            # That a baseline learns nothing about the shocks' parameters needs no warning.
            if fit.summary.get("no_shocks") and warning.startswith("The data say nothing"):
                continue
            owners.setdefault(warning, []).append(name)
    return [f"{' and '.join(names)}: {warning}" for warning, names in owners.items()]


def _differences(results: Results) -> Section:
    by_table = cells.by_table(results.cells)
    elasticities, shares = by_table["Section 4.3"], by_table["Table 5, A / (A + B)"]
    pressed = results.paired["hc"].summary["pressed_bounds"]
    bounds = listed_bounds(pressed, hc_model.labels)
    irf = results.paired["hc"].irf(1).set_index(["shock", "variable"])["median_unit"]
    impacts = pd.DataFrame(
        [
            (cell.row, cell.published, move, 100 * irf["eps_a", variable])
            for cell, (variable, move) in zip(
                by_table["Section 4.5"], impact_of_tfp().items(), strict=True
            )
        ],
        columns=["", "the paper says", "at Table 3's means", "our posterior median"],
    )
    factor: list[Block] = [
        f"The paper's log Bayes factor of {published.LOG_BAYES_FACTOR} sets HC on per_capital "
        "against RBC on per_trend. Marginal likelihoods of different data cannot be compared. It "
        "also rests on the harmonic mean, which is unreliable, and on an improper prior for the "
        "errors, under which no marginal likelihood exists. The same invalid difference of "
        f"harmonic means is {results.harmonic_gap:.1f} for our fits; any gap between that and the "
        "paper's figure is unexplained."
    ]
    if pressed:
        factor.append(
            f"HC's posterior presses against the prior's bounds in {bounds}, so the verdict "
            "belongs to this box. "
            + (
                "Run hcest replicate --sensitivity to see how it moves with a wider one."
                if results.sensitivity is None
                else "The section on sensitivity shows how it moves with a wider one."
            )
        )
    points: dict[str, list[Block]] = {
        "1. The Bayes factor compares different data": factor,
        "2. Table 3 lies outside Table 1's prior": [
            "A posterior mean cannot lie outside the prior's support, as these do. So Table 3 did "
            "not come from the stated prior, which is the default here; we do not reproduce it.",
            outside_the_box(),
        ],
        "3. Hours and education after a TFP shock": [
            impact_finding(by_table["Section 4.5"]),
            Table(
                impacts, "HC's response on impact to a 1% TFP shock, in per cent", "", {}, "+.3f"
            ),
        ],
        "4. What reproduces without a fit": [
            reproduction_finding(shares, elasticities),
            cells.overview(results.cells),
            "Every cell, with its verdict and the reason, is in tables/cells.csv.",
        ],
    }
    return Section(
        "Where the paper and this computation part", [Section(*p) for p in points.items()]
    )


def _parameters(results: Results) -> Section:
    priors = sections.named_priors(FitView(results.paired["hc"]))
    note = "RBC has the same priors for the parameters that it shares with HC."
    blocks: list[Block] = [
        Table(priors.dropna(subset="prior").reset_index(), "Table 1. HC's priors", note),
        results.tables["table_3"],
        results.tables["elasticities"],
    ]
    for model in published.OBSERVABLES:
        fits = {name: results.fits[model, name] for name in published.OBSERVABLES.values()}
        blocks += sections.prior_against_posterior(fits, f" in {model.upper()}")
    return Section("Parameters", blocks)


def _responses(results: Results) -> Section:
    hc = results.paired["hc"]
    smoothed = hc.smooth(draws=SMOOTHED_DRAWS)
    unobserved = smoothed_figure(
        smoothed, [("trend", "trend"), ("level", "e")], hc.summary["labels"]
    )
    return Section(
        "Impulse responses and education",
        [
            Plot(
                results.figures["figure_3"],
                "Figure 3. A 1% TFP shock, in HC on per_capital and RBC on per_trend, with 90% HPD "
                "bands. Output, consumption and investment are shares of human capital, or of the "
                "trend.",
            ),
            Plot(
                results.figures["figure_3_levels"],
                "The levels, after a 1% shock of either kind. In HC a passing shock moves them for "
                "good.",
            ),
            Plot(
                unobserved,
                "What HC on per_capital infers of two series that are not observed: human capital "
                "per head, relative to the first quarter, and the share of time spent in "
                "education. Means and 5% to 95% bands.",
            ),
            results.tables["table_4"],
        ],
    )


def _evidence(results: Results) -> list[Section]:
    running = {
        f"{each.table.index[0]} less {other}, {name}": difference
        for name, each in results.with_baseline.items()
        for other, difference in each.running_difference().items()
    }
    scores = Plot(score_figure(running), SCORES_CAPTION)
    verdicts = Bullets([f"{name}: {each.verdict()}" for name, each in results.comparisons.items()])
    two_models: list[Block] = [results.tables["bayes_factors"], verdicts]
    parts = [Section("Evidence", [*two_models, *sections.evidence(results.named), scores])]
    if results.flat_fits:
        blocks: list[Block] = [
            f"{as_published.WARNING} {as_published.PROCEDURE}",
            results.tables["as_published"],
            Plot(results.figures["figure_2_as_published"], "Figure 2, by the paper's procedure."),
            sections.diagnostics({name.upper(): fit for name, fit in results.flat_fits.items()}),
            "Table 3 for these two fits is in tables/table_3_as_published.csv.",
        ]
        parts.append(Section("As published: no valid comparison", blocks))
    if results.sensitivity is not None:
        blocks = [sensitivity.verdict(results.sensitivity), results.tables["sensitivity"]]
        parts.append(Section("Sensitivity of the Bayes factor", blocks))
    return parts


def paper_page(results: Results, command: str) -> Page:
    """The whole page. `command` is the one that repeats the run."""
    tables, figures = results.tables, results.figures
    chains = Plot(
        figures["figure_2"],
        "Figure 2. The log-likelihood along the chains. The two "
        "panels are of different data, so their heights cannot be compared.",
    )
    repeat: list[Block] = [
        Code(command),
        "The tables are in tables/ as CSV and LaTeX, and the figures in figures/ as PDF and PNG. "
        "Each fit has a folder: hcest report FOLDER adds its smoothed shocks, forecasts, "
        "identification and checks.",
        sections.provenance(results.paired["hc"]),
    ]
    parts = [
        _differences(results),
        Section(
            "Data", [Plot(figures["figure_1"], "Figure 1. The observed series."), tables["table_2"]]
        ),
        _parameters(results),
        _responses(results),
        Section(
            "Variance decomposition",
            [
                tables["variance_explained"],
                tables["table_5_medians"],
                "The quartiles are in tables/table_5.csv.",
            ],
        ),
        *_evidence(results),
        Section("Sampler diagnostics", [sections.diagnostics(results.named), chains]),
        Section("How to repeat the run", repeat),
    ]
    return Page(TITLE, _answer(results), _warnings(results), parts)
