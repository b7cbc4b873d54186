"""Bayes factors between fits to the same data."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hcest.data import period_labels
from hcest.errors import InputError
from hcest.evidence.agreement import SOUND_METHODS, disagreement, disagreement_between
from hcest.evidence.estimate import Estimate
from hcest.runs.bvar import METHOD, NAME, VarFit
from hcest.runs.first_release import is_of_first_release
from hcest.runs.fit import Fit
from hcest.runs.folder import load

# The words of Kass and Raftery (1995), each with the least 2 ln(Bayes factor) that earns it.
STRENGTHS = (
    (10, "very strong"),
    (6, "strong"),
    (2, "positive"),
    (0, "not worth more than a bare mention"),
)
# Observed values that differ by less are the same data, saved in another way.
SAME_VALUE = 1e-9
LINE_WIDTH = 80


@dataclass(frozen=True, eq=False)
class Comparison:
    """`table` has a row for each fit, best first; its log Bayes factors are against the best."""

    table: pd.DataFrame
    fits: dict[str, Fit]
    warnings: list[str]

    @property
    def reliable(self) -> bool:
        """Whether every fit has converged, and no check doubts a marginal likelihood."""
        return self.doubt is None

    @property
    def doubt(self) -> str | None:
        """Why the comparison is not reliable, as a clause; None if it is."""
        if not all(fit.converged for fit in self.fits.values()):
            return "a fit has not converged"
        for name, fit in self.fits.items():
            estimates = _estimates(fit)
            if estimates[self.table["method"][name]].warning:
                return f"the marginal likelihood of {name} comes with a warning"
            if disagreement(estimates):
                return f"the estimates of the marginal likelihood of {name} disagree"
        return "two fits of one posterior disagree" if _cross_checks(self.fits) else None

    def verdict(self) -> str:
        """One sentence on the best fit against the second best."""
        best, second = self.table.index[:2]
        row = self.table.iloc[1]
        gap, se = -row["log_bayes_factor"], row["log_bayes_factor_se"]
        text = f"{best} beats {second} by {gap:.2f} log points (s.e. {se:.2f})"
        if doubt := self.doubt:
            return f"Rough only, since {doubt}: {text}."
        if gap < 2 * se:
            return f"{text}, which is within numerical error."
        return f"{text}: the evidence is {row['strength']}, on Kass and Raftery's scale."

    def running_difference(self) -> pd.DataFrame:
        """The best fit's lead over each other fit in one-step log scores, summed over time."""
        scores = {name: self.fits[name].predictive_scores()["score"] for name in self.table.index}
        best = scores.pop(self.table.index[0])
        running = {name: np.cumsum(best.to_numpy() - s.to_numpy()) for name, s in scores.items()}
        return pd.DataFrame(running, best.index)

    def to_dict(self) -> dict[str, Any]:
        """What `hcest compare --json` prints."""
        running = self.running_difference()
        return {
            "best": self.table.index[0],
            "verdict": self.verdict(),
            "reliable": self.reliable,
            "warnings": self.warnings,
            "fits": [
                {
                    "name": name,
                    **row,
                    "estimates": self.fits[name].summary["log_marginal_likelihood"],
                }
                for name, row in self.table.to_dict("index").items()
            ],
            "running_difference": {
                "period": period_labels(running.index),
                "best_less": {name: column.to_numpy() for name, column in running.items()},
            },
        }

    def ranking_text(self) -> str:
        """The main columns of `table`, in 80 columns of text. A long name takes several lines."""
        rows: list[tuple[str, ...]] = [
            ("", "log marginal", "", "log Bayes", "", ""),
            ("fit", "likelihood", "s.e.", "factor", "probability", "converged"),
        ]
        for name, row in self.table.iterrows():
            logs = (
                f"{row[key]:.2f}" for key in ("log_marginal_likelihood", "se", "log_bayes_factor")
            )
            converged = "yes" if row["converged"] else "no"
            rows.append((str(name), *logs, f"{row['probability']:.3g}", converged))
        name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        name_width = min(name_width, LINE_WIDTH - sum(width + 2 for width in widths))
        lines = []
        for name, *cells in rows:
            *earlier, last = textwrap.wrap(name, name_width) or [""]
            padded = [last.ljust(name_width), *map(str.rjust, cells, widths)]
            lines += [*earlier, "  ".join(padded).rstrip()]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"{textwrap.fill(self.verdict(), LINE_WIDTH)}\n\n{self.ranking_text()}"

    def _repr_html_(self) -> str:
        from hcest.report import notebook

        return notebook.comparison_html(self)


