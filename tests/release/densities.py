"""The posteriors whose log densities are recorded, and what is recorded at each position.

The flagship's cases are those that the notebooks, the wheel's check and other tests compile too.
"""

import numpy as np

import hcest
from hcest.data import bundled_data
from hcest.runs.sampled import as_sampled
from hcest.samplers.smc.sampler import Smc
from hcest.target import value_and_gradient
from tests.release.recorded import INPUTS

FLAGSHIP = {
    "rbc, vecm, per_capital": ("rbc", {}),
    "hc, vecm, per_capital": ("hc", {}),
    "hc, vecm, per_trend": ("hc", {"observables": "per_trend"}),
    "rbc, var1, per_capital, gaps": ("rbc", {"errors": "var1"}),
    "hc, white, per_capital": ("hc", {"errors": "white", "sample": "1999Q1:2008Q4"}),
    "rbc, vecm, per_capital, no shocks": ("rbc", {"no_shocks": True}),
    # Checkpoints hold positions in the samplers' coordinates, and not in those that a fit stores.
    "rbc, vecm, per_capital, as sampled": ("rbc", {}),
    "rbc, var1, per_capital, as sampled": ("rbc", {"errors": "var1"}),
}
# Dynare's lik_init. The diffuse start is left out, since release 0.1.0 normalised it wrongly.
STARTS = {"stationary start": 1, "wide start": 2, "riccati start": 4}
CASES = (*FLAGSHIP, *STARTS)


def posterior_of(case, scratch):
    if case in STARTS:
        text = (INPUTS / "starts.mod").read_text()
        (scratch / "starts.mod").write_text(text.replace("lik_init=1", f"lik_init={STARTS[case]}"))
        return hcest.build_posterior(scratch / "starts.mod", INPUTS / "y.csv")
    model, options = FLAGSHIP[case]
    data = bundled_data()
    if case.endswith("gaps"):
        data.loc["1980Q2", "consumption"] = np.nan
        data.loc["1990Q1"] = np.nan
    posterior = hcest.build_posterior(model, data, **options)
    return as_sampled(posterior, Smc()) if case.endswith("as sampled") else posterior


def evaluated(posterior, positions):
    """The log density, its gradient and the named parameter values at each position."""
    point, found = posterior.describe(positions).point, []
    named = {name: point.solution.values[name] for name in posterior.model.priors} | point.errors
    for row, position in enumerate(positions):
        # The samplers' own program, which is compiled already; `log_density` wraps it.
        value, gradient = value_and_gradient(posterior.target.log_terms, position)
        found.append(
            {
                "position": position.tolist(),
                "log_density": float(value),
                "gradient": gradient.tolist(),
                "parameters": {name: values[row].tolist() for name, values in named.items()},
            }
        )
    return found
