"""hcest against gEconpy on the Smets-Wouters model, on one core.

    python -m scripts.benchmarks.against_geconpy PYTHON

PYTHON is that of an environment with gEconpy, which needs Python 3.12. The model is
medium_scale.mod, rewritten here as a GCN file. Both sides start from an empty compile cache, and
the run stops unless their log-likelihoods agree.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODEL = Path(__file__).resolve().parents[1] / "models" / "medium_scale.mod"
ROUNDS, CALLS = 9, 20


def milliseconds(work):
    """The median CPU time of a call."""
    times = []
    for _ in range(ROUNDS):
        began = time.process_time()
        for _ in range(CALLS):
            work()
        times.append(1e3 * (time.process_time() - began) / CALLS)
    return sorted(times)[ROUNDS // 2]


def as_gcn(model, series):
    """The file's text, and the equation of each observed series. Every name gets a prefix, since
    SymPy has its own meaning for some, such as gamma and pi."""
    from hcest.dynare.macros.directives import expand

    text = "\n".join(line.text for line in expand(MODEL, {}))
    block = re.sub(r"\[name=.*?\]", "", re.search(r"(?s)model\(linear\);(.*?)end;", text)[1])
    block = block.replace("diff(y - y_f)", "(y - y_f - y(-1) + y_f(-1))")
    # A shock cannot have a lag there, so a variable carries it.
    carriers = {f"last_{shock}": shock for shock in re.findall(r"(eta_\w)\(-1\)", block)}
    block = re.sub(r"(eta_\w\(-1\))", r"last_\1", block)
    block += "".join(f"{name} = {shock};" for name, shock in carriers.items())
    variables = [name for name in (*model.shown_variables, *carriers) if name not in series]

    def rewritten(match):
        name, shift = match[1], int(match[2] or 0)
        if name not in (*variables, *model.shocks):
            return f"x_{name}"
        return f"E[][x_{name}[1]]" if shift > 0 else f"x_{name}[{shift or ''}]"

    lines = [
        " ".join(re.sub(r"\b([A-Za-z]\w*)(?:\(([+-]1)\))?", rewritten, line).split())
        for line in block.split(";")[:-1]
    ]
    derived = [line.removeprefix("# ") for line in lines if line.startswith("#")]
    sides = [line.split(" = ") for line in lines if not line.startswith("#")]
    observed = {left[2:]: right for left, right in sides if left[2:] in series}
    values = {n: v for n, v in model.parameters.items() if not n.startswith("stderr")}
    parts = {
        "identities": [f"{left} = {right}" for left, right in sides if left[2:] not in series],
        "shocks": [", ".join(f"x_{shock}[]" for shock in model.shocks)],
        "calibration": [*(f"x_{name} = {value}" for name, value in values.items()), *derived],
    }
    # Its observation equations take only the parameters that are not derived from others.
    for name, formula in (line.split(" = ") for line in reversed(derived)):
        observed = {key: re.sub(rf"\b{name}\b", f"({formula})", x) for key, x in observed.items()}

    def braced(name, entries):
        return f"{name} {{\n" + "".join(f"{entry};\n" for entry in entries) + "}"

    at_rest = braced("identities", (f"x_{name}[ss] = 0" for name in variables))
    blocks = [
        braced("options", ["linear = True"]),
        braced("block STEADY_STATE", [at_rest]),
        braced("block MODEL", (braced(*part) for part in parts.items())),
    ]
    return ";\n".join(blocks) + ";\n", observed


def time_geconpy(folder):
    """This runs in gEconpy's environment."""
    import gEconpy
    import pandas as pd
    import pymc

    given, began = json.loads((folder / "given.json").read_text()), time.process_time()
    space = gEconpy.statespace_from_gcn(
        folder / "model.gcn", verbose=False, on_unused_parameters="ignore", cov_jitter=0.0
    )
    fixed = [each.name for each in space.input_parameters if each.name not in given["values"]]
    space.configure(
        list(given["observed"]),
        observation_equations=given["observed"],
        constant_params=fixed,
        solver="cycle_reduction",
        tol=1e-10,
        verbose=False,
    )
    with pymc.Model(coords=space.coords) as model:
        for name in space.param_names:
            pymc.Flat(name)
        space.build_statespace_graph(pd.DataFrame(given["data"]), add_norm_check=False)
    point = {name: given["values"][name] for name in space.param_names}
    with_gradient = model.logp_dlogp_function(ravel_inputs=True)
    with_gradient.set_extra_values({})
    vector = pd.Series(point)[[each.name for each in model.continuous_value_vars]].to_numpy()
    with_gradient(vector)
    compiling, value = time.process_time() - began, model.compile_logp()
    found = {
        "log_likelihood": float(value(point)),
        "value": milliseconds(lambda: value(point)),
        "gradient": milliseconds(lambda: with_gradient(vector)),
        "compiling": compiling,
    }
    (folder / "found.json").write_text(json.dumps(found))


def main(python, folder):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder / "hcest")
    os.environ["PYTENSOR_FLAGS"] = f"linker=numba,base_compiledir={folder / 'pytensor'}"
    from hcest.backend import configure_process

    configure_process()
    import numpy as np

    from hcest import build_posterior

    began = time.process_time()
    ours = build_posterior(MODEL, presample=0)
    values = {name: ours.model.parameters[name] for name in ours.model.priors}
    position, with_gradient = ours.unconstrain(values), ours.target.compiled()
    with_gradient(position)
    compiling = time.process_time() - began

    text, observed = as_gcn(ours.model, list(ours.observed))
    (folder / "model.gcn").write_text(text)
    named = {f"x_{name}".replace("x_stderr_", "sigma_x_"): x for name, x in values.items()}
    given = {"observed": observed, "values": named, "data": ours.observed.to_dict("list")}
    (folder / "given.json").write_text(json.dumps(given))
    subprocess.run([python, "-P", __file__, "--inside", folder], check=True)
    theirs = json.loads((folder / "found.json").read_text())

    found = ours.log_likelihood_at(values)
    if not abs(found - theirs["log_likelihood"]) < 1e-4:
        sys.exit(f"The log-likelihoods differ: {found} in hcest and {theirs['log_likelihood']}.")
    ours.log_density(position)
    rows = {
        "Log posterior": ("value", milliseconds(lambda: np.asarray(ours.log_density(position)))),
        "With its gradient": ("gradient", milliseconds(lambda: with_gradient(position))),
        "Reading the model and compiling that gradient": ("compiling", compiling),
    }
    print(f"Both give {found:.4f} on {len(ours.observed)} quarters.\n")
    print("| Work | hcest | gEconpy | Ratio |\n|---|--:|--:|--:|")
    for title, (key, own) in rows.items():
        form = "{:.0f} s" if key == "compiling" else "{:.2f} ms"
        cells = title, form.format(own), form.format(theirs[key]), f"{theirs[key] / own:.1f}"
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    if len(sys.argv) == 3 and sys.argv[1] == "--inside":
        time_geconpy(Path(sys.argv[2]))
    elif len(sys.argv) == 2:
        with tempfile.TemporaryDirectory() as scratch:
            main(sys.argv[1], Path(scratch))
    else:
        sys.exit(__doc__)
