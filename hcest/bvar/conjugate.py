"""A VAR with the Minnesota prior of Giannone, Lenza and Primiceri (2015).

With m the mean of the values that the first period has as its lags, the VAR is

    y_t - y_(t-1) = c + B_1 (y_(t-1) - m) + ... + B_p (y_(t-p) - m) + e_t,    e_t ~ N(0, Sigma),

so that zero coefficients make each series a random walk. Sigma is inverse Wishart with scale
diag(psi) and n + 2 degrees of freedom. Given Sigma, the coefficients are normal about zero. Their
prior is stated by dummy observations, each of which says that something is N(0, Sigma):

    s sqrt(psi_j) / lambda  times column j of B_s              (Minnesota)
    m_j / mu                times column j of B_1 + ... + B_p  (sum of coefficients)
    1 / delta               times c                            (dummy initial observation)

Unlike the paper's, these add no degrees of freedom to Sigma's prior. The scales psi are estimated
with lambda, mu and delta, so no part of the prior is taken from the periods that it scores.
"""

import math
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd
import scipy
from scipy.special import multigammaln

from hcest.arrays import NumpyArray
from hcest.data import period_labels
from hcest.errors import InputError
from hcest.target import Points

# The mode and the standard deviation of each Gamma hyperprior, as in the paper.
TIGHTNESS_PRIORS = {"lambda": (0.2, 0.4), "mu": (1.0, 1.0), "delta": (1.0, 1.0)}
# Each sqrt(psi_j) is lognormal with this median, and one standard deviation is this factor. The
# paper's inverse Gamma would all but rule out the variances of quarterly changes in logarithms.
SCALE_MEDIAN, SCALE_FACTOR = 0.1, 100.0
MOST_LAGS = 24
FEWEST_PERIODS = 4
# Each missing value is one more dimension of the integral.
MOST_MISSING = 60
# A change that the rest explains but for this share of its size is an exact function of the rest.
SINGULAR_SHARE = 1e-9
POINTS_AT_ONCE = 256


