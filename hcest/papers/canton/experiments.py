"""Simulated moments, responses and welfare, in the paper's approximation and in the exact model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hcest.analysis.moments import PathMoments, hp_cycle
from hcest.analysis.simulate import impulse_paths, simulate_paths, trend_before
from hcest.arrays import NumpyArray
from hcest.models import canton
from hcest.papers.canton.approximation import PATH, VARIABLES, Economy, economy_at
from hcest.solver.second_order import decision_rule, mean_deviation, stochastic_mean

HP_SMOOTHING = 400
YEARS = 100
WELFARE_YEARS = 400
# The paper does not say how capital is accumulated from the linear solution, so each way is tried.
CAPITAL_RULES = ("y - c", "s y", "log-linear")
# The paper does not say how the means of A and chi are lowered to offset the shocks' variance.
MEAN_SHIFTS = {
    "none": lambda mean, sd: mean,
    "times exp(-sd^2 / 2)": lambda mean, sd: mean * np.exp(-(sd**2) / 2),
    "less sd^2 / 2": lambda mean, sd: mean - sd**2 / 2,
}


class Average(NamedTuple):
    mean: float
    se: float


def _levels(
    economy: Economy, shocks: NumpyArray, names: list[str], opening_h: float = 0.0
) -> dict[str, NumpyArray]:
    """The ratios as path value times exp(deviation), and gK as path value plus deviation."""
    scaled = shocks * np.array(economy.sigmas)[:, None]
    deviations = simulate_paths(economy.rule, scaled, names, {"h": opening_h})
    return {
        name: economy.path["gY"] + x if name == "gK" else economy.path[name] * np.exp(x)
        for name, x in zip(names, deviations, strict=True)
    }


def business_cycle(economy: Economy, runs: int, seed: int) -> dict[str, dict[str, float]]:
    """Mean HP-filtered s.d. (%) and correlation with Y. K and H are the closing stocks."""
    shocks = np.random.default_rng(seed).standard_normal((YEARS, 2, runs))
    x = _levels(economy, shocks, list(PATH))
    growth = np.log(x["y"] - x["c"] + 1 - economy.values["delta_K"])
    opening = trend_before(growth)
    logs = {
        "Y": np.log(x["y"]) + opening,
        "C": np.log(x["c"]) + opening,
        "s": np.log(x["s"]),
        "u": np.log(x["u"]),
        "K": opening + growth,
        "H": np.log(x["h"]) + opening + growth,
    }
    if economy.path["l"]:
        logs |= {"leisure": np.log(x["l"]), "hours": np.log(1 - x["l"])}
    found = PathMoments(hp_cycle(np.array(list(logs.values())), HP_SMOOTHING))
    sd = dict(zip(logs, 100 * found.sd().mean(axis=1), strict=True))
    sd["growth"] = 100 * np.expm1(np.diff(logs["Y"])).std(axis=1, ddof=1).mean()
    return {"sd": sd, "corr": dict(zip(logs, found.correlation(0).mean(axis=1), strict=True))}


def responses(economy: Economy, shock: str, years: int) -> dict[str, NumpyArray]:
    """The responses of the ratios and of Y, C, K and H to one standard deviation, in per cent."""
    paths = (
        100 * economy.values[f"sigma_{shock}"] * impulse_paths(economy.rule, f"eps_{shock}", years)
    )
    x = dict(zip(VARIABLES, paths, strict=True))
    opening, K = trend_before(x["gK"]), np.cumsum(x["gK"])
    return {**x, "Y": x["y"] + opening, "C": x["c"] + opening, "K": K, "H": x["h"] + K}


def _antithetic(years: int, runs: int, seed: int) -> NumpyArray:
    draws = np.random.default_rng(seed).standard_normal((years, 2, runs // 2))
    return np.concatenate([draws, -draws], axis=-1)


def _lifetime_sum(c: NumpyArray, growth: NumpyArray, values: Mapping[str, float]) -> NumpyArray:
    """W, the sum of beta^t C^(1 - theta) along each path, from an opening K of 1."""
    felicity = np.exp((1 - values["theta"]) * (np.log(c) + trend_before(growth)))
    return felicity @ values["beta"] ** np.arange(c.shape[-1])


def _gain(calm: NumpyArray, risky: NumpyArray, theta: float) -> Average:
    """The per cent of consumption that removing the shocks is worth."""
    pairs = risky.reshape(2, -1).mean(axis=0)
    se = pairs.std(ddof=1) / np.sqrt(len(pairs)) / pairs.mean() / abs(1 - theta)
    return Average(100 * ((calm.item() / pairs.mean()) ** (1 / (1 - theta)) - 1), 100 * se)


def _welfare_by_rule(economy: Economy, shocks: NumpyArray, opening_h: float) -> list[NumpyArray]:
    x = _levels(economy, shocks, ["y", "c", "s", "gK"], opening_h)
    kept = 1 - economy.values["delta_K"]
    growths = np.log(x["y"] - x["c"] + kept), np.log(x["s"] * x["y"] + kept), x["gK"]
    return [_lifetime_sum(x["c"], growth, economy.values) for growth in growths]


def opening_gap(economy: Economy) -> float:
    """How far h on the risk-adjusted path lies above h without shocks, in logs."""
    return np.log(economy.path["h"] / economy_at(economy.values, 0, 0).path["h"])


def welfare_gains(economy: Economy, runs: int, seed: int) -> dict[tuple[str, str], Average]:
    """The paper's exercise under each rule for capital and each shift of the means."""
    values, shocks = economy.values, _antithetic(WELFARE_YEARS, runs, seed)
    calm = _welfare_by_rule(economy_at(values, 0, 0), 0 * shocks[..., :1], opening_gap(economy))
    gains = {}
    for shift, lower in MEAN_SHIFTS.items():
        lowered = {name: lower(values[name], values[f"sigma_{name}"]) for name in ("A", "chi")}
        shifted = economy_at({**values, **lowered}, economy.V1, economy.V2)
        risky = _welfare_by_rule(shifted, shocks, np.log(economy.path["h"] / shifted.path["h"]))
        for rule, without, with_shocks in zip(CAPITAL_RULES, calm, risky, strict=True):
            gains[rule, shift] = _gain(without, with_shocks, values["theta"])
    return gains


