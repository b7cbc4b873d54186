"""What the commands print about a check, a fit or a comparison."""

import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from hcest.posterior.check import PRIOR_DRAWS, Check
from hcest.posterior.posterior import Posterior
from hcest.report.irregular import irregular_sample
from hcest.report.labels import OWN_LABELS, Labels, explained
from hcest.report.priors import prior_columns
from hcest.report.tables import Table
from hcest.runs.compare import Comparison
from hcest.runs.fit import Fit
from hcest.runs.record import record_posterior

WIDTH = 96
SHOWN_PERIODS = 8


def wrapped(text: str, indent: str = "") -> str:
    """A paragraph at the terminal's width, with `indent` before each line after the first."""
    return textwrap.fill(
        text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _warnings(texts: Iterable[str]) -> list[str]:
    return [wrapped(f"Warning: {text}", "  ") for text in texts]


def _heading(record: dict[str, Any], labels: Labels) -> str:
    data, observables = record["data"], record["observables"]
    gaps = ", ".join(f"{count} in {name}" for name, count in data["gaps"].items() if count)
    heading = (
        f"{record['model']} on {observables}, {data['sample']} ({data['periods']} "
        f"periods{'; gaps: ' + gaps if gaps else ''}), measurement errors: {record['errors']}"
    )
    named = observables in labels and observables not in data["series"]
    explained = [f"{observables}: {labels[observables]}"] if named else []
    return "\n".join([heading, *explained, *map(wrapped, irregular_sample(record))])


def with_long_names(text: str, names: Iterable[str], labels: Labels) -> str:
    """Adds long names to the last rows of a printed table, which has one row for each name."""
    long_names = [labels.get(name, "") for name in names]
    lines = text.split("\n")
    room, long_names = max(map(len, lines)), [""] * (len(lines) - len(long_names)) + long_names
    return "\n".join(f"{a:<{room}}  {b}".rstrip() for a, b in zip(lines, long_names, strict=True))


def _text(table: pd.DataFrame, **formats: str) -> str:
    formatters = {name: f"{{:{spec}}}".format for name, spec in formats.items()}
    return table.rename_axis(index=None, columns=None).to_string(
        formatters=formatters, float_format="{:.5g}".format, na_rep="-"
    )


def fit_text(fit: Fit) -> str:
    """What `hcest estimate` prints: the verdict, the parameters, the evidence and warnings."""
    labels = OWN_LABELS | fit.summary.get("labels", {})
    summary, worst = fit.summary, fit.summary["diagnostics"]
    verdict = (
        f"{'Converged' if fit.converged else 'NOT converged'}: {summary['sampler']}, "
        f"{summary['chains']} x {summary['draws']} draws in {summary['seconds']:.0f} s"
    )
    if None not in (worst["max_r_hat"], worst["min_ess_bulk"]):
        verdict += f"; worst R-hat {worst['max_r_hat']:.3f}, least ESS {worst['min_ess_bulk']:.0f}"
    if worst["divergences"] is not None:
        verdict += f", {worst['divergences']} divergences"
    parameters = fit.parameters().drop(columns=["median", "ess_tail"])
    evidence = fit.evidence()
    notes = {"harmonic": "for comparison only: biased upwards", "laplace": "an approximation"}
    lines = [
        f"  {method:<15}"
        + ("no value" if pd.isna(row["value"]) else f"{row['value']:.2f}")
        + ("" if pd.isna(row["se"]) else f"  (s.e. {row['se']:.2f})")
        + (f"  {notes[method]}" if method in notes and pd.notna(row["value"]) else "")
        for method, row in evidence.iterrows()
    ]
    blocks = [
        f"{_heading(summary, labels)}\n{verdict}",
        with_long_names(_text(parameters, ess_bulk=".0f", r_hat=".3f"), parameters.index, labels),
        "\n".join(["Log marginal likelihood", *lines]),
        "\n".join(_warnings(summary["warnings"])),
    ]
    return "\n\n".join(filter(None, blocks))


def comparison_text(comparison: Comparison) -> str:
    """What `hcest compare` prints."""
    table = comparison.table
    estimates = pd.DataFrame(
        {name: comparison.fits[name].evidence()["value"] for name in table.index}
    )
    running = comparison.running_difference()
    step = -(-len(running) // SHOWN_PERIODS)
    blocks = [
        wrapped(comparison.verdict()),
        comparison.ranking_text(),
        "By each method (harmonic is biased upwards, and for comparison only)\n"
        + _text(estimates, **dict.fromkeys(estimates.columns, ".2f")),
        f"Cumulated one-step predictive score of {table.index[0]}, less that of\n"
        + _text(running.iloc[::-step].iloc[::-1], **dict.fromkeys(running.columns, ".1f")),
        "\n".join(_warnings(comparison.warnings)),
    ]
    return "\n\n".join(filter(None, blocks))


def check_text(posterior: Posterior, check: Check) -> str:
    """What `hcest check` prints."""
    record, labels = record_posterior(posterior), posterior.model.labels
    priors = prior_columns(record["priors"]).rename_axis("parameter").reset_index()
    priors_text = Table(priors, default_format=".5g").to_text()
    shares = ", ".join(f"{share:.1%} {name}" for name, share in check.statuses.items())
    findings = _warnings(check.warnings) + [
        f"The data say nothing about {explained(name, labels)}: its posterior will be its prior."
        for name in check.uninformed
    ]
    blocks = [
        _heading(record, labels),
        "Priors\n" + with_long_names(priors_text, record["priors"], labels),
        f"Of {PRIOR_DRAWS} draws from the prior: {shares}",
        _text(pd.DataFrame(check.series).T),
        "\n".join([*findings, "Nothing stands in the way of an estimation."]),
    ]
    return "\n\n".join(blocks)
