"""What an evaluation costs in single fits, and whether it agrees with fresh fits.

    python scripts/validation/check_evaluation.py [--model rbc] [--from 1999Q1] [--fresh 3]

It runs `hcest evaluate`, and then `hcest estimate` on the samples of a few origins, the last among
them. Every command starts from an empty compile cache, and its cost is its CPU time. At those
origins it compares the parameters' means, the mean forecasts and the log scores, in units of the
two runs' Monte Carlo error. Exits with 1 if the cost is above 5 fits or if they disagree.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import hcest
from hcest.posterior.sample import Sample
from hcest.samplers.smc.updating import population_of
from hcest.studies.evaluation.padded import PaddedPosterior
from hcest.studies.evaluation.result import Evaluation
from hcest.studies.evaluation.scores import Predictive, score_forecast

MOST_FITS = 5
# The errors come from four groups of draws, and the differences are correlated, so their root mean
# square in standard errors is near 1.2 and varies widely.
LARGEST_RMS = 2.5


def cpu_seconds(out, *words):
    """Runs a command into the folder `out`, unless an earlier call has, and returns its cost."""
    record = out.with_suffix(".json")
    if not record.exists():
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        with tempfile.TemporaryDirectory() as cache:
            cold = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}
            command = [sys.executable, "-m", "hcest", *words, "--out", str(out)]
            if subprocess.run(command, env=cold).returncode not in (0, 3):
                sys.exit("The command failed.")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        record.write_text(json.dumps(sum(after[:2]) - sum(before[:2])))
    return json.loads(record.read_text())


def differences(evaluation, origin, fit):
    """For each kind of result, the evaluation's less the fresh fit's: in standard errors, and in
    the posterior's or the forecast's standard deviations, or in log points."""
    rows = evaluation.forecasts[evaluation.forecasts["origin"] == origin]
    actual = rows["actual"].to_numpy().reshape(rows["horizon"].max(), -1)
    posterior, population = fit.posterior, population_of(fit.positions)
    sample = Sample(posterior.observed, posterior.density.likelihood.trend_start, posterior.means)
    flat, weights = np.concatenate(population.position), population.weights
    moments = PaddedPosterior(posterior, posterior).forecast(sample, len(actual), flat)[:2]
    grouped = (x.reshape(*weights.shape, *x.shape[1:]) for x in moments)
    fresh = score_forecast(Predictive(weights, *grouped), actual)
    units = {"mean": (rows["upper"] - rows["lower"]) / 3.29, "log_score": 1.0}
    for key, unit in units.items():
        gap = rows[key] - fresh[key].ravel()
        yield key, gap / np.hypot(rows[f"{key}_se"], fresh[f"{key}_se"].ravel()), gap / unit
    own = evaluation.parameters[evaluation.parameters["origin"] == origin].set_index("parameter")
    table = fit.parameters().loc[own.index]
    gap, se = own["mean"] - table["mean"], table["sd"] / np.sqrt(table["ess_bulk"])
    yield "parameter", gap / np.hypot(own["mean_se"], se), gap / table["sd"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="rbc", help="a built-in name or a .mod file")
    parser.add_argument("--from", dest="start", default="1999Q1")
    parser.add_argument("--fresh", type=int, default=3, help="the number of fresh fits")
    parser.add_argument("--out", type=Path, default=Path("results/check-evaluation"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    cost = cpu_seconds(args.out / "evaluation", "evaluate", args.model, "--from", args.start)
    evaluation = Evaluation.load(args.out / "evaluation")
    labels, (definition,) = (
        evaluation.definition["origins"],
        evaluation.definition["models"].values(),
    )
    first, costs, found = definition["data"]["sample"].split(":")[0], [], []
    for place in np.linspace(0, len(labels) - 1, args.fresh + 1)[1:].astype(int):
        out, sample = args.out / f"fit-{labels[place]}", f"{first}:{labels[place]}"
        costs.append(cpu_seconds(out, "estimate", args.model, "--sample", sample, "--seed", "1"))
        origin = evaluation.origins["origin"][place]
        for kind, z, size in differences(evaluation, origin, hcest.load(out)):
            found.append(pd.DataFrame({"kind": kind, "z": z, "size": size.abs()}).dropna())

    effort = evaluation.origins[["fitted", "stages", "moves"]].sum()
    print(f"\n{len(labels)} origins: {effort.to_dict()}, {cost:.0f} CPU seconds.")
    if not costs:
        return
    ratio = cost / np.mean(costs)
    print(f"Single fits: {', '.join(f'{x:.0f}' for x in costs)} CPU seconds. Ratio {ratio:.2f}.\n")
    groups = pd.concat(found).groupby("kind")
    rms = groups["z"].agg(lambda z: np.sqrt(np.mean(z**2)))
    table = {"count": groups.size(), "rms in s.e.": rms, "largest gap": groups["size"].max()}
    print(pd.DataFrame(table).round(3))
    sys.exit(int(ratio > MOST_FITS or rms.max() > LARGEST_RMS))


if __name__ == "__main__":
    main()