class MinnesotaVar:
    """The density of the observed values, jointly with what has no conjugate prior.

    A point holds the logarithms of lambda, mu, delta and each sqrt(psi_j), and then the missing
    values. The likelihood is that of the periods after the first `presample`, given those. Lags
    that lie before the sample take the value of its first period. Without a presample, that first
    value has no past, and gets a standard Cauchy density in each series.

    Attributes:
        first: The first row that the VAR explains.
        centre: m.
        missing: The rows and the columns of the missing values.
    """

    def __init__(self, data: pd.DataFrame, lags: int, presample: int) -> None:
        _check(data, lags, presample)
        self.lags, self.presample, self.first = lags, presample, max(presample, 1)
        self.y: Annotated[NumpyArray, "time obs"] = data.to_numpy(float)
        self.n, self.k = data.shape[1], 1 + lags * data.shape[1]
        rows = np.arange(self.first, len(data))
        self.lag_rows = np.maximum(rows[:, None] - np.arange(1, lags + 1), 0)
        self.centre = self.y[self.lag_rows[0]].mean(axis=0)
        self.missing = np.nonzero(np.isnan(self.y) & (np.arange(len(data)) >= self.first)[:, None])
        # These two only put the coordinates on one scale, and the integral does not depend on them.
        self._guess = data.reset_index(drop=True).interpolate().to_numpy(float)
        self._unit = np.sqrt(np.mean(np.diff(self._guess[self.first - 1 :], axis=0) ** 2, axis=0))
        regression = self._regression(self.y, slice(None))
        self.has_gap: Annotated[NumpyArray, "time"] = np.isnan(regression.sum(axis=1))
        self._complete_root = _triangle(regression[~self.has_gap])
        self._check_not_singular(list(data.columns))

    @property
    def start(self) -> NumpyArray:
        """A point near the mode."""
        modes = [mode for mode, _ in TIGHTNESS_PRIORS.values()]
        return np.concatenate([np.log(modes), np.log(self._unit), np.zeros(len(self.missing[0]))])

    def log_density(self, points: Points) -> Annotated[NumpyArray, "point"]:
        """Its integral over the points is the marginal likelihood."""
        parts = np.array_split(points, math.ceil(len(points) / POINTS_AT_ONCE))
        log_likelihood = np.concatenate([self.log_likelihood(part) for part in parts])
        jacobian = np.log(self._unit[self.missing[1]]).sum()
        return log_likelihood + log_hyperprior(points[:, : 3 + self.n]) + jacobian

    def log_likelihood(self, points: Points) -> Annotated[NumpyArray, "point"]:
        """ln p(the completed data | hyperparameters), with the coefficients and Sigma integrated.

        With T rows, d = n + 2, and Omega and K the coefficients' prior and posterior precision,

            ln Gamma_n((d + T) / 2) - ln Gamma_n(d / 2) - n T / 2 ln pi
            + n / 2 (ln |Omega| - ln |K|) + d / 2 ln |diag(psi)| - (d + T) / 2 ln |S|,

        where S is the scale of Sigma's posterior.
        """
        n, k, T, d = self.n, self.k, len(self.has_gap), self.n + 2
        minnesota, sums, constant, scales = self._dummies(points)
        by_series = 1 + sums**2 * np.sum(minnesota**-2.0, axis=1)
        prior = np.log(constant) + np.log(minnesota).sum((1, 2)) + np.log(by_series).sum(1) / 2
        logs = np.log(np.abs(np.diagonal(self.posterior_root(points), axis1=1, axis2=2)))
        return (
            multigammaln((d + T) / 2, n)
            - multigammaln(d / 2, n)
            - n * T / 2 * math.log(math.pi)
            + n * (prior - logs[:, :k].sum(axis=1))
            + d * np.log(scales).sum(axis=1)
            - (d + T) * logs[:, k:].sum(axis=1)
            + self.first_terms.sum()
        )

    @cached_property
    def first_terms(self) -> NumpyArray:
        """The log density of the first period if the likelihood covers it, and otherwise empty."""
        return scipy.stats.cauchy.logpdf(self.y[self.presample : self.first]).sum(axis=1)

    @property
    def degrees_of_freedom(self) -> int:
        """Of Sigma's posterior."""
        return self.n + 2 + len(self.has_gap)

    def posterior_root(self, points: Points) -> Annotated[NumpyArray, "point row column"]:
        """The triangle of the QR decomposition of [regressors, changes], dummies included.

        For its blocks R11, R12 and R22, K = R11' R11, the coefficients' mean is R11^-1 R12, and
        S = R22' R22. Cross products are never formed, since they would square the condition number.
        """
        n, k, count = self.n, self.k, len(points)
        minnesota, sums, constant, scales = self._dummies(points)
        diagonal = np.column_stack([constant, minnesota.reshape(count, -1), scales])
        own_lags = np.pad(np.tile(np.eye(n), self.lags), ((0, 0), (1, n)))
        rows = [
            sums[..., None] * own_lags,
            diagonal[..., None] * np.eye(k + n),
            np.broadcast_to(self._complete_root, (count, *self._complete_root.shape)),
        ]
        if self.has_gap.any():
            rows.append(self._regression(self.completed(points), self.has_gap))
        return _triangle(np.concatenate(rows, axis=1))

    def completed(self, points: Points) -> Annotated[NumpyArray, "point time obs"]:
        """The data, with each point's values in the gaps."""
        y, (rows, columns) = np.tile(self.y, (len(points), 1, 1)), self.missing
        steps = points[:, 3 + self.n :] * self._unit[columns]
        y[:, rows, columns] = self._guess[rows, columns] + steps
        return y

    def _dummies(self, points: Points) -> tuple[NumpyArray, ...]:
        """The weights of the three kinds of dummy observations, and sqrt(psi)."""
        lambda_, mu, delta = np.exp(points[:, :3].T)
        scales = np.exp(points[:, 3 : 3 + self.n])
        minnesota = np.arange(1, self.lags + 1)[:, None] * (scales / lambda_[:, None])[:, None]
        return minnesota, self.centre / mu[:, None], 1 / delta, scales

    def _regression(self, y: NumpyArray, rows: NumpyArray | slice) -> NumpyArray:
        """Those of the explained rows, as [1, lags less m, change]. `y` may have leading axes."""
        past = y[..., self.lag_rows[rows], :]
        change = y[..., self.first :, :][..., rows, :] - past[..., 0, :]
        lagged = (past - self.centre).reshape(*change.shape[:-1], self.k - 1)
        return np.concatenate([np.ones((*change.shape[:-1], 1)), lagged, change], axis=-1)

    def _check_not_singular(self, names: list[str]) -> None:
        root, singular = self._complete_root, self._unit == 0
        if np.sum(~self.has_gap) > self.k + self.n:
            size = np.linalg.norm(root[:, self.k :], axis=0)
            singular |= np.abs(np.diag(root)[self.k :]) <= SINGULAR_SHARE * size
        if singular.any():
            raise InputError(
                f"'{names[np.argmax(singular)]}' is constant, or an exact function of its past and "
                "of the other series, so a VAR gives the data no density. Leave that series out."
            )


