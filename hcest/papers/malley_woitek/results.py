"""Every table and figure of the paper, from the fits, and the files that hold them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from hcest.data import to_csv
from hcest.files import write_text
from hcest.papers import cells
from hcest.papers.cells import Cell, Expect
from hcest.papers.malley_woitek import at_published_means as at_means
from hcest.papers.malley_woitek import data_tables, posterior_tables, published, verdict
from hcest.papers.malley_woitek.as_published import corrections_table
from hcest.papers.malley_woitek.sensitivity import sensitivity_table
from hcest.report.style import save_figure
from hcest.report.tables import Table, save_table
from hcest.runs.compare import Comparison, compare
from hcest.runs.fit import Fit

NO_BAYES_FACTOR = "The paper fits the two models to different data, so this is no Bayes factor."


@dataclass(frozen=True, eq=False)
class Results:
    """`fits` is by model and observables, and `baselines` by observables. `flat_fits`, by model,
    and `corrections` come from --as-published, and `sensitivity` from --sensitivity."""

    fits: Mapping[tuple[str, str], Fit]
    baselines: Mapping[str, Fit]
    enrolment: pd.DataFrame | None = None
    flat_fits: Mapping[str, Fit] | None = None
    corrections: pd.DataFrame | None = None
    sensitivity: pd.DataFrame | None = None

    @property
    def paired(self) -> dict[str, Fit]:
        """Each model on the observables that the paper gives it."""
        return {model: self.fits[model, name] for model, name in published.OBSERVABLES.items()}

    @property
    def named(self) -> dict[str, Fit]:
        """Every fit, the baselines too, under its name for a reader."""
        models = {f"{model.upper()} on {name}": fit for (model, name), fit in self.fits.items()}
        return models | {f"{verdict.BASELINE} on {name}": x for name, x in self.baselines.items()}

    @property
    def converged(self) -> bool:
        fits = (*self.named.values(), *(self.flat_fits or {}).values())
        varied = self.sensitivity is None or bool(self.sensitivity["converged"].all())
        return varied and all(fit.converged for fit in fits)

    @cached_property
    def comparisons(self) -> dict[str, Comparison]:
        """HC against RBC, on each set of observables."""
        return {
            name: compare(self.fits["hc", name], self.fits["rbc", name], names=["HC", "RBC"])
            for name in published.OBSERVABLES.values()
        }

    @cached_property
    def with_baseline(self) -> dict[str, Comparison]:
        """HC, RBC and the baseline, on each set of observables."""
        return {
            name: compare(*pair.fits.values(), self.baselines[name], names=verdict.NAMES)
            for name, pair in self.comparisons.items()
        }

    @cached_property
    def variance_explained(self) -> pd.DataFrame:
        return verdict.variance_explained(self.fits)

    @property
    def observed(self) -> dict[str, pd.DataFrame]:
        return {name: self.fits["hc", name].observed for name in published.OBSERVABLES.values()}

    @property
    def harmonic_gap(self) -> float:
        """The paper's statistic on our fits: different data, and the harmonic mean."""
        hc, rbc = (fit.evidence()["value"]["harmonic"] for fit in self.paired.values())
        return float(hc - rbc)

    def _bayes_factors(self) -> Table:
        rows = []
        for name, comparison in self.comparisons.items():
            table = comparison.table
            hc, rbc = table["log_marginal_likelihood"][["HC", "RBC"]]
            se = table["log_bayes_factor_se"].iloc[1]
            rows.append((name, hc, rbc, hc - rbc, se, table.index[0]))
        columns = ["data", "HC", "RBC", "HC less RBC", "s.e.", "winner"]
        caption = "HC against RBC, leaving the baseline aside"
        return Table(pd.DataFrame(rows, columns=columns), caption, default_format=".2f")

    @cached_property
    def _tables_and_cells(self) -> tuple[dict[str, Table], list[Cell]]:
        table_2, of_2 = data_tables.table_2(self.observed)
        table_3, of_3 = posterior_tables.table_3(self.paired)
        table_4, of_4 = data_tables.table_4(self.enrolment)
        table_5, medians, of_5 = posterior_tables.table_5(self.paired)
        tables = {
            "bayes_factors": self._bayes_factors(),
            "with_baseline": verdict.evidence_table(self.with_baseline),
            "variance_explained": verdict.variance_table(self.variance_explained),
            "table_2": table_2,
            "table_3": table_3,
            "elasticities": posterior_tables.elasticity_table(self.paired),
            "table_4": table_4,
            "table_5": table_5,
            "table_5_medians": medians,
        }
        if self.corrections is not None and self.flat_fits:
            tables["as_published"] = corrections_table(self.corrections)
            tables["table_3_as_published"] = posterior_tables.table_3(self.flat_fits)[0]
        if self.sensitivity is not None:
            tables["sensitivity"] = sensitivity_table(self.sensitivity)
        factor = Cell(
            "Section 4.4",
            "HC less RBC",
            "log marginal likelihood, by the harmonic mean",
            published.LOG_BAYES_FACTOR,
            self.harmonic_gap,
            expect=Expect.NOT_COMPARABLE,
            reason=NO_BAYES_FACTOR,
        )
        text = [*at_means.elasticity_cells(), factor, *at_means.impact_cells()]
        return tables, [*of_2, *of_3, *of_4, *of_5, *at_means.tfp_share_cells(), *text]

    @property
    def tables(self) -> dict[str, Table]:
        return self._tables_and_cells[0]

    @property
    def cells(self) -> list[Cell]:
        return self._tables_and_cells[1]

    @cached_property
    def figures(self) -> dict[str, Figure]:
        figures = {
            "figure_1": data_tables.figure_1(self.observed),
            "figure_2": posterior_tables.figure_2(self.paired),
            "figure_3": posterior_tables.figure_3(self.paired),
            "figure_3_levels": posterior_tables.figure_3(self.paired, levels=True),
        }
        if self.flat_fits:
            figures["figure_2_as_published"] = posterior_tables.figure_2(self.flat_fits)
        return figures

    def save(self, folder: Path) -> None:
        for name, table in self.tables.items():
            save_table(table, folder / "tables" / name)
        write_text(folder / "tables" / "cells.csv", to_csv(cells.to_frame(self.cells), index=False))
        for name, figure in self.figures.items():
            save_figure(figure, folder / "figures" / name)
