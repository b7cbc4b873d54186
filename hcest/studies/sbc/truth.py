"""The true parameter values of SBC, drawn from the priors as they are stated.

The samplers' coordinates, Jacobians and log priors are what SBC tests, so nothing here uses them.
That is why each kind of measurement error has its prior written out a second time in this file.
"""

from collections.abc import Iterator

import jax
import numpy as np
from scipy import optimize, stats

from hcest.arrays import NumpyArray, Scalar, Values
from hcest.errors import InputError
from hcest.measurement import MeasurementErrors
from hcest.models.model import Model, SteadyStateTarget
from hcest.solver.equations import name_parameters

BATCH = 1024
MOST_BATCHES = 1000


def structural_draws(model: Model, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """Yields independent draws of the model's parameters, at which it may or may not solve.

    If the model has a steady-state target, draws that put it outside its window are left out.
    """
    target = model.target if model.target and model.target.parameter in model.priors else None
    for _ in range(MOST_BATCHES):
        batch = {name: prior.quantile(rng.random(BATCH)) for name, prior in model.priors.items()}
        inside = np.ones(BATCH, bool) if target is None else _inside_window(model, target, batch)
        for row in np.flatnonzero(inside):
            values = {name: float(column[row]) for name, column in batch.items()}
            if target is not None:
                values[target.name] = optimize.brentq(
                    _residual, *target.window, args=(model, target, values), xtol=1e-15
                )
            yield values


def _residual(x: float, model: Model, target: SteadyStateTarget, values: Values) -> Scalar:
    """The parameter that the target's value x implies, less the one that was drawn."""
    point = name_parameters(model, {**model.parameters, **values, target.name: x})
    return target.formula(point) - values[target.parameter]


def _inside_window(model: Model, target: SteadyStateTarget, batch: Values) -> NumpyArray:
    residuals = jax.vmap(_residual, (None, None, None, 0))
    low, high = (residuals(end, model, target, batch) for end in target.window)
    return np.asarray(low * high < 0)


def draw_errors(measurement: MeasurementErrors, rng: np.random.Generator) -> dict[str, NumpyArray]:
    """Draws the parameters of stable measurement errors, with `largest_root` if they have lags."""
    kind, series, scales = measurement.name, len(measurement.series), measurement.scales
    if kind not in ("none", "white", "var1", "vecm"):
        raise InputError(f"SBC cannot draw {kind} errors. Choose other --errors.")
    if kind == "none":
        return {}
    # The correlations of a Wishart matrix with these degrees of freedom follow the LKJ law.
    scatter = stats.wishart.rvs(2 * scales.lkj + series - 1, np.eye(series), random_state=rng)
    root = np.linalg.cholesky(np.atleast_2d(scatter))
    sd = scales.sd_scale * np.abs(rng.standard_normal((series, 1)))
    L = sd * root / np.linalg.norm(root, axis=1, keepdims=True)
    Sigma, whiten = L @ L.T, np.linalg.inv(L)
    if kind == "white":
        return {"Sigma": Sigma}
    for _ in range(BATCH * MOST_BATCHES):
        G = scales.lag_scale * rng.standard_normal((series, series))
        lag = L @ G @ whiten
        if kind == "var1":
            values, roots = {"D": lag}, np.linalg.eigvals(G)
        else:
            a, b = scales.cointegration_scale * rng.standard_normal((2, series))
            values = {"alpha_v": L @ a, "beta_v": whiten.T @ b, "Gamma": lag}
            roots = _roots_besides_unit_ones(np.outer(a, b), G)
        if (largest := np.abs(roots).max()) < 1:
            return {**values, "Sigma": Sigma, "largest_root": largest}
    raise InputError("The error prior gives no stable errors. Lower its lag_scale.")


def _roots_besides_unit_ones(Pi: NumpyArray, Gamma: NumpyArray) -> NumpyArray:
    """Returns the roots of the VECM in levels, without the n - 1 unit roots of its n series."""
    one = np.eye(len(Pi))
    roots = np.linalg.eigvals(np.block([[one + Pi + Gamma, -Gamma], [one, 0 * one]]))
    return roots[np.argsort(np.abs(roots - 1))][len(Pi) - 1 :]
