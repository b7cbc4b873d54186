"""Runs .mod files through Dynare and hcest, and prints the largest differences.

    python scripts/validation/compare_with_dynare.py [--work DIR] [--record JSON]
        [FILE.mod[:NAME=VALUE]...]

Without files it takes the examples of Debian's dynare-doc, and the project's own. It needs Octave
and Dynare. Dynare's results are kept in the work folder, and used again while the file is the same.
Dynare reads each file as it is; only `stoch_simul` and `estimation` are replaced, by functions
that solve to first order, or evaluate the posterior at two points, and write down the result.
"""

import argparse
import hashlib
import json
import math
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

from hcest.analysis.solved import solve
from hcest.data import read_table
from hcest.loading import load_model
from hcest.models.model import Model
from hcest.posterior.observed import checked_likelihood
from hcest.posterior.sample import read_sample

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = Path("/usr/share/doc/dynare/examples")
DYNARE = Path("/usr/lib/dynare/matlab")
OWN = ROOT / "tests/dynare/files"
NAMES = "example1 example2 example3 fs2000 fs2000_nonstationary bkk agtrend Gali_2015 NK_baseline"
OWN_CASES = [
    str(OWN / "timing.mod"),
    str(OWN / "trends.mod"),
    str(OWN / "calibrated.mod"),
    str(OWN / "matrices.mod"),
    *(f"{OWN}/estimated.mod:CASE={case}" for case in range(1, 10)),
    *(f"{OWN}/carried.mod:CASE={case}" for case in range(1, 9)),
]
DEFAULT_CASES = [
    *(str(EXAMPLES / f"{name}.mod") for name in NAMES.split()),
    *OWN_CASES,
    str(ROOT / "scripts/models/medium_scale.mod"),
]
HORIZON = 20
TOLERANCES = {"steady state": 1e-7, "IRFs": 1e-7, "log-likelihood": 1e-6, "log prior": 1e-6}

OCTAVE = {
    "record_solution": f"""function record_solution(M, options, oo)
  options.order = 1; options.qz_criterium = 1 + 1e-6; options.k_order_solver = false;
  if ~options.steadystate_flag, options.solve_tolf = 1e-13; options.solve_tolx = 1e-13; end
  oo.dr = set_state_space(oo.dr, M, options);
  [dr, info, M] = resol(0, M, options, oo);
  if info(1), error('resol failed with code %d', info(1)); end
  n = M.orig_endo_nbr; active = find(diag(M.Sigma_e) > 0);
  factor = zeros(M.exo_nbr); factor(active, active) = chol(M.Sigma_e(active, active))';
  out.variables = M.endo_names(1:n); out.steady_state = dr.ys(1:n);
  for j = active'
    x = dr.ghu*factor(:, j); paths = zeros(M.endo_nbr, {HORIZON});
    for t = 1:{HORIZON}
      paths(dr.order_var, t) = x; x = dr.ghx*x(M.nstatic + (1:M.nspred));
    end
    out.irf.(M.exo_names{{j}}) = paths(1:n, :);
  end
  write_json('solution.json', out);
end""",
    "write_json": """function write_json(name, out)
  file = fopen(name, 'w'); fputs(file, jsonencode(out)); fclose(file);
end""",
    "stoch_simul": """function [info, oo, options, M] = stoch_simul(M, options, oo, names)
  record_solution(M, options, oo); info = 0;
end""",
    "dynare_estimation": """function recursive = dynare_estimation(names, varargin)
  global M_ options_ oo_ estim_params_ bayestopt_ dataset_ dataset_info
  recursive = {}; in_levels = options_; in_levels.loglinear = false;
  record_solution(M_, in_levels, oo_);
  options_.plot_priors = 0; options_.mode_file = ''; options_.riccati_tol = 0; options_.order = 1;
  [dataset_, dataset_info, x, ~, M_, options_, oo_, estim_params_, bayestopt_, bounds] = ...
    dynare_estimation_init(names, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
  options_.prior_restrictions.status = 0; b = bayestopt_;
  out.names = b.name; out.stderr_count = estim_params_.nvx + estim_params_.nvn;
  for k = 1:2
    prior = priordens(x, b.pshape, b.p6, b.p7, b.p3, b.p4, 1);
    [cost, info] = dsge_likelihood(x, dataset_, dataset_info, options_, M_, estim_params_, b, ...
                                   bounds, oo_);
    if info(1), error('dsge_likelihood failed with code %d', info(1)); end
    out.points{k} = struct('values', {num2cell(x)}, 'log_prior', prior, ...
                           'log_likelihood', -cost - prior);
    x = x + 0.02*sin(1:numel(x))'.*min([abs(x), x - bounds.lb, bounds.ub - x], [], 2);
  end
  write_json('estimation.json', out);
end""",
}


