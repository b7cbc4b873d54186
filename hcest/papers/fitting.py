"""Running the fits of a replication, as its request and its config file ask."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hcest.backend import available_cores, return_freed_memory
from hcest.papers.request import Request
from hcest.posterior.posterior import Posterior
from hcest.runs.config import Config
from hcest.runs.estimate import estimate
from hcest.runs.fit import Fit
from hcest.runs.progress import Display
from hcest.runs.runner import in_threads

QUICK_DRAWS = 300
QUICK_WARMUP = 300
# While one fit compiles or runs Python, another's chains keep the cores busy. More than two at a
# time would only cost memory.
FITS_AT_ONCE = 2


def run_options(config: Config, request: Request) -> dict[str, Any]:
    """The arguments of `estimate`: those of the config file, shortened for a quick run."""
    options = config.overridden(seed=request.seed or None).run_options()
    if request.quick:
        options["draws"] = QUICK_DRAWS
        if options.get("sampler", "nuts") == "nuts":
            options["settings"] = {"warmup": QUICK_WARMUP, **options["settings"]}
    return options


def fit_all(
    posteriors: Mapping[str, Posterior], options: dict[str, Any], out: Path, resume: bool
) -> dict[str, Fit]:
    """Estimates each posterior in the subfolder of `out` that bears its name."""
    with Display() as display:

        def fit(name: str) -> Fit:
            result = estimate(
                posteriors[name], **options, out=out / name, resume=resume, progress=display
            )
            verdict = "converged" if result.converged else "not converged"
            display.say(name, f"done in {result.summary['seconds']:.0f} s, {verdict}")
            return_freed_memory()
            return result

        threads = min(FITS_AT_ONCE, available_cores())
        return dict(
            zip(posteriors, in_threads(fit, posteriors, display.stopping, threads), strict=True)
        )
