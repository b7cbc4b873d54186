"""Bayesian estimation of DSGE models in JAX.

`build_posterior` joins a model to its data, `estimate` samples it, and the `Fit` that it returns
has the analyses and the figures. `compare` ranks fits, and `report` writes a page about them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hcest.analysis.draws import identification
    from hcest.analysis.simulate import simulate
    from hcest.analysis.solved import solve
    from hcest.errors import InputError
    from hcest.models import priors
    from hcest.models.model import Model, Observables
    from hcest.papers.replicate import replicate
    from hcest.posterior.build import build_posterior
    from hcest.posterior.check import check_posterior as check
    from hcest.report.write import report
    from hcest.runs.compare import compare
    from hcest.runs.estimate import estimate
    from hcest.runs.estimate_bvar import estimate_bvar
    from hcest.runs.fit import Fit
    from hcest.runs.folder import load
    from hcest.runs.point_estimates import log_likelihood, mode
    from hcest.studies.evaluation.run import evaluate
    from hcest.studies.many_fits import batch, calibrate

__all__ = [
    "Fit",
    "InputError",
    "Model",
    "Observables",
    "batch",
    "build_posterior",
    "calibrate",
    "check",
    "compare",
    "estimate",
    "estimate_bvar",
    "evaluate",
    "identification",
    "load",
    "log_likelihood",
    "mode",
    "priors",
    "replicate",
    "report",
    "simulate",
    "solve",
]

# Each name is imported on first use, so that `hcest --help` loads nothing heavy.
_PUBLIC = {
    "Fit": "hcest.runs.fit:Fit",
    "InputError": "hcest.errors:InputError",
    "Model": "hcest.models.model:Model",
    "Observables": "hcest.models.model:Observables",
    "batch": "hcest.studies.many_fits:batch",
    "build_posterior": "hcest.posterior.build:build_posterior",
    "calibrate": "hcest.studies.many_fits:calibrate",
    "check": "hcest.posterior.check:check_posterior",
    "compare": "hcest.runs.compare:compare",
    "estimate": "hcest.runs.estimate:estimate",
    "estimate_bvar": "hcest.runs.estimate_bvar:estimate_bvar",
    "evaluate": "hcest.studies.evaluation.run:evaluate",
    "identification": "hcest.analysis.draws:identification",
    "load": "hcest.runs.folder:load",
    "log_likelihood": "hcest.runs.point_estimates:log_likelihood",
    "mode": "hcest.runs.point_estimates:mode",
    "priors": "hcest.models.priors",
    "replicate": "hcest.papers.replicate:replicate",
    "report": "hcest.report",
    "simulate": "hcest.analysis.simulate:simulate",
    "solve": "hcest.analysis.solved:solve",
}

# A type checker must not see this function, or it would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _PUBLIC:
            raise AttributeError(f"module 'hcest' has no attribute '{name}'")
        module, _, attribute = _PUBLIC[name].partition(":")
        return getattr(import_module(module), attribute) if attribute else import_module(module)


def __dir__() -> list[str]:
    return __all__
