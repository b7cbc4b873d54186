"""The generalised Uzawa-Lucas model of Restrepo-Ochoa and Vazquez (2002).

Education uses physical capital too (with share `theta`), and human capital raises the worth of
leisure (with elasticity `lam`): utility is (C^mu (l H^lam)^(1 - mu))^(1 - sigma) / (1 - sigma).
At theta = lam = 0 this is `hc` without its second shock, and the names are those of `hc`: the
paper's A_m and A_h are `A` and `B`, its omega and gamma `mu` and `sigma`, and its hours `u`. It
has n = 1. Goods are shares of H; `k` is the closing stock, of which a share `phi` makes goods.
"""

from math import inf

from jax.numpy import log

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

VARIABLES = ("y", "c", "i", "k", "u", "e", "l", "phi", "gh", "R", "F2", "U1", "a")


def derived(p: Names) -> Named:
    return {
        # The degree of marginal utility in H.
        "tau": (p.mu + p.lam * (1 - p.mu)) * (1 - p.sigma) - 1,
        # The curvature of utility in consumption, the paper's sigma.
        "curvature": 1 - p.mu * (1 - p.sigma),
        # Capital per hour in education, over capital per hour in goods.
        "intensity": p.theta * (1 - p.alpha) / ((1 - p.theta) * p.alpha),
    }


def equations(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    k_goods = now.phi * past.k
    wage, next_wage = ((1 - p.alpha) * date.y / date.u for date in (now, nxt))
    discount = p.beta * now.gh**p.tau * nxt.U1 / now.U1
    payoff_of_h = 1 - p.delta_h + (1 - nxt.l + p.lam * nxt.l) * nxt.F2
    return {
        "production": now.y - now.a * k_goods**p.alpha * now.u ** (1 - p.alpha),
        "resources": now.y - now.c - now.i,
        "physical capital": p.n * now.gh * now.k - (1 - p.delta_k) * past.k - now.i,
        "human capital": p.n * now.gh - (1 - p.delta_h + now.F2 * now.e / (1 - p.theta)),
        "marginal product of study": now.F2
        - (1 - p.theta) * p.B * p.intensity**p.theta * (k_goods / now.u) ** p.theta,
        "time": now.u + now.e + now.l - 1,
        "marginal utility": now.U1
        - p.mu * (now.c**p.mu * now.l ** (1 - p.mu)) ** (1 - p.sigma) / now.c,
        "work against leisure": (1 - p.mu) * now.c - p.mu * wage * now.l,
        "capital between sectors": (1 - now.phi) * now.u - p.intensity * now.phi * now.e,
        "return on capital": now.R - (p.alpha * now.y / k_goods + 1 - p.delta_k),
        "Euler, physical capital": 1 - discount * nxt.R,
        "Euler, human capital": wage / now.F2 - discount * next_wage / nxt.F2 * payoff_of_h,
        "TFP": log(now.a / p.A) - p.rho_a * log(past.a / p.A) - p.sigma_a * eps.eps_a,
    }


def steady_state(p: Names) -> Named:
    """Given the gross growth rate g. Times F2, the three uses of time solve linear equations."""
    d = derived(p)
    R = p.g ** -d["tau"] / p.beta
    k_goods = (p.alpha * p.A / (R - 1 + p.delta_k)) ** (1 / (1 - p.alpha))  # per hour
    k_study = d["intensity"] * k_goods
    per_hour = p.A * k_goods**p.alpha
    upkeep = p.n * p.g - 1 + p.delta_k
    leisure_per_c = (1 - p.mu) / (p.mu * (1 - p.alpha) * per_hour)
    gained, lost = leisure_per_c * (per_hour - upkeep * k_goods), leisure_per_c * upkeep * k_study
    study = (1 - p.theta) * (p.n * p.g - 1 + p.delta_h)
    work = (R - 1 + p.delta_h - study * (1 - p.lam * lost)) / (1 + p.lam * gained)
    F2 = work + study + gained * work - lost * study
    u, e = work / F2, study / F2
    l, k, y = 1 - u - e, k_goods * u + k_study * e, per_hour * u
    c = y - upkeep * k
    U1 = p.mu * (c**p.mu * l ** (1 - p.mu)) ** (1 - p.sigma) / c
    return dict(
        y=y, c=c, i=y - c, k=k, u=u, e=e, l=l, phi=k_goods * u / k, gh=p.g, R=R, F2=F2, U1=U1, a=p.A
    )


def productivity_for_growth(p: Names) -> Scalar:
    """The B at which the economy grows at g."""
    x = steady_state(p)
    capital_term = derived(p)["intensity"] ** p.theta * (x["phi"] * x["k"] / x["u"]) ** p.theta
    return x["F2"] / ((1 - p.theta) * capital_term)


model = Model(
    name="uzawa-lucas",
    variables=VARIABLES,
    log_variables=VARIABLES,
    shocks=("eps_a",),
    equations=equations,
    steady_state=steady_state,
    derived=derived,
    target=SteadyStateTarget("g", "B", productivity_for_growth, window=(1.015**0.25, 1.04**0.25)),
    # The paper's calibration. It gives neither delta_h nor sigma_a: those two are assumed.
    parameters=dict(
        alpha=0.36, A=1.0, B=0.01481599, beta=0.9955617, delta_k=0.025, delta_h=0.005, n=1.0,
        mu=0.5219267, sigma=1.5747934, theta=0.05, lam=1.0, rho_a=0.95, sigma_a=0.007,
    ),
    # Those of `hc` wherever the parameter is the same.
    priors={
        **PRIORS,
        "B": uniform(0.01, 1),
        "delta_h": uniform(0.0125, 0.025),
        "theta": uniform(0, 0.25),
        "lam": uniform(0, 1),
    },
    limits={**LIMITS, "B": (0, inf), **dict.fromkeys(["delta_h", "theta", "lam"], (0, 1))},
    observables=us_observables(growth="g"),
    growth="gh",
    trending=("y", "c", "i"),
    reported=("y", "c", "i", "u", "e", "gh"),
    labels={
        **LABELS,
        **HUMAN_CAPITAL_LABELS,
        "phi": "Share of capital in goods",
        "R": "Gross return",
        "F2": "Marginal product of study",
        "U1": "Marginal utility of consumption",
        "theta": "Capital share in education",
        "lam": "Effect of human capital on leisure",
    },
    tex_names=dict(
        TEX_NAMES, **HUMAN_CAPITAL_TEX_NAMES,
        phi=r"\phi", R="R", F2="F_2", U1="U_1", theta=r"\theta", lam=r"\lambda",
    ),
)  # fmt: skip
