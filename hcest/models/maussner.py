"""The quarterly models of Maussner (2003): money in utility, and wages fixed for four quarters.

Goods are shares of labour efficiency A_t, whose gross growth is `a`. `k`, `m` and the contract
wages `w1` to `w4` are dated when they are set, so the paper's k_t is `past.k`. `alpha` is the
elasticity of labour. The firm's labour index equals hours to first order only.
"""

from dataclasses import replace
from math import inf

import jax.numpy as jnp
from jax.numpy import log

from hcest.arrays import Scalar
from hcest.models.model import Model, Named, Names, SteadyStateTarget

CONTRACTS = ("w1", "w2", "w3", "w4")
ONE_SECTOR = (
    "y", "c", "i", "N", "w", "pi", "m", "b", "k", "r", "lam", "U2", "U3", *CONTRACTS, "Z_Y", "g",
)  # fmt: skip
SECOND_SECTOR = ("y2", "investment", "N1", "N2", "labour_share", "u", "v", "s", "q", "a", "Z_A")


def marginal_utilities(c: Scalar, b: Scalar, N: Scalar, p: Names) -> tuple[Scalar, ...]:
    """Of consumption, real balances and leisure. `wedge` is 1 unless the last is to be scaled."""
    nu = jnp.where(p.nu == 0, 1, p.nu)
    ces = (p.gamma * c**nu + (1 - p.gamma) * b**nu) ** (1 / nu)
    X = jnp.where(p.nu == 0, c**p.gamma * b ** (1 - p.gamma), ces)
    F = (X * (1 - N) ** p.theta) ** (1 - p.eta)
    return (
        F * p.gamma * (c / X) ** p.nu / c,
        F * (1 - p.gamma) * (b / X) ** p.nu / b,
        F * p.wedge * p.theta / (1 - N),
    )


def _shared_equations(
    dates: tuple[Names, Names, Names], eps: Names, p: Names, a: Scalar, u: Scalar, v: Scalar
) -> Named:
    """Given growth, and the shares u of labour and v of capital that make goods."""
    past, now, nxt = dates
    U1, U2, U3 = marginal_utilities(now.c, now.b, now.N, p)
    discount = p.beta * a**-p.eta
    contract_wage = (past.w1 * past.w2 * past.w3 * past.w4) ** (1 / 4) / now.pi
    indexation = p.steady.pi / now.pi
    return {
        "production": now.y - now.Z_Y * (u * now.N) ** p.alpha * (v * past.k) ** (1 - p.alpha),
        "wage": now.w - p.alpha * now.y / (u * now.N),
        "rental rate": now.r - (1 - p.alpha) * now.y / (v * past.k),
        "resources": now.y - now.c - now.i,
        "physical capital": a * now.k - (1 - p.delta_K) * past.k - now.i,
        "real balances": now.b - past.m / now.pi,
        "money": now.m - now.g * now.b / a,
        "marginal utility of consumption": now.lam - U1,
        "marginal utility of money": now.U2 - U2,
        "marginal utility of leisure": now.U3 - U3,
        "wage index": now.w - (now.U3 / now.lam) ** (1 - p.phi) * contract_wage**p.phi,
        "Euler, physical capital": now.lam - discount * nxt.lam * (1 - p.delta_K + nxt.r),
        "Euler, money": now.lam - discount * (nxt.U2 + nxt.lam) / nxt.pi,
        "new contract": nxt.lam * now.w1 / nxt.pi - nxt.U3,
        "second quarter of a contract": now.w2 - indexation * past.w1,
        "third quarter of a contract": now.w3 - indexation * past.w2,
        "fourth quarter of a contract": now.w4 - indexation * past.w3,
        "productivity in goods": log(now.Z_Y) - p.rho_Z * log(past.Z_Y) - p.sigma_Y * eps.eps_Y,
        "money growth": log(now.g / p.g) - p.rho_g * log(past.g / p.g) - p.sigma_g * eps.eps_g,
    }


