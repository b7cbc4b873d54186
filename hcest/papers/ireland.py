"""Ireland (2004), A method for taking models to the data: an RBC model with VAR(1) errors."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_lyapunov

from hcest.analysis.responses import forecast_variances, impulse_responses
from hcest.arrays import Values
from hcest.data import ReadOptions
from hcest.models.ireland import SERIES, model
from hcest.papers.cells import Cell, Expect
from hcest.papers.request import Outcome, Request
from hcest.papers.write_up import WriteUp
from hcest.posterior.observed import checked_likelihood
from hcest.posterior.point import log_likelihood_at
from hcest.posterior.sample import read_sample
from hcest.programs import program
from hcest.report.page import Section
from hcest.report.tables import Table
from hcest.runs.mode import Mode, maximum_likelihood
from hcest.solver.equations import name_parameters
from hcest.solver.first_order import solve_first_order
from hcest.statespace.smoother import square_root

ACCEPTS = ("data", "read", "sample")
OBSERVABLES = model.observables["levels"]

_SD, _COVARIANCES = (0.0070, 0.0069, 0.0018), (2.989e-5, 9.03e-6, 1.237e-5)
_ABOVE = np.zeros((3, 3))
_ABOVE[np.triu_indices(3, 1)] = _COVARIANCES
PRINTED = {
    **{name: model.parameters[name] for name in model.bounds},
    "D": np.array([[1.3655, 0.3898, -0.4930], [0.1380, 0.9690, -0.1046], [0.7153, 0.4605, 0.2219]]),
    "Sigma": np.diag(_SD) ** 2 + _ABOVE + _ABOVE.T,
}
LOG_LIKELIHOODS = {"unrestricted": 2323.6, "D and V diagonal": 2204.2}
HORIZONS = (1, 4, 8, 12, 20, 40, "infinity")
# Per cent of the forecast error variance that is due to technology.
SHARES = {
    "y": (61.84, 35.50, 28.75, 29.48, 35.34, 48.48, 89.94),
    "c": (31.10, 32.97, 35.73, 39.58, 48.55, 65.41, 95.74),
    "i": (44.05, 25.28, 18.26, 17.47, 18.80, 21.66, 50.68),
    "h": (84.85, 10.51, 4.02, 2.80, 2.25, 2.07, 2.06),
}
# The author's sample, 1948Q1 to 2002Q2, is known by its length and its first row.
QUARTERS, FIRST_ROW = 218, (2912.874, 2402.117, 198.8318)

NEEDS_DATA = (
    "The author's data cannot be shipped with hcest. For the paper's own figures, pass the file "
    "ych.dat from his replication files: hcest replicate ireland --data ych.dat"
)
OTHER_DATA = "Fitted to other data than the author's."
ROUNDED = (
    "At the printed estimates, since the author's data are not given. Their rounding moves the "
    "shares, most of all at an infinite horizon, which turns on the fifth decimal of rho."
)
CAPTIONS = {
    "Estimates": "The tolerance is two units of the last printed digit: the likelihood is so flat "
    "that an optimiser's stopping rule moves that digit.",
    "Log-likelihoods": "The tolerance is the rounding. With D and V diagonal, the likelihood of "
    "the author's data has several peaks, each where an error loses its variance or has a unit "
    "root, so the value depends on where a search stops.",
    "Variance due to technology": "Per cent of the forecast error variance, by quarters ahead. "
    "The tolerance is two units of the last printed digit.",
}

_compiled_solve = program(solve_first_order, static_argnums=0, brief=True)


def technology_shares(values: Values) -> pd.DataFrame:
    """By variable and horizon, in per cent of the variance of the model's part plus the error."""
    own = {name: float(values[name]) for name in model.bounds}
    solution = jax.device_get(_compiled_solve(model, own))
    assert OBSERVABLES.errors_in
    weights = OBSERVABLES.errors_in(name_parameters(model, own, solution.steady_state))
    Z = np.array([solution.Z[model.variables.index(name)] for name in SHARES])
    W = np.array([[weights[name].get(series, 0.0) for series in SERIES] for name in SHARES])
    parts = [(Z, solution.T, solution.R), (W, values["D"], square_root(np.array(values["Sigma"])))]
    finite = HORIZONS[:-1]
    technology, errors = (
        np.column_stack(
            [
                forecast_variances(impulse_responses(Z, T, R, finite[-1]), finite).sum(axis=0),
                np.diag(Z @ solve_discrete_lyapunov(T, R @ R.T) @ Z.T),
            ]
        )
        for Z, T, R in parts
    )
    shares = 100 * technology / (technology + errors)
    return pd.DataFrame(shares, list(SHARES), list(map(str, HORIZONS)))


