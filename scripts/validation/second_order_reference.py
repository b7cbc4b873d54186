"""Writes tests/reference/second_order.json from Dynare's second-order solutions.

python scripts/validation/second_order_reference.py HC.mod DYNARE_EXAMPLES/example1.mod

Needs Octave and Dynare. Each file's own `stoch_simul` is replaced. Coefficients are stored by name,
on standard normal shocks, with a pruned path for the shocks sin(1), sin(2), ...
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.io

PERIODS = 12
COMMANDS = f"""
stoch_simul(order=2, pruning, irf=0, nograph, noprint);
factor = chol(M_.Sigma_e, 'lower');
draws = reshape(sin(1:{PERIODS} * M_.exo_nbr), M_.exo_nbr, {PERIODS});
paths = simult_(M_, options_, oo_.dr.ys, oo_.dr, (factor * draws)', 2);
dr = oo_.dr; names = M_.endo_names; shocks = M_.exo_names; means = oo_.mean;
states = dr.order_var(M_.nstatic + (1:M_.nspred)); release = dynare_version();
save('-v7', 'out.mat', 'dr', 'names', 'shocks', 'means', 'states', 'factor', 'paths', 'release');
"""


def reference(path: Path) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        text = re.sub(r"^stoch_simul[^;]*;", "", path.read_text(encoding="latin-1"), flags=re.M)
        Path(folder, "model_file.mod").write_text(text + COMMANDS, encoding="latin-1")
        command = ["octave", "--no-gui", "--quiet", "--eval", "dynare model_file nolog"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        out = scipy.io.loadmat(Path(folder, "out.mat"), simplify_cells=True)
    dr, names, F = out["dr"], list(out["names"]), out["factor"]
    n, m, k = len(names), len(out["states"]), len(F)
    cross = dr["ghxu"].reshape(n, m, k) @ F
    second = np.block(
        [
            [dr["ghxx"].reshape(n, m, m), cross],
            [cross.transpose(0, 2, 1), F.T @ dr["ghuu"].reshape(n, k, k) @ F],
        ]
    )
    rows = np.argsort(dr["order_var"])
    return {
        "dynare": out["release"],
        "variables": names,
        "states": [f"{names[int(j) - 1]}(-1)" for j in out["states"]] + list(out["shocks"]),
        "steady_state": dr["ys"].tolist(),
        "first": np.hstack([dr["ghx"], dr["ghu"] @ F])[rows].tolist(),
        "second": second[rows].tolist(),
        "risk": dr["ghs2"][rows].tolist(),
        "mean": [None if np.isnan(mean) else mean for mean in out["means"]],
        "pruned_path": out["paths"][:, 1:].tolist(),
    }


if __name__ == "__main__":
    figures = {Path(name).stem: reference(Path(name)) for name in sys.argv[1:]}
    target = Path(__file__).resolve().parents[2] / "tests/reference/second_order.json"
    target.write_text(json.dumps(figures) + "\n")
