"""Smets and Wouters (2007), Shocks and frictions in US business cycles.

The published estimates come from the authors' code, which departs from their paper. So the
replication fits the model as they coded it, with or without `--as-published`. `--sensitivity`
also fits it as the paper prints it.
"""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hcest.data import ReadOptions, to_csv
from hcest.errors import InputError
from hcest.files import to_json, write_text
from hcest.papers.fitting import fit_all, run_options
from hcest.papers.request import Outcome, Request
from hcest.papers.smets_wouters import page, tables, variants
from hcest.papers.smets_wouters.observed import SAMPLE, is_published_sample, read_observed
from hcest.papers.smets_wouters.tables import Estimates
from hcest.papers.write_up import WriteUp
from hcest.posterior.posterior import Posterior
from hcest.report.run_folder import save_fit_figures
from hcest.runs.checkpoint import locked
from hcest.runs.config import Config, read_config
from hcest.runs.fit import Fit
from hcest.runs.mode import Mode, posterior_mode

ACCEPTS = ("data", "read", "sample", "config", "resume", "as_published", "sensitivity")
MODE_STARTS = 4

OTHER_DATA = (
    f"These are not the authors' data over the paper's quarters, {SAMPLE}, so no figure is "
    "comparable with a published one."
)
QUICK = "This is a quick run, so its figures are rough. Leave out --quick for the full one."


def replicate(request: Request) -> Outcome:
    """Fits the model to the user's copy of the data, and writes the tables and the page."""
    out, config = request.out, _sampler_settings(read_config(request.config))
    read = ReadOptions.from_pairs(list(request.read))
    observed = read_observed(request.data, read, request.sample)
    posteriors = {
        name: variants.posterior_of(name, observed, out / "data.csv") for name in variants.VARIANTS
    }
    fitted = ["authors-code", *["as-printed"] * request.sensitivity]
    with locked(out):
        options = run_options(config, request)
        fits = fit_all({name: posteriors[name] for name in fitted}, options, out, request.resume)
        write_text(out / "data.csv", to_csv(observed))
        for name, fit in fits.items():
            save_fit_figures(fit, out / name)

        print("Finding the mode, and writing the tables and the report ...", file=sys.stderr)
        starts = 1 if request.quick else MODE_STARTS
        mode = posterior_mode(posteriors["authors-code"], starts, options.get("seed", 0))
        estimates = _estimates(posteriors, fits["authors-code"], mode)
        outcome = _write_up(request, estimates, fits, mode)
        write_text(out / "summary.txt", outcome.text + "\n")
        write_text(out / "comparison.json", to_json(outcome.json))
    return outcome


def _sampler_settings(config: Config) -> Config:
    """Refuses a config that would change the model or the data, and so the replication."""
    others = config.options.keys() - {"sampler", "chains", "draws", "seed"}
    if others or config.recipe or config.priors or config.fixed or config.error_prior:
        raise InputError(
            f"For this paper, {config.path} may only choose the sampler and its settings. To "
            f"change the priors or the data, run `hcest estimate` on {variants.model_path()}."
        )
    return config


def _estimates(posteriors: Mapping[str, Posterior], fit: Fit, mode: Mode) -> Estimates:
    model, authors_mode = fit.posterior.model, tables.published()["authors_mode"].to_dict()
    log_mass = variants.log_prior_mass(model)
    parameters = fit.parameters().rename(columns={"hpd90_lower": "lower", "hpd90_upper": "upper"})
    parameters["mode"] = parameters.index.map(mode.values)
    bridge = fit.summary["log_marginal_likelihood"]["bridge"]["value"]
    return Estimates(
        parameters.loc[list(authors_mode), ["mode", "mean", "sd", "lower", "upper"]],
        {name: variants.log_likelihood(each, authors_mode) for name, each in posteriors.items()},
        log_prior=variants.log_prior_as_in_dynare(model, authors_mode),
        log_posterior=mode.log_likelihood + variants.log_prior_as_in_dynare(model, mode.values),
        laplace=None if mode.laplace is None else mode.laplace + log_mass,
        bridge=None if bridge is None else bridge + log_mass,
        converged=fit.converged,
        is_published_sample=is_published_sample(fit.observed),
    )


def _write_up(request: Request, estimates: Estimates, fits: dict[str, Fit], mode: Mode) -> Outcome:
    fit = fits["authors-code"]
    log_mass = variants.log_prior_mass(fit.posterior.model)
    converged = mode.converged and all(each.converged for each in fits.values())
    warnings = [OTHER_DATA] * (not estimates.is_published_sample) + [QUICK] * request.quick
    warnings += [f"{name}: {text}" for name in fits for text in fits[name].summary["warnings"]]
    # The posterior has a well-known lower peak, so a start that ends there is no cause for alarm.
    if not mode.converged or mode.laplace is None:
        warnings += [f"The search for the mode: {text}" for text in mode.warnings]
    content: dict[str, Any] = {
        "converged": converged,
        "authors_data": estimates.is_published_sample,
        "sample": fit.summary["data"]["sample"],
        "parameters": estimates.parameters.to_dict("index"),
        "log_likelihood_at_authors_mode": dict(estimates.log_likelihoods),
        "log_posterior_at_authors_mode": estimates.log_posterior_at_authors_mode,
        "log_posterior_at_mode": estimates.log_posterior,
        "log_marginal_likelihood": {"bridge": estimates.bridge, "laplace": estimates.laplace},
        "log_prior_mass": log_mass,
        "runs": {name: str(request.out / name) for name in fits},
        "warnings": warnings,
    }
    write_up = WriteUp(page.TITLE, tables.cells(estimates))
    findings = page.findings(estimates, fit, log_mass)
    sections = page.sections(write_up, estimates, fits, request.command("smets-wouters"))
    outcome = write_up.save(
        request.out, findings, sections, tables.CAPTIONS, content, warnings, tables.means(estimates)
    )
    return replace(outcome, converged=converged)
