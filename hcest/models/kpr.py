"""The RBC model of King, Plosser and Rebelo, as in Restrepo-Ochoa and Vazquez (2002).

Utility is mu ln C + (1 - mu) ln(1 - u). Names are those of `rbc`, so that fits can be set side by
side: the paper's rho is `alpha`, its theta `gamma`, its psi `rho_a`, its N `u`, and its weight
on leisure (1 - mu) / mu. It has A = n = 1. Goods are shares of gamma^t; `k` is the closing stock.
"""

from math import inf

from jax.numpy import log

from hcest.models.malley_woitek import LABELS, LIMITS, PRIORS, TEX_NAMES, us_observables
from hcest.models.model import Model, Named, Names

VARIABLES = ("y", "c", "i", "k", "u", "R", "a")


def equations(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    wage = (1 - p.alpha) * now.y / now.u
    return {
        "production": now.y - now.a * past.k**p.alpha * now.u ** (1 - p.alpha),
        "resources": now.y - now.c - now.i,
        "physical capital": p.n * p.gamma * now.k - (1 - p.delta_k) * past.k - now.i,
        "work against leisure": (1 - p.mu) * now.c - p.mu * wage * (1 - now.u),
        "return on capital": now.R - (p.alpha * now.y / past.k + 1 - p.delta_k),
        "Euler, physical capital": 1 - p.beta / p.gamma * now.c / nxt.c * nxt.R,
        "TFP": log(now.a / p.A) - p.rho_a * log(past.a / p.A) - p.sigma_a * eps.eps_a,
    }


def steady_state(p: Names) -> Named:
    R = p.gamma / p.beta
    y_k = (R - 1 + p.delta_k) / p.alpha
    c_y = 1 - (p.n * p.gamma - 1 + p.delta_k) / y_k
    u = 1 / (1 + (1 - p.mu) / (p.mu * (1 - p.alpha)) * c_y)
    k = u * (p.A / y_k) ** (1 / (1 - p.alpha))
    y = y_k * k
    return dict(y=y, c=c_y * y, i=(1 - c_y) * y, k=k, u=u, R=R, a=p.A)


model = Model(
    name="kpr",
    variables=VARIABLES,
    log_variables=VARIABLES,
    shocks=("eps_a",),
    equations=equations,
    steady_state=steady_state,
    # The paper's calibration, with the trend of `rbc`, to which the observables are tied.
    parameters=dict(
        alpha=0.42, A=1.0, beta=0.989, delta_k=0.025, n=1.0, mu=0.2328, rho_a=0.9, sigma_a=0.00998,
        gamma=1.0051,
    ),
    priors={name: prior for name, prior in PRIORS.items() if name != "sigma"},
    limits={**{name: span for name, span in LIMITS.items() if name != "sigma"}, "gamma": (0, inf)},
    observables=us_observables(growth="gamma"),
    reported=("y", "c", "i", "u", "k", "R"),
    labels={**LABELS, "R": "Gross return"},
    tex_names={**TEX_NAMES, "R": "R"},
)  # fmt: skip
