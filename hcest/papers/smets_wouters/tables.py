"""Our estimates beside the paper's and Dynare's, cell by cell and in the paper's own layout."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import pandas as pd

from hcest.papers.cells import Cell, Expect
from hcest.report.tables import Table

# The paper cuts its figures off after two decimals: its 5.4882 is printed as 5.48.
PRINTED_DIGIT = 0.01
# Further tolerances, in posterior standard deviations. Those of the mean and of the interval are
# three Monte Carlo standard errors of a chain with 250 effective draws.
TOLERANCES = {"mode": 0.1, "mean": 0.2, "lower": 0.4, "upper": 0.4}
HEADINGS = {"mode": "mode", "mean": "mean", "lower": "5%", "upper": "95%"}
DYNARE_DIGIT, DYNARE_TOLERANCES = 0.001, {"mode": 0.01, "mean": 0.2}

# The log-likelihood at the authors' mode, with its tolerance. The first is reported for the mode
# at full precision (published.csv gives the source), and ours has four decimals. The other two
# are from Dynare 5.3 at those four decimals.
LOG_LIKELIHOODS = {
    "authors-code": (-817.4680, 0.01),
    "authors-code-stationary": (-820.488764, 1e-5),
    "as-printed": (-822.053623, 1e-5),
}
DESCRIPTIONS = {
    "authors-code": "authors' code",
    "authors-code-stationary": "authors' code, stationary start",
    "as-printed": "paper's equations, stationary start",
}
DYNARE_LOG_PRIOR, DYNARE_LOG_POSTERIOR, DYNARE_LAPLACE = -23.9941, -841.0811, -922.3967
PAPERS_EVIDENCE = -905.8

OTHER_DATA = "Fitted to other data, or other quarters, than the paper's."
NOT_CONVERGED = "The sampler has not converged."
TRAINING_SAMPLE = (
    "The paper's figure conditions on a training sample that starts in 1956. That makes its prior "
    "tighter, and its marginal likelihood higher."
)
CAPTIONS = {
    "Table 1A": "The tolerance is the paper's last digit, which it cuts off without rounding, plus "
    "a share of our posterior standard deviation: 0.1 for the mode, 0.2 for the mean and 0.4 for "
    "the ends of the interval. The last two are three Monte Carlo standard errors of a chain with "
    "250 effective draws.",
    "Table 1B": "The tolerances are those of Table 1A.",
    "Dynare's estimates": "These figures are not the paper's. They are from Dynare 7.0 on the "
    "authors' model, with 4 x 150,000 draws, as reported in the repository "
    "Mustapha-Wasseja/dsge-package on GitHub. The tolerance is the last digit, plus 0.01 posterior "
    "standard deviations for the mode and 0.2 for the mean.",
    "Likelihood and evidence": "All figures but the last are Dynare's, not the paper's. Priors and "
    "marginal likelihoods are in Dynare's normalisation.",
}


@cache
def published() -> pd.DataFrame:
    """The paper's Tables 1A and 1B, the authors' mode and Dynare's estimates, by parameter."""
    path = Path(__file__).with_name("published.csv")
    return pd.read_csv(path, comment="#", index_col="parameter")


@dataclass(frozen=True, eq=False)
class Estimates:
    """What was computed under the authors' code. Densities are in Dynare's normalisation.

    Attributes:
        parameters: The `mode`, `mean`, `sd`, `lower` and `upper` of each parameter.
        log_likelihoods: At the authors' mode, for each variant of the model.
        log_prior: At the authors' mode.
        log_posterior: At our mode.
        laplace: Laplace's approximation of the log marginal likelihood, at our mode.
        bridge: The log marginal likelihood by bridge sampling.
        converged: Whether the sampler has converged.
        is_published_sample: Whether the data and the quarters are the paper's.
    """

    parameters: pd.DataFrame
    log_likelihoods: Mapping[str, float]
    log_prior: float
    log_posterior: float
    laplace: float | None
    bridge: float | None
    converged: bool
    is_published_sample: bool

    @property
    def log_posterior_at_authors_mode(self) -> float:
        return self.log_likelihoods["authors-code"] + self.log_prior


def cells(estimates: Estimates) -> list[Cell]:
    """Every published figure, with the reason for each gap that we can explain."""
    found = [*_of_the_paper(estimates), *_of_dynare(estimates), *_densities(estimates)]
    if not estimates.is_published_sample:
        return [_not_comparable(cell, OTHER_DATA) for cell in found]
    if not estimates.converged:
        sampled = [HEADINGS[column] for column in ("mean", "lower", "upper")]
        return [_not_comparable(c, NOT_CONVERGED) if c.column in sampled else c for c in found]
    return found


