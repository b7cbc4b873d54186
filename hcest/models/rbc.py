"""The RBC model of Malley and Woitek's section 3.3: HC without education.

Goods are shares of the trend gamma^t. `k` is the closing stock, so the paper's k_t is `past.k`.
"""

from math import inf

from jax.numpy import array, log

from hcest.models.malley_woitek import LABELS, LIMITS, PRIORS, TEX_NAMES, us_observables
from hcest.models.model import Model, Named, Names

VARIABLES = ("y", "c", "i", "k", "u", "l", "lam_a", "a")


def equations(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    utility = (now.c**p.mu * now.l ** (1 - p.mu)) ** (1 - p.sigma)
    wage = (1 - p.alpha) * now.y / now.u
    discount = p.beta * p.gamma ** (p.mu * (1 - p.sigma) - 1)
    return_on_k = p.alpha * nxt.y / now.k + 1 - p.delta_k
    return {
        "production": now.y - now.a * past.k**p.alpha * now.u ** (1 - p.alpha),
        "resources": now.y - now.c - now.i,
        "physical capital": p.n * p.gamma * now.k - (1 - p.delta_k) * past.k - now.i,
        "time": now.u + now.l - 1,
        "marginal utility": now.lam_a - p.mu * utility / now.c,
        "work against leisure": now.lam_a * wage - (1 - p.mu) * utility / now.l,
        "Euler, physical capital": now.lam_a - discount * nxt.lam_a * return_on_k,
        "TFP": log(now.a / p.A) - p.rho_a * log(past.a / p.A) - eps.eps_a,
    }


def steady_state(p: Names) -> Named:
    R = p.gamma ** (1 + p.mu * (p.sigma - 1)) / p.beta
    y_k = (R - 1 + p.delta_k) / p.alpha
    c_y = 1 - (p.n * p.gamma - 1 + p.delta_k) / y_k
    u = 1 / (1 + (1 - p.mu) / (p.mu * (1 - p.alpha)) * c_y)
    k = u * (p.A / y_k) ** (1 / (1 - p.alpha))
    y = y_k * k
    c = c_y * y
    lam_a = p.mu * (c**p.mu * (1 - u) ** (1 - p.mu)) ** (1 - p.sigma) / c
    return dict(y=y, c=c, i=y - c, k=k, u=u, l=1 - u, lam_a=lam_a, a=p.A)


model = Model(
    name="rbc",
    variables=VARIABLES,
    log_variables=VARIABLES,
    shocks=("eps_a",),
    shock_factor=lambda p: array([[p.sigma_a]]),
    equations=equations,
    steady_state=steady_state,
    # Table 3's posterior means, and the growth rate of footnote 19.
    parameters=dict(
        alpha=0.36015, A=0.81734, beta=0.99366, delta_k=0.03093, n=1.00247, mu=0.4311,
        sigma=2.85455, rho_a=0.99713, sigma_a=0.00476, gamma=1.0051,
    ),
    priors=PRIORS,
    limits={**LIMITS, "gamma": (0, inf)},
    observables=us_observables(growth="gamma"),
    reported=("y", "c", "i", "u", "k"),
    labels=LABELS,
    tex_names=TEX_NAMES,
)  # fmt: skip
