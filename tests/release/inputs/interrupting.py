"""A model whose equations act as if the user had pressed Ctrl-C."""

from pathlib import Path

import hcest


def equations(past, now, nxt, eps, p):
    raise KeyboardInterrupt


model = hcest.Model(
    name="interrupting",
    variables=["y"],
    shocks=["e"],
    equations=equations,
    parameters={"m": 0.0},
    priors={"m": hcest.priors.normal(0, 1)},
    observables={"y": hcest.Observables(lambda past, now, p: {"y": now.y}, data=Path("y.csv"))},
)