def _not_comparable(cell: Cell, reason: str) -> Cell:
    return replace(cell, expect=Expect.NOT_COMPARABLE, reason=reason)


def _of_the_paper(estimates: Estimates) -> list[Cell]:
    theirs, highest = estimates.log_posterior_at_authors_mode, estimates.log_posterior
    stopped_short = (
        f"The authors' search stopped short of the peak. The log posterior is {theirs:.2f} at "
        f"their mode and {highest:.2f} at ours. Chib and Ramamurthy (2010) found this too."
    )
    found = []
    for name, row in published().iterrows():
        ours = estimates.parameters.loc[name]
        for column, share in TOLERANCES.items():
            if math.isnan(row[column]):
                continue
            tolerance = PRINTED_DIGIT + share * ours["sd"]
            cell = Cell(row["table"], name, HEADINGS[column], row[column], ours[column], tolerance)
            if column == "mode" and not cell.agrees and highest > theirs:
                cell = replace(cell, expect=Expect.ERRATUM, reason=stopped_short)
            found.append(cell)
    return found


def _of_dynare(estimates: Estimates) -> list[Cell]:
    table, ours = "Dynare's estimates", estimates.parameters
    tolerances = {
        key: DYNARE_DIGIT + share * ours["sd"] for key, share in DYNARE_TOLERANCES.items()
    }
    return [
        Cell(table, name, column, row[f"dynare_{column}"], ours[column][name], tolerance[name])
        for name, row in published().iterrows()
        for column, tolerance in tolerances.items()
    ]


def _densities(estimates: Estimates) -> list[Cell]:
    table, theirs, ours = "Likelihood and evidence", "at the authors' mode", "at the highest mode"
    evidence = "log marginal likelihood"
    found = []
    for variant, (figure, tolerance) in LOG_LIKELIHOODS.items():
        row, value = f"log-likelihood, {DESCRIPTIONS[variant]}", estimates.log_likelihoods[variant]
        found.append(Cell(table, row, theirs, figure, value, tolerance))
    bridge = Cell(table, evidence, "bridge sampling", PAPERS_EVIDENCE, estimates.bridge)
    return [
        *found,
        Cell(table, "log prior", theirs, DYNARE_LOG_PRIOR, estimates.log_prior, 0.01),
        Cell(table, "log posterior", ours, DYNARE_LOG_POSTERIOR, estimates.log_posterior, 0.001),
        # Both Hessians are numerical.
        Cell(table, evidence, "Laplace", DYNARE_LAPLACE, estimates.laplace, 0.05),
        _not_comparable(bridge, TRAINING_SAMPLE),
    ]


def side_by_side(estimates: Estimates, table: str) -> Table:
    """Table 1A or 1B in the paper's layout, with our figure after each of theirs."""
    rows = []
    for name, row in published()[published()["table"] == table].iterrows():
        ours = estimates.parameters.loc[name]
        line = {"parameter": name}
        line["prior (mean, s.d.)"] = f"{row['prior']} ({row['prior_mean']:g}, {row['prior_sd']:g})"
        for column, heading in HEADINGS.items():
            line[f"{heading}: paper"], line[f"{heading}: ours"] = row[column], ours[column]
        rows.append(line)
    formats = {f"{heading}: paper": ".2f" for heading in HEADINGS.values()}
    note = (
        "The paper heads its intervals 5% and 95%. Dynare, which made them, gives the 90% HPD "
        "interval, and ours is that too. The priors are as the paper prints them; the code has "
        "0.375, 0.125 and 0.625 for 0.37, 0.12 and 0.62."
    )
    return Table(pd.DataFrame(rows), f"{table}: prior and posterior", note, formats, ".3f")


def means(estimates: Estimates) -> Table:
    """The paper's means and intervals and ours, narrow enough for a terminal."""

    def interval(row: pd.Series, digits: int) -> str:
        ends = f"{row['lower']:.{digits}f} to {row['upper']:.{digits}f}"
        return "" if math.isnan(row["lower"]) else ends

    paper, ours = published(), estimates.parameters
    columns = {
        "mean: paper": paper["mean"],
        "mean: ours": ours["mean"],
        "90%: paper": paper.apply(interval, axis="columns", digits=2),
        "90%: ours": ours.apply(interval, axis="columns", digits=3),
    }
    frame = pd.DataFrame(columns).loc[paper.index].reset_index()
    return Table(frame, formats={"mean: paper": ".2f"}, default_format=".3f")