def compare(*fits: Fit | str | Path, names: Sequence[str] | None = None) -> Comparison:
    """Ranks fits by their marginal likelihoods.

    Args:
        fits: Two or more fits, or their run folders.
        names: What to call them. By default the models' names, if these differ.

    Returns:
        The ranking, with its `table` and its `verdict`.

    Raises:
        InputError: If the fits are not of the same data, or one has no marginal likelihood.

    Example:
        >>> comparison = hcest.compare(fit, "run", names=["in memory", "saved"])
        >>> comparison.table["probability"].tolist()
        [0.5, 0.5]
    """
    if len(fits) < 2:
        raise InputError("A comparison needs at least two fits.")
    loaded = [fit if isinstance(fit, Fit) else load(fit) for fit in fits]
    named = dict(zip(names or _names(loaded, fits), loaded, strict=True))
    if len(named) < len(loaded):
        raise InputError("The fits' names must differ.")
    for (first_name, first), (name, fit) in combinations(named.items(), 2):
        if reason := data_difference(first.summary, first.observed, fit.summary, fit.observed):
            raise InputError(
                f"There is no Bayes factor between {first_name} and {name}: {reason}. Marginal "
                "likelihoods compare only as densities of the same values; fit both to the same "
                "data, sample and observables."
            )
    table = pd.DataFrame({name: _row(name, fit) for name, fit in named.items()}).T.infer_objects()
    table = table.sort_values("log_marginal_likelihood", ascending=False, kind="stable")
    gap = table["log_marginal_likelihood"] - table["log_marginal_likelihood"].iloc[0]
    table["log_bayes_factor"] = gap
    table["log_bayes_factor_se"] = [0.0, *np.hypot(table["se"].iloc[1:], table["se"].iloc[0])]
    table["probability"] = np.exp(gap) / np.exp(gap).sum()
    table["strength"] = ["", *(next(w for x, w in STRENGTHS if -2 * g >= x) for g in gap.iloc[1:])]
    return Comparison(table.rename_axis("fit"), named, _warnings(named))


def _names(fits: list[Fit], given: Sequence[Fit | str | Path]) -> list[str]:
    """Names that tell the fits apart: the models', with the errors or the sampler if need be."""
    for keys in (("model",), ("model", "errors"), ("model", "sampler")):
        names = [" ".join(fit.summary[key] for key in keys) for fit in fits]
        if len(set(names)) == len(names):
            return names
    paths = [str(each) for each in given if not isinstance(each, Fit)]
    if len(set(paths)) == len(fits):
        return paths
    return [f"{fit.summary['model']} ({number})" for number, fit in enumerate(fits, 1)]