def prepare(path: Path, folder: Path) -> None:
    shutil.copytree(path.parent, folder, ignore=shutil.ignore_patterns("*.json", "__pycache__"))
    if path.stem == "medium_scale":
        # Dynare reads CSV only with a further package of Octave's.
        table = read_table(folder / "medium_scale_data.csv")
        lists = "".join(f"{name} = [{'; '.join(map(str, table[name]))}];\n" for name in table)
        (folder / "medium_scale_data.m").write_text(lists)
        (folder / path.name).write_text(path.read_text().replace(".csv", ".m"))
    if path.stem == "Gali_2015":
        # This example plots the draws of runs that are not made here, and simulates its data.
        text = path.read_text(encoding="latin-1")
        plotting = r"(?m)^.*(PC_slope|density|figure|subplot|title\(|datatomfile).*$"
        (folder / path.name).write_text(re.sub(plotting, "", text), encoding="latin-1")
        data = np.random.default_rng(0).normal(0, 0.003, 100).round(6)
        (folder / "sim_data.m").write_text(f"yhat = [{'; '.join(map(str, data))}];\n")
    (folder / "recording").mkdir()
    for name, code in OCTAVE.items():
        (folder / "recording" / f"{name}.m").write_text(code + "\n")


def run_dynare(path: Path, defines: dict[str, str], work: Path) -> tuple[Path, dict]:
    """The copy of the file that Dynare ran, and what it found."""
    key = hashlib.sha256(path.read_bytes() + repr((defines, OCTAVE)).encode()).hexdigest()[:10]
    folder = work / f"{path.stem}-{key}"
    if not (folder / "finished").exists():
        shutil.rmtree(folder, ignore_errors=True)
        prepare(path, folder)
        flags = [f"-D{name}={value}" for name, value in defines.items()]
        driver = f"warning off; save_default_options('-mat'); addpath {DYNARE}; dynare_config; "
        driver += f"addpath recording; {path.stem}.driver"
        for command in (
            ["dynare-preprocessor", path.name, "nolog", *flags],
            ["octave-cli", "--quiet", "--eval", driver],
        ):
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
            # Octave may fail to save Dynare's results after the last command, which is harmless.
            if done.returncode and "Total computing time" not in done.stdout:
                sys.exit(f"Dynare failed on {path}:\n{done.stdout[-1500:]}{done.stderr[-1500:]}")
        (folder / "finished").touch()
    parts = (folder / "solution.json", folder / "estimation.json")
    return folder / path.name, {p.stem: json.loads(p.read_text()) for p in parts if p.exists()}


def solution_differences(model: Model, theirs: dict) -> dict[str, float]:
    """Steady states and responses differ relative to their size, where that is above one."""
    solved, variables = solve(model), theirs["variables"]
    steady = solved.steady_state[variables].to_numpy()
    irf = solved.irf(HORIZON).sel(variable=variables, shock=list(theirs["irf"])).to_numpy()

    def gap(ours: np.ndarray, other: object) -> float:
        return float(np.max(np.abs(ours - other) / np.maximum(np.abs(ours), 1)))

    return {
        "steady state": gap(steady, theirs["steady_state"]),
        "IRFs": gap(irf, list(theirs["irf"].values())),
    }


def estimation_differences(model: Model, estimation: dict) -> dict[str, float]:
    _, observables = model.observables_named(None)
    sample = read_sample(model, observables)
    likelihood = checked_likelihood(model, observables, sample, None)
    if roots := likelihood.unit_roots:
        # Dynare measures a diffuse start in the lagged variables, and hcest in the series.
        likelihood = replace(likelihood, unit_roots=roots._replace(in_lagged_variables=True))
    evaluate = jax.jit(likelihood.evaluate)
    names = [re.sub(r",? ", "_", name) for name in estimation["names"]]
    for i, name in enumerate(names):
        if i < estimation["stderr_count"]:
            names[i] = f"stderr_{name}"
        elif name not in model.parameters:
            names[i] = "_".join(["corr", *reversed(name.split("_")[1:])])
    gaps = []
    for point in estimation["points"]:
        values = dict(zip(names, map(float, point["values"]), strict=True))
        log_likelihood = float(evaluate(values, {}, sample.observed.to_numpy())[0])
        # Dynare does not rescale a prior that its bounds truncate.
        log_prior = sum(
            float(prior.log_density(values[name])) + math.log(prior.mass)
            for name, prior in model.priors.items()
        )
        gaps.append([log_likelihood - point["log_likelihood"], log_prior - point["log_prior"]])
    return dict(zip(("log-likelihood", "log prior"), np.abs(gaps).max(0), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=DEFAULT_CASES)
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir()) / "hcest-dynare")
    parser.add_argument("--record", type=Path, help="save Dynare's results for the tests' files")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    recorded, agree = {}, True
    print(f"{'':32}" + "".join(f"{name:>16}" for name in TOLERANCES))
    for case in OWN_CASES if arguments.record else arguments.cases:
        file, *settings = case.split(":")
        defines = dict(setting.split("=", 1) for setting in settings)
        copy, dynare = run_dynare(Path(file), defines, arguments.work)
        model, recorded[Path(case).name] = load_model(copy, defines), dynare
        found = solution_differences(model, dynare["solution"])
        if "estimation" in dynare:
            found |= estimation_differences(model, dynare["estimation"])
        within = all(found[name] <= TOLERANCES[name] for name in found)
        cells = "".join(f"{difference:16.1e}" for difference in found.values())
        print(f"{Path(case).name:32}{cells}{'' if within else '  DIFFERENT'}", flush=True)
        agree &= within
    if arguments.record:
        arguments.record.write_text(json.dumps(recorded, separators=(",", ":")) + "\n")
    sys.exit(not agree)


if __name__ == "__main__":
    main()
