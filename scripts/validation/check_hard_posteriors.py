"""Do the default settings converge on awkward posteriors, and weigh their modes rightly?

    python scripts/validation/check_hard_posteriors.py [JOB...] [--smets-wouters FILE] [--modes]

Each job, and the plain fit of its model, is a process with an empty compile cache. `--modes` adds a
long SMC run of HC with small shocks. It prints the tables of docs/samplers.md, and exits with 1 if
a job has not converged, takes over 5 plain fits, or differs from SMC. Run again, it resumes.
"""

import argparse
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from hcest.backend import configure_process

ROOT = Path(__file__).resolve().parents[2]
# By name: the row's title, and the plain fit.
JOBS = {
    "wall": ("Against the edge of determinacy", "wall-far"),
    "hc-wide-box": ("HC in the wide box", "hc"),
    "hc-small-shocks": ("HC with small shocks", "hc"),
    "hc-var1": ("HC with VAR(1) errors", "hc"),
    "rbc-var1": ("RBC with VAR(1) errors", "rbc"),
    "sw-diffuse": ("Smets-Wouters under the diffuse prior", "sw"),
}
MOST_PLAIN_FITS = 5
SEED = 1
SMC_GROUPS, SMC_PARTICLES = 8, 512
# The density of sigma_b is lowest here, between its two modes.
VALLEY = 0.004
MOST_STANDARD_ERRORS = 3


def diffuse_priors(model):
    """Herbst and Schorfheide's (2014): beta priors become uniform, and normal and gamma priors
    three times as wide."""
    import numpy as np

    from hcest import priors

    changed = {}
    for name, prior in model.priors.items():
        values = prior.quantile((np.arange(20_000) + 0.5) / 20_000)
        if prior.family == "beta":
            changed[name] = priors.uniform(0, 1)
        elif prior.family in ("normal", "gamma"):
            mean, sd = float(f"{values.mean():.3g}"), float(f"{values.std():.2g}")
            changed[name] = getattr(priors, prior.family)(mean, 3 * sd)
    return changed


def posterior_of(job, data):
    import hcest
    from hcest.data import ReadOptions
    from hcest.papers.malley_woitek.sensitivity import varied
    from hcest.papers.smets_wouters import observed, variants
    from hcest.runs.config import Config

    model, _, variant = job.partition("-")
    if model == "wall":
        far = {"phi": hcest.priors.normal(3, 0.05)} if variant else None
        return hcest.build_posterior(ROOT / "tests/cases/wall.mod", priors=far)
    if model == "sw":
        series = observed.read_observed(data, ReadOptions(), None)
        plain = variants.posterior_of("authors-code", series, data)
        priors = diffuse_priors(plain.model) if variant else None
        return hcest.build_posterior(plain.model, series, priors=priors)
    if not variant:
        return hcest.build_posterior(model)
    config = varied(Config(), variant)
    return hcest.build_posterior(model, priors=config.priors, **config.options)


def fit(job, data, folder, options):
    configure_process()
    import hcest

    # A resumed run's time would be only that of its last part.
    if not (resume := folder.exists() and "sampler" in options):
        shutil.rmtree(folder, ignore_errors=True)
    hcest.estimate(posterior_of(job, data), seed=SEED, out=folder, resume=resume, **options)
    folder.with_suffix(".seconds").write_text(str(time.process_time()))


def fitted(job, asked, name=None, **options):
    """The fit and its CPU seconds."""
    import hcest

    folder = asked.out / (name or job)
    if not folder.with_suffix(".seconds").exists():
        with tempfile.TemporaryDirectory() as cache:
            arguments = job, asked.smets_wouters, folder, options
            process = multiprocessing.get_context("spawn").Process(target=fit, args=arguments)
            with patch.dict(os.environ, JAX_COMPILATION_CACHE_DIR=cache):
                process.start()
            process.join()
        if process.exitcode:
            sys.exit(f"The fit in {folder} failed.")
    return hcest.load(folder), float(folder.with_suffix(".seconds").read_text())


def compare_costs(asked):
    print("| Job | Converged | Draws a chain | CPU seconds | Plain fits | Edge named |")
    print("|---|---|--:|--:|--:|---|")
    passed = True
    for job in asked.jobs:
        title, plain = JOBS[job]
        (found, seconds), (_, usual) = fitted(job, asked), fitted(plain, asked)
        passed &= found.converged and seconds <= MOST_PLAIN_FITS * usual
        print(
            f"| {title} | {'yes' if found.converged else 'NO'} | {found.summary['draws']:,} "
            f"| {seconds:.0f} | {seconds / usual:.1f} "
            f"| {'yes' if found.summary.get('edges') else 'no'} |",
            flush=True,
        )
    return passed


def compare_modes(asked):
    import arviz
    import numpy as np

    job, rows = "hc-small-shocks", []
    long = {"sampler": "smc", "chains": SMC_GROUPS, "draws": SMC_PARTICLES}
    print("\n| Sampler | Converged | Weight of the lower mode (s.e.) | Bridge (s.e.) |")
    print("|---|---|--:|--:|")
    for found, _ in (fitted(job, asked), fitted(job, asked, f"{job}-smc", **long)):
        lower = (found.idata["posterior"]["sigma_b"].values < VALLEY).astype(float)
        between = lower.mean(axis=1).std(ddof=1) / np.sqrt(len(lower))
        se, bridge = max(float(arviz.mcse(lower)), between), found.evidence().loc["bridge"]
        rows.append((lower.mean(), se, found.converged))
        print(
            f"| `{found.summary['sampler']}` | {'yes' if found.converged else 'NO'} "
            f"| {lower.mean():.3f} ({se:.3f}) | {bridge['value']:.2f} ({bridge['se']:.2f}) |"
        )
    weights, errors, converged = np.transpose(rows)
    return converged.all() and np.ptp(weights) < MOST_STANDARD_ERRORS * np.hypot(*errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}; by default all")
    parser.add_argument("--smets-wouters", type=Path, metavar="FILE", help="the authors' data")
    parser.add_argument("--modes", action="store_true", help="compare with a long SMC run")
    parser.add_argument("--out", type=Path, default=Path("results/check-hard-posteriors"))
    asked = parser.parse_args()
    asked.jobs = asked.jobs or [job for job in JOBS if asked.smets_wouters or job != "sw-diffuse"]
    if unknown := set(asked.jobs) - set(JOBS):
        parser.error(f"there is no job {', '.join(sorted(unknown))}")
    if "sw-diffuse" in asked.jobs and not asked.smets_wouters:
        parser.error("sw-diffuse needs --smets-wouters, with the path of the authors' data")
    asked.out.mkdir(parents=True, exist_ok=True)
    return int(not all([compare_costs(asked), not asked.modes or compare_modes(asked)]))


if __name__ == "__main__":
    sys.exit(main())
