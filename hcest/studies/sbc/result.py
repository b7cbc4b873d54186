"""The result of SBC: the state of each fit, and a test of each quantity's ranks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hcest.runs.diagnostics import LARGEST_DIVERGENT_SHARE
from hcest.runs.stored import FORMAT_VERSION
from hcest.studies.cluster.worker import Failure
from hcest.studies.fits import CONVERGED, FAILED, NOT_CONVERGED
from hcest.studies.sbc.fit import DIAGNOSTICS, Record
from hcest.studies.sbc.ranks import RANKED_DRAWS, p_value

# With correct posteriors, the probability that any quantity is rejected is at most this.
SIGNIFICANCE = 0.05
# Ranks need only RANKED_DRAWS effective draws, at which R-hat is too noisy for a limit of 1.01.
LARGEST_R_HAT = 1.05


def status_of(outcome: Record | Failure) -> tuple[str, str]:
    """Returns a fit's state and the reason. An undefined diagnostic counts as a failed one."""
    if isinstance(outcome, Failure):
        return FAILED, outcome.message
    if "failure" in outcome:
        return FAILED, outcome["failure"]
    found = pd.Series(outcome["diagnostics"])[list(DIAGNOSTICS)].astype(float)
    ess = found[["min_ess_bulk", "min_ess_tail"]].min(skipna=False)
    sound = {
        f"R-hat {found.max_r_hat:.3f}": found.max_r_hat <= LARGEST_R_HAT,
        f"ESS {ess:.0f}": ess >= RANKED_DRAWS,
        f"{found.share_divergent:.1%} divergent": found.share_divergent < LARGEST_DIVERGENT_SHARE,
    }
    faults = [fault for fault, holds in sound.items() if not holds]
    return NOT_CONVERGED if faults else CONVERGED, ", ".join(faults)


@dataclass(frozen=True, eq=False)
class SbcResult:
    """The tables of an SBC run, indexed by the number of the fit.

    Attributes:
        definition: The model, priors, data and settings that were checked.
        fits: The state and the diagnostics of every fit.
        ranks: A column for each quantity, and a row for each fit that did not fail.
        truth: The true values, laid out like `ranks`.
        p_values: For each quantity, the p-value of the test that its ranks are uniform.
    """

    definition: Record
    fits: pd.DataFrame
    ranks: pd.DataFrame
    truth: pd.DataFrame
    p_values: pd.Series

    def count(self, status: str) -> int:
        return int((self.fits["status"] == status).sum())

    @property
    def threshold(self) -> float:
        """Each quantity's level by Bonferroni's correction, which allows for any dependence."""
        return SIGNIFICANCE / max(len(self.p_values), 1)

    @property
    def rejected(self) -> list[str]:
        return list(self.p_values[self.p_values <= self.threshold].sort_values(kind="stable").index)

    @property
    def p_value(self) -> float:
        """The smallest p-value, with Bonferroni's correction for the number of quantities."""
        return float(np.minimum(self.p_values.min() * len(self.p_values), 1.0))

    @property
    def passed(self) -> bool:
        """A failed fit prevents a pass, since the sampler may be wrong on just those data."""
        return not self.rejected and not self.count(FAILED)

    def content(self) -> dict[str, Any]:
        """Returns what --json prints."""
        return {
            "format_version": FORMAT_VERSION,
            "calibrated": self.passed,
            "p_value": self.p_value,
            "significance": SIGNIFICANCE,
            "rejected": self.rejected,
            "quantities": {
                name: {"p_value": p, "mean_rank": self.ranks[name].mean()}
                for name, p in self.p_values.items()
            },
            "ranked_draws": RANKED_DRAWS,
            "fits": self.fits.reset_index().to_dict("records"),
            "definition": self.definition,
        }


def summarise(definition: Record, outcomes: Mapping[int, Record | Failure]) -> SbcResult:
    rows, ranks, truth = {}, {}, {}
    for number, outcome in sorted(outcomes.items()):
        record = {} if isinstance(outcome, Failure) else outcome
        status, reason = status_of(outcome)
        figures = {**record.get("diagnostics", {}), "seconds": record.get("seconds")}
        rows[number] = {"status": status, "reason": reason} | {
            key: np.nan if figures.get(key) is None else figures[key]
            for key in (*DIAGNOSTICS, "seconds")
        }
        if status != FAILED:
            truth[number] = record["truth"]
            ranks[number] = {name: record["ranks"][name] for name in record["truth"]}
    fits, ranked, true = (
        pd.DataFrame.from_dict(table, "index").rename_axis("fit") for table in (rows, ranks, truth)
    )
    p_values = {name: p_value(column.to_numpy()) for name, column in ranked.items()}
    return SbcResult(definition, fits, ranked, true, pd.Series(p_values, dtype=float))
