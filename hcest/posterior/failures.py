"""The sentence for a point that has no likelihood."""

from contextlib import suppress

import numpy as np

from hcest.arrays import NumpyArray, Values
from hcest.errors import InputError
from hcest.posterior.observed import singularity
from hcest.solver.explain import explain_failure, solve_or_explain
from hcest.solver.structure import structure
from hcest.statespace.likelihood import Likelihood
from hcest.statespace.state_space import StateSpace
from hcest.status import Status


def failure_error(
    likelihood: Likelihood,
    values: Values,
    space: StateSpace,
    status: Status,
    Sigma: NumpyArray | None = None,
) -> InputError:
    model = likelihood.model
    if status == Status.NONSTATIONARY_STATES:
        return _unit_root_error(likelihood, values)
    if status == Status.SINGULAR_FORECAST_COVARIANCE:
        random = (space.R, space.H, Sigma)
        sources = sum(np.linalg.matrix_rank(np.asarray(x)) for x in random if x is not None)
        series = list(structure(model, likelihood.observables).series)
        if sources < len(series):
            return singularity(series, int(sources))
        return InputError(
            f"Some combination of {', '.join(series)} is forecast without error, so the data have "
            "no density. Look for an identity among them; drop a series or add measurement errors."
        )
    if status == Status.OUTSIDE_PRIOR:
        return InputError("The prior density is zero there. Widen the priors.")
    if status != Status.NO_STEADY_STATE and likelihood.observables.start != "diffuse":
        # A model that can be solved after all has repeated unit roots, which this start rules out.
        with suppress(InputError):
            return _unit_root_error(likelihood, values)
    return InputError(explain_failure(model, values, status))


def _unit_root_error(likelihood: Likelihood, values: Values) -> InputError:
    model = likelihood.model
    if likelihood.observables.start == "diffuse":
        return InputError(
            "The model's unit roots here are not those that it has at its initial values. A "
            "diffuse start needs the same unit roots at every point: fix the parameters that "
            "decide them, and give those values in the model itself."
        )
    solution = solve_or_explain(model, values)
    roots, vectors = np.linalg.eig(np.asarray(solution.T))
    unit = np.abs(roots) > 1 - 1e-9
    # The copies of a repeated root are computed on either side of it.
    unit |= np.abs(roots[:, None] - roots[np.abs(roots) > 1 + 1e-12]).min(axis=1, initial=1) < 1e-4
    count = int(unit.sum())
    loading = np.abs(np.asarray(solution.Z) @ vectors[:, unit]).max(axis=1, initial=0)
    names = [
        name
        for name, size in zip(model.shown_variables, loading, strict=False)
        if size > 1e-8 * loading.max()
    ]
    return InputError(
        f"The model has {count} unit root{'s' * (count != 1)}, which makes "
        f"{', '.join(names)} nonstationary, so there is no stationary start. Keep the root below "
        '1, or start diffusely: start="diffuse" in Observables, diffuse_filter in a .mod file.'
    )
