"""Gong, Greiner and Semmler, Estimating the Uzawa-Lucas Model for the U.S. and Germany."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from hcest.data import period_labels
from hcest.data.periods import span
from hcest.errors import InputError
from hcest.models.gong_greiner_semmler import model_1, model_2
from hcest.papers.gong_greiner_semmler import claims, estimators, figures, recovery, samples
from hcest.papers.gong_greiner_semmler.estimators import Step
from hcest.papers.gong_greiner_semmler.samples import PaperData
from hcest.papers.levels import requested_data
from hcest.papers.published import Published
from hcest.papers.request import Outcome, Request
from hcest.papers.write_up import WriteUp
from hcest.report.page import Block, Section
from hcest.report.tables import Table

ACCEPTS = ("data", "read", "sample")
SAMPLES, QUICK_SAMPLES = 100, 10

NOTES = {
    "data": "The paper gives neither its data, nor their units, nor its opening stocks.",
    "rank": "This step has fewer moments than unknowns, so no data could determine the value.",
    "t": "The printed estimate of nu is 1.4 standard errors from zero.",
}
PUBLISHED = Published(Path(__file__).with_name("published.csv"), NOTES)
CAPTIONS = {"Printed formulas": "Here 'published' is the value that the printed formula gives."}


def replicate(request: Request) -> Outcome:
    if (request.sample or request.read) and not request.data:
        raise InputError("--sample and --read describe your own data here. Add --data FILE.")
    table = samples.checked_table(requested_data(request)) if request.data else None
    printed = PUBLISHED.values()
    trend = claims.estimates_in(printed, "Table 4", "US")
    designs = recovery.designs(trend)
    smooth = designs["Model I, joint"].sample
    if table is None:
        table = samples.as_table(designs[recovery.FAVOURABLE].sample)
    estimates = estimate_all(table, trend)

    count = QUICK_SAMPLES if request.quick else SAMPLES
    recovered = {name: recovery.monte_carlo(d, count, request.seed) for name, d in designs.items()}
    paths = claims.study_time_paths()
    cells = PUBLISHED.beside(claims.statements(printed))
    cells += claims.formula_errata(paths, smooth.with_noise(np.random.default_rng(request.seed)))
    page = WriteUp("Gong, Greiner and Semmler: estimating the Uzawa-Lucas model", cells)

    loose = {
        step: list(rows["parameter"])
        for step, rows in estimates[estimates["status"] == "not identified"].groupby("step")
    }
    found = {name: list(t.loc[t["recovered"], "parameter"]) for name, t in recovered.items()}
    share = recovered["Model I, the paper's steps"].set_index("parameter").loc["s"]
    findings = [
        "The published estimates are not reproduced: the paper's data are not available. Its "
        "theory is checked at those estimates, and its estimators on simulated samples.",
        "The paper's steps are inconsistent, because the values of rho and sigma that the first "
        f"holds fixed carry into the rest. Without any noise they find a capital share of "
        f"{share['without noise']:.3f} where the truth is {share['truth']}. A joint estimator "
        f"recovers {', '.join(found['Model I, joint']) or 'nothing'} in Model I, and "
        f"{len(found[recovery.FAVOURABLE])} of its 8 parameters if study time has a cycle and the "
        "noise is a tenth as large.",
        "Not identified, on any data: "
        + "; ".join(f"{', '.join(names)} in step {step}" for step, names in loose.items())
        + ".",
    ]
    sections = [
        _theory(page, claims.steady_states(printed), paths),
        _recovery(page, recovered, designs["Model II, joint"].sample, count),
        _estimates(page, table, estimates, simulated=not request.data),
    ]
    results = {"recovered": found, "not_identified": loose}
    return page.save(request.out, findings, sections, CAPTIONS, results)


def estimate_all(table: pd.DataFrame, trend: Mapping[str, float]) -> pd.DataFrame:
    """Every estimator on one data set. Searches start at the US estimates, with A in its units."""
    sample = samples.from_table(table)
    x = sample.levels
    output_per_capital = sample.growth["k"] + x["c"] / x["k"] + sample.n + samples.DEPRECIATION
    starts = [
        {**v, "A": output_per_capital.mean() / np.mean((x["u"] * x["h"] / x["k"]) ** (1 - v["s"]))}
        for v in (model_1.parameters, model_2.parameters)
    ]
    chains = [[estimators.data_step(table, starts[0])]]
    chains += [estimators.papers_steps(sample, start) for start in starts]
    chains += [[estimators.trend_step(sample, trend)]]
    chains += [[estimators.joint(sample, start)] for start in starts]
    return pd.DataFrame([row for chain in chains for row in _rows(chain)])


def _rows(chain: list[Step]) -> list[dict[str, object]]:
    """A value is shown only where the data determine it."""
    rows: list[dict[str, object]] = []
    inherited = ""
    for step in chain:
        for name in step.free:
            own = "not identified" if name in step.loose else "not converged" * (not step.converged)
            status = own or inherited
            rows.append(
                {
                    "step": step.name,
                    "parameter": name,
                    "estimate": np.nan if status else step.values[name],
                    "s.e.": np.nan if status else step.se.get(name, np.nan),
                    "rank": f"{step.rank} of {len(step.free)}",
                    "status": status or "estimated",
                }
            )
        if step.loose or not step.converged:
            inherited = inherited or f"rests on an arbitrary point of {step.name}"
    return rows


def _theory(page: WriteUp, steady: pd.DataFrame, paths: dict[str, np.ndarray]) -> Section:
    gaps = {name: np.abs(x - paths["Direct maximisation"]).max() for name, x in paths.items()}
    caption = "At the published estimates; n, and 1 - u in Model I, are assumed"
    return Section(
        "Steady states and stability",
        [
            "With decreasing returns in education there is no long-run growth per head. Each "
            "system has two stable roots for its two stocks, so it is a saddle. The half-life, in "
            "quarters, is that of the slower root.",
            page.table("steady_states", Table(steady, caption)),
            "The paper's first two steps force rho = 0.01 + (2 - sigma) g, where g is mean "
            "consumption growth. The last column is the g, a quarter, that each published pair "
            "would need. Consumption neither fell nor grew that fast over three decades, so the "
            "steps as described are not the ones behind the tables.",
            page.plot(
                "equation_13",
                figures.study_time_figure(paths),
                "Model II from stocks at 80% of the steady state. Against a direct maximisation "
                f"of utility, the derived equation 13 is off by at most "
                f"{100 * gaps['Equation 13 as derived']:.4f} points and the printed one by "
                f"{100 * gaps['As printed']:.2f}.",
            ),
        ],
    )


def _recovery(
    page: WriteUp, recovered: dict[str, pd.DataFrame], model_two: PaperData, count: int
) -> Section:
    page.table("recovery", Table(pd.concat(recovered, names=["design"]).reset_index(level=0)))
    noise = ", ".join(f"{sd} ({name})" for name, sd in samples.NOISE.items())
    solutions = Table(
        recovery.equally_good_solutions(model_two),
        "Different points that solve the same step exactly, without noise",
        formats={"largest moment": ".0e"},
    )
    return Section(
        "Recovery of known parameters",
        [
            f"Each of {count} samples is {samples.QUARTERS} quarters of the exact saddle path at "
            "the US estimates, from k at 50% and h at 65% of the steady state. Growth rates get "
            f"normal errors with s.d. {noise}. Levels are exact and searches start at the truth, "
            "which favours the estimators. 'Recovered' means that the truth lies between the 5% "
            f"and 95% points, and 90% of the estimates are within {recovery.CLOSE:.0%} of it. "
            "'Cut short' counts searches that were still "
            "moving along a ridge; they enter where they stopped.",
            *(Table(frame, name, default_format=".3g") for name, frame in recovered.items()),
            page.table("equally_good_solutions", solutions),
        ],
    )


def _estimates(
    page: WriteUp, table: pd.DataFrame, estimates: pd.DataFrame, simulated: bool
) -> Section:
    built = samples.from_table(table)
    periods = table.index[:-1]
    page.table("series", Table(pd.DataFrame({"period": period_labels(periods), **built.levels})))
    blocks: list[Block] = [
        f"Capital accumulates investment, and human capital accumulates education spending to "
        f"the power {samples.MU_H}; both lose {samples.DEPRECIATION:.1%} a quarter. Each opens "
        "where it would grow as fast as its flow does on average, unless the data give the stock. "
        f"Time in education is {samples.YEARS_PER_DEGREE} x degrees / employment."
    ]
    lines = {}
    if simulated:
        lines["Built from the flows"] = samples.from_table(table.drop(columns=samples.STOCKS))
        file = table.set_axis(period_labels(table.index)).reset_index(names="period")
        page.table("simulated_data", Table(file))
        truth = ", ".join(
            f"{name} = {x:g}" for name, x in model_1.parameters.items() if name != "u"
        )
        blocks.append(
            f"No --data were given, so these are from Model I with {truth}, a cycle in study time "
            "and no noise. simulated_data.csv holds them in the form that --data takes. The "
            "estimates use the true stocks, and growth over a quarter stands in for the rate at "
            "its start. The figure shows how far the rule for opening stocks can err."
        )
    figure = figures.stocks_figure(periods, {"As used": built, **lines})
    blocks += [
        page.plot("stocks", figure, "The stocks, and the time in education."),
        page.table("estimates", Table(estimates, f"Every estimator, on {span(table.index)}")),
    ]
    return Section(f"Estimates on {'a simulated data set' if simulated else 'your data'}", blocks)
