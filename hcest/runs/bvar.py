"""A fit of the Bayesian VAR, which loads, forecasts and compares as a model's fit does."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from hcest.analysis.bands import hpd_interval
from hcest.analysis.draws import DRAWS
from hcest.analysis.forecast import FORECAST_HORIZON, check_forecast_horizon, fan_table
from hcest.analysis.quantiles import stacked
from hcest.arrays import NumpyArray
from hcest.bvar.conjugate import TIGHTNESS_PRIORS, MinnesotaVar
from hcest.bvar.draws import VarDraws, draw_posterior, log_likelihood_by_period
from hcest.bvar.quadrature import Quadrature, integrate
from hcest.data import period_labels
from hcest.errors import InputError
from hcest.files import atomic_path, to_json, write_text
from hcest.runs.checkpoint import check_free, locked
from hcest.runs.diagnostics import SMALLEST_ESS
from hcest.runs.doctor import versions
from hcest.runs.fit import Fit
from hcest.runs.stored import FORMAT_VERSION

NAME = "bvar"
METHOD = "quadrature"
LAGS = 4
VAR_DRAWS = 4000
ONLY_FORECASTS = (
    "bvar is a VAR without identified shocks or a model behind it, so it has forecasts and a "
    "marginal likelihood, but no other analysis. Ask for its forecast, or analyse a model's fit."
)
_AXES = {
    "intercept": ("series",),
    "A": ("lag", "row", "column"),
    "Sigma": ("row", "column"),
    "tightness": ("hyperparameter",),
    "recent": ("lag", "series"),
}


@dataclass(frozen=True, eq=False)
class VarFit(Fit):
    """A fit of `bvar`. It has no model, so whatever needs one raises `InputError`."""

    @classmethod
    def of(cls, summary: dict[str, Any], tree: xr.DataTree) -> "VarFit":
        """From the content of summary.json and of posterior.nc."""
        return cls(summary, tree, pd.DataFrame(), pd.DataFrame(), _refuse)

    @property
    def draws(self) -> VarDraws:
        """The coefficients and the covariance of the innovations, by draw."""
        stored = self._tree["posterior"].dataset
        return VarDraws(*(stored[name].values[0] for name in VarDraws._fields))

    @property
    def data(self) -> pd.DataFrame:
        """The observed series, with any sample mean added back."""
        return with_means(self.observed, self.summary["source"])

    @property
    def positions(self) -> NumpyArray:
        _refuse()

    def irf(self, horizon: int = 0, *, observed: bool = False) -> pd.DataFrame:
        _refuse()

    def fevd(self) -> pd.DataFrame:
        _refuse()

    def forecast(
        self,
        horizon: int = FORECAST_HORIZON,
        *,
        given: object = None,
        by: Sequence[str] | None = None,
        reweight: bool = True,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Forecasts of the series, in the columns of a model's. They use every stored draw."""
        if given is not None or by:
            raise InputError("bvar makes no conditional forecasts. Use a model's fit for those.")
        check_forecast_horizon(horizon)
        var, series = self.draws, list(self.observed.columns)
        white = np.random.default_rng(seed).standard_normal((len(var.A), horizon, len(series)))
        innovations = white @ np.linalg.cholesky(var.Sigma).mT
        # With each path comes its opposite, so the innovations add no error to the mean.
        paths = np.moveaxis(var.paths(np.stack([innovations, -innovations])), 0, -1)
        return stacked("kind", {"observed": fan_table(paths, series, self.observed.index)})

    def save(self, path: str | Path) -> None:
        """Writes a run folder that `load` opens. The folder must be new or empty."""
        check_free(Path(path))
        with locked(Path(path)):
            write_var_fit(self, Path(path))


def _refuse() -> NoReturn:
    raise InputError(ONLY_FORECASTS)


def with_means(observed: pd.DataFrame, source: Mapping[str, Any]) -> pd.DataFrame:
    """Adds back any sample means, which would otherwise carry the scored data into the prior."""
    means = source.get("sample", {}).get("means", {})
    return observed + [means.get(name, 0.0) for name in observed]


def write_var_fit(fit: VarFit, folder: Path) -> None:
    """summary.json comes last, so a folder that has it is complete."""
    with atomic_path(folder / "posterior.nc") as partial:
        partial.write_bytes(fit._tree.to_netcdf(engine="h5netcdf"))
    write_text(folder / "summary.json", to_json(fit.summary))


