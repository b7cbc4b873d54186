"""Checks reported standard errors against the real spread over seeds, on targets of known evidence.

Usage: python scripts/validation/check_evidence_errors.py [SEEDS]
Prints a Markdown table, and exits with 1 if a sound estimator's errors are off by a factor of 2.
"""

import runpy
import sys
from pathlib import Path

import numpy as np

from hcest.evidence.agreement import SOUND_METHODS
from hcest.evidence.bridge import bridge
from hcest.evidence.chib_jeliazkov import chib_jeliazkov
from hcest.evidence.geweke import geweke
from hcest.evidence.smc import smc_evidence
from hcest.samplers.smc import Smc
from hcest.samplers.steps import StepRunner
from hcest.samplers.tarb import Tarb

TARGETS = Path(__file__).resolve().parents[2] / "tests" / "samplers" / "known_targets.py"
METHODS = (*SOUND_METHODS, "geweke")


def estimates(target, seed):
    runner = StepRunner()
    draws = Tarb(warmup=200).start(target, 2, None, seed, runner).advance_to(500)
    chains = target, draws["position"], draws["lp"]
    return {
        "bridge": bridge(*chains, np.random.default_rng(seed)),
        "smc": smc_evidence(Smc().start(target, 4, 128, seed, runner).tempering),
        "chib_jeliazkov": chib_jeliazkov(*chains, seed, runner, draws=150, block_size=2),
        "geweke": geweke(*chains),
    }


def main(seeds):
    print("| Target | Method | Mean error | Real spread | Reported s.e. | Ratio | Warned |")
    print("|---|---|--:|--:|--:|--:|--:|")
    honest = True
    for name, build in runpy.run_path(str(TARGETS))["KNOWN"].items():
        known = build()
        runs = [estimates(known.target, seed) for seed in range(seeds)]
        for method in METHODS:
            results = [run[method] for run in runs if run[method].value is not None]
            errors = np.array([result.value - known.log_evidence for result in results])
            spread = errors.std(ddof=1)
            reported = np.sqrt(np.mean([result.se**2 for result in results]))
            warned = sum(run[method].warning is not None for run in runs)
            if method in SOUND_METHODS:
                honest &= len(results) == seeds and 0.5 < reported / spread < 2
            print(
                f"| {name.replace('_', ' ')} | `{method}` | {errors.mean():+.3f} | {spread:.3f} "
                f"| {reported:.3f} | {reported / spread:.2f} | {warned} |",
                flush=True,
            )
    return 0 if honest else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 20))
