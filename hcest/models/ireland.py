"""Hansen's RBC model as in Ireland (2004), "A method for taking models to the data".

Goods are per head and divided by the trend eta^t. `k` is the closing stock.
"""

from math import inf

import pandas as pd
from jax.numpy import log

from hcest.data import select_columns
from hcest.data.logs import checked_log
from hcest.models.model import Model, Named, Names, Observables

VARIABLES = ("y", "c", "i", "h", "k", "a")
SERIES = ("output", "consumption", "hours")


def equations(past: Names, now: Names, nxt: Names, eps: Names, p: Names) -> Named:
    return {
        "production": now.y - now.a * past.k**p.theta * now.h ** (1 - p.theta),
        "resources": now.y - now.c - now.i,
        "capital": p.eta * now.k - (1 - p.delta) * past.k - now.i,
        "hours": p.gamma * now.c * now.h - (1 - p.theta) * now.y,
        "Euler": p.eta / now.c - p.beta / nxt.c * (p.theta * nxt.y / now.k + 1 - p.delta),
        "technology": log(now.a / p.A) - p.rho * log(past.a / p.A) - p.sigma * eps.eps_a,
    }


def steady_state(p: Names) -> Named:
    k_y = p.theta / (p.eta / p.beta - 1 + p.delta)
    i_y = (p.eta - 1 + p.delta) * k_y
    h = (1 - p.theta) / (p.gamma * (1 - i_y))
    y = (p.A * k_y**p.theta) ** (1 / (1 - p.theta)) * h
    return dict(y=y, c=(1 - i_y) * y, i=i_y * y, h=h, k=k_y * y, a=p.A)


def _measure(past: Names, now: Names, p: Names) -> Named:
    """The trend is eta^t from t = 1, so the first period already has one factor of it."""
    return {"output": log(p.eta * now.y), "consumption": log(p.eta * now.c), "hours": log(now.h)}


def _errors_in(p: Names) -> Named:
    """Investment is output less consumption, and inherits their errors."""
    y, c, i = p.steady.y, p.steady.c, p.steady.i
    investment = {"output": y / i, "consumption": -c / i}
    return {"y": {"output": 1.0}, "c": {"consumption": 1.0}, "i": investment, "h": {"hours": 1.0}}


def _from_data(table: pd.DataFrame) -> pd.DataFrame:
    """Levels per head by name or, as in the author's file, in three columns in that order."""
    named = {str(column).lower() for column in table.columns}
    if table.shape[1] == len(SERIES) and not named & set(SERIES):
        table = select_columns(table, "ych") if named == set("ych") else table
        table = table.set_axis(list(SERIES), axis="columns")
    levels = select_columns(table, SERIES)
    if "population" in named:
        # As in the bundled data: totals in billions a year, thousands of heads, hours a week.
        heads = select_columns(table, ["population"])["population"]
        levels[["output", "consumption"]] = levels[["output", "consumption"]].div(heads, axis=0)
        levels *= [1e6 / 4, 1e6 / 4, 13]
    return pd.DataFrame({name: checked_log(levels[name], name) for name in SERIES})


model = Model(
    name="ireland",
    variables=VARIABLES,
    log_variables=VARIABLES,
    shocks=("eps_a",),
    equations=equations,
    steady_state=steady_state,
    # The paper's estimates, and its two fixed values.
    parameters=dict(
        gamma=0.0045, theta=0.2292, eta=1.0051, A=5.1847, rho=0.9987, sigma=0.0056,
        beta=0.99, delta=0.025,
    ),
    bounds=dict(
        gamma=(0, inf), theta=(0, 1), eta=(1, inf), A=(0, inf), rho=(-1, 1), sigma=(0, inf)
    ),
    limits=dict(gamma=(0, inf), theta=(0, 1), A=(0, inf), beta=(0, 1), delta=(0, 1)),
    observables={
        "levels": Observables(
            _measure,
            _from_data,
            drift=lambda p: dict.fromkeys(SERIES[:2], log(p.eta)),
            errors_in=_errors_in,
            errors="var1",
        )
    },
    reported=("y", "c", "i", "h", "k"),
    labels=dict(
        y="Output", c="Consumption", i="Investment", h="Hours", k="Capital", a="Technology",
        eps_a="Technology shock", gamma="Disutility of work", theta="Capital share",
        eta="Gross trend growth", A="Mean technology", rho="Persistence of technology",
        sigma="S.d. of the technology shock", beta="Discount factor", delta="Depreciation",
        output="Observed output", consumption="Observed consumption", hours="Observed hours",
        levels="output, consumption and hours per head",
    ),
    tex_names={
        **{name: name for name in (*VARIABLES, "A")},
        **{name: f"\\{name}" for name in ("gamma", "theta", "eta", "rho", "sigma", "beta")},
        "delta": r"\delta",
        "eps_a": r"\varepsilon",
    },
)  # fmt: skip
