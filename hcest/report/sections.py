"""The parts that pages about one fit, or several, are made of."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hcest.analysis.draws import structural_prior_draws
from hcest.arrays import NumpyArray
from hcest.report.distributions import prior_posterior_figure, trace_figure
from hcest.report.labels import distinct_labels, parameter_labels
from hcest.report.page import Block, Bullets, Code, Plot, plots
from hcest.report.priors import prior_columns
from hcest.report.style import pages
from hcest.report.tables import Table
from hcest.report.typeset import Symbol
from hcest.report.view import FitView
from hcest.runs.compare import Comparison
from hcest.runs.diagnostics import LARGEST_DIVERGENT_SHARE, LARGEST_R_HAT, SMALLEST_ESS
from hcest.runs.fit import Fit, stored_draws
from hcest.shell import command_line

Fits = Mapping[str, Fit]

METHODS = {
    "bridge": "Bridge sampling",
    "smc": "Sequential Monte Carlo",
    "chib_jeliazkov": "Chib and Jeliazkov",
    "geweke": "Modified harmonic mean",
    "quadrature": "Quadrature",
    "laplace": "Laplace",
    "harmonic": "Harmonic mean (unreliable)",
}
PARAMETER_COLUMNS = {
    "mean": "posterior mean",
    "sd": "s.d.",
    "hpd90_lower": "90% HPD: from",
    "hpd90_upper": "to",
    "ess_bulk": "ESS",
    "r_hat": "R-hat",
}


def labels_of(fits: Fits) -> dict[str, str]:
    """The long names that were stored with any of the fits."""
    return {k: v for fit in fits.values() for k, v in fit.summary.get("labels", {}).items()}


def posterior_draws(fit: Fit) -> dict[str, NumpyArray]:
    """Each reported scalar, by chain and draw."""
    return {name: stored_draws(fit, "posterior", name) for name in fit.summary["parameters"]}


def named_priors(view: FitView) -> pd.DataFrame:
    """Each parameter's symbol and long name, where it has them, and its prior as declared."""
    parameters = view.fit.parameters().index
    names: dict[str, Mapping[str, str]] = {
        "symbol": {name: Symbol(tex) for name, tex in view.tex_names.items()},
        "meaning": view.labels,
    }
    # The type `object` keeps pandas from turning the symbols into plain strings.
    frame = pd.DataFrame(
        {key: [texts.get(name) for name in parameters] for key, texts in names.items()},
        parameters,
        dtype=object,
    ).dropna(axis="columns", how="all")
    return frame.join(prior_columns(view.fit.summary["priors"]))


def parameter_table(view: FitView, caption: str = "") -> Table:
    """Each parameter's names, its prior and its posterior."""
    posterior = view.fit.parameters()[list(PARAMETER_COLUMNS)].rename(columns=PARAMETER_COLUMNS)
    frame = named_priors(view).join(posterior)
    note = "HPD is the shortest interval that holds 90% of the posterior."
    if "bounds" in frame:
        note += " A prior's mean and s.d. are those before any truncation at its bounds."
    formats = {"ESS": ".0f", "R-hat": ".3f", "s.d.": ".2g", "prior s.d.": ".3g"}
    return Table(frame.reset_index(), caption, note, formats, ".5g")


def prior_against_posterior(fits: Fits, subject: str = "") -> list[Block]:
    """Histograms of the parameters, for fits that have the same model and prior."""
    posterior = next(iter(fits.values())).posterior
    prior, model = structural_prior_draws(posterior), posterior.model
    posteriors = {name: posterior_draws(fit) for name, fit in fits.items()}
    labels = parameter_labels(list(prior), model.labels, model.tex_names)
    figures = [
        prior_posterior_figure({name: prior[name] for name in part}, posteriors, labels)
        for part in pages(list(prior))
    ]
    caption = f"Prior against posterior{subject}. Each histogram is scaled to the same height."
    return list(plots(figures, caption))


def evidence(fits: Fits) -> list[Block]:
    """The log marginal likelihood by fit and method, and any warnings about the values."""
    cells: dict[str, dict[str, str]] = {}
    notes: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for method, found in fit.summary["log_marginal_likelihood"].items():
            text = "none" if found["value"] is None else f"{found['value']:.2f}"
            error = "" if found["se"] is None else f" ± {found['se']:.2f}"
            cells.setdefault(METHODS.get(method, method), {})[name] = text + error
            if found.get("warning") and fit.converged:
                notes.setdefault(f"{METHODS.get(method, method)}: {found['warning']}", []).append(
                    name
                )
    frame = pd.DataFrame(cells).T.rename_axis("method").reset_index(allow_duplicates=True)
    remarks = [
        text if len(names) == len(fits) else f"{text} ({'; '.join(names)})"
        for text, names in notes.items()
    ]
    if rough := [name for name, fit in fits.items() if not fit.converged]:
        remarks.append(f"Not converged, so none of its values can be trusted: {', '.join(rough)}.")
    caption = "Log marginal likelihood, with its numerical standard error"
    return [Table(frame, caption), *([Bullets(remarks)] if remarks else [])]


