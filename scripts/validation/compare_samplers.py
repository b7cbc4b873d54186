"""Runs each sampler on each model with its default settings, and checks the reference posteriors.

python scripts/validation/compare_samplers.py DATA [--models rbc hc] [--samplers nuts tarb smc]
DATA is the file on which tests/reference/posteriors.json was computed. Prints the table of
docs/samplers.md, and exits with 1 if a run fails to converge or to match.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REFERENCE = Path(__file__).resolve().parents[2] / "tests" / "reference" / "posteriors.json"
OWN_METHOD = {"nuts": "bridge", "tarb": "chib_jeliazkov", "smc": "smc"}
LARGEST_GAP_IN_SD = 0.25
LARGEST_EVIDENCE_GAP = 1.0
COLUMNS = (
    "Model", "Sampler", "Seconds", "CPU seconds", "Peak GB", "Worst ESS", "Worst ESS/s",
    "Largest gap (s.d.)", "Own evidence (s.e.)", "Bridge (s.e.)", "Reference", "Verdict",
)  # fmt: skip


def run(model, sampler, folder, options):
    """The run's summary, its seconds and its use of resources; compiling is included."""
    command = [sys.executable, "-m", "hcest", "estimate", model, "--sampler", sampler]
    command += ["--data", options.data, "--observables", options.observables]
    command += ["--seed", str(options.seed), "--out", str(folder)]
    began = time.monotonic()
    process = subprocess.Popen(command, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"Failed: {' '.join(command)}")
    return json.loads((folder / "summary.json").read_text()), time.monotonic() - began, usage


def shown(estimate):
    return (
        "none" if estimate["value"] is None else f"{estimate['value']:.2f} ({estimate['se']:.2f})"
    )


def judge(summary, own, reference):
    """The largest gap between means in posterior standard deviations, and what falls short."""
    gap, name = max(
        (abs(summary["parameters"][name]["mean"] - moments["mean"]) / moments["sd"], name)
        for name, moments in reference["parameters"].items()
        if name in summary["parameters"]
    )
    faults = [] if summary["converged"] else ["not converged"]
    if gap > LARGEST_GAP_IN_SD:
        faults.append(f"{name} differs")
    expected = reference["log_marginal_likelihood"]
    if own["value"] is None or abs(own["value"] - expected) > LARGEST_EVIDENCE_GAP:
        faults.append("evidence differs")
    return gap, faults


def compare(options, out):
    references = {(r["model"], r["observables"]): r for r in json.loads(REFERENCE.read_text())}
    print(f"| {' | '.join(COLUMNS)} |\n|---|---|{'--:|' * (len(COLUMNS) - 3)}---|", flush=True)
    passed = True
    for model in options.models:
        reference = references[model, options.observables]
        for sampler in options.samplers:
            summary, seconds, usage = run(model, sampler, out / f"{model}-{sampler}", options)
            evidence = summary["log_marginal_likelihood"]
            gap, faults = judge(summary, evidence[OWN_METHOD[sampler]], reference)
            ess = min(row["ess_bulk"] for row in summary["parameters"].values())
            peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
            cells = (
                f"{model.upper()} | `{sampler}` | {seconds:.0f} "
                f"| {usage.ru_utime + usage.ru_stime:.0f} | {peak:.1f} | {ess:.0f} "
                f"| {ess / seconds:.1f} | {gap:.2f} | {shown(evidence[OWN_METHOD[sampler]])} "
                f"| {shown(evidence['bridge'])} | {reference['log_marginal_likelihood']:.2f}"
            )
            print(f"| {cells} | {', '.join(faults) or 'matches'} |", flush=True)
            passed &= not faults
    return 0 if passed else 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--models", nargs="+", choices=["rbc", "hc"], default=["rbc", "hc"])
    parser.add_argument("--samplers", nargs="+", choices=OWN_METHOD, default=list(OWN_METHOD))
    parser.add_argument(
        "--observables", choices=["per_capital", "per_trend"], default="per_capital"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="keep the run folders here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        return compare(options, options.out or Path(scratch))


if __name__ == "__main__":
    sys.exit(main())
