"""What this installation computes on, and whether it gets a known answer there."""

import platform
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import toeplitz

from hcest.arrays import Array, NumpyArray, Scalar
from hcest.backend import available_cores
from hcest.devices import in_batches, map_rows
from hcest.measurement.var1 import Var1Errors
from hcest.models.model import Model, Observables
from hcest.one_kernel import one_kernel
from hcest.programs import program
from hcest.statespace.likelihood import Likelihood

PACKAGES = ("hcest", "jax", "jaxlib", "numpyro", "numpy", "scipy", "pandas", "arviz")
OPTIONAL_PACKAGES = ("jax-cuda12-plugin", "distributed", "dask-jobqueue")
# This is a relative error. Single precision misses it by orders of magnitude.
TOLERANCE = 1e-9

# An asset's price is the discounted sum of an AR(1) dividend, and is seen with AR(1) errors.
_PRICE = Observables(lambda past, now, p: {"price": now.price})
_MODEL = Model(
    name="asset",
    variables=["dividend", "price"],
    shocks=["e"],
    equations=lambda past, now, nxt, eps, p: {
        "dividend": now.dividend - p.rho * past.dividend - p.sigma * eps.e,
        "price": now.price - p.beta * nxt.price - now.dividend,
    },
    parameters={"beta": 0.95, "rho": 0.8, "sigma": 0.1},
    steady_state=lambda p: {"dividend": 0.0, "price": 0.0},
    observables={"price": _PRICE},
)
_POINT = np.array([0.95, 0.8, 0.1, 0.5, 0.04])  # beta, rho, sigma, D, Sigma
_PRICES = np.sin(np.arange(60) ** 1.5)


@dataclass(frozen=True)
class Diagnosis:
    """The errors are relative, and the largest over all devices."""

    device: str
    devices: list[str]
    cores: int
    precision: str
    versions: dict[str, str | None]
    log_likelihood: float
    expected_log_likelihood: float
    log_likelihood_error: float
    gradient_error: float
    passed: bool


def versions(packages: tuple[str, ...] = PACKAGES) -> dict[str, str | None]:
    def installed(package: str) -> str | None:
        try:
            return version(package)
        except PackageNotFoundError:
            return None

    return {"python": platform.python_version(), **{name: installed(name) for name in packages}}


def diagnose() -> Diagnosis:
    """Solves and filters a small model on every device, against its dense normal density."""
    on_each = program(lambda rows: map_rows(one_kernel(jax.value_and_grad(_filtered)), rows))
    values, gradients = in_batches(on_each, np.tile(_POINT, (jax.device_count(), 1)), 1)
    expected = _dense(_POINT)
    # A step along the imaginary axis gives a derivative without cancellation.
    slopes = [_dense(_POINT + 1e-30j * step).imag / 1e-30 for step in np.eye(len(_POINT))]
    errors = np.abs(values / expected - 1).max(), np.abs(gradients / slopes - 1).max()
    return Diagnosis(
        device=jax.default_backend(),
        devices=[f"{each.platform}:{each.id} ({each.device_kind})" for each in jax.devices()],
        cores=available_cores(),
        precision=str(values.dtype),
        versions=versions(PACKAGES + OPTIONAL_PACKAGES),
        log_likelihood=float(values[0]),
        expected_log_likelihood=float(expected),
        log_likelihood_error=float(errors[0]),
        gradient_error=float(errors[1]),
        passed=all(error < TOLERANCE for error in errors),
    )


def _filtered(point: Array) -> Scalar:
    values = dict(zip(_MODEL.parameters, point[:3], strict=True))
    errors = {"D": point[3].reshape(1, 1), "Sigma": point[4].reshape(1, 1)}
    likelihood = Likelihood(_MODEL, _PRICE, Var1Errors(("price",)), presample=0, has_gaps=False)
    return likelihood.evaluate(values, errors, jnp.asarray(_PRICES[:, None]))[0]


def _dense(point: NumpyArray) -> Any:
    beta, rho, sigma, D, Sigma = point
    lags = toeplitz(np.arange(len(_PRICES)))
    covariance = (sigma / (1 - beta * rho)) ** 2 * rho**lags / (1 - rho**2)
    covariance += Sigma * D**lags / (1 - D**2)
    squares = _PRICES @ np.linalg.solve(covariance, _PRICES)
    return -0.5 * (np.log(np.linalg.det(2 * np.pi * covariance)) + squares)