def exogenous_equations(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    return _shared_equations((past, now, nxt), eps, p, p.a, jnp.ones(()), jnp.ones(()))


def _intensity(p: Names) -> Scalar:
    """Capital per hour in sector 2, over that in sector 1."""
    return p.alpha * (1 - p.zeta) / ((1 - p.alpha) * p.zeta)


def _capital_term(per_hour_in_goods: Scalar, p: Names) -> Scalar:
    """((1 - v) k / N2)^(1 - zeta), in a form that can be differentiated at zeta = 1."""
    return _intensity(p) ** (1 - p.zeta) * per_hour_in_goods ** (1 - p.zeta)


def two_sector_equations(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    capital_term = _capital_term(now.v * past.k / now.N1, p)
    payoff = nxt.w * nxt.N + (1 - p.delta_A) * nxt.q
    return {
        **_shared_equations((past, now, nxt), eps, p, now.a, now.u, now.v),
        "hours in sector 1": now.N1 - now.u * now.N,
        "hours in sector 2": now.N2 - (1 - now.u) * now.N,
        "production of human capital": now.s - now.Z_A * now.N2 * capital_term,
        "human capital": now.a - (1 - p.delta_A + now.s),
        "labour between sectors": now.q * p.zeta * now.s - now.w * now.N2,
        "capital between sectors": (1 - now.v) * now.u - _intensity(p) * now.v * (1 - now.u),
        "Euler, human capital": now.q * now.lam - p.beta * now.a**-p.eta * nxt.lam * payoff,
        "output of sector 2": now.y2 - now.q * now.s,
        "GDP": now.gdp - now.y - now.y2,
        "aggregate investment": now.investment - now.i - now.y2,
        "labour share": now.labour_share - now.w * now.N / now.gdp,
        "productivity in sector 2": log(now.Z_A / p.Z_A)
        - p.rho_Z * log(past.Z_A / p.Z_A)
        - p.sigma_A * eps.eps_A,
    }


def _real_side(p: Names, u: Scalar | float, v: Scalar | float) -> Named:
    """The steady state at the growth factor a, apart from marginal utilities."""
    pi = p.g / p.a
    interest = p.g * p.a ** (p.eta - 1) / p.beta - 1
    velocity = (interest * p.gamma / (1 - p.gamma)) ** (1 / (1 - p.nu))
    r = p.a**p.eta / p.beta - 1 + p.delta_K
    k_N = u / v * ((1 - p.alpha) / r) ** (1 / p.alpha)
    y_N = r * v * k_N / (1 - p.alpha)
    c_N = y_N - (p.a - 1 + p.delta_K) * k_N
    w = p.alpha * y_N / u
    N = w / (w + p.wedge * p.theta * c_N * (1 + interest / velocity))
    y, c, b = y_N * N, c_N * N, c_N * N / velocity
    levels = dict(y=y, c=c, i=y - c, N=N, w=w, pi=pi, m=pi * b, b=b, k=k_N * N, r=r, Z_Y=1, g=p.g)
    return {**levels, **dict.fromkeys(CONTRACTS, pi * w)}


def _with_utilities(x: Named, p: Names) -> Named:
    lam, U2, U3 = marginal_utilities(x["c"], x["b"], x["N"], p)
    return {**x, "lam": lam, "U2": U2, "U3": U3}


def _two_sectors(p: Names) -> Named:
    s = p.a - 1 + p.delta_A
    u = 1 - p.beta * p.zeta * s / (p.a**p.eta - p.beta * (1 - p.delta_A))
    v = u / (u + _intensity(p) * (1 - u))
    x = _real_side(p, u, v)
    N1, N2 = u * x["N"], (1 - u) * x["N"]
    y2 = x["w"] * N2 / p.zeta
    Z_A = s / (N2 * _capital_term(v * x["k"] / N1, p))
    gdp = x["y"] + y2
    totals = dict(gdp=gdp, y2=y2, investment=x["i"] + y2, labour_share=x["w"] * x["N"] / gdp)
    return dict(**x, **totals, N1=N1, N2=N2, u=u, v=v, s=s, q=y2 / s, a=p.a, Z_A=Z_A)


def productivity_for_growth(p: Names) -> Scalar:
    """The Z_A at which labour efficiency grows by the factor a."""
    return _two_sectors(p)["Z_A"]


_COMMON = dict(
    beta=0.995, eta=2.0, nu=-4.0, gamma=0.937638, delta_K=0.011, phi=0.38, g=1.0171, wedge=1.0,
    rho_Z=0.92, sigma_Y=0.0078, rho_g=0.0, sigma_g=0.0172,
)  # fmt: skip
_LIMITS = {
    **dict.fromkeys(["alpha", "beta", "gamma", "delta_K", "phi"], (0, 1)),
    **dict.fromkeys(["eta", "theta", "g", "wedge", "sigma_Y", "sigma_g"], (0, inf)),
    "nu": (-inf, 1),
}
_LABELS = {
    "y": "Output",
    "c": "Consumption",
    "i": "Investment",
    "N": "Hours",
    "w": "Real wage",
    "pi": "Inflation",
    "eps_Y": "Technology shock",
    "eps_g": "Money shock",
    "gdp": "GDP",
    "y2": "Sector 2 output",
    "eps_A": "Sector 2 shock",
    "m": "Money",
    "b": "Real balances",
    "k": "Capital",
    "r": "Rental rate",
    "lam": "Marginal utility of consumption",
    "U2": "Marginal utility of money",
    "U3": "Marginal utility of leisure",
    **{name: f"Wage in quarter {name[1]} of a contract" for name in CONTRACTS},
    "Z_Y": "Productivity in goods",
    "Z_A": "Productivity in sector 2",
    "g": "Gross money growth",
    "a": "Gross growth of labour efficiency",
    "investment": "Investment in both kinds of capital",
    "N1": "Hours in sector 1",
    "N2": "Hours in sector 2",
    "labour_share": "Labour share",
    "u": "Share of labour in goods",
    "v": "Share of capital in goods",
    "s": "New human capital",
    "q": "Price of human capital",
    "alpha": "Elasticity of goods to labour",
    "zeta": "Elasticity of sector 2 to labour",
    "beta": "Discount factor",
    "eta": "Curvature of utility",
    "nu": "Substitution between goods and money",
    "gamma": "Weight of goods against money",
    "theta": "Weight of leisure",
    "wedge": "Scale of the marginal utility of leisure",
    "phi": "Share of wages under contract",
    "delta_K": "Depreciation of physical capital",
    "delta_A": "Depreciation of human capital",
    "rho_Z": "Persistence of productivity",
    "rho_g": "Persistence of money growth",
    "sigma_Y": "S.d. of the technology shock",
    "sigma_g": "S.d. of the money shock",
    "sigma_A": "S.d. of the sector 2 shock",
}
_TEX_NAMES = {
    **{name: name for name in (*"yciNwmbkrgauvsq", "Z_Y", "Z_A")},
    **{name: "_".join(name) for name in ("U2", "U3", "y2", "N1", "N2", *CONTRACTS)},
    **{name: f"\\{name}" for name in ("pi", "alpha", "zeta", "beta", "eta", "nu", "gamma")},
    **{name: f"\\{name}" for name in ("theta", "phi", "delta_K", "delta_A", "rho_Z", "rho_g")},
    **{f"sigma_{shock}": rf"\sigma_{shock}" for shock in "YgA"},
    **{f"eps_{shock}": rf"\varepsilon_{shock}" for shock in "YgA"},
    "lam": r"\lambda",
}
_REPORTED = ("y", "c", "i", "N", "w", "pi")

exogenous = Model(
    name="maussner-exogenous",
    variables=ONE_SECTOR,
    log_variables=ONE_SECTOR,
    shocks=("eps_Y", "eps_g"),
    equations=exogenous_equations,
    steady_state=lambda p: _with_utilities(_real_side(p, 1.0, 1.0), p),
    parameters=dict(_COMMON, alpha=0.66, theta=2.076234, a=1.005),
    limits={**_LIMITS, "a": (0, inf)},
    reported=_REPORTED,
    labels=_LABELS,
    tex_names=_TEX_NAMES,
)
market = Model(
    name="maussner-market",
    variables=("gdp", *ONE_SECTOR, *SECOND_SECTOR),
    log_variables=("gdp", *ONE_SECTOR, *SECOND_SECTOR),
    shocks=("eps_Y", "eps_g", "eps_A"),
    equations=two_sector_equations,
    steady_state=lambda p: _with_utilities(_two_sectors(p), p),
    target=SteadyStateTarget("a", "Z_A", productivity_for_growth, window=(1.0, 1.01)),
    parameters=dict(
        _COMMON, alpha=0.479683, theta=4.026392, zeta=0.95, delta_A=0.009, Z_A=0.077158,
        sigma_A=0.94 * 0.0078,
    ),
    limits={**_LIMITS, "zeta": (0, 1), "delta_A": (0, 1), "Z_A": (0, inf), "sigma_A": (0, inf)},
    growth="a",
    trending=("gdp", "y", "c", "i"),
    reported=("gdp", "y2", *_REPORTED),
    labels=_LABELS,
    tex_names=_TEX_NAMES,
)  # fmt: skip
# The same equations; sector 2 is home production, so measured output is `y` and hours are `N1`.
home = replace(
    market,
    name="maussner-home",
    parameters=dict(
        market.parameters, alpha=0.66, theta=1.119021, Z_A=0.037466, sigma_Y=0.0031, sigma_A=0.0031
    ),
)
