"""Malley and Woitek: a human-capital growth model against the RBC model."""

import sys
from dataclasses import replace
from typing import Any

import pandas as pd

from hcest.data import ReadOptions, load_data
from hcest.files import to_json, write_text
from hcest.papers import cells
from hcest.papers.fitting import fit_all, run_options
from hcest.papers.malley_woitek import as_published, sensitivity
from hcest.papers.malley_woitek.data_tables import read_enrolment
from hcest.papers.malley_woitek.fits import BASELINE, MODELS, OBSERVABLES, all_posteriors
from hcest.papers.malley_woitek.page import paper_page
from hcest.papers.malley_woitek.results import Results
from hcest.papers.malley_woitek.summary import summary_text
from hcest.papers.request import Outcome, Request
from hcest.report.run_folder import save_fit_figures
from hcest.runs.checkpoint import locked
from hcest.runs.config import Config, read_config

ACCEPTS = ("data", "read", "sample", "config", "resume", "as_published", "sensitivity", "enrolment")


def replicate(request: Request) -> Outcome:
    config, out = read_config(request.config), request.out
    posteriors, options = all_posteriors(config, request), run_options(config, request)
    enrolment = _enrolment(config, request)
    flat = as_published.flat_posteriors(posteriors) if request.as_published else {}
    variants = sensitivity.variants(config, request) if request.sensitivity else {}
    with locked(out):
        fits = fit_all(posteriors, options, out, request.resume)
        by_pair = {(m, name): fits[f"{m}-{name}"] for m in MODELS for name in OBSERVABLES}
        baselines = {name: fits[f"{BASELINE}-{name}"] for name in OBSERVABLES}
        results = Results(by_pair, baselines, enrolment)
        if flat:
            theirs = as_published.run_options(request.quick) | {"seed": options.get("seed", 0)}
            flat_fits = fit_all(flat, theirs, out / "as-published", request.resume)
            steps = as_published.corrections(flat_fits, by_pair)
            results = replace(results, flat_fits=flat_fits, corrections=steps)
        if variants:
            rows = sensitivity.fit_variants(by_pair, variants, options, request)
            results = replace(results, sensitivity=rows)

        print("Writing the tables, the figures and the report ...", file=sys.stderr)
        text, content = summary_text(results, request.quick, out), _content(results)
        write_text(out / "summary.txt", text + "\n")
        write_text(out / "comparison.json", to_json(content))
        for name, fit in fits.items():
            save_fit_figures(fit, out / name)
        results.save(out)
        paper_page(results, request.command()).save(out / "report.html")
    return Outcome(text, content, results.converged)


def _enrolment(config: Config, request: Request) -> pd.DataFrame | None:
    if request.enrolment is None:
        return None
    build = config.recipe.build if config.recipe else load_data
    data = build(request.data, ReadOptions.from_pairs(list(request.read)))
    return read_enrolment(request.enrolment, data)


def _content(results: Results) -> dict[str, Any]:
    further = {"as_published": results.corrections, "sensitivity": results.sensitivity}
    return {
        "converged": results.converged,
        "comparisons": {name: each.to_dict() for name, each in results.comparisons.items()},
        "with_baseline": {name: each.to_dict() for name, each in results.with_baseline.items()},
        "variance_explained": results.variance_explained.to_dict("records"),
        **cells.to_json(results.cells),
        **{name: rows.to_dict("records") for name, rows in further.items() if rows is not None},
    }
