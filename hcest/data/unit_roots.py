"""A classical and a Bayesian test for a unit root, in an autoregression around a trend:

A(L) (z_t - mu - delta t) = eps_t,    A(L) = 1 - rho L - (a_1 L + ... + a_p L^p) (1 - L)
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.adfvalues import mackinnoncrit, mackinnonp
from statsmodels.tsa.tsatools import lagmat

from hcest.errors import InputError

LUBRANO_V = 1 / 3
MAX_LAGS = 8
MIN_OBSERVATIONS = 20


@dataclass(frozen=True)
class UnitRootTest:
    lags: int  # p, the number of lagged differences
    statistic: float  # the ADF t-ratio, tau
    p_value: float  # MacKinnon's, for the hypothesis of a unit root
    critical_value: float  # of tau, at 5%
    probability: float  # the posterior Pr(rho >= 1)


def unit_root_test(
    series: ArrayLike, *, trend: bool = False, lags: int | None = None, v: float = LUBRANO_V
) -> UnitRootTest:
    """Both tests, with a constant or also a trend; by default, lags by Schwarz's criterion.

    The Bayesian test follows Lubrano (1995): rho may reach sqrt(1 + v), with prior density
    proportional to (1 + v - rho^2)^(-1/2), and the first observation is modelled as
    N(mu, sigma^2 (1 + v) / (1 + v - rho^2)), which keeps mu identified at rho = 1. The priors of
    mu, delta, the a's and ln sigma are flat.
    """
    z = _standardised(series)
    max_lags = len(z) // 5
    if lags is None:
        lags = _schwarz_lags(z, trend, min(MAX_LAGS, max_lags))
    if not 0 <= lags <= max_lags:
        raise InputError(f"With {len(z)} observations there can be 0 to {max_lags} lags.")
    if not 0 < v < np.inf:
        raise InputError(f"v must be positive, so that rho can exceed 1, not {v}.")
    change, regressors = _adf_regression(z, trend, lags)
    fit = OLS(change, regressors).fit()
    statistic = float(fit.tvalues[0])
    terms = "ct" if trend else "c"
    return UnitRootTest(
        lags=lags,
        statistic=statistic,
        p_value=float(mackinnonp(statistic, terms)),
        critical_value=float(mackinnoncrit(1, terms, len(change))[1]),
        probability=_probability_of_unit_root(z, trend, lags, v),
    )


def _standardised(series: ArrayLike) -> NDArray:
    """Standardises the series, which changes neither test, and drops gaps at its ends."""
    name = f"'{series.name}'" if isinstance(series, pd.Series) and series.name else "the series"
    z = np.asarray(series, dtype=float)
    if z.ndim != 1:
        raise InputError("A unit-root test takes one series at a time.")
    seen = np.flatnonzero(np.isfinite(z))
    if len(seen) < MIN_OBSERVATIONS:
        raise InputError(
            f"A unit-root test needs {MIN_OBSERVATIONS} observations, and {name} has {len(seen)}."
        )
    if seen[-1] - seen[0] + 1 != len(seen):
        raise InputError(f"A unit-root test cannot span the gaps in {name}. Shorten the sample.")
    z = z[seen]
    if np.diff(z).std() <= 1e-12 * np.abs(z).max():
        raise InputError(f"There is nothing to test: {name} is a straight line.")
    return (z - z[0]) / np.diff(z).std()


def _adf_regression(z: NDArray, trend: bool, lags: int) -> tuple[NDArray, NDArray]:
    """The change in z, and [z_(t-1), 1, (t), the lagged changes]."""
    changes = lagmat(np.diff(z), lags, trim="both", original="in")
    t = np.arange(lags + 1, len(z))
    deterministic = [np.ones(len(t)), t] if trend else [np.ones(len(t))]
    return changes[:, 0], np.column_stack([z[t - 1], *deterministic, changes[:, 1:]])


def _schwarz_lags(z: NDArray, trend: bool, max_lags: int) -> int:
    """Every number of lags is fitted to the same periods."""
    change, regressors = _adf_regression(z, trend, max_lags)
    criteria = [
        OLS(change, regressors[:, : 2 + trend + lags]).fit().bic for lags in range(max_lags + 1)
    ]
    return int(np.argmin(criteria))


def _probability_of_unit_root(z: NDArray, trend: bool, lags: int, v: float) -> float:
    """Given rho and s = sum of the a's the model is a linear regression; the two are integrated
    by quadrature, and everything else in closed form."""
    change, regressors = _adf_regression(z, True, lags)
    lagged = regressors[:, 3:]
    # sum_j a_j dz_(t-j) = s dz_(t-1) + sum_(j>1) a_j (dz_(t-j) - dz_(t-1))
    first_lag = lagged[:, :1] if lags else np.zeros((len(change), 1))
    columns = np.column_stack([change, regressors[:, :3], first_lag, lagged[:, 1:] - first_lag])
    # The triangular factor has the same inner products as the data, in a few rows.
    dz, level, one, t, dz_1, *others = np.transpose(np.linalg.qr(columns, mode="r"))

    fit = OLS(change, _adf_regression(z, trend, lags)[1]).fit()
    rho_nodes, rho_weights = _rho_quadrature(1 + fit.params[0], fit.bse[0], v)
    s_nodes = np.zeros(1)
    if lags:
        total = fit.t_test(np.arange(len(fit.params)) > 1 + trend)
        s_nodes = total.effect.item() + total.sd.item() * np.linspace(-12, 12, 49)
    rho, s = rho_nodes[:, None, None], s_nodes[None, :, None]

    explained = dz + (1 - rho) * level - s * dz_1
    for_mu = (1 - rho) * one
    for_delta = [(1 - rho) * t + (rho - s) * one] if trend else []
    system = np.stack(np.broadcast_arrays(for_mu, *for_delta, *others, explained), axis=-1)
    # z_0 is 0 after standardising. Its density's factor sqrt(1 + v - rho^2) cancels the prior.
    first_row = np.zeros_like(system[:, :, :1])
    first_row[..., 0] = np.sqrt((1 + v - rho**2) / (1 + v))
    triangle = np.linalg.qr(np.concatenate([first_row, system], axis=2), mode="r")
    log_diagonal = np.log(np.abs(np.diagonal(triangle, axis1=2, axis2=3)))
    degrees_of_freedom = len(change) + 1 - (system.shape[-1] - 1)
    log_density = -log_diagonal[..., :-1].sum(-1) - degrees_of_freedom * log_diagonal[..., -1]

    log_mass = logsumexp(log_density, axis=1) + np.log(rho_weights)
    return float(np.exp(logsumexp(log_mass[rho_nodes > 1]) - logsumexp(log_mass)))


def _rho_quadrature(estimate: float, error: float, v: float) -> tuple[NDArray, NDArray]:
    """Gauss-Legendre panels, narrow around the least-squares estimate and on both sides of 1."""
    bound = np.sqrt(1 + v)
    from_one = np.geomspace(1e-4, 2, 16)
    around = estimate + error * np.arange(-8, 9, 2)
    cuts = np.unique(
        np.r_[-bound, 1, bound, 1 - from_one, 1 + from_one, around].clip(-bound, bound)
    )
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