def var_posterior(
    var: MinnesotaVar, count: int, rng: np.random.Generator
) -> tuple[Quadrature, VarDraws]:
    """The integral over the hyperparameters and any gaps, and `count` draws."""
    quadrature = integrate(var.log_density, var.start, rng)
    return quadrature, draw_posterior(var, quadrature, count, rng)


def quadrature_faults(quadrature: Quadrature) -> list[str]:
    """A warning if too few points carry the integral."""
    if quadrature.effective_points >= SMALLEST_ESS:
        return []
    return [
        f"NOT CONVERGED: only {quadrature.effective_points:.0f} points of the quadrature count "
        f"(at least {SMALLEST_ESS} are needed). Treat every figure as rough. Fewer gaps may help."
    ]


def reported_draws(draws: VarDraws, series: Sequence[str]) -> dict[str, NumpyArray]:
    """The few numbers that stand for the VAR in a table of parameters."""
    names = [*TIGHTNESS_PRIORS, *(f"sd[{name}]" for name in series)]
    sd = np.sqrt(np.diagonal(draws.Sigma, axis1=1, axis2=2))
    return dict(zip(names, np.hstack([draws.tightness, sd]).T, strict=True))


def fit_var(record: Mapping[str, Any], observed: pd.DataFrame) -> VarFit:
    """`record` holds the entries of the summary that define the fit: its data and settings."""
    began = time.monotonic()
    var = MinnesotaVar(with_means(observed, record["source"]), record["lags"], record["presample"])
    quadrature, draws = var_posterior(var, record["draws"], np.random.default_rng(record["seed"]))
    faults, effective = quadrature_faults(quadrature), quadrature.effective_points
    evidence = {"value": quadrature.log_integral, "se": quadrature.se}
    reported = reported_draws(draws, list(observed.columns))
    summary = {
        "format_version": FORMAT_VERSION,
        "model": NAME,
        **record,
        "errors": "none",
        "start": NAME,
        "sampler": METHOD,
        "chains": 1,
        "priors": {},
        "converged": not faults,
        "warnings": faults + _start_warnings(var),
        "parameters": {name: _statistics(values) for name, values in reported.items()},
        "log_marginal_likelihood": {METHOD: evidence | {"warning": next(iter(faults), None)}},
        "diagnostics": {"points": len(quadrature.points), "effective_points": effective},
        "versions": versions(),
    }
    tree = _tree(observed, draws, log_likelihood_by_period(var, draws))
    return VarFit.of(json.loads(to_json(summary | {"seconds": time.monotonic() - began})), tree)


def _start_warnings(var: MinnesotaVar) -> list[str]:
    if var.presample:
        return []
    return [
        "There is no presample, so the VAR's marginal likelihood includes the first period, for "
        f"which it has only a vague density ({var.first_terms[0]:.1f} log points). For a fairer "
        "comparison give every fit --presample 1 or more."
    ]


def _statistics(values: NumpyArray) -> dict[str, float]:
    lower, upper = hpd_interval(values)
    return {
        "mean": values.mean(),
        "sd": values.std(ddof=1),
        "median": float(np.median(values)),
        "hpd90_lower": float(lower),
        "hpd90_upper": float(upper),
    }


def _tree(observed: pd.DataFrame, draws: VarDraws, terms: NumpyArray) -> xr.DataTree:
    """The draws in ArviZ's layout, as one chain."""
    series, periods, axes = list(observed.columns), period_labels(observed.index), ("chain", "draw")
    coords = {"chain": [0], "draw": np.arange(len(terms))}
    inner = dict.fromkeys(("series", "row", "column"), series) | {
        "lag": list(range(1, draws.A.shape[1] + 1)),
        "hyperparameter": list(TIGHTNESS_PRIORS),
    }
    variables = {name: (axes + _AXES[name], x[None]) for name, x in draws._asdict().items()}
    frequency = {"frequency": getattr(observed.index, "freqstr", "none")}
    groups = {
        "posterior": xr.Dataset(variables, coords | inner),
        "log_likelihood": xr.Dataset(
            {"observed": ((*axes, "period"), terms[None])},
            coords | {"period": periods[-terms.shape[1] :]},
        ),
        "observed_data": xr.Dataset(
            {"observed": (("period", "series"), observed.to_numpy(), frequency)},
            {"period": periods, "series": series},
        ),
    }
    return xr.DataTree.from_dict(groups)