def ranking(comparison: Comparison) -> Table:
    """A row for each fit, with its Bayes factor against the best."""
    columns = {
        "log_marginal_likelihood": "log marginal likelihood",
        "log_bayes_factor": "log Bayes factor",
        "log_bayes_factor_se": "its s.e.",
        "probability": "probability",
    }
    frame = comparison.table[list(columns)].rename(columns=columns).reset_index()
    note = "Bayes factors are against the best fit; the probabilities assume equal prior odds."
    return Table(frame, "", note, {"probability": ".3f"}, ".2f")


def diagnostics(fits: Fits) -> Table:
    """A row of convergence diagnostics for each fit."""
    rows = []
    for name, fit in fits.items():
        summary, found = fit.summary, fit.summary["diagnostics"]
        rows.append(
            {
                "fit": name,
                "converged": fit.converged,
                "sampler": summary["sampler"],
                "draws": f"{summary['chains']} x {summary['draws']}",
                "largest R-hat": found["max_r_hat"],
                "least bulk ESS": found["min_ess_bulk"],
                "least tail ESS": found["min_ess_tail"],
                "divergent": found["divergences"],
                "stable errors": found["share_stable"],
            }
        )
    note = (
        f"A fit has converged if R-hat is at most {LARGEST_R_HAT} and both ESS are at least "
        f"{SMALLEST_ESS} for every quantity, and under {LARGEST_DIVERGENT_SHARE:.0%} of the draws "
        "diverge. Only draws with stable measurement errors are kept."
    )
    formats = {"largest R-hat": ".3f", "stable errors": ".0%"}
    return Table(pd.DataFrame(rows), "", note, formats, ".0f")


def log_likelihood_draws(fit: Fit) -> NumpyArray:
    return stored_draws(fit, "log_likelihood", "observed").sum(axis=-1)


def traces(view: FitView) -> Plot:
    """The chains of the log-likelihood and of the five parameters that mix most slowly."""
    slowest = view.fit.parameters()["ess_bulk"].sort_values(na_position="first").index[:5]
    draws = posterior_draws(view.fit)
    labels = parameter_labels(list(slowest), view.labels, view.tex_names)
    shown = {title: draws[name] for name, title in distinct_labels(list(labels), labels).items()}
    caption = "Each chain's log-likelihood, and the parameters with the fewest effective draws."
    return Plot(trace_figure({"Log-likelihood": log_likelihood_draws(view.fit), **shown}), caption)


def _estimate_command(summary: Mapping[str, Any]) -> str:
    source = summary["source"]
    flags = [
        *(("define", f"{name}={value}") for name, value in source.get("defines", {}).items()),
        ("data", source.get("data")),
        *(("read", f"{name}={value}") for name, value in source.get("read", {}).items()),
        ("config", source.get("config")),
        ("sample", summary["data"]["sample"]),
        *(("exclude", each) for each in summary["data"].get("excluded", ())),
        *((name, summary[name]) for name in ("observables", "errors", "presample", "sampler")),
        ("chains", summary["chains"]),
        ("draws", summary.get("requested_draws")),
        ("seed", summary["seed"]),
    ]
    words = [word for flag, value in flags if value is not None for word in (f"--{flag}", value)]
    words += ["--no-shocks"] if summary.get("no_shocks") else []
    return command_line(["hcest", "estimate", source["model"], *words])


def how_to_repeat(fit: Fit) -> list[Block]:
    """The command that makes the fit again, and the versions that made it."""
    summary = fit.summary
    blocks: list[Block] = [Code(_estimate_command(summary))]
    if "config" not in summary["source"]:
        blocks.append(
            "This fit was made in Python. The command repeats it only if the model and the data "
            "are files or built in, and a --config file states any change to the priors or the "
            "settings. summary.json records them all."
        )
    return [*blocks, provenance(fit)]


def provenance(fit: Fit) -> str:
    summary = fit.summary
    versions = ", ".join(f"{name} {number}" for name, number in summary["versions"].items())
    fingerprint = summary["data"]["fingerprint"][:16]
    return f"Made with {versions}. The data's fingerprint starts {fingerprint}."
