"""What can be checked without a fit, at the posterior means of the paper's Table 3."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hcest.analysis.solved import solve
from hcest.loading import load_model
from hcest.papers.cells import Cell, Expect
from hcest.papers.malley_woitek import published
from hcest.report.tables import Table

# The shares cannot agree exactly: Table 5 has posterior medians, and ours are at the means.
SHARE_TOLERANCE = 0.012
# Half a unit of the last printed digit.
ELASTICITY_TOLERANCE = 0.0005
GOODS = ("consumption", "leisure")


def elasticities(mu: Any, sigma: Any) -> tuple[Any, Any]:
    """Section 4.3's intertemporal elasticities of consumption and of leisure."""
    return 1 / (mu * (1 - sigma) - 1), 1 / ((1 - mu) * (1 - sigma) - 1)


def elasticity_cells() -> list[Cell]:
    cells = []
    for name, theirs in published.ELASTICITIES.items():
        means = published.POSTERIORS[name]
        ours = elasticities(means["mu"][0], means["sigma"][0])
        cells += [
            Cell("Section 4.3", name.upper(), f"elasticity of {good}", a, b, ELASTICITY_TOLERANCE)
            for good, a, b in zip(GOODS, theirs, ours, strict=True)
        ]
    return cells


def outside_the_box() -> Table:
    """The parameters whose means in Table 3 lie outside the bounds of Table 1's prior."""
    rows = []
    for name, posterior in published.POSTERIORS.items():
        model = load_model(name)
        for parameter, prior in model.priors.items():
            mean, (low, high) = posterior[parameter][0], prior.support
            if not low <= mean <= high:
                rows.append((name.upper(), parameter, model.labels[parameter], mean, low, high))
    columns = ["model", "parameter", "meaning", "Table 3's mean", "Table 1: from", "to"]
    return Table(pd.DataFrame(rows, columns=columns), default_format=".5g")


def impact_of_tfp() -> dict[str, float]:
    """HC's hours and education on impact, in per cent, after a 1% shock."""
    solved = solve("hc")
    impact = solved.irf().sel(shock="eps_a", horizon=0) / solved.model.parameters["sigma_a"]
    return {name: float(impact.sel(variable=name)) for name in ("u", "e")}


def impact_cells() -> list[Cell]:
    moves = impact_of_tfp()
    return [
        Cell(
            "Section 4.5",
            label,
            "after a TFP shock",
            claim,
            "up" if moves[name] > 0 else "down",
            expect=Expect.ERRATUM,
            reason=f"At Table 3's means the response to a 1% shock is {moves[name]:+.3f}%.",
        )
        for name, label, claim in (("u", "hours", "down"), ("e", "education", "up"))
    ]


def impact_finding(cells: Sequence[Cell]) -> str:
    """What the result of `impact_cells` says of section 4.5."""
    reversed_ = [cell.row for cell in cells if not cell.agrees]
    found = f"moves {' and '.join(reversed_)} the other way" if reversed_ else "does the same"
    return (
        "Section 4.5 has households shift time from work to education after a TFP shock. On "
        f"impact its own model, at its own estimates, {found}."
    )


def reproduction_finding(shares: Sequence[Cell], of_section_4_3: Sequence[Cell]) -> str:
    """What the results of `tfp_share_cells` and `elasticity_cells` say of the model solved here."""
    agreeing = sum(cell.agrees for cell in shares)
    conclusion = (
        "So the model solved here behaves as the paper's does."
        if agreeing == len(shares)
        else "So the model solved here may not be the paper's."
    )
    return (
        "At Table 3's means, the TFP shock's share of what the two shocks explain, A / (A + B), is "
        f"within {SHARE_TOLERANCE} of Table 5's medians in {agreeing} of the {len(shares)} cells "
        f"of finite horizon; the largest gap is {max(abs(c.difference) for c in shares):.4f}. "
        f"{conclusion} Of the {len(of_section_4_3)} elasticities of section 4.3, "
        f"{sum(cell.agrees for cell in of_section_4_3)} follow from Table 3 to the last digit."
    )


def tfp_share_cells() -> list[Cell]:
    """A / (A + B), which does not depend on the errors, against Table 5's medians."""
    solved = solve("hc")
    shares = solved.fevd().sel(shock="eps_a")
    return [
        Cell(
            "Table 5, A / (A + B)",
            solved.model.labels[variable],
            f"horizon {horizon}",
            round(row[1] / (row[1] + row[4]), 4),
            float(shares.sel(variable=variable, horizon=horizon)),
            SHARE_TOLERANCE,
        )
        for variable, rows in published.VARIANCE_SHARES.items()
        for horizon, row in zip(published.HORIZONS, rows, strict=False)
    ]