def data_difference(
    a: Mapping[str, Any], x: pd.DataFrame, b: Mapping[str, Any], y: pd.DataFrame
) -> str | None:
    """Why two likelihoods are not densities of the same data, or None if they are.

    This is the one rule for whether a Bayes factor exists. The samples, the observed values, the
    periods that are excluded or conditioned on, and the start of the filter must all agree.

    Args:
        a, b: Each posterior's record, from `record_posterior`, or a fit's summary.
        x, y: Their observed series.
    """
    if a["data"]["sample"] != b["data"]["sample"]:
        return "the samples differ, " + " against ".join(
            f"{each['data']['sample']} ({each['data']['periods']} periods)" for each in (a, b)
        )
    excluded = [", ".join(each["data"].get("excluded", ())) or "none" for each in (a, b)]
    if excluded[0] != excluded[1]:
        return (
            f"they exclude different periods, {excluded[0]} against {excluded[1]} (give both the "
            "same --exclude)"
        )
    # Series are matched by their values: two models may call the same data by other names.
    unmatched, changed = list(y.columns), []
    for name in x.columns:
        same = [
            each
            for each in unmatched
            if np.allclose(x[name], y[each], SAME_VALUE, SAME_VALUE, equal_nan=True)
        ]
        if same:
            unmatched.remove(same[0])
        else:
            changed.append(name)
    if changed or unmatched:
        listed = ", ".join(dict.fromkeys(changed + unmatched))
        if a["observables"] != b["observables"]:
            return (
                f"one observes {a['observables']}, the other {b['observables']} ({listed} differ)"
            )
        both = [name for name in changed if name in y]
        means = "".join(f"; mean of {n} {x[n].mean():.6g} against {y[n].mean():.6g}" for n in both)
        return f"the observed values differ, or are transformed differently, in {listed}{means}"
    if a["presample"] != b["presample"]:
        return (
            f"they condition on different numbers of first periods, {a['presample']} against "
            f"{b['presample']} (give both --presample {max(a['presample'], b['presample'])})"
        )
    starts = {a["start"], b["start"]}
    if starts == {NAME, "diffuse"} and not a["presample"]:
        return (
            "a diffuse start gives the first periods no proper density, and the VAR does (give "
            "both a --presample that is long enough to reveal every nonstationary state)"
        )
    # The VAR has no filter, and its density of the data is a proper one.
    if NAME in starts:
        return None
    if len(starts) > 1:
        return f"their filters start differently, {a['start']} against {b['start']}"
    if a["start"] == "diffuse" and len({is_of_first_release(x["source"]) for x in (a, b)}) > 1:
        return "one was made by the first release, whose diffuse likelihood had another scale"
    return None


def _row(name: str, fit: Fit) -> dict[str, Any]:
    estimates = fit.summary["log_marginal_likelihood"]
    for method in (*SOUND_METHODS, METHOD):
        if (estimate := estimates.get(method)) and estimate["value"] is not None:
            return {
                "model": fit.summary["model"],
                "converged": fit.converged,
                "method": method,
                "log_marginal_likelihood": estimate["value"],
                "se": math.nan if estimate["se"] is None else estimate["se"],
            }
    reason = estimates.get("bridge", {}).get("warning") or ""
    raise InputError(f"The fit {name} has no sound marginal likelihood. {reason}")


def _warnings(fits: dict[str, Fit]) -> list[str]:
    warnings = [f"{name}: {text}" for name, fit in fits.items() for text in fit.summary["warnings"]]
    starts = {fit.summary["start"] for fit in fits.values()}
    if NAME in starts and starts - {NAME, "stationary"}:
        warnings.append(
            "A model's filter has no stationary start, so its evidence compares with the VAR's "
            "only if the presample is long enough for that start to be forgotten."
        )
    elif starts - {NAME, "stationary"}:
        warnings.append(
            "The filters have no stationary start, so the evidence has an arbitrary scale. It "
            "compares only between models whose nonstationary states are the same."
        )
    return warnings + _cross_checks(fits)


def _estimates(fit: Fit) -> dict[str, Estimate]:
    return {
        method: Estimate(each["value"], each["se"], each.get("warning"))
        for method, each in fit.summary["log_marginal_likelihood"].items()
    }


def _cross_checks(fits: dict[str, Fit]) -> list[str]:
    """A warning for each two fits of one posterior whose marginal likelihoods differ."""
    return [
        f"{one} and {other} are fits of one posterior. {text}"
        for one, other in combinations(fits, 2)
        if not any(isinstance(fits[name], VarFit) for name in (one, other))
        and _is_same_posterior(fits[one].summary, fits[other].summary)
        and (text := disagreement_between({name: _estimates(fits[name]) for name in (one, other)}))
    ]


def _is_same_posterior(a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
    """For the summaries of two fits to the same data, wherever their files were kept."""
    keys = ("model", "observables", "priors", "fixed", "errors", "error_prior", "scales")
    if any(a.get(key) != b.get(key) for key in keys):
        return False
    sources = [(each["source"]["model"], each["source"].get("defines") or {}) for each in (a, b)]
    # A model can be edited and keep its name. Its moments under the prior then give it away.
    x, y = (pd.DataFrame(each["check"]["series"], dtype=float) for each in (a, b))
    return sources[0] == sources[1] and np.allclose(x, y, rtol=1e-6, equal_nan=True)
