"""The findings and the report page of the Smets-Wouters replication."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hcest.papers.smets_wouters import tables
from hcest.papers.smets_wouters.tables import Estimates
from hcest.papers.write_up import WriteUp
from hcest.report import style
from hcest.report.fit_page import fit_page
from hcest.report.page import Block, Bullets, Code, Section
from hcest.report.tables import Table
from hcest.runs.fit import Fit

TITLE = "Smets and Wouters (2007): shocks and frictions in US business cycles"
DEPARTURES = (
    "The law of motion of capital lacks the factor (1 + beta gamma^(1 - sigma_c)) on the "
    "investment shock.",
    "Five settings of the priors have three decimals, where the paper prints two.",
    "Every parameter is bounded: for example, xi_p lies between 0.5 and 0.95.",
    "The filter starts with a variance of 10 on each state (Dynare's lik_init=2), and not from "
    "the stationary distribution.",
)


def findings(estimates: Estimates, fit: Fit, log_prior_mass: float) -> list[str]:
    """The paragraphs that open the page and the printed text."""
    data = "the authors' data" if estimates.is_published_sample else "your data"
    gaps = (estimates.parameters["mean"] - tables.published()["mean"]).abs()
    found = [
        f"The model was fitted as the authors coded it, to {data}, "
        f"{fit.summary['data']['sample']}; the first {fit.summary['presample']} quarters only "
        f"start the filter. Of the {len(gaps)} posterior means, {(gaps <= 0.01).sum()} are within "
        f"0.01 of the paper's. The largest difference is {gaps.max():.3f}, in {gaps.idxmax()}, "
        f"whose posterior standard deviation is {estimates.parameters['sd'][gaps.idxmax()]:.2f}.",
        "At the authors' mode the log-likelihood is "
        f"{estimates.log_likelihoods['authors-code']:.3f} and the log posterior "
        f"{estimates.log_posterior_at_authors_mode:.3f}. At our mode the log posterior is "
        f"{estimates.log_posterior:.3f}.",
    ]
    methods = {"bridge sampling": estimates.bridge, "Laplace's approximation": estimates.laplace}
    if values := [f"{x:.2f} by {method}" for method, x in methods.items() if x is not None]:
        found.append(
            f"In Dynare's normalisation the log marginal likelihood is {' and '.join(values)}. The "
            f"figures in the run folder and under Evidence are {-log_prior_mass:.2f} higher, since "
            "hcest rescales a bounded prior to integrate to one."
        )
    return found


@style.styled
def gap_figure(estimates: Estimates) -> Figure:
    """Each parameter's two intervals and means, on the scale of our posterior."""
    paper, ours = tables.published(), estimates.parameters
    figure, panels = style.panels(2, columns=2, height=4.4)
    for panel, (table, rows) in zip(panels, paper.groupby("table"), strict=True):
        mean, sd = ours["mean"][rows.index], ours["sd"][rows.index]
        for series, (label, source) in enumerate({"Ours": ours, "The paper": paper}.items()):
            lower, centre, upper = (
                (source[column][rows.index] - mean) / sd for column in ("lower", "mean", "upper")
            )
            place = np.arange(len(rows)) + 0.3 * series - 0.15
            colour = style.line_style(series)["color"]
            panel.hlines(place, lower, upper, color=colour, linestyle="-")
            panel.plot(centre, place, marker="os"[series], ms=3, ls="", color=colour, label=label)
        panel.set_yticks(range(len(rows)), rows.index)
        panel.set(title=table, xlabel="Posterior s.d. from our mean", ylim=(len(rows) - 0.4, -0.6))
    style.legend(figure)
    return figure


def sections(
    page: WriteUp, estimates: Estimates, fits: Mapping[str, Fit], command: str
) -> list[Section]:
    """The paper's tables, the model that was fitted, and then the fit's own report."""
    fit = fits["authors-code"]
    caption = (
        "Posterior means and 90% HPD intervals. The paper's figures are cut off after two "
        "decimals, which shifts them to the left where the posterior is narrow."
    )
    beside: list[Block] = [page.plot("estimates", gap_figure(estimates), caption)]
    for name in ("1A", "1B"):
        table = tables.side_by_side(estimates, f"Table {name}")
        beside.append(page.table(f"estimates_{name.lower()}", table))
    which: list[Block] = [
        "The published estimates come from the authors' code, so that is what was fitted. It "
        "departs from their paper in four ways.",
        Bullets(DEPARTURES),
        "Add --sensitivity to fit the model as the paper prints it too."
        if len(fits) == 1
        else page.table("as_printed", _as_printed(fit, fits["as-printed"])),
        "This command repeats the replication:",
        Code(command),
    ]
    return [
        Section("The paper's estimates and ours", beside),
        Section("Which model was fitted", which),
        *fit_page(fit).sections,
    ]


def _as_printed(authors_code: Fit, as_printed: Fit) -> Table:
    first, second = authors_code.parameters(), as_printed.parameters()
    columns = {
        "authors' code": first["mean"],
        "as printed": second["mean"],
        "difference in s.d.": (second["mean"] - first["mean"]) / first["sd"],
    }
    frame = pd.DataFrame(columns).loc[tables.published().index].reset_index()
    caption = "Posterior means under the authors' code, and under the paper's equations and priors"
    note = "The second fit has no bounds, and starts the filter from the stationary distribution."
    return Table(frame, caption, note, {"difference in s.d.": ".2f"}, ".3f")