def _with_means_held(values: Mapping[str, float]) -> dict[str, float]:
    """The medians at which the lognormal A and chi have the means that they had without shocks."""
    variances = {
        name: values[f"sigma_{name}"] ** 2 / (1 - values[f"phi_{name}"] ** 2)
        for name in ("A", "chi")
    }
    return {**values, **{name: values[name] * np.exp(-v / 2) for name, v in variances.items()}}


def exact_premium(values: Mapping[str, float], means_held: bool) -> float:
    """What the shocks add to mean log growth in the exact model, to second order, in points."""
    GK = canton.VARIABLES.index("GK")
    rule = decision_rule(canton.model, _with_means_held(values) if means_held else values, order=2)
    calm = stochastic_mean(decision_rule(canton.model, values))[GK]
    return 100 * (np.log(rule.steady_state[GK] / calm) + mean_deviation(rule)[0][GK])


def exact_welfare_gain(
    values: Mapping[str, float], means_held: bool, runs: int, seed: int
) -> Average:
    """Uses pruned second-order paths. Both economies start at the steady state without shocks."""
    c, GK, h = (canton.VARIABLES.index(name) for name in ("c", "GK", "h"))
    calm = decision_rule(canton.model, values).steady_state
    rule = decision_rule(canton.model, _with_means_held(values) if means_held else values, order=2)
    # One more draw puts last year's A and chi in their stationary distribution.
    before, shocks = np.split(_antithetic(WELFARE_YEARS + 1, runs, seed), [1])
    opening = {
        name: draw * values[f"sigma_{name}"] / np.sqrt(1 - values[f"phi_{name}"] ** 2)
        for name, draw in zip(("A", "chi"), before[0], strict=True)
    }
    opening["h"] = np.log(calm[h] / rule.steady_state[h])
    x = simulate_paths(rule, shocks, ["c", "GK"], opening)
    steady, flat = rule.steady_state, np.ones(WELFARE_YEARS)
    risky = _lifetime_sum(steady[c] * np.exp(x[0]), np.log(steady[GK]) + x[1], values)
    without = _lifetime_sum(calm[c] * flat, np.log(calm[GK]) * flat, values)
    return _gain(without, risky, values["theta"])
