"""Compares the fits of HC and RBC by `hcest replicate` with those of a second implementation.

    hcest replicate --data DATA --out FOLDER && python scripts/validation/check_reference.py FOLDER

DATA is the file on which tests/reference/posteriors.json was computed. Exits with 1 unless every
fit has converged, with means within 0.2 posterior s.d. and evidence within 0.5.
"""

import json
import sys
from pathlib import Path

from compare_samplers import REFERENCE

LARGEST_GAP_IN_SD = 0.2
LARGEST_EVIDENCE_GAP = 0.5


def main():
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print("| Fit | R-hat | ESS | Divergent | Gap | Evidence (s.e.) | Reference |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    passed = True
    for reference in json.loads(REFERENCE.read_text()):
        name = f"{reference['model']}-{reference['observables']}"
        summary = json.loads((Path(sys.argv[1]) / name / "summary.json").read_text())
        ours = summary["parameters"] | {"log_likelihood": summary["log_likelihood"]}
        gap = max(
            abs(ours[key]["mean"] - moments["mean"]) / moments["sd"]
            for key, moments in reference["parameters"].items()
        )
        worst, bridge = summary["diagnostics"], summary["log_marginal_likelihood"]["bridge"]
        print(
            f"| `{name}` | {worst['max_r_hat']:.3f} "
            f"| {min(worst['min_ess_bulk'], worst['min_ess_tail']):.0f} "
            f"| {worst['divergences'] / worst['sampled_draws']:.2%} | {gap:.2f} "
            f"| {bridge['value']:.2f} ({bridge['se']:.2f}) "
            f"| {reference['log_marginal_likelihood']} |"
        )
        off = abs(bridge["value"] - reference["log_marginal_likelihood"])
        passed &= summary["converged"] and gap <= LARGEST_GAP_IN_SD and off <= LARGEST_EVIDENCE_GAP
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
