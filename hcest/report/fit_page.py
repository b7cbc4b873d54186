"""The page about one fit, and the page that compares fits."""

from dataclasses import replace

from hcest.evidence.agreement import SOUND_METHODS
from hcest.measurement import error_kind
from hcest.report import sections
from hcest.report.analyses import ANALYSES, NO_RESPONSES, response_plots, variance_decomposition
from hcest.report.bvar import how_to_repeat_var, var_page, var_parameters
from hcest.report.histories import score_figure
from hcest.report.irregular import irregular_sample
from hcest.report.labels import distinct_labels, explained
from hcest.report.page import Block, Bullets, Page, Section, plots
from hcest.report.scenarios import scenario_sections
from hcest.report.style import MOST_ROWS, pages
from hcest.report.view import UNDATED, FitView, Options, check_variables
from hcest.runs.bvar import VarFit
from hcest.runs.compare import Comparison
from hcest.runs.fit import Fit

SCORES_CAPTION = (
    "The running difference in one-step log predictive density, averaged over each posterior. It "
    "rises in the periods that the first model predicts better. It uses the data twice, so it "
    "shows where the fits differ, but does not add up to the Bayes factor."
)
OTHER_VARIABLES = (
    "The responses of every variable are in irf.csv, in the run's folder. To draw others than "
    "these, name them with --variable."
)
# The analyses that need the model, under the headings of a fit's page.
FURTHER_SECTIONS = {
    "History and forecasts": ("smooth", "decomposition", "forecast"),
    "The model against the data": (
        "moments", "prior-predictive", "posterior-predictive", "residuals", "residual-tests",
    ),
}  # fmt: skip


def _missing_model(view: FitView) -> list[str]:
    text = f"Only what the run stored is shown, with no further analysis. {view.model_error}"
    return [] if view.model else [text]


def _describe_data(view: FitView) -> str:
    summary = view.fit.summary
    gaps = sum(summary["data"]["gaps"].values())
    missing = f", {gaps} missing value{'s' * (gaps > 1)}" if gaps else ""
    observables = summary["observables"]
    series = ", ".join(distinct_labels(view.series, view.labels).values())
    named = explained(observables, view.labels) if observables in view.labels else series
    return f"{named}, over {view.sample} ({summary['data']['periods']} periods{missing})"


def _answer(view: FitView) -> list[Block]:
    fit, summary = view.fit, view.fit.summary
    text = (
        f"The model {summary['model']} was fitted to {_describe_data(view)}, with "
        f"{error_kind(summary['errors']).title} measurement errors. "
    )
    if view.no_shocks:
        text += (
            "It is a baseline: every structural shock is zero, so the errors explain all that the "
            "steady state does not. "
        )
    text += "".join(f"{each} " for each in irregular_sample(summary))
    if fit.converged:
        text += "The sampler has converged."
    else:
        text += "The sampler has NOT converged, so every figure here is rough."
    estimates = fit.evidence().dropna(subset="value")
    for method in [name for name in SOUND_METHODS if name in estimates.index][:1]:
        text += (
            f" The log marginal likelihood is {estimates['value'][method]:.2f}; it has a meaning "
            "only beside another model's on the same data."
        )
    return [text]


def _responses(views: dict[str, FitView]) -> Section:
    drawn = response_plots(views)
    return Section("Impulse responses", [*drawn, OTHER_VARIABLES if drawn else NO_RESPONSES])


def fit_page(fit: Fit, title: str | None = None, options: Options | None = None) -> Page:
    """The page about one fit. Without its model, it shows what the run stored and says so."""
    if isinstance(fit, VarFit):
        return var_page(fit, title, options)
    view = FitView(fit, options)
    check_variables(view.options.variables, view.known)
    name = fit.summary["model"]
    answer, parameters = _answer(view), list[Block]([sections.parameter_table(view)])
    further = []
    if view.model:
        found = {"identification": ANALYSES["identification"](view)}
        parameters += sections.prior_against_posterior({"Posterior": fit})
        parameters.append(found["identification"].section())
        for heading, keys in FURTHER_SECTIONS.items():
            found |= {key: ANALYSES[key](view) for key in keys}
            undated = [UNDATED] * (view.undated and "smooth" in keys)
            further.append(Section(heading, [*undated, *(found[key].section() for key in keys)]))
        if view.scenarios:
            further.insert(1, Section("Conditional forecasts", scenario_sections(view)))
        leading = [found[key].findings[0] for key in ("identification", "posterior-predictive")]
        answer.append(Bullets([*leading, *found["residual-tests"].findings]))
    parts = [
        Section("Parameters", parameters),
        _responses({name: view}),
        variance_decomposition(view).section(),
        Section("Evidence", sections.evidence({name: fit})),
        *further,
        Section("Sampler diagnostics", [sections.diagnostics({name: fit}), sections.traces(view)]),
        Section("How to repeat the run", sections.how_to_repeat(fit)),
    ]
    warnings = [*fit.summary["warnings"], *_missing_model(view)]
    return Page(title or f"Estimation of {name}", answer, warnings, parts)


def _scores(comparison: Comparison, view: FitView) -> list[Block]:
    running = comparison.running_difference()
    running = running.set_axis(view.dates(running.index))
    figures = [
        score_figure({f"{comparison.table.index[0]} less {name}": running[name] for name in part})
        for part in pages(list(running.columns), 2 * (MOST_ROWS - 1))
    ]
    return [*plots(figures, SCORES_CAPTION), *[UNDATED] * view.undated]


def comparison_page(
    comparison: Comparison, title: str | None = None, options: Options | None = None
) -> Page:
    """The page that ranks fits to the same data, and sets their results side by side."""
    fits, warnings = comparison.fits, list(comparison.warnings)
    views = {name: FitView(fit, options) for name, fit in fits.items()}
    best = views[comparison.table.index[0]]
    check_variables(best.options.variables, (x for view in views.values() for x in view.known))
    var_fits = {name: fit for name, fit in fits.items() if isinstance(fit, VarFit)}
    views = {name: view for name, view in views.items() if name not in var_fits}
    sampled = {name: view.fit for name, view in views.items()}
    parameters, shares = [], []
    for name, view in views.items():
        warnings += _missing_model(view)
        figures = sections.prior_against_posterior({"Posterior": view.fit}) if view.model else []
        parameters.append(Section(name, [sections.parameter_table(view), *figures]))
        shares.append(replace(variance_decomposition(view).section(), title=name))
    parameters += [Section(name, [var_parameters(fit)]) for name, fit in var_fits.items()]
    repeats = [Section(name, sections.how_to_repeat(fit)) for name, fit in sampled.items()]
    repeats += [Section(name, how_to_repeat_var(fit)) for name, fit in var_fits.items()]
    # VARs alone have no responses and no sampler.
    dynamics = [_responses(views), Section("Variance decompositions", shares)] if views else []
    diagnostics = [Section("Sampler diagnostics", [sections.diagnostics(sampled)])] if views else []
    parts = [
        Section("Parameters", parameters),
        *dynamics,
        Section("Evidence", [*sections.evidence(fits), *_scores(comparison, best)]),
        *diagnostics,
        Section("How to repeat the runs", repeats),
    ]
    data = f"All were fitted to the same data: {_describe_data(best)}."
    answer: list[Block] = [comparison.verdict(), data, sections.ranking(comparison)]
    for name, fit in fits.items():
        if said := irregular_sample(fit.summary):
            answer.append(f"{name}: {' '.join(said)}")
    return Page(title or " against ".join(fits), answer, list(dict.fromkeys(warnings)), parts)
