"""The result of SBC as text, as a table of ranks, as a figure and as a page."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hcest.data import shortened, to_csv
from hcest.files import write_text
from hcest.report.page import Page, Plot, Section
from hcest.report.style import COLOURS, GREY, legend, panels, save_figure, styled, zero_line
from hcest.report.tables import Table
from hcest.runs.diagnostics import LARGEST_DIVERGENT_SHARE
from hcest.studies.fits import CONVERGED, FAILED, NOT_CONVERGED
from hcest.studies.sbc.ranks import LEVELS, RANKED_DRAWS, band, counts_below
from hcest.studies.sbc.result import LARGEST_R_HAT, SIGNIFICANCE, SbcResult

PAGE = "calibration.html"
COLUMNS = 6
MOST_PANELS = 60
CAPTION = (
    "The share of ranks below each level, less the level. If the posteriors are right, all the "
    f"curves stay inside their bands with a probability of at least {1 - SIGNIFICANCE:.0%}. A hump "
    "above zero means that the draws are too high, and one below that they are too low. A curve "
    "that is high on the left and low on the right means a posterior that is too narrow, or draws "
    "that are too dependent; the reverse, one that is too wide."
)


def answer(result: SbcResult) -> list[str]:
    fits, quantities = result.ranks.shape
    if not fits:
        return ["NOT CALIBRATED: no fit gave ranks."]
    test = f"p = {result.p_value:.2g}, corrected for {quantities} quantities"
    if result.rejected:
        return [
            f"NOT CALIBRATED: over {fits} fits, the ranks of {', '.join(result.rejected)} are not "
            f"uniform ({test}). Either the density is wrong or the chains have not explored it. "
            f"A sound sampler gets this verdict in at most {SIGNIFICANCE:.0%} of calibrations."
        ]
    opening = "Calibrated" if result.passed else "NOT SHOWN TO BE CALIBRATED, as fits failed"
    least, most = (end[RANKED_DRAWS // 2] / fits for end in band(fits, result.threshold))
    return [
        f"{opening}: the ranks of {fits} fits are consistent with uniform ones ({test}).",
        f"The test lets the truth fall below the posterior's median in {least:.0%} to {most:.0%} "
        "of the fits. More --fits narrow that, and so show smaller faults.",
    ]


def cautions(result: SbcResult) -> list[str]:
    notes, total = [], len(result.fits)
    if count := result.count(NOT_CONVERGED):
        notes.append(
            f"{count} of {total} fits did not converge: some quantity has an R-hat above "
            f"{LARGEST_R_HAT} or an ESS below {RANKED_DRAWS}, or {LARGEST_DIVERGENT_SHARE:.0%} of "
            "the draws diverged. Their ranks count like the others', since to drop them could hide "
            "a fault. More --draws may help."
        )
    if count := result.count(FAILED):
        failed = result.fits[result.fits["status"] == FAILED]
        notes.append(
            f"{count} of {total} fits failed and have no ranks. The first is fit "
            f"{failed.index[0]}: {failed['reason'].iloc[0]}"
        )
    return notes


def setup(result: SbcResult) -> str:
    stated = result.definition
    held = f", the first {stated['presample']} held fixed" if stated["presample"] else ""
    draws = f"{stated['draws']} draws" if stated["draws"] else "the default number of draws"
    return (
        f"{stated['model']} on {stated['observables']}, errors {stated['errors']}, "
        f"{stated['data']['periods']} periods{held}; {stated['sampler']}, {stated['chains']} "
        f"chains of {draws}, seed {stated['seed']}."
    )


def quantity_table(result: SbcResult) -> Table:
    frame = pd.DataFrame(
        {
            "quantity": result.p_values.index,
            "mean rank": result.ranks.mean().to_numpy(),
            "p": result.p_values.to_numpy(),
            "uniform": (result.p_values > result.threshold).to_numpy(),
        }
    )
    note = (
        f"Ranks run from 0 to {RANKED_DRAWS}, and average {RANKED_DRAWS / 2} if uniform. "
        f"A quantity is rejected at p = {result.threshold:.2g}."
    )
    return Table(frame, "The test of each quantity", note, {"mean rank": ".1f", "p": ".2g"})


def result_text(result: SbcResult) -> str:
    paragraphs = [textwrap.fill(text, 100) for text in (*cautions(result), *answer(result))]
    table = quantity_table(result)
    tested = [f"{table.to_text()}\n{table.note}"] if len(result.ranks) else []
    return "\n\n".join([setup(result), *tested, *paragraphs])


@styled
def rank_figure(result: SbcResult) -> Figure:
    """Plots the ECDF of each quantity's ranks less the uniform one, with a simultaneous band.

    Only the `MOST_PANELS` quantities with the smallest p-values are shown.
    """
    shown = result.p_values.nsmallest(MOST_PANELS).index
    names, fits = [name for name in result.ranks if name in shown], len(result.ranks)
    levels = np.concatenate([[0], LEVELS, [1]])

    def excess(counts: np.ndarray) -> np.ndarray:
        return np.pad(counts / fits - LEVELS, 1)

    least, most = map(excess, band(fits, result.threshold))
    curves = {name: excess(counts_below(result.ranks[name].to_numpy())) for name in names}
    titles = dict(zip(names, shortened(names, 44), strict=True))
    reach = 1.05 * max(np.abs(curve).max() for curve in (least, most, *curves.values()))
    figure, axes = panels(len(names), COLUMNS, height=1.05 if len(names) >= COLUMNS else 1.7)
    for place, (panel, name) in enumerate(zip(axes, names, strict=True)):
        label = f"{1 - SIGNIFICANCE:.0%} simultaneous band"
        panel.fill_between(levels, least, most, color=GREY, alpha=0.25, linewidth=0, label=label)
        zero_line(panel)
        rejected = name in result.rejected
        label = "Leaves the band" if rejected else "Stays inside"
        width = 2.0 if rejected else 1.0
        panel.plot(levels, curves[name], "-", color=COLOURS[rejected], lw=width, label=label)
        panel.set_title(titles[name].replace(",", ", "), fontsize=6.2)
        panel.set(ylim=(-reach, reach), xticks=[0, 0.5, 1], xticklabels=["0", "0.5", "1"])
        panel.tick_params(labelleft=place % COLUMNS == 0, labelbottom=place >= len(axes) - COLUMNS)
    figure.supxlabel(f"Level: rank of the true value, as a share of the draws ({fits} fits)")
    figure.supylabel("Share of ranks below, less the level")
    legend(figure)
    return figure


def sbc_page(result: SbcResult, figure: Figure | None) -> Page:
    sections = []
    if figure is not None:
        left_out = len(result.p_values) > MOST_PANELS
        caption = CAPTION + f" Shown are the {MOST_PANELS} with the smallest p." * left_out
        sections.append(Section("Ranks", [Plot(figure, caption), quantity_table(result)]))
    troubled = result.fits[result.fits["status"] != CONVERGED]
    if len(troubled):
        table = Table(troubled[["status", "reason"]].reset_index(), "The worst figures of each")
        sections.append(Section("Fits that failed or did not converge", [table]))
    method = (
        "Each fit draws parameters from the prior, simulates data from them, samples the "
        f"posterior, and ranks the true values among {RANKED_DRAWS} evenly spaced draws. If the "
        "posteriors are right, every rank is equally likely."
    )
    sections.append(Section("Method", [method, setup(result)]))
    title = f"Simulation-based calibration of {result.definition['model']}"
    return Page(title, answer(result), cautions(result), sections)


def rank_table(result: SbcResult) -> pd.DataFrame:
    """There is a row for each fit and quantity. A failed fit has one row, without a rank."""
    rows = []
    for fit, status in result.fits["status"].items():
        if status == FAILED:
            rows.append((fit, status, None, None, None))
        else:
            truth, ranks = result.truth.loc[fit], result.ranks.loc[fit]
            rows += [(fit, status, name, truth[name], ranks[name]) for name in ranks.index]
    return pd.DataFrame(rows, columns=["fit", "status", "quantity", "truth", "rank"], dtype=object)


def save_report(result: SbcResult, folder: Path) -> None:
    write_text(folder / "ranks.csv", to_csv(rank_table(result), index=False))
    figure = rank_figure(result) if len(result.ranks) else None
    if figure is not None:
        save_figure(figure, folder / "ranks")
    sbc_page(result, figure).save(folder / PAGE)
