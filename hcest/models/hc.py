"""The human-capital growth model of Malley and Woitek: their eq. 21, with the shocks of eq. 9.

Goods are shares of human capital per head, H. `k` is the closing stock, so the paper's k_t is
`past.k`, and `gh` is H_(t+1) / H_t.
"""

from math import inf

from jax.numpy import array, diag, log

from hcest.arrays import Scalar
from hcest.models.malley_woitek import (
    HUMAN_CAPITAL_LABELS,
    HUMAN_CAPITAL_TEX_NAMES,
    LABELS,
    LIMITS,
    PRIORS,
    TEX_NAMES,
    us_observables,
)
from hcest.models.model import Model, Named, Names, SteadyStateTarget
from hcest.models.priors import uniform

VARIABLES = ("y", "c", "i", "k", "u", "e", "l", "gh", "lam_a", "lam_b", "a", "b")


def equations(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    utility = (now.c**p.mu * now.l ** (1 - p.mu)) ** (1 - p.sigma)
    wage = (1 - p.alpha) * now.y / now.u
    discount = p.beta * now.gh ** (p.mu * (1 - p.sigma) - 1)
    return_on_k = p.alpha * nxt.y / now.k + 1 - p.delta_k
    return_on_h = nxt.lam_a * (1 - p.alpha) * nxt.y + nxt.lam_b * (1 - p.delta_h + nxt.b * nxt.e)
    return {
        "production": now.y - now.a * past.k**p.alpha * now.u ** (1 - p.alpha),
        "resources": now.y - now.c - now.i,
        "physical capital": p.n * now.gh * now.k - (1 - p.delta_k) * past.k - now.i,
        "human capital": p.n * now.gh - (1 - p.delta_h + now.b * now.e),
        "time": now.u + now.e + now.l - 1,
        "marginal utility": now.lam_a - p.mu * utility / now.c,
        "work against leisure": now.lam_a * wage - (1 - p.mu) * utility / now.l,
        "work against education": now.lam_a * wage - now.lam_b * now.b,
        "Euler, physical capital": now.lam_a - discount * nxt.lam_a * return_on_k,
        "Euler, human capital": now.lam_b - discount * return_on_h,
        "TFP": log(now.a / p.A) - p.rho_a * log(past.a / p.A) - eps.eps_a,
        "HCP": log(now.b / p.B) - p.rho_b * log(past.b / p.B) - eps.eps_b,
    }


def great_ratios(p: Names) -> tuple[Scalar, Scalar, Scalar]:
    """The gross interest rate, y/k and c/y at the gross growth rate g."""
    R = p.g ** (1 + p.mu * (p.sigma - 1)) / p.beta
    y_k = (R - 1 + p.delta_k) / p.alpha
    return R, y_k, 1 - (p.n * p.g - 1 + p.delta_k) / y_k


def productivity_for_growth(p: Names) -> Scalar:
    """The B at which the economy grows at g."""
    R, _, c_y = great_ratios(p)
    return R - 1 + p.delta_h + (1 - p.mu) / (p.mu * (1 - p.alpha)) * c_y * (R - p.n * p.g)


def steady_state(p: Names) -> Named:
    R, y_k, c_y = great_ratios(p)
    u = (R - p.n * p.g) / p.B
    e = (p.n * p.g - 1 + p.delta_h) / p.B
    l = 1 - u - e
    k = u * (p.A / y_k) ** (1 / (1 - p.alpha))
    y = y_k * k
    c = c_y * y
    lam_a = p.mu * (c**p.mu * l ** (1 - p.mu)) ** (1 - p.sigma) / c
    lam_b = lam_a * (1 - p.alpha) * y / (u * p.B)
    return dict(
        y=y, c=c, i=y - c, k=k, u=u, e=e, l=l, gh=p.g, lam_a=lam_a, lam_b=lam_b, a=p.A, b=p.B
    )


model = Model(
    name="hc",
    variables=VARIABLES,
    log_variables=VARIABLES,
    shocks=("eps_a", "eps_b"),
    shock_factor=lambda p: diag(array([p.sigma_a, p.sigma_b])),
    equations=equations,
    steady_state=steady_state,
    # Table 1 asks for growth of 1.5% to 4% a year.
    target=SteadyStateTarget("g", "B", productivity_for_growth, window=(1.015**0.25, 1.04**0.25)),
    # Table 3's posterior means.
    parameters=dict(
        alpha=0.39403, A=0.60027, B=0.13484, beta=0.97668, delta_k=0.03347, delta_h=0.01082,
        n=1.00072, mu=0.26216, sigma=2.89046,
        rho_a=0.99154, rho_b=0.99027, sigma_a=0.00408, sigma_b=0.00427,
    ),
    priors={
        **PRIORS,
        "B": uniform(0.01, 1),
        "delta_h": uniform(0.0125, 0.025),
        "rho_b": uniform(0, 1),
        "sigma_b": uniform(0.004, 0.01),
    },
    limits={**LIMITS, "B": (0, inf), "delta_h": (0, 1), "sigma_b": (0, inf)},
    observables=us_observables(growth="g"),
    growth="gh",
    trending=("y", "c", "i"),
    reported=("y", "c", "i", "u", "e", "gh"),
    labels={
        **LABELS,
        **HUMAN_CAPITAL_LABELS,
        "lam_b": "Shadow price of human capital",
        "b": "Human-capital productivity",
        "eps_b": "Human-capital shock",
        "rho_b": "Persistence of the human-capital shock",
        "sigma_b": "S.d. of the human-capital shock",
    },
    tex_names=dict(
        TEX_NAMES, **HUMAN_CAPITAL_TEX_NAMES,
        lam_b=r"\lambda^b", b="b", eps_b=r"\varepsilon^b", rho_b=r"\rho_b", sigma_b=r"\sigma_b",
    ),
)  # fmt: skip
