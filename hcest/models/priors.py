"""Prior distributions of single parameters, with every constant, truncation included.

Families are stated by their mean and standard deviation, as in Dynare.

Examples:
    >>> prior = hcest.priors.normal(0.5, 0.25).truncated(0, 0.99)
    >>> posterior = hcest.build_posterior("ar.mod", priors={"rho": prior})
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import special

from hcest.arrays import Array, NumpyArray
from hcest.errors import HcestWarning, InputError


class _Family(NamedTuple):
    """A law at location 0 and scale 1. Each function takes x, then the shapes."""

    title: str
    support: tuple[float, float]
    log_density: Callable[..., Array]
    cdf: Callable[..., Any]
    quantile: Callable[..., Any]
    moments: Callable[..., tuple[float, float]]  # the mean and the variance, from the shapes alone


def _inv_gamma1_moments(a: float) -> tuple[float, float]:
    mean = 1 / float(special.poch(a - 0.5, 0.5))
    return mean, 1 / (a - 1) - mean**2 if a > 1 else math.inf


def _weibull_moments(k: float) -> tuple[float, float]:
    mean = math.gamma(1 + 1 / k)
    return mean, math.gamma(1 + 2 / k) - mean**2


_FAMILIES = {
    "uniform": _Family(
        "uniform", (0, 1), jnp.zeros_like, lambda x: x, lambda q: q, lambda: (1 / 2, 1 / 12)
    ),
    "normal": _Family(
        "normal",
        (-math.inf, math.inf),
        lambda x: -0.5 * (x**2 + math.log(2 * math.pi)),
        special.ndtr,
        special.ndtri,
        lambda: (0, 1),
    ),
    "beta": _Family(
        "beta",
        (0, 1),
        lambda x, a, b: (a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x) - special.betaln(a, b),
        lambda x, a, b: special.betainc(a, b, x),
        lambda q, a, b: special.betaincinv(a, b, q),
        lambda a, b: (a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1))),
    ),
    "gamma": _Family(
        "gamma",
        (0, math.inf),
        lambda x, a: (a - 1) * jnp.log(x) - x - special.gammaln(a),
        lambda x, a: special.gammainc(a, x),
        lambda q, a: special.gammaincinv(a, q),
        lambda a: (a, a),
    ),
    "inv_gamma1": _Family(
        "inverse gamma",
        (0, math.inf),
        lambda x, a: math.log(2) - (2 * a + 1) * jnp.log(x) - x**-2 - special.gammaln(a),
        lambda x, a: special.gammaincc(a, x**-2.0),
        lambda q, a: special.gammainccinv(a, q) ** -0.5,
        _inv_gamma1_moments,
    ),
    "inv_gamma2": _Family(
        "inverse gamma 2",
        (0, math.inf),
        lambda x, a: -(a + 1) * jnp.log(x) - 1 / x - special.gammaln(a),
        lambda x, a: special.gammaincc(a, 1 / x),
        lambda q, a: 1 / special.gammainccinv(a, q),
        lambda a: (1 / (a - 1), 1 / ((a - 1) ** 2 * (a - 2)) if a > 2 else math.inf),
    ),
    "weibull": _Family(
        "Weibull",
        (0, math.inf),
        lambda x, k: np.log(k) + (k - 1) * jnp.log(x) - x**k,
        lambda x, k: -np.expm1(-(x**k)),
        lambda q, k: (-np.log1p(-q)) ** (1 / k),
        _weibull_moments,
    ),
    "pareto": _Family(
        "Pareto",
        (1, math.inf),
        lambda x, a: np.log(a) - (a + 1) * jnp.log(x),
        lambda x, a: 1 - x**-a,
        lambda q, a: (1 - q) ** (-1 / a),
        lambda a: (
            a / (a - 1) if a > 1 else math.inf,
            a / ((a - 1) ** 2 * (a - 2)) if a > 2 else math.inf,
        ),
    ),
}


class Declaration(NamedTuple):
    """A prior as a model file or a paper states it. The moments are those before truncation.

    `bounds` is None if the prior has its family's usual support.
    """

    family: str
    mean: float
    sd: float
    bounds: tuple[float, float] | None


@dataclass(frozen=True)
class Prior:
    """location + scale X, where X follows `family` with `shapes`, truncated to `window`."""

    family: str
    shapes: tuple[float, ...]
    location: float
    scale: float
    window: tuple[float, float] = (-math.inf, math.inf)

    @property
    def support(self) -> tuple[float, float]:
        low, high = (self.location + self.scale * end for end in _FAMILIES[self.family].support)
        return max(low, self.window[0]), min(high, self.window[1])

    @property
    def mass(self) -> float:
        """The probability that truncation keeps."""
        low, high = self._untruncated_cdf(np.array(self.support))
        return float(high - low)

    @property
    def declaration(self) -> Declaration:
        """The family, mean, standard deviation and bounds by which the prior was stated."""
        family = _FAMILIES[self.family]
        mean, variance = family.moments(*self.shapes)
        usual = self.family != "uniform" and self.support == family.support
        return Declaration(
            family.title,
            # A mean of zero between two bounds would come out as rounding error.
            self.location + self.scale * mean
            if abs(mean + self.location / self.scale) > 1e-12
            else 0.0,
            self.scale * math.sqrt(variance),
            None if usual else self.support,
        )

    def truncated(self, lower: float = -math.inf, upper: float = math.inf) -> "Prior":
        """The same prior, cut off at bounds and normalised again.

        Args:
            lower: The lower bound.
            upper: The upper bound.

        Returns:
            The truncated prior.

        Raises:
            InputError: If the prior has no mass between the bounds.

        Examples:
            >>> hcest.priors.normal(0, 1).truncated(lower=0).mass
            0.5
        """
        prior = replace(self, window=(max(lower, self.window[0]), min(upper, self.window[1])))
        if not (prior.support[0] < prior.support[1] and prior.mass > 0):
            raise InputError(f"The prior {self} has no mass between {lower:g} and {upper:g}.")
        return prior

    def log_density(self, value: Array) -> Array:
        return log_densities([self], jnp.asarray(value)[..., None])[..., 0]

    def quantile(self, probability: NumpyArray | float) -> NumpyArray:
        below = self._untruncated_cdf(np.array(self.support[0]))
        x = _FAMILIES[self.family].quantile(below + self.mass * probability, *self.shapes)
        return np.asarray(self.location + self.scale * x)

    def _untruncated_cdf(self, value: NumpyArray) -> NumpyArray:
        family = _FAMILIES[self.family]
        x = np.clip((value - self.location) / self.scale, *family.support)
        with np.errstate(divide="ignore"):
            return family.cdf(x, *self.shapes)

    def __str__(self) -> str:
        # Checkpoints are recognised by this text, so it must not change. Readers get `declaration`.
        low, high = self.support
        if self.family == "uniform":
            return f"uniform({low:.8g}, {high:.8g})"
        if self.family == "normal":
            settings = {"mean": self.location, "sd": self.scale}
        elif self.family == "beta":
            settings = {"a": self.shapes[0], "b": self.shapes[1]}
        elif self.family == "inv_gamma1":
            settings = {"nu": 2 * self.shapes[0], "s": 2 * self.scale**2}
        else:
            settings = {"shape": self.shapes[0], "scale": self.scale}
        listed = ", ".join(f"{name}={value:.8g}" for name, value in settings.items())
        return f"{self.family}({listed}) on ({low:.8g}, {high:.8g})"


def log_densities(priors: Sequence[Prior], values: Array) -> Array:
    """Each prior's log density at its entry along the last axis of `values`.

    Each family is computed once for all its priors, which keeps the compiled program short.
    """
    low, high = np.transpose([prior.support for prior in priors])
    location, scale, mass = np.transpose([(one.location, one.scale, one.mass) for one in priors])
    x = (values - location) / scale
    standard = jnp.zeros_like(x)
    for name, example in {prior.family: prior for prior in priors}.items():
        belongs = np.array([prior.family == name for prior in priors])
        shapes = np.transpose([(one if one.family == name else example).shapes for one in priors])
        # The other entries get a harmless value, so that they put no NaN in the gradient.
        density = _FAMILIES[name].log_density(jnp.where(belongs, x, 0.5), *shapes)
        standard = jnp.where(belongs, density, standard)
    inside = (values >= low) & (values <= high) & ~jnp.isnan(standard)
    return jnp.where(inside, standard - np.log(scale * mass), -jnp.inf)


def _check_moments(family: str, mean: float, sd: float, lower: float, finite: bool = True) -> None:
    if not (sd > 0 and (math.isfinite(sd) or not finite)):
        raise InputError(f"A {family} prior needs a positive, finite sd, not {sd:g}.")
    if not (math.isfinite(mean) and mean > lower):
        need = {0: "positive", -math.inf: "finite"}.get(lower, f"above {lower:g}")
        raise InputError(f"The mean of a {family} prior must be {need}, not {mean:g}.")


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    if function(low) * function(high) > 0:
        raise InputError("The prior's sd is too extreme for its mean; choose a moderate one.")
    return float(brentq(function, low, high, xtol=1e-14))


def uniform(lower: float, upper: float) -> Prior:
    """A flat prior.

    Args:
        lower: Its lower bound.
        upper: Its upper bound.

    Returns:
        The prior.

    Raises:
        InputError: If a bound is infinite, or if they are in the wrong order.

    Examples:
        >>> print(hcest.priors.uniform(0, 2))
        uniform(0, 2)
    """
    if not -math.inf < lower < upper < math.inf:
        raise InputError(
            f"A uniform prior needs finite bounds, the lower first; got {lower:g} and {upper:g}."
        )
    return Prior("uniform", (), lower, upper - lower, (lower, upper))


def normal(mean: float, sd: float) -> Prior:
    """A normal prior.

    Args:
        mean: Its mean.
        sd: Its standard deviation.

    Returns:
        The prior.

    Raises:
        InputError: If no law of the family has this mean and standard deviation.

    Examples:
        >>> print(hcest.priors.normal(1.5, 0.25))
        normal(mean=1.5, sd=0.25) on (-inf, inf)
    """
    _check_moments("normal", mean, sd, -math.inf)
    return Prior("normal", (), mean, sd)


def beta(mean: float, sd: float, lower: float = 0.0, upper: float = 1.0) -> Prior:
    """A beta prior, stretched from `lower` to `upper`.

    Args:
        mean: Its mean.
        sd: Its standard deviation.
        lower: Where its support starts.
        upper: Where it ends.

    Returns:
        The prior.

    Raises:
        InputError: If no law of the family has this mean and standard deviation.

    Examples:
        >>> print(hcest.priors.beta(0.5, 0.1))
        beta(a=12, b=12) on (0, 1)
    """
    _check_moments("beta", mean, sd, lower)
    if not mean < upper < math.inf:
        raise InputError(f"The mean of a beta prior must be below {upper:g}, not {mean:g}.")
    width = upper - lower
    m = (mean - lower) / width
    limit = width * math.sqrt(m * (1 - m))
    if sd >= limit:
        raise InputError(
            f"A beta prior with mean {mean:g} needs an sd below {limit:.5g}, not {sd:g}."
        )
    total = (limit / sd) ** 2 - 1
    for share, end in ((m, lower), (1 - m, upper)):
        if share * total < 1 - 1e-12:
            warnings.warn(
                f"The beta prior with mean {mean:g} and sd {sd:g} has infinite density at "
                f"{end:g}, as for any sd above {limit / math.sqrt(1 + 1 / share):.4g}.",
                HcestWarning,
                stacklevel=2,
            )
    return Prior("beta", (m * total, (1 - m) * total), lower, width)


def gamma(mean: float, sd: float, lower: float = 0.0) -> Prior:
    """A gamma prior.

    Args:
        mean: Its mean.
        sd: Its standard deviation.
        lower: Where its support starts.

    Returns:
        The prior.

    Raises:
        InputError: If no law of the family has this mean and standard deviation.

    Examples:
        >>> print(hcest.priors.gamma(2, 1))
        gamma(shape=4, scale=0.5) on (0, inf)
    """
    _check_moments("gamma", mean, sd, lower)
    m = mean - lower
    return Prior("gamma", ((m / sd) ** 2,), lower, sd**2 / m)


def inv_gamma1(mean: float, sd: float, lower: float = 0.0) -> Prior:
    """A prior under which the square is inverse gamma: Dynare's `inv_gamma_pdf`.

    Args:
        mean: Its mean.
        sd: Its standard deviation, which may be infinite.
        lower: Where its support starts.

    Returns:
        The prior.

    Raises:
        InputError: If no law of the family has this mean and standard deviation.

    Examples:
        >>> print(round(hcest.priors.inv_gamma1(0.1, 2).declaration.sd, 6))
        2.0
    """
    _check_moments("inv_gamma1", mean, sd, lower, finite=False)
    m = mean - lower

    def unit_mean(a: float) -> float:
        return _inv_gamma1_moments(a)[0]

    def excess(log_a_less_1: float) -> float:
        a = 1 + math.exp(log_a_less_1)
        return -log_a_less_1 - 2 * math.log(unit_mean(a)) - math.log1p((sd / m) ** 2)

    a = 1.0 if math.isinf(sd) else 1 + math.exp(_root(excess, -60, 20))
    return Prior("inv_gamma1", (a,), lower, m / unit_mean(a))


def inv_gamma2(mean: float, sd: float, lower: float = 0.0) -> Prior:
    """A prior under which the parameter itself is inverse gamma.

    Args:
        mean: Its mean.
        sd: Its standard deviation, which may be infinite.
        lower: Where its support starts.

    Returns:
        The prior.

    Raises:
        InputError: If no law of the family has this mean and standard deviation.

    Examples:
        >>> print(hcest.priors.inv_gamma2(1, 1))
        inv_gamma2(shape=3, scale=2) on (0, inf)
    """
    _check_moments("inv_gamma2", mean, sd, lower, finite=False)
    m = mean - lower
    a = 2 + (m / sd) ** 2
    return Prior("inv_gamma2", (a,), lower, m * (a - 1))


def weibull(mean: float, sd: float, lower: float = 0.0) -> Prior:
    """A Weibull prior.

    Args:
        mean: Its mean.
        sd: Its standard deviation.
        lower: Where its support starts.

    Returns:
        The prior.

    Raises:
        InputError: If no law of the family has this mean and standard deviation.

    Examples:
        >>> print(hcest.priors.weibull(2, 2))
        weibull(shape=1, scale=2) on (0, inf)
    """
    _check_moments("weibull", mean, sd, lower)
    m = mean - lower

    def excess(k: float) -> float:
        return math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - math.log1p((sd / m) ** 2)

    k = _root(excess, 0.02, 1e5)
    return Prior("weibull", (k,), lower, m / math.gamma(1 + 1 / k))
