"""What a notebook shows of a fit or a comparison: single figures, and tables in HTML.

The methods of `Fit` and `Comparison` import this module when they are called.
"""

import warnings
from collections.abc import Sequence
from html import escape

from matplotlib.figure import Figure

from hcest.analysis.draws import DRAWS, structural_prior_draws
from hcest.analysis.forecast import FORECAST_HORIZON
from hcest.analysis.scenario import Scenario
from hcest.errors import HcestWarning, InputError, unknown_name
from hcest.report import analyses
from hcest.report.bvar import var_forecast
from hcest.report.distributions import prior_posterior_figure
from hcest.report.labels import parameter_labels
from hcest.report.responses import irf_figure, responding
from hcest.report.scenarios import scenario_analysis
from hcest.report.sections import PARAMETER_COLUMNS, posterior_draws, ranking
from hcest.report.style import finished
from hcest.report.tables import Table
from hcest.report.view import FitView, Options, check_variables
from hcest.runs.bvar import VarFit
from hcest.runs.compare import Comparison
from hcest.runs.fit import Fit


def view_of(
    fit: Fit,
    variables: Sequence[str],
    draws: int = DRAWS,
    seed: int = 0,
    horizon: int = FORECAST_HORIZON,
) -> FitView:
    chosen = Options(draws, seed, horizon, _names(variables), paged=False)
    view = FitView(fit, chosen)
    check_variables(chosen.variables, view.known)
    return view


def _names(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(dict.fromkeys(given))


def _only_figure(analysis: analyses.Analysis) -> Figure:
    for figure in analysis.plots.values():
        return finished(figure[0].figure)
    raise InputError(analysis.findings[0])


def plot_irf(view: FitView, shocks: Sequence[str], horizon: int) -> Figure:
    table = view.responses(horizon)
    if view.no_shocks:
        raise InputError(analyses.NO_RESPONSES)
    known, variables = list(table["shock"].unique()), view.shown_responses
    for shock in _names(shocks):
        if shock not in known:
            raise unknown_name("shock", shock, known)
    irfs = {"fit": table}
    moved = responding(irfs, variables)
    drawn = [shock for shock in _names(shocks) or known if shock in moved]
    if not drawn:
        raise InputError("None of these variables responds to these shocks. Choose others.")
    return finished(
        irf_figure(irfs, variables, view.figure_labels, False, view.log_variables, drawn, False)
    )


def plot_fevd(view: FitView) -> Figure:
    return _only_figure(analyses.variance_decomposition(view))


def plot_decomposition(view: FitView) -> Figure:
    return _only_figure(analyses.decomposition(view))


def plot_forecast(view: FitView, scenario: Scenario | None) -> Figure:
    if scenario is None:
        forecast = var_forecast if isinstance(view.fit, VarFit) else analyses.forecast
        return _only_figure(forecast(view))
    analysis = scenario_analysis(view, "", scenario)
    for message in analysis.warnings:
        warnings.warn(message, HcestWarning, stacklevel=3)
    return _only_figure(analysis)


def plot_posterior(fit: Fit, parameters: Sequence[str]) -> Figure:
    prior, model = structural_prior_draws(fit.posterior), fit.posterior.model
    names = _names(parameters) or list(prior)
    for name in names:
        if name not in prior:
            raise unknown_name("estimated parameter", name, prior)
    if not names:
        raise InputError("Only the measurement errors were estimated. Their draws are in `idata`.")
    labels = parameter_labels(names, model.labels, model.tex_names)
    chosen = {name: prior[name] for name in names}
    return finished(prior_posterior_figure(chosen, {"Posterior": posterior_draws(fit)}, labels))


def fit_html(fit: Fit) -> str:
    summary, verdict = fit.summary, "converged" if fit.converged else "NOT converged"
    text = (
        f"{summary['model']} on {summary['data']['sample']}, by {summary['sampler']}: "
        f"{summary['chains']} x {summary['draws']} draws, {verdict}."
    )
    columns = {key: name for key, name in PARAMETER_COLUMNS.items() if key in fit.parameters()}
    frame = fit.parameters()[list(columns)].rename(columns=columns).reset_index()
    table = Table(frame, formats={"ESS": ".0f", "R-hat": ".3f", "s.d.": ".2g"})
    return _html(text, table, summary["warnings"])


def comparison_html(comparison: Comparison) -> str:
    return _html(comparison.verdict(), ranking(comparison), comparison.warnings)


def _html(text: str, table: Table, doubts: Sequence[str]) -> str:
    """It has no style of its own, so that it follows the notebook's theme."""

    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row("td", cells) for cells in table.rows)
    notes = "".join(f"<p><b>Warning:</b> {_text(doubt)}</p>" for doubt in doubts)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{_text(text)}</p><table><thead>'
        f"{row('th', table.header)}</thead><tbody>{body}</tbody></table>{notes}</div>"
    )


def _text(text: str) -> str:
    """A dollar sign in an element of its own cannot open a formula in Jupyter."""
    return escape(text).replace("$", "<span>$</span>")
