"""The figures that are saved in a run's folder."""

from collections.abc import Sequence
from pathlib import Path

from hcest.report.analyses import impulse_responses, variance_decomposition
from hcest.report.view import FitView, Options
from hcest.runs.fit import Fit


def save_fit_figures(fit: Fit, folder: Path, variables: Sequence[str] = ()) -> None:
    """Writes irf and fevd as PDF and PNG, for `variables` or else for the default ones."""
    view = FitView(fit, Options(variables=variables))
    for analyse in (impulse_responses, variance_decomposition):
        analyse(view).save_figures(folder)
