"""The rows of the paper's tables: their simulated moments and their responses."""

import numpy as np
import pandas as pd

from hcest.analysis.moments import PathMoments, hp_cycle
from hcest.analysis.simulate import impulse_paths, simulate_paths
from hcest.arrays import NumpyArray
from hcest.papers.maussner.calibrations import Economy

QUARTERS, HP_SMOOTHING = 60, 1600
PATHS_AT_A_TIME = 500

_PRICES = {"Real wage": "w", "Inflation": "pi", "Real balances": "m"}
_MARKET = {
    "GDP": "gdp",
    "Sector 1 output": "y",
    "Sector 2 output": "y2",
    "Sector 1 investment": "i",
    "Aggregate investment": "investment",
    "Consumption": "c",
    "Sector 1 hours": "N1",
    "Sector 2 hours": "N2",
    "Aggregate hours": "N",
    **_PRICES,
}
# Row -> variable. Output comes first, and real balances last.
ROWS = {
    "exogenous": {"Output": "y", "Consumption": "c", "Investment": "i", "Hours": "N", **_PRICES},
    "market": _MARKET,
    "home": {row: name for row, name in _MARKET.items() if name not in ("gdp", "investment", "N")},
}


def _variables(economy: Economy) -> list[str]:
    return [*ROWS[economy.variant].values(), *["a"] * (economy.variant != "exogenous")]


def _rows(economy: Economy, x: NumpyArray) -> NumpyArray:
    """Real balances alone carry the trend's surprises: they are ln(M_(t+1) / P_t)."""
    if economy.variant == "exogenous":
        return x
    x[-2] += np.cumsum(x[-1], axis=-1)
    return x[:-1]


def moments(economy: Economy, paths: int, seed: int, stable_money: bool = False) -> pd.DataFrame:
    """Means over paths from the steady state. A seed gives the same technology draws each time."""
    rng, shocks = np.random.default_rng(seed), economy.model.shocks
    batches = []
    for start in range(0, paths, PATHS_AT_A_TIME):
        draws = rng.standard_normal((QUARTERS, len(shocks), min(PATHS_AT_A_TIME, paths - start)))
        if stable_money:
            draws[:, shocks.index("eps_g")] = 0
        x = _rows(economy, simulate_paths(economy.rule, draws, _variables(economy)))
        found = PathMoments(hp_cycle(x, HP_SMOOTHING))
        relative = found.relative_sd(0), found.autocorrelation()
        batches.append([100 * found.sd(), *relative, found.correlation(0), found.correlation(-1)])
    columns = ["s.d.", "relative s.d.", "autocorrelation", "with output", "with real balances"]
    means = np.concatenate(batches, axis=-1).mean(axis=-1)
    return pd.DataFrame(means.T, list(ROWS[economy.variant]), columns)


def all_columns(economy: Economy, paths: int, seed: int, stable_money: bool) -> pd.DataFrame:
    """The moments and, if asked, the s.d. that is left without money shocks."""
    table = moments(economy, paths, seed)
    if stable_money:
        table["s.d. with stable money"] = calm = moments(economy, paths, seed, True)["s.d."]
        table["change (%)"] = 100 * (calm / table["s.d."] - 1)
    return table


def responses(economy: Economy, shock: str, quarters: int) -> pd.DataFrame:
    """The responses to one standard deviation of the shock, in per cent."""
    x = _rows(economy, 100 * impulse_paths(economy.rule, shock, quarters, _variables(economy)))
    return pd.DataFrame(x.T, columns=list(ROWS[economy.variant]))
