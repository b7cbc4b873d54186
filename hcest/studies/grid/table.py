"""A study's table: a row for each fit, with its evidence, Bayes factor and parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hcest.evidence.agreement import SOUND_METHODS, disagreement
from hcest.evidence.estimate import Estimate
from hcest.runs.compare import data_difference
from hcest.runs.stored import FORMAT_VERSION
from hcest.studies.cluster.worker import Failure
from hcest.studies.fits import CONVERGED, FAILED, MISSING, NOT_CONVERGED
from hcest.studies.grid.folder import Summary
from hcest.studies.grid.plan import PlannedFit
from hcest.studies.grid.study import BASE

COLUMNS = (
    "fit", "model", "sample", "variant", "seed", "status", "log_marginal_likelihood", "se",
    "method", "against", "log_bayes_factor", "log_bayes_factor_se", "reliable", "max_r_hat",
    "min_ess_bulk", "seconds", "message",
)  # fmt: skip

Outcomes = Mapping[str, Summary | Failure]
Row = dict[str, Any]


def study_table(fits: Sequence[PlannedFit], outcomes: Outcomes) -> pd.DataFrame:
    rows = {fit.name: _row(fit, outcomes.get(fit.name)) for fit in fits}
    for fit, reference in _references(fits):
        reliable = all(_is_reliable(rows[f.name], outcomes.get(f.name)) for f in (fit, reference))
        rows[fit.name] |= _bayes_factor(rows[fit.name], rows[reference.name], reliable)
    table = pd.DataFrame(rows.values())
    return table.reindex(columns=[*COLUMNS, *(name for name in table if name not in COLUMNS)])


def table_content(table: pd.DataFrame) -> dict[str, Any]:
    """Returns the content of study.json."""
    return {"format_version": FORMAT_VERSION, "fits": table.to_dict("records")}


def _row(fit: PlannedFit, outcome: Summary | Failure | None) -> Row:
    row: Row = {key: getattr(fit, key) for key in ("model", "sample", "variant", "seed")}
    row |= {"fit": fit.name, "status": MISSING}
    if outcome is None:
        return row
    if isinstance(outcome, Failure):
        return row | {"status": FAILED, "message": outcome.message}
    row["status"] = CONVERGED if outcome["converged"] else NOT_CONVERGED
    row |= {key: outcome["diagnostics"][key] for key in ("max_r_hat", "min_ess_bulk")}
    row |= {"seconds": outcome["seconds"], "message": " ".join(outcome["warnings"]) or None}
    for name, moments in outcome["parameters"].items():
        row |= {f"{name}_mean": moments["mean"], f"{name}_sd": moments["sd"]}
    for method in SOUND_METHODS:
        estimate = outcome["log_marginal_likelihood"].get(method)
        if estimate and estimate["value"] is not None:
            se = math.nan if estimate["se"] is None else estimate["se"]
            return row | {"log_marginal_likelihood": estimate["value"], "se": se, "method": method}
    return row


def _references(fits: Sequence[PlannedFit]) -> list[tuple[PlannedFit, PlannedFit]]:
    """Pairs each fit with the one against which its Bayes factor is taken.

    A model is set against the first model in the same variant, and a variant of the first model
    against its base. Both must be fits to the same data, and they share their seed if they can.
    """
    first, pairs = fits[0].model, []
    candidates: dict[tuple[str, str], dict[int, PlannedFit]] = {}
    for fit in fits:
        if fit.model == first:
            candidates.setdefault((fit.sample, fit.variant), {})[fit.seed] = fit
    for fit in fits:
        if by_seed := candidates.get((fit.sample, BASE if fit.model == first else fit.variant)):
            reference = by_seed.get(fit.seed) or next(iter(by_seed.values()))
            if reference is not fit and not data_difference(*_data(fit), *_data(reference)):
                pairs.append((fit, reference))
    return pairs


def _data(fit: PlannedFit) -> tuple[dict[str, Any], pd.DataFrame]:
    return fit.definition, fit.posterior.observed


def _is_reliable(row: Row, outcome: Summary | Failure | None) -> bool:
    """Whether the fit has converged, and no check doubts its marginal likelihood."""
    if not isinstance(outcome, dict) or row["status"] != CONVERGED or "method" not in row:
        return False
    estimates = {
        method: Estimate(each["value"], each.get("se"), each.get("warning"))
        for method, each in outcome["log_marginal_likelihood"].items()
    }
    return not (estimates[row["method"]].warning or disagreement(estimates))


def _bayes_factor(row: Row, reference: Row, reliable: bool) -> Row:
    if "method" not in row or "method" not in reference:
        return {"against": reference["fit"]}
    return {
        "against": reference["fit"],
        "log_bayes_factor": row["log_marginal_likelihood"] - reference["log_marginal_likelihood"],
        "log_bayes_factor_se": math.hypot(row["se"], reference["se"]),
        "reliable": reliable,
    }
