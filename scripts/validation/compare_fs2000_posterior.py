"""Estimates dynare-doc's fs2000.mod with Dynare's Metropolis sampler and with hcest's NUTS.

    python scripts/validation/compare_fs2000_posterior.py [--draws 30000] [--work DIR]

Dynare's run takes about half an hour, and is kept in the work folder.
"""

import argparse
import re
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from compare_with_dynare import DYNARE, EXAMPLES
from numpyro.diagnostics import effective_sample_size
from scipy.io import loadmat

import hcest

NAMES = ["stderr_e_a", "stderr_e_m", "alp", "bet", "gam", "mst", "rho", "psi", "del"]
BURN_IN = 0.1


def run_dynare(folder: Path, draws: int) -> tuple[np.ndarray, float]:
    """The kept draws by chain, and the modified harmonic mean."""
    log = folder / "output.txt"
    if not log.exists():
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(EXAMPLES / "fsdat_simul.m", folder)
        options = f"mh_replic={draws}, mh_drop={BURN_IN}, nodiagnostic, nograph, plot_priors=0"
        text = (EXAMPLES / "fs2000.mod").read_text(encoding="latin-1")
        (folder / "fs2000.mod").write_text(text.replace("mh_replic=2000", options))
        command = ["octave-cli", "--quiet", "--eval", f"addpath {DYNARE}; dynare fs2000 console"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if "Log data density is" not in done.stdout:
            raise SystemExit(f"Dynare failed:\n{done.stdout[-1000:]}{done.stderr[-1000:]}")
        log.write_text(done.stdout)
    chains = [
        np.vstack([loadmat(path)["x2"] for path in sorted(folder.glob(f"**/*_mh?_blck{k}.mat"))])
        for k in (1, 2)
    ]
    evidence = re.findall(r"Log data density is (-?[\d.]+\d)", log.read_text())[-1]
    return np.array(chains)[:, round(BURN_IN * draws) :], float(evidence)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=30_000, help="for each of Dynare's two chains")
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir()) / "hcest-dynare")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    theirs, evidence = run_dynare(arguments.work / f"fs2000-{arguments.draws}", arguments.draws)
    fit = hcest.estimate(hcest.build_posterior(EXAMPLES / "fs2000.mod"), draws=2000, seed=0)
    ours = np.stack([fit.idata.posterior[name].to_numpy() for name in NAMES], axis=-1)
    table = pd.DataFrame(index=NAMES)
    for name, draws in (("Dynare", theirs), ("hcest", ours)):
        table[name] = draws.mean(axis=(0, 1))
        table[f"{name} s.e."] = draws.std(axis=(0, 1)) / np.sqrt(effective_sample_size(draws))
    table["z"] = (table["hcest"] - table["Dynare"]) / np.hypot(*table.filter(like="s.e.").T.values)
    print(table.to_string(float_format="{:.4g}".format))
    print(f"\nDynare, modified harmonic mean: {evidence:.3f}")
    for method, estimate in fit.summary["log_marginal_likelihood"].items():
        print(f"hcest, {method}: {estimate['value']} (s.e. {estimate['se']})")


if __name__ == "__main__":
    main()
