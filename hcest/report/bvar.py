"""What is printed and drawn about a fit of the Bayesian VAR."""

import shlex

from hcest.report import histories, sections
from hcest.report.analyses import Analysis
from hcest.report.labels import distinct_labels
from hcest.report.page import Block, Code, Page, Section, plots
from hcest.report.style import pages
from hcest.report.tables import Table
from hcest.report.terminal import wrapped
from hcest.report.view import UNDATED, FitView, Options, check_variables
from hcest.runs.bvar import METHOD, VarFit

MEANINGS = {
    "lambda": "Looseness of the Minnesota prior",
    "mu": "Looseness of the prior on sums of coefficients",
    "delta": "Looseness of the prior on the drift",
}


def _description(fit: VarFit) -> str:
    summary, data = fit.summary, fit.summary["data"]
    lags, presample = summary["lags"], summary["presample"]
    series = ", ".join(distinct_labels(data["series"], summary.get("labels", {})).values())
    text = f"bvar is a VAR({lags}) with a Minnesota prior, in {series}"
    text += f", as {summary['like']} observes them" * bool(summary["like"])
    text += f". The sample is {data['sample']} ({data['periods']} periods"
    text += f", of which the first {presample} are conditioned on)." if presample > 1 else ")."
    text += " Its first period is conditioned on." * (presample == 1)
    if lags > max(presample, 1):
        text += " Lags that lie before the sample take the values of its first period."
    if gaps := sum(data["gaps"].values()):
        text += f" Missing values ({gaps}) are integrated out."
    return text


def _evidence(fit: VarFit) -> str:
    found = fit.summary["log_marginal_likelihood"][METHOD]
    return f"The log marginal likelihood is {found['value']:.2f} (s.e. {found['se']:.2f})."


def var_parameters(fit: VarFit) -> Table:
    """The tightness of each prior, and the size of each series' innovations."""
    columns = {k: v for k, v in sections.PARAMETER_COLUMNS.items() if k in fit.parameters()}
    frame = fit.parameters()[list(columns)].rename(columns=columns).reset_index()
    frame["meaning"] = [MEANINGS.get(name, "S.d. of the innovation") for name in frame["parameter"]]
    return Table(frame, default_format=".3g")


def var_text(fit: VarFit) -> str:
    """What `hcest estimate bvar` prints."""
    warnings = "\n".join(wrapped(f"Warning: {text}", "  ") for text in fit.summary["warnings"])
    blocks = [wrapped(_description(fit)), var_parameters(fit).to_text(), _evidence(fit), warnings]
    return "\n\n".join(filter(None, blocks))


def var_forecast(view: FitView) -> Analysis:
    """The one analysis that a VAR has."""
    fit, options = view.fit, view.options
    assert isinstance(fit, VarFit)
    check_variables(options.variables, view.series)
    table = view.dated(fit.forecast(options.horizon, seed=options.seed))
    data = fit.data.set_axis(view.observed.index)
    figures = [
        histories.forecast_figure(
            table, {("observed", name): data[name] for name in part}, view.figure_labels
        )
        for part in pages(list(options.variables or view.series), histories.MOST_TIME_PANELS)
    ]
    caption = (
        "Forecasts. The bands allow for future innovations, and for what is unknown about the "
        "coefficients and their prior's tightness."
    )
    return Analysis("Forecasts", table, {"forecast": plots(figures, caption)})


def how_to_repeat_var(fit: VarFit) -> list[Block]:
    """The command that makes the fit again, and the versions that made it."""
    summary, source = fit.summary, fit.summary["source"]
    flags = [
        ("like", source["like"]),
        ("observables", source["like"] and summary["observables"]),
        *(("define", f"{name}={value}") for name, value in source.get("defines", {}).items()),
        *((name, source.get(name)) for name in ("data", "config")),
        *(("read", f"{name}={value}") for name, value in source.get("read", {}).items()),
        ("sample", summary["data"]["sample"]),
        *(("exclude", periods) for periods in summary["data"].get("excluded", [])),
        *((name, summary[name]) for name in ("lags", "presample", "draws", "seed")),
    ]
    words = [word for flag, value in flags if value is not None for word in (f"--{flag}", value)]
    blocks: list[Block] = [Code(shlex.join(map(str, ["hcest", "estimate", "bvar", *words])))]
    if "object" in (source["like"], source.get("data")):
        blocks.append("In place of 'object', name a file with what was given in Python.")
    return [*blocks, sections.provenance(fit)]


def var_page(fit: VarFit, title: str | None = None, options: Options | None = None) -> Page:
    """The page about a fit of the VAR."""
    view = FitView(fit, options)
    meaning = "It has a meaning only beside another model's on the same data."
    forecast = var_forecast(view).section()
    parts = [
        Section("Parameters", [var_parameters(fit)]),
        Section(forecast.title, [*[UNDATED] * view.undated, *forecast.blocks]),
        Section("How to repeat the run", how_to_repeat_var(fit)),
    ]
    answer = [_description(fit), f"{_evidence(fit)} {meaning}"]
    return Page(title or "Estimation of bvar", answer, fit.summary["warnings"], parts)
