"""The paper's theory, checked at its own estimates, and the errors in its printed formulas."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hcest.models import gong_greiner_semmler as theory
from hcest.models.model import Names
from hcest.papers.cells import Cell, Expect
from hcest.papers.gong_greiner_semmler import estimators
from hcest.papers.gong_greiner_semmler.dynamics import Economy, Path, best_study_time
from hcest.papers.gong_greiner_semmler.samples import PaperData
from hcest.papers.published import Figures, Key

COUNTRIES = {"US": 0.0045, "Germany": 0.001}  # -> n, which the paper does not report
OPENING, QUARTERS = (0.8, 0.8), 60
SAME_STUDY_TIME = 0.0005


def estimates_in(printed: Mapping[Key, float], table: str, country: str) -> dict[str, float]:
    return {
        row: x for (name, row, column), x in printed.items() if (name, column) == (table, country)
    }


def economies(printed: Mapping[Key, float]) -> dict[str, Economy]:
    return {
        f"Model {number}, {country}": Economy(
            {**model.parameters, **estimates_in(printed, table, country), "n": n}
        )
        for number, table, model in (
            ("I", "Table 2", theory.model_1),
            ("II", "Table 3", theory.model_2),
        )
        for country, n in COUNTRIES.items()
    }


def steady_states(printed: Mapping[Key, float]) -> pd.DataFrame:
    rows = []
    for name, economy in economies(printed).items():
        x, roots, p = economy.steady_state(), economy.roots(), economy.p
        rows.append(
            {"estimates": name}
            | {variable: x[variable] for variable in "khc"}
            | {
                "1 - u": 1 - x["u"],
                "roots": ", ".join(f"{root:.4f}" for root in roots),
                "half-life": np.log(0.5) / roots[roots < 0].max(),
                "implied growth (%)": 100
                * (p.rho - estimators.PRESETS["rho"])
                / (estimators.PRESETS["sigma"] - p.sigma),
            }
        )
    return pd.DataFrame(rows)


def statements(printed: Mapping[Key, float]) -> Figures:
    found: Figures = {}
    for name, economy in economies(printed).items():
        rates = theory.growth_rates(Names("variable", economy.steady_state()), economy.p)
        found["Text", "long-run growth per head", name] = max(abs(rates[v]) for v in economy.moving)
        stable = int((economy.roots() < 0).sum())
        found["Text", "near the steady state", name] = "converges" if stable == 2 else "does not"
    for country in COUNTRIES:
        values, errors = (
            estimates_in(printed, "Table 4", c) for c in (country, f"{country}, s.e.")
        )
        weak = [name for name in values if abs(values[name]) < 1.96 * errors[name]]
        verdict = f"not {', '.join(weak)}" if weak else "all"
        found["Text", "significant in Table 4", country] = verdict
    return found


def study_time_paths() -> Path:
    """1 - u in the middle of each quarter, by each form of equation 13 and by neither."""
    values, t = {**theory.model_2.parameters, "zeta": 0.0}, np.arange(QUARTERS) + 0.5
    return {
        "Equation 13 as derived": 1 - Economy(values).saddle_path(OPENING, t)["u"],
        "As printed": 1 - Economy(values, True).saddle_path(OPENING, t)["u"],
        "Direct maximisation": best_study_time(Economy(values), OPENING)[:QUARTERS],
    }


def formula_errata(paths: Path, noisy: PaperData) -> list[Cell]:
    """In these cells "published" is the value that the printed formula gives."""
    economy = Economy(theory.model_1.parameters)
    p, rates = economy.p, theory.growth_rates(Names("variable", economy.steady_state()), economy.p)
    errors = estimators.residuals(noisy, "kc")
    as_printed, se = (
        estimators.gmm("I.1", errors, economy.values, ("s", "A"), printed_variance=printed).se["s"]
        for printed in (True, False)
    )
    rows = [
        (
            "equation 4",
            "steady growth of K",
            round(rates["k"] + p.n + p.delta_K, 12),
            rates["k"] + p.n,
            "It omits depreciation, which equations 6 and 10 include.",
        ),
        (
            "equation 7",
            "steady growth of C",
            round(rates["c"], 12),
            rates["c"] + p.n,
            "It holds for consumption per head. Aggregate consumption grows faster by n.",
        ),
        (
            "equation 13",
            "1 - u in the first quarter",
            paths["As printed"][0],
            paths["Direct maximisation"][0],
            "Its denominator should be 1 - alpha + (1 - p2) u / (1 - u). Recomputed by maximising "
            "utility directly.",
        ),
        (
            "GMM variance",
            "s.e. of the capital share",
            as_printed,
            se,
            "It has the weighting matrix where its inverse belongs. On one simulated sample.",
        ),
    ]
    return [
        Cell(
            "Printed formulas",
            row,
            column,
            float(theirs),
            float(ours),
            SAME_STUDY_TIME,
            Expect.ERRATUM,
            why,
        )
        for row, column, theirs, ours, why in rows
    ]