def _estimates(values: Values) -> dict[str, tuple[float, float]]:
    """In the paper's form, each with the unit of its last printed digit."""
    D, V = np.asarray(values["D"]), np.asarray(values["Sigma"])
    found = {name: (values[name], 1e-4) for name in model.bounds}
    for i, j in np.ndindex(3, 3):
        found[f"d_{'ych'[i]}{'ych'[j]}"] = (D[i, j], 1e-4)
    for i in range(3):
        found[f"v_{'ych'[i]}"] = (V[i, i] ** 0.5, 1e-4)
    for i, j in zip(*np.triu_indices(3, 1), strict=True):
        found[f"v_{'ych'[i]}{'ych'[j]}"] = (V[i, j], 1e-8)
    return found


def _cells(fits: dict[str, Mode], is_authors: bool) -> list[Cell]:
    def cell(table: str, row: str, column: str, *figures: float, reason: str = OTHER_DATA) -> Cell:
        published, ours, tolerance = map(float, figures)
        if is_authors:
            return Cell(table, row, column, published, ours, tolerance)
        return Cell(table, row, column, published, ours, tolerance, Expect.NOT_COMPARABLE, reason)

    ours = _estimates(fits["unrestricted"].values)
    cells = [
        cell("Estimates", name, "estimate", round(printed, 8), ours[name][0], 2 * unit)
        for name, (printed, unit) in _estimates(PRINTED).items()
    ]
    cells += [
        cell("Log-likelihoods", name, "maximum", printed, fits[name].log_likelihood, 0.05)
        for name, printed in LOG_LIKELIHOODS.items()
    ]
    shares = technology_shares(fits["unrestricted"].values if is_authors else PRINTED)
    for name, row in SHARES.items():
        cells += [
            cell("Variance due to technology", model.labels[name], h, x, y, 0.02, reason=ROUNDED)
            for (h, y), x in zip(shares.loc[name].items(), row, strict=True)
        ]
    return cells


def replicate(request: Request) -> Outcome:
    read = ReadOptions.from_pairs(list(request.read))
    sample = read_sample(model, OBSERVABLES, request.data, request.sample, read)
    observed = sample.observed
    is_authors = len(observed) == QUARTERS and np.allclose(np.exp(observed.iloc[0]), FIRST_ROW)
    likelihood = checked_likelihood(model, OBSERVABLES, sample, "var1")
    starts = 3 if request.quick else 8
    fits = {
        name: maximum_likelihood(likelihood, observed, starts, request.seed, "diagonal" in name)
        for name in LOG_LIKELIHOODS
    }
    own = {name: PRINTED[name] for name in model.bounds}
    errors = {name: PRINTED[name] for name in ("D", "Sigma")}
    at_printed = log_likelihood_at(likelihood, observed, own, errors)
    best, diagonal = (fit.log_likelihood for fit in fits.values())
    findings = [
        f"On {_described(request.data, is_authors)} ({len(observed)} quarters), the log-likelihood "
        f"is {at_printed:.3f} at the printed estimates and {best:.3f} at our maximum. With D and V "
        f"diagonal it is {diagonal:.3f}, a likelihood ratio of {2 * (best - diagonal):.1f} for 9 "
        "restrictions."
    ]
    page = WriteUp(
        "Ireland (2004): a method for taking models to the data", _cells(fits, is_authors)
    )
    sections = [_fit_section(page, name, fit) for name, fit in fits.items()]
    content = {
        "authors_data": bool(is_authors),
        "log_likelihood": best,
        "log_likelihood_at_printed": at_printed,
        "log_likelihood_diagonal": diagonal,
        "parameters": fits["unrestricted"].to_dict()["parameters"],
    }
    warnings = [] if is_authors else [NEEDS_DATA]
    outcome = page.save(request.out, findings, sections, CAPTIONS, content, warnings)
    return Outcome(outcome.text, outcome.json, fits["unrestricted"].converged)


def _described(data: Path | None, is_authors: bool) -> str:
    if is_authors:
        return "the author's data"
    return "the bundled US data, per head" if data is None else f"these rows of {data.name}"


def _fit_section(page: WriteUp, name: str, fit: Mode) -> Section:
    caption = "Sigma is the paper's V. Standard errors are from the Hessian"
    table = Table(fit.table.reset_index(), caption, formats={"estimate": ".6g", "se": ".3g"})
    stem = "fit_diagonal" if "diagonal" in name else "fit"
    reached = f"The starts reached {', '.join(f'{value:.3f}' for value in fit.maxima)}."
    return Section(f"Maximum likelihood: {name}", [reached, *fit.warnings, page.table(stem, table)])
