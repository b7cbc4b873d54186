"""The annual two-sector model of Canton (1996), without the paper's approximations.

`y` and `c` are shares of the opening capital stock, and h = H^m / K at the close of the year.
Utility is (C^xi l^(1 - xi))^(1 - theta) / (1 - theta), which holds both of the paper's cases:
xi = 1 has no leisure, and theta = 1 is its leisure variant. `Gamma` is the external effect of
human capital, which is ignored if `planner` is 0 and taken into account if it is 1.
"""

from dataclasses import replace
from math import inf

from jax.numpy import log

from hcest.arrays import Scalar
from hcest.models.model import Model, Named, Names, SteadyStateTarget

VARIABLES = ("y", "c", "s", "u", "l", "h", "GK", "GH", "A", "chi")

CALIBRATION = dict(
    A=1.0, alpha=0.36, beta=0.96, delta_K=0.06, delta_H=0.015, theta=1.5, chi=0.0865,
    phi_A=0.81, sigma_A=0.011, phi_chi=0.2, sigma_chi=0.015, xi=1.0, Gamma=0.0, planner=0.0,
)  # fmt: skip
WITH_LEISURE = dict(theta=1.0, xi=0.2242, chi=0.2389)
LIMITS = {
    **dict.fromkeys(["alpha", "beta", "delta_K", "delta_H", "xi", "planner"], (0, 1)),
    **dict.fromkeys(["A", "theta", "chi", "sigma_A", "sigma_chi", "Gamma"], (0, inf)),
}


def externality(p: Names) -> Named:
    m = 1 + p.Gamma / (1 - p.alpha)
    return {"m": m, "kappa": p.planner * (m - 1)}


def equations(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    # Leisure is proportional to c u / y, so its growth is defined even where there is none.
    leisure_growth = (nxt.c * nxt.u / nxt.y) / (now.c * now.u / now.y)
    discount = (
        p.beta
        * (nxt.c * now.GK / now.c) ** (p.xi * (1 - p.theta) - 1)
        * leisure_growth ** ((1 - p.xi) * (1 - p.theta))
    )
    price_growth = nxt.y * now.GK / (now.y * now.GH) * now.u / nxt.u * now.chi / nxt.chi
    payoff_of_h = nxt.chi * (1 - nxt.l + p.kappa * nxt.u) + 1 - p.delta_H
    return {
        "production": now.y - now.A * (now.u * past.h) ** (1 - p.alpha),
        "saving rate": now.s - (1 - now.c / now.y),
        "physical capital": now.GK - (now.y - now.c + 1 - p.delta_K),
        "human capital": now.GH - (now.chi * (1 - now.u - now.l) + 1 - p.delta_H),
        "ratio of the stocks": now.h - past.h * now.GH**p.m / now.GK,
        "work against leisure": (1 - p.xi) * now.c * now.u - p.xi * (1 - p.alpha) * now.y * now.l,
        "Euler, physical capital": 1 - discount * (p.alpha * nxt.y + 1 - p.delta_K),
        "Euler, human capital": 1 - discount * price_growth * payoff_of_h,
        "productivity in goods": log(now.A / p.A)
        - p.phi_A * log(past.A / p.A)
        - p.sigma_A * eps.eps_A,
        "productivity in learning": log(now.chi / p.chi)
        - p.phi_chi * log(past.chi / p.chi)
        - p.sigma_chi * eps.eps_chi,
    }


def _at_growth(p: Names) -> Named:
    """The steady state at which capital grows by the factor g, with the chi that this takes."""
    m, kappa = externality(p).values()
    R = p.g ** (1 - p.xi * (1 - p.theta)) / p.beta
    y = (R - 1 + p.delta_K) / p.alpha
    c = y + 1 - p.delta_K - p.g
    GH = p.g ** (1 / m)
    l_u = (1 - p.xi) * c / (p.xi * (1 - p.alpha) * y)
    chi_u = GH * (R / p.g - 1) / (1 + kappa)
    chi = GH - 1 + p.delta_H + chi_u * (1 + l_u)
    u = chi_u / chi
    h = (y / p.A) ** (1 / (1 - p.alpha)) / u
    return dict(y=y, c=c, s=1 - c / y, u=u, l=l_u * u, h=h, GK=p.g, GH=GH, A=p.A, chi=chi)


def productivity_for_growth(p: Names) -> Scalar:
    return _at_growth(p)["chi"]


model = Model(
    name="canton",
    variables=VARIABLES,
    log_variables=tuple(name for name in VARIABLES if name != "l"),
    shocks=("eps_A", "eps_chi"),
    equations=equations,
    steady_state=_at_growth,
    derived=externality,
    target=SteadyStateTarget("g", "chi", productivity_for_growth, window=(1.0, 1.06)),
    parameters=CALIBRATION,
    limits=LIMITS,
    growth="GK",
    trending=("y", "c"),
    reported=("y", "c", "s", "u", "h"),
    labels={
        "y": "Output",
        "c": "Consumption",
        "s": "Saving rate",
        "u": "Production time",
        "h": "Human over physical capital",
        "eps_A": "Shock to production",
        "eps_chi": "Shock to learning",
        "l": "Leisure",
        "GK": "Gross growth of physical capital",
        "GH": "Gross growth of human capital",
        "A": "Productivity in goods",
        "chi": "Productivity in learning",
        "alpha": "Capital share",
        "beta": "Discount factor",
        "delta_K": "Depreciation of physical capital",
        "delta_H": "Depreciation of human capital",
        "theta": "Curvature of utility",
        "xi": "Weight of consumption in utility",
        "phi_A": "Persistence of the shock to production",
        "phi_chi": "Persistence of the shock to learning",
        "sigma_A": "S.d. of the shock to production",
        "sigma_chi": "S.d. of the shock to learning",
        "Gamma": "External effect of human capital",
        "planner": "Share of that effect taken into account",
        "g": "Gross steady-state growth",
    },
    tex_names={
        **{name: name for name in ("y", "c", "s", "u", "l", "h", "A", "g")},
        **{name: f"\\{name}" for name in ("chi", "alpha", "beta", "theta", "xi", "Gamma")},
        **{name: f"\\{name}" for name in ("delta_K", "delta_H", "phi_A", "sigma_A")},
        "GK": "G_K",
        "GH": "G_H",
        "phi_chi": r"\phi_\chi",
        "sigma_chi": r"\sigma_\chi",
        "eps_A": r"\varepsilon_A",
        "eps_chi": r"\varepsilon_\chi",
    },
)
with_leisure = replace(
    model,
    name="canton-leisure",
    log_variables=VARIABLES,
    parameters={**CALIBRATION, **WITH_LEISURE},
)
