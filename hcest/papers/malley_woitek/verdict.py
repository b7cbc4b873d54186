"""The answer in words and tables: HC, RBC and the baseline without shocks.

Every sentence is chosen by the numbers. `comparisons` holds the three fits, under `NAMES`, for
each set of observables.
"""

import math
from collections.abc import Iterable, Mapping

import pandas as pd

from hcest.report.tables import Table
from hcest.runs.compare import STRENGTHS, Comparison
from hcest.runs.fit import Fit

BASELINE = "Baseline"
NAMES = ("HC", "RBC", BASELINE)
WHAT_THE_BASELINE_IS = (
    "The baseline is RBC's steady state with no shocks, so that the measurement errors explain "
    "every movement in the data."
)
# Below this log Bayes factor, Kass and Raftery find a lead not worth more than a bare mention.
LEAST_LEAD = STRENGTHS[-2][0] / 2
HORIZONS = {1: "one quarter ahead", 40: "ten years ahead"}

Comparisons = Mapping[str, Comparison]


def gap(comparison: Comparison, one: str, other: str) -> tuple[float, float]:
    """The log Bayes factor of one fit against another, and its standard error."""
    value, se = comparison.table["log_marginal_likelihood"], comparison.table["se"]
    return value[one] - value[other], math.hypot(se[one], se[other])


def beats(comparison: Comparison, one: str, other: str) -> bool:
    """Whether the first fit leads by enough to mention, and by more than numerical error."""
    lead, se = gap(comparison, one, other)
    return bool(lead >= LEAST_LEAD and not lead < 2 * se)


def _on_each(clauses: Mapping[str, str]) -> str:
    """One sentence if the sets of observables agree, and else one for each."""
    if len(set(clauses.values())) == 1:
        return f"On both sets of observables, {next(iter(clauses.values()))}."
    return " ".join(f"On {name}, {clause}." for name, clause in clauses.items())


def _against_baseline(comparison: Comparison) -> str:
    models = NAMES[:2]
    better = [name for name in models if beats(comparison, name, BASELINE)]
    worse = [name for name in models if beats(comparison, BASELINE, name)]
    if len(worse) == 2:
        return "neither model's shocks help: a baseline with no shocks fits better than both"
    if len(better) == 2:
        return "both models' shocks help: each fits better than a baseline with no shocks"
    if better:
        return f"only {better[0]}'s shocks help: it alone beats a baseline with no shocks"
    return "neither model's shocks clearly help: neither beats a baseline with no shocks"


def _between_models(comparison: Comparison) -> str:
    for one, other in (("HC", "RBC"), ("RBC", "HC")):
        if beats(comparison, one, other):
            harmful = beats(comparison, BASELINE, one)
            return f"{one} fits better than {other}" + ", by doing less harm" * harmful
    return "HC and RBC fit about equally well"


def answer(comparisons: Comparisons) -> str:
    """Whether the shocks help, and which model fits better."""
    shocks, models = (
        _on_each({name: clause(each) for name, each in comparisons.items()})
        for clause in (_against_baseline, _between_models)
    )
    both = "On both sets of observables, "
    if shocks.startswith(both):
        models = models.removeprefix(both)
    doubts = dict.fromkeys(filter(None, (each.doubt for each in comparisons.values())))
    rough = f"All that follows is rough, since {' and '.join(doubts)}. " if doubts else ""
    return f"{rough}{shocks} {models}"


def beside_the_paper(comparisons: Comparisons) -> str:
    """Whether the ranking of the two models is the paper's."""
    if all(beats(each, "HC", "RBC") for each in comparisons.values()):
        return "The paper also ranks HC above RBC."
    if all(beats(each, "RBC", "HC") for each in comparisons.values()):
        return "The paper ranks the two models the other way round."
    return "The paper ranks HC above RBC."


def evidence_table(comparisons: Comparisons) -> Table:
    """The three log marginal likelihoods, and the log Bayes factor of each two."""
    pairs = (("RBC", BASELINE), ("HC", BASELINE), ("HC", "RBC"))
    rows, errors = [], []
    for name, each in comparisons.items():
        gaps = {f"{a} less {b.replace(BASELINE, 'baseline')}": gap(each, a, b) for a, b in pairs}
        values = each.table["log_marginal_likelihood"][list(NAMES[::-1])]
        rows.append({"data": name, **values, **{key: lead for key, (lead, _) in gaps.items()}})
        errors += [se for _, se in gaps.values()]
    note = f"The numerical standard error of a difference is at most {max(errors):.2f}."
    caption = "Log marginal likelihoods, and their differences: the log Bayes factors"
    return Table(pd.DataFrame(rows), caption, note, default_format=".2f")


def variance_explained(fits: Mapping[tuple[str, str], Fit]) -> pd.DataFrame:
    """The posterior median of the shocks' share in each observed series' forecast error variance.

    `fits` is by model and observables. The measurement errors account for the rest.
    """
    rows = []
    for (model, observables), fit in fits.items():
        shares = fit.fevd().set_index(["kind", "source", "variable", "horizon"])["median"]
        rows += [
            (model.upper(), observables, name, ahead, shares["observed", "structural", name, ahead])
            for ahead in HORIZONS
            for name in fit.summary["data"]["series"]
        ]
    return pd.DataFrame(rows, columns=["model", "data", "series", "horizon", "share"])


def variance_table(shares: pd.DataFrame) -> Table:
    """The result of `variance_explained`, with a row for each fit."""
    keys = ["model", "data", "horizon"]
    frame = shares.pivot_table("share", keys, "series", sort=False).reset_index()
    frame = frame.rename(columns={"horizon": "quarters ahead"}).rename_axis(columns=None)
    caption = "The share of each series' forecast error variance that the model's shocks explain"
    note = "Posterior medians. The errors explain the rest, and in the baseline all of it."
    return Table(frame, caption, note, dict.fromkeys(shares["series"], ".0%"))


def _span(shares: Iterable[float]) -> str:
    return " to ".join(dict.fromkeys(f"{end(shares):.0%}" for end in (min, max)))


def variance_sentence(shares: pd.DataFrame) -> str:
    """The range of each model's shares, over the series and the sets of observables."""
    (near, soon), (far, later) = HORIZONS.items()
    spans = shares.groupby(["model", "horizon"])["share"].agg(_span)
    return (
        f"Depending on the series, HC's shocks explain {spans['HC', near]} of the data's forecast "
        f"error variance {soon}, and RBC's {spans['RBC', near]}. {later.capitalize()}, HC's "
        f"explain {spans['HC', far]} and RBC's {spans['RBC', far]}. The measurement errors explain "
        "the rest."
    )
