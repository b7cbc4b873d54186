"""What the two models of Malley and Woitek share: Table 1's priors and the observables."""

from dataclasses import replace
from math import inf

from jax.numpy import log

from hcest.models.malley_woitek_data import TREND_GROWTH, per_capital, per_trend
from hcest.models.model import Named, Names, Observables
from hcest.models.priors import uniform

SAMPLE = "1964Q1:2008Q4"

PRIORS = {
    "alpha": uniform(0.25, 0.4),
    "A": uniform(0.01, 1),
    "beta": uniform(0.97, 0.99),
    "delta_k": uniform(0.0125, 0.025),
    "n": uniform(1, 1.016**0.25),
    "mu": uniform(0.25, 0.45),
    "sigma": uniform(1, 3),
    "rho_a": uniform(0, 1),
    "sigma_a": uniform(0.004, 0.01),
}

LIMITS = {
    **dict.fromkeys(["alpha", "beta", "delta_k", "mu"], (0, 1)),
    **dict.fromkeys(["A", "n", "sigma", "sigma_a"], (0, inf)),
}

LABELS = {
    "y": "Output",
    "c": "Consumption",
    "i": "Investment",
    "u": "Hours",
    "k": "Capital",
    "l": "Leisure",
    "a": "TFP",
    "lam_a": "Marginal utility of consumption",
    "eps_a": "TFP shock",
    "alpha": "Capital share",
    "A": "Mean TFP",
    "beta": "Discount factor",
    "delta_k": "Depreciation of capital",
    "n": "Gross population growth",
    "mu": "Weight of consumption in utility",
    "sigma": "Curvature of utility",
    "gamma": "Gross trend growth",
    "rho_a": "Persistence of TFP",
    "sigma_a": "S.d. of the TFP shock",
    "output": "Observed output",
    "consumption": "Observed consumption",
    "hours": "Observed hours",
    "per_capital": "output and consumption per unit of capital, and hours",
    "per_trend": "output and consumption per head over a trend, and hours",
}
TEX_NAMES = {
    **{name: name for name in ("y", "c", "i", "u", "k", "l", "a", "A", "n")},
    **{name: f"\\{name}" for name in ("alpha", "beta", "mu", "sigma", "gamma")},
    "lam_a": r"\lambda^a",
    "eps_a": r"\varepsilon^a",
    "delta_k": r"\delta_k",
    "rho_a": r"\rho_a",
    "sigma_a": r"\sigma_a",
}
# The models with human capital add these.
HUMAN_CAPITAL_LABELS = {
    "e": "Education",
    "gh": "Growth",
    "trend": "Human capital",
    "B": "Productivity of education",
    "delta_h": "Depreciation of human capital",
    "g": "Gross steady-state growth",
}
HUMAN_CAPITAL_TEX_NAMES = {"e": "e", "gh": "g^h", "B": "B", "delta_h": r"\delta_h", "g": "g"}


def _per_capital(past: Names, now: Names, p: Names) -> Named:
    return {"output": log(now.y / past.k), "consumption": log(now.c / past.k), "hours": log(now.u)}


def _per_trend(past: Names, now: Names, p: Names) -> Named:
    return {"output": log(now.y), "consumption": log(now.c), "hours": log(now.u)}


def _errors_in(p: Names) -> Named:
    y, c, i = p.steady.y, p.steady.c, p.steady.i
    return {
        "y": {"output": 1.0},
        "c": {"consumption": 1.0},
        "i": {"output": y / i, "consumption": -c / i},
        "u": {"hours": 1.0},
    }


def us_observables(growth: str) -> dict[str, Observables]:
    """Both sets, for a model whose steady gross growth is the parameter named `growth`."""
    trending = ("output", "consumption")

    def drift(p: Names) -> Named:
        return dict.fromkeys(trending, log(p[growth] / TREND_GROWTH))

    by_capital = Observables(
        _per_capital, per_capital, errors_in=_errors_in, errors="vecm", sample=SAMPLE
    )
    by_trend = replace(
        by_capital, measure=_per_trend, from_data=per_trend, drift=drift, with_trend=trending
    )
    return {"per_capital": by_capital, "per_trend": by_trend}
