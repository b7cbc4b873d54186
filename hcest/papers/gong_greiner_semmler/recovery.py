"""What the estimators find on simulated samples whose parameters are known."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hcest.models.gong_greiner_semmler import model_1, model_2
from hcest.models.model import Names
from hcest.papers.gong_greiner_semmler import estimators, samples
from hcest.papers.gong_greiner_semmler.dynamics import trend_growth
from hcest.papers.gong_greiner_semmler.estimators import Step
from hcest.papers.gong_greiner_semmler.samples import NOISE, PaperData

CYCLE, LITTLE_NOISE = 0.15, 0.1
FAVOURABLE = "Model I, joint; cyclical u, a tenth of the noise"
# A parameter is recovered if its estimates straddle the truth, and 90% lie this close to it.
CLOSE = 0.25


class Design(NamedTuple):
    sample: PaperData
    truth: Mapping[str, float]
    estimate: Callable[[PaperData, Mapping[str, float]], list[Step]]
    noise: float = 1.0


def _joint(sample: PaperData, start: Mapping[str, float]) -> list[Step]:
    return [estimators.joint(sample, start, NOISE)]


def designs(trend: Mapping[str, float]) -> dict[str, Design]:
    one, two = model_1.parameters, model_2.parameters
    smooth = samples.simulated(one)
    falling = replace(
        smooth, growth={"h": trend_growth(Names("parameter", trend), smooth.levels["u"])}
    )
    return {
        "Model I, the paper's steps": Design(smooth, one, estimators.papers_steps),
        "Model I, joint": Design(smooth, one, _joint),
        FAVOURABLE: Design(samples.simulated(one, CYCLE), one, _joint, LITTLE_NOISE),
        "Model II, joint": Design(samples.simulated(two), two, _joint),
        "Trend variant": Design(falling, trend, lambda *given: [estimators.trend_step(*given)]),
    }


def _estimates(steps: list[Step]) -> dict[str, float]:
    return {name: step.values[name] for step in steps for name in step.free}


def monte_carlo(design: Design, count: int, seed: int) -> pd.DataFrame:
    """By parameter. Searches start at the truth; one that is cut short counts where it stopped."""
    rng = np.random.default_rng(seed)
    runs = [
        design.estimate(design.sample.with_noise(rng, design.noise), design.truth)
        for _ in range(count)
    ]
    found = pd.DataFrame(map(_estimates, runs))
    unfinished = pd.DataFrame(
        {name: not step.converged for step in steps for name in step.free} for steps in runs
    )
    truth = pd.Series(design.truth)[found.columns]
    # zeta is all but zero, so closeness to it is judged as if it were 0.1.
    scale = truth.where(truth.index != "zeta", 0.1)
    close = ((found - truth).abs() <= CLOSE * scale).mean() >= 0.9
    columns = {
        "truth": truth,
        "without noise": pd.Series(_estimates(design.estimate(design.sample, design.truth))),
        **{name: found.quantile(q) for name, q in (("5%", 0.05), ("median", 0.5), ("95%", 0.95))},
        "recovered": close & truth.between(found.quantile(0.05), found.quantile(0.95)),
        "cut short": unfinished.sum(),
    }
    return pd.DataFrame(columns).reset_index(names="parameter")


def equally_good_solutions(sample: PaperData) -> pd.DataFrame:
    """Points on the continua that solve steps II.1 and II.3, found by holding some unknowns."""
    truth = model_2.parameters
    cases = [("II.1", "kc", ("s", "A"), {**estimators.PRESETS, "zeta": z}) for z in (0, 0.1, 0.5)]
    cases += [
        ("II.3", "hu", ("kappa", "p2"), {"p1": p1, "delta_h": delta_h})
        for p1, delta_h in ((truth["p1"], truth["delta_h"]), (0.05, 0.025), (0.9, 0.1))
    ]
    rows = []
    for name, equations, free, held in cases:
        errors = estimators.residuals(sample, equations)
        values = estimators.gmm(name, errors, {**truth, **held}, free).values
        shown = ("s", "zeta", "A") if name == "II.1" else estimators.EDUCATION
        largest = np.abs(errors(values).mean(axis=1)).max()
        rows.append(
            {"step": name, "largest moment": largest} | {k: float(values[k]) for k in shown}
        )
    return pd.DataFrame(rows)
