"""Does each sampler converge on the four flagship fits, whatever the seed?

    python scripts/validation/check_seeds.py [--samplers tarb smc] [--seeds 11 12 13 14 15]

It prints the worst of the seeds, as in docs/samplers.md, and exits with 1 if any fit has not
converged. Run again, it does only the fits that are missing.
"""

import argparse
import sys
from itertools import product
from pathlib import Path

import pandas as pd

import hcest
from hcest.backend import configure_process

FITS = list(product(("rbc", "hc"), ("per_capital", "per_trend")))
OWN_METHOD = {"nuts": "bridge", "tarb": "chib_jeliazkov", "smc": "smc"}


def figures(model, observables, sampler, seed, out):
    folder = out / f"{model}-{observables}-{sampler}-{seed}"
    if (folder / "summary.json").exists():
        fit = hcest.load(folder)
    else:
        posterior = hcest.build_posterior(model, observables=observables)
        fit = hcest.estimate(posterior, sampler, seed=seed, out=folder, resume=folder.exists())
    diagnostics, bridge = fit.summary["diagnostics"], fit.evidence().loc["bridge"]
    return {
        "fit": f"{model.upper()} | `{observables}` | `{sampler}`",
        "converged": fit.converged,
        "draws": fit.summary["draws"],
        "ess": min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"]),
        "r_hat": diagnostics["max_r_hat"],
        "evidence": bridge["value"],
        "se": bridge["se"],
        "own": fit.evidence().loc[OWN_METHOD[sampler], "value"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samplers", nargs="+", default=["tarb", "smc"])
    parser.add_argument("--seeds", nargs="+", type=int, default=list(range(11, 16)))
    parser.add_argument("--out", type=Path, default=Path("results/check-seeds"))
    asked = parser.parse_args()
    configure_process()
    jobs = product(asked.seeds, asked.samplers, FITS)
    table = pd.DataFrame(figures(*fit, name, seed, asked.out) for seed, name, fit in jobs)
    print(
        "| Model | Data | Sampler | Converged | Most draws | Least ESS | Largest R-hat "
        "| Bridge | Its largest s.e. | Own evidence |\n|---|---|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    for fit, rows in table.groupby("fit", sort=False):
        print(
            f"| {fit} | {rows.converged.sum()} of {len(rows)} | {rows.draws.max():,} "
            f"| {rows.ess.min():,.0f} | {rows.r_hat.max():.3f} "
            f"| {rows.evidence.min():.2f} to {rows.evidence.max():.2f} | {rows.se.max():.2f} "
            f"| {rows.own.min():.2f} to {rows.own.max():.2f} |"
        )
    return int(not table.converged.all())


if __name__ == "__main__":
    sys.exit(main())