def _triangle(rows: NumpyArray) -> NumpyArray:
    """R of the QR decomposition."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def log_hyperprior(logs: Points) -> Annotated[NumpyArray, "point"]:
    """The density of the logarithms of lambda, mu, delta and each sqrt(psi_j)."""
    mode, sd = np.array(list(TIGHTNESS_PRIORS.values())).T
    scale = (np.sqrt(mode**2 + 4 * sd**2) - mode) / 2
    tightness = scipy.stats.loggamma.logpdf(logs[:, :3], 1 + mode / scale, np.log(scale))
    scales = scipy.stats.norm.logpdf(logs[:, 3:], math.log(SCALE_MEDIAN), math.log(SCALE_FACTOR))
    return tightness.sum(axis=1) + scales.sum(axis=1)


def check_lags(lags: object) -> None:
    """Refuses anything but a whole number of lags within the limit."""
    if isinstance(lags, bool) or not (isinstance(lags, int | np.integer) and 0 < lags <= MOST_LAGS):
        raise InputError(f"A VAR has from 1 to {MOST_LAGS} lags, not {lags!r}.")


def _check(data: pd.DataFrame, lags: int, presample: int) -> None:
    check_lags(lags)
    if presample < 0:
        raise InputError(f"The presample must be at least 0, not {presample}.")
    if len(data) < presample + FEWEST_PERIODS:
        raise InputError(
            f"The sample has {len(data)} periods, and at least {presample + FEWEST_PERIODS} are "
            "needed. Choose a longer --sample."
        )
    first, labels = max(presample, 1), period_labels(data.index)
    earliest = max(first - lags, 0)
    for name, values in data.items():
        if np.isinf(values).any():
            period = labels[int(np.argmax(np.isinf(values)))]
            raise InputError(f"'{name}' is infinite in {period}. Correct or blank that value.")
        if (absent := values.iloc[earliest:first].isna()).any():
            raise InputError(
                f"'{name}' is missing in {labels[earliest + int(np.argmax(absent))]}, which the "
                "VAR starts from. Start the --sample where every series has a value."
            )
        if values.iloc[first:].isna().all():
            raise InputError(
                f"'{name}' has no values after the presample. Choose another --sample."
            )
    if (count := int(data.iloc[first:].isna().sum(axis=None))) > MOST_MISSING:
        raise InputError(
            f"The sample lacks {count} values, and the VAR can integrate over at most "
            f"{MOST_MISSING}. Choose a --sample with fewer gaps, or series of one frequency."
        )
