"""Simulation-based calibration of RBC and HC with VECM errors, and of RBC with a fault put in.

Usage: python scripts/validation/check_sbc.py [rbc] [hc] [fault] [--workers N] [--out DIR] ...
Run again, it does only the fits that are missing. Prints a Markdown table, and exits with 1 unless
RBC and HC are calibrated under the default priors and settings, with 95% of their fits converged,
and the fault is caught.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from hcest.backend import configure_process

configure_process()

from scipy.stats import norm  # noqa: E402

from hcest.errors import InputError  # noqa: E402
from hcest.loading import load_model  # noqa: E402
from hcest.posterior.structural import StructuralPrior  # noqa: E402
from hcest.runs.config import Config  # noqa: E402
from hcest.studies.cluster.settings import Cluster  # noqa: E402
from hcest.studies.fits import FAILED, NOT_CONVERGED  # noqa: E402
from hcest.studies.sbc import run as sbc  # noqa: E402
from hcest.studies.sbc.fit import run_job  # noqa: E402

FITS = {"rbc": 30, "hc": 30, "fault": 25}
PERIODS = 40
LEAST_CONVERGED = 0.95
# Without its Jacobian the density is improper, so chains would run to their cap.
FAULTY_RUN = {"chains": 2, "draws": 300, "settings": {"max_tree_depth": 6}}
FORGOTTEN = "sigma"


def job_without_a_jacobian(job):
    """A fit whose density lacks the slope of the probit that keeps one parameter in its bounds."""
    sound = StructuralPrior.constrain

    def constrain(prior, z):
        values, log_density = sound(prior, z)
        probit = z[list(prior.sampled).index(FORGOTTEN)]
        return values, log_density - (norm.logpdf(0) - probit**2 / 2)

    with patch.object(StructuralPrior, "constrain", constrain):
        return run_job(job)


def run(part, fits, cluster, folder):
    model, job, options = part, run_job, {}
    if part == "fault":
        # A copy of the model shares no compiled code with RBC, but gets the same data sets.
        model = replace(load_model("rbc"), name="rbc without a Jacobian")
        job, options = job_without_a_jacobian, FAULTY_RUN
    template = sbc.template_posterior(Config(), model, PERIODS)
    with patch.object(sbc, "run_job", job):
        return sbc.run_sbc(template, fits, cluster, folder, **options)


def is_calibrated(result):
    return result.passed and result.count(NOT_CONVERGED) <= (1 - LEAST_CONVERGED) * len(result.fits)


def row(result):
    fits, p = result.fits, result.p_values
    cells = (
        result.definition["model"],
        len(fits),
        result.count(FAILED),
        result.count(NOT_CONVERGED),
        f"{fits['min_ess_bulk'].median():.0f}",
        f"{fits['seconds'].median():.0f}",
        len(p),
        f"{p.min():.2g} (`{p.idxmin()}`)" if len(p) else "",
        f"{result.p_value:.2g}",
        ", ".join(f"`{name}`" for name in result.rejected) or "none",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(FITS)}; by default all")
    parser.add_argument("--workers", type=int, help="0 runs the fits in this process")
    parser.add_argument("--fits", type=int, help="in place of each part's own number")
    parser.add_argument("--out", type=Path, default=Path("results", "check-sbc"))
    given = parser.parse_args()
    if unknown := set(given.parts) - set(FITS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    cluster = Cluster(given.workers)
    try:
        results = {
            part: run(part, given.fits or FITS[part], cluster, given.out / part)
            for part in given.parts or FITS
        }
    except InputError as error:
        parser.error(str(error))
    print(
        "| Model | Fits | Failed | Not converged | Worst ESS (median) | CPU s a fit (median) "
        "| Quantities | Smallest p | Corrected p | Rejected |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|---|--:|---|")
    print(*map(row, results.values()), sep="\n")
    as_expected = (
        FORGOTTEN in result.rejected if part == "fault" else is_calibrated(result)
        for part, result in results.items()
    )
    return 0 if all(as_expected) else 1


if __name__ == "__main__":
    sys.exit(main())
