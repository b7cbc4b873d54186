"""What the paper draws from its posteriors: Tables 3 and 5, elasticities, Figures 2 and 3.

`fits` holds HC and RBC by name, each fitted to the observables that the paper gives it.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hcest.analysis.bands import LONG_HORIZON, hpd_interval
from hcest.papers.cells import Cell, Expect
from hcest.papers.malley_woitek import published
from hcest.papers.malley_woitek.at_published_means import GOODS, elasticities
from hcest.papers.malley_woitek.geweke import equal_means_p_value, mean_and_error
from hcest.report.distributions import trace_figure
from hcest.report.responses import irf_figure
from hcest.report.sections import Fits, labels_of, log_likelihood_draws, posterior_draws
from hcest.report.tables import Table

OTHER_POSTERIOR = "The paper's posterior does not come from its stated prior."
QUARTILES = ("q25", "median", "q75")
SOURCE_NAMES = {"A": "eps_a", "B": "eps_b", "A+B": "structural"}


def _cell(table: str, row: str, column: str, theirs: float, ours: float) -> Cell:
    return Cell(table, row, column, theirs, ours, 0, Expect.NOT_COMPARABLE, OTHER_POSTERIOR)


def table_3(fits: Fits) -> tuple[Table, list[Cell]]:
    """Each parameter's posterior moments and Geweke's diagnostics, beside the paper's."""
    rows, cells = [], []
    for model, fit in fits.items():
        draws = posterior_draws(fit)
        for name, theirs in published.POSTERIORS[model].items():
            if name in draws:
                chains = list(draws[name])
                mean, error = mean_and_error(chains)
                ours = (
                    mean,
                    draws[name].std(ddof=1),
                    error / abs(mean),
                    equal_means_p_value(chains),
                )
                pairs = [value for pair in zip(theirs, ours, strict=True) for value in pair]
                rows.append([model.upper(), name, *pairs])
                cells.append(_cell("Table 3", name, f"{model.upper()}, mean", theirs[0], mean))
    measures = ("mean", "sd", "NSE / mean", "Geweke p")
    columns = [f"{measure}{whose}" for measure in measures for whose in (" (paper)", "")]
    note = (
        "HC is fitted to per_capital and RBC to per_trend, as in the paper. NSE is Geweke's "
        "numerical standard error with a 15% taper. His test compares the first 20% of the draws "
        "with the last 50%; a few p-values fall below 0.05 by chance."
    )
    frame = pd.DataFrame(rows, columns=["model", "parameter", *columns])
    formats = dict.fromkeys(columns[-2:], ".2f")
    return Table(frame, "Table 3. Posterior distributions", note, formats, ".5f"), cells


def elasticity_table(fits: Fits) -> Table:
    """Section 4.3's elasticities: the paper's, those at its means, and our posterior."""
    rows = []
    for model, fit in fits.items():
        draws = fit.summary["fixed"] | posterior_draws(fit)
        mu, sigma = (np.ravel(draws[name]) for name in ("mu", "sigma"))
        means = (published.POSTERIORS[model][name][0] for name in ("mu", "sigma"))
        found = (published.ELASTICITIES[model], elasticities(*means), elasticities(mu, sigma))
        for good, theirs, at_means, ours in zip(GOODS, *found, strict=True):
            bounds = map(float, hpd_interval(ours))
            rows.append([model.upper(), good, theirs, at_means, ours.mean(), *bounds])
    columns = ["model", "of", "paper", "at Table 3's means", "our mean", "90% HPD: from", "to"]
    caption = "Section 4.3. Intertemporal elasticities"
    return Table(pd.DataFrame(rows, columns=columns), caption, default_format=".3f")


def table_5(fits: Fits) -> tuple[Table, Table, list[Cell]]:
    """Table 5 with every quartile, a shorter one of the medians for the page, and the cells."""
    keys = ["kind", "variable", "source", "horizon"]
    shares = {name: fit.fevd().set_index(keys).sort_index() for name, fit in fits.items()}
    labels, rows, cells = labels_of(fits), [], []
    for variable, figures in published.VARIANCE_SHARES.items():
        for horizon, row in zip((*published.HORIZONS, LONG_HORIZON), figures, strict=True):
            for place, (model, source) in enumerate(published.SOURCES):
                theirs, name = row[3 * place : 3 * place + 3], f"{model.upper()}: {source}"
                found = shares[model].loc["observed", variable, SOURCE_NAMES[source], horizon]
                ours = [float(found[quartile]) for quartile in QUARTILES]
                rows.append([labels[variable], horizon, name, *theirs, *ours])
                where = f"{labels[variable]}, horizon {horizon}"
                cells.append(_cell("Table 5", where, f"{name}, median", theirs[1], ours[1]))
    columns = [f"{name}{whose}" for whose in (" (paper)", "") for name in ("25%", "median", "75%")]
    frame = pd.DataFrame(rows, columns=["variable", "horizon", "source", *columns])
    medians: dict[str, pd.Series] = {}
    for source, part in frame.groupby("source", sort=False):
        indexed = part.set_index(["variable", "horizon"])
        medians |= {f"{source} (paper)": indexed["median (paper)"], source: indexed["median"]}
    note = (
        "Shares of the forecast error variance of each variable (per H or over trend) with its "
        "measurement error, which accounts for the rest. A is the TFP shock and B the "
        f"human-capital shock. Horizon {LONG_HORIZON} stands in for the paper's infinity, at which "
        "errors with unit roots would take everything."
    )
    caption = "Table 5. Forecast error variance decomposition"
    brief = Table(pd.DataFrame(medians).reset_index(), f"{caption}: medians", note, {}, ".3f")
    return Table(frame, caption, note, default_format=".4f"), brief, cells


def figure_2(fits: Fits) -> Figure:
    """The log-likelihood along the chains."""
    traces = {
        f"{name.upper()} on {fit.summary['observables']}: log-likelihood": log_likelihood_draws(fit)
        for name, fit in fits.items()
    }
    return trace_figure(traces, columns=2)


def figure_3(fits: Fits, levels: bool = False) -> Figure:
    """The TFP shock in shares of H, as in the paper; or both shocks, in levels."""
    irfs = {name.upper(): fit.irf() for name, fit in fits.items()}
    if levels:
        return irf_figure(irfs, ["y_level", "c_level", "i_level"], labels_of(fits), unit=True)
    irfs = {name: irf[irf["shock"] == "eps_a"] for name, irf in irfs.items()}
    return irf_figure(irfs, ["y", "c", "i", "u", "e", "gh"], labels_of(fits), unit=True)
