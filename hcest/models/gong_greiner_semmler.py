"""Models I and II of Gong, Greiner and Semmler: Uzawa-Lucas with decreasing returns in education.

The paper's models are deterministic and in continuous time, so their content is `growth_rates`.
The engine's versions hold those rates for one quarter at a time, which turns each root r of the
paper's system into 1 + r. Their two shocks are not the paper's: each moves one stock by 1%, so
that an impulse response is a transition path. `s` is the capital share, 1 - alpha.
"""

from math import inf

from jax.numpy import log

from hcest.arrays import Scalar
from hcest.models.model import Model, Named, Names

DISPLACEMENT = 0.01


def output_per_capital(x: Names, p: Names) -> Scalar:
    alpha = 1 - p.s
    return p.A * (x.u * x.h / x.k) ** alpha * x.h**p.zeta


def growth_rates(x: Names, p: Names, printed_equation_13: bool = False) -> Named:
    """Of k, h and c, all per head, and of u where it is chosen (Model II)."""
    alpha, Q = 1 - p.s, output_per_capital(x, p)
    G = p.kappa * x.h ** (p.p1 - 1) * (1 - x.u) ** p.p2
    work_to_study = x.u / (1 - x.u)
    B = (
        alpha * (p.delta_K + p.n)
        - p.delta_h
        + G * (p.p2 * work_to_study + p.p1)
        + (alpha + p.zeta - p.p1) * (G - p.delta_h)
        - p.s * x.c / x.k
    )
    return {
        "k": Q - x.c / x.k - p.n - p.delta_K,
        "h": G - p.delta_h,
        "c": (p.s * Q - p.rho - p.delta_K) / p.sigma,
        "u": B / (p.s + (1 - p.p2) * (1 if printed_equation_13 else work_to_study)),
    }


def steady_state_at(u: float, p: Names) -> Named:
    h = (p.kappa * (1 - u) ** p.p2 / p.delta_h) ** (1 / (1 - p.p1))
    Q = (p.rho + p.delta_K) / p.s
    k = u * h * (p.A * h**p.zeta / Q) ** (1 / (1 - p.s))
    return dict(y=Q * k, k=k, h=h, c=k * (Q - p.n - p.delta_K), u=u)


def chosen_steady_state(p: Names) -> Named:
    work_to_study = (p.rho - p.n + (1 - p.p1) * p.delta_h) / (p.p2 * p.delta_h)
    return steady_state_at(work_to_study / (1 + work_to_study), p)


def _shared_equations(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    """Stocks are dated when they are used."""
    before = growth_rates(past, p)
    return {
        "production": now.y - output_per_capital(now, p) * now.k,
        "physical capital": log(now.k / past.k) - before["k"] - DISPLACEMENT * eps.eps_k,
        "human capital": log(now.h / past.h) - before["h"] - DISPLACEMENT * eps.eps_h,
        "Euler": log(nxt.c / now.c) - growth_rates(now, p)["c"],
    }


def equations_1(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    return {**_shared_equations(past, now, nxt, eps, p), "time at work": now.u - p.u}


def equations_2(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    choice = log(nxt.u / now.u) - growth_rates(now, p)["u"]
    return {**_shared_equations(past, now, nxt, eps, p), "time at work": choice}


_VARIABLES = ("y", "k", "h", "c", "u")
_LIMITS = {
    **dict.fromkeys(["s", "p1", "p2", "delta_h", "delta_K"], (0, 1)),
    **dict.fromkeys(["A", "sigma", "kappa", "zeta"], (0, inf)),
}
_LABELS = {
    "y": "Output",
    "k": "Physical capital",
    "h": "Human capital",
    "c": "Consumption",
    "u": "Time at work",
    "eps_k": "Displacement of physical capital",
    "eps_h": "Displacement of human capital",
    "s": "Capital share",
    "A": "Productivity in goods",
    "rho": "Discount rate",
    "sigma": "Curvature of utility",
    "kappa": "Productivity in education",
    "p1": "Elasticity of education to human capital",
    "p2": "Elasticity of education to time",
    "delta_h": "Depreciation of human capital",
    "delta_K": "Depreciation of physical capital",
    "zeta": "External effect of human capital",
    "n": "Population growth",
}
_TEX_NAMES = {
    **{name: name for name in (*_VARIABLES, "A", "n")},
    **{name: f"\\{name}" for name in ("rho", "sigma", "kappa", "zeta", "delta_h", "delta_K")},
    "s": r"1-\alpha",
    "p1": "p_1",
    "p2": "p_2",
    "eps_k": r"\varepsilon_k",
    "eps_h": r"\varepsilon_h",
}

# The US estimates of Tables 2 and 3. The paper reports neither n nor Model I's u: both are assumed.
model_1 = Model(
    name="gong-greiner-semmler-1",
    variables=_VARIABLES,
    log_variables=_VARIABLES,
    shocks=("eps_k", "eps_h"),
    equations=equations_1,
    steady_state=lambda p: steady_state_at(p.u, p),
    parameters=dict(
        s=0.39, A=0.0716, rho=0.025, sigma=1.576, kappa=0.04, p1=0.321, p2=0.05, delta_h=0.032,
        zeta=0.0, delta_K=0.025, n=0.0045, u=0.92,
    ),
    limits={**_LIMITS, "u": (0, 1)},
    reported=_VARIABLES,
    labels=_LABELS,
    tex_names=_TEX_NAMES,
)  # fmt: skip
model_2 = Model(
    name="gong-greiner-semmler-2",
    variables=_VARIABLES,
    log_variables=_VARIABLES,
    shocks=("eps_k", "eps_h"),
    equations=equations_2,
    steady_state=chosen_steady_state,
    parameters=dict(
        s=0.39, A=0.082, rho=0.027, sigma=5.611, kappa=0.047, p1=0.29, p2=0.108, delta_h=0.033,
        zeta=4.4e-6, delta_K=0.025, n=0.0045,
    ),
    limits=_LIMITS,
    reported=_VARIABLES,
    labels=_LABELS,
    tex_names=_TEX_NAMES,
)  # fmt: skip
