"""A finished estimation."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from hcest.analysis import checks, smoother
from hcest.analysis.bands import irf_table
from hcest.analysis.conditional import ConditionalForecast, conditional_forecast
from hcest.analysis.draws import DRAWS, check_draws, fitted_at, identification, prior_points
from hcest.analysis.fitted import FittedModel
from hcest.analysis.forecast import FORECAST_HORIZON, check_forecast_horizon, forecast
from hcest.analysis.identification import POINTS, Identification
from hcest.analysis.scenario import Given, Scenario, read_scenario
from hcest.analysis.solved import HORIZON, check_horizon
from hcest.arrays import NumpyArray
from hcest.data import to_csv
from hcest.errors import HcestWarning, InputError
from hcest.files import atomic_path, to_json, write_text
from hcest.posterior.density import Point
from hcest.posterior.posterior import Posterior
from hcest.runs.checkpoint import check_free, locked
from hcest.runs.diagnostics import arviz
from hcest.runs.scenarios import Scenarios

# Bands are taken over this many draws, evenly spaced.
BAND_DRAWS = 2000


def thinned_points(posterior: Posterior, positions: NumpyArray, count: int = BAND_DRAWS) -> Point:
    """The solved model at `count` of the draws, evenly spaced."""
    flat = positions.reshape(-1, positions.shape[-1])
    chosen = np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)
    return posterior.describe(flat[chosen]).point


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's posterior draws, and what follows from them. `estimate` and `load` make one.

    `summary` is the content of summary.json. In the tables of the methods, `lower` and `upper` are
    the posterior's 5% and 95% quantiles, and a highest-density band has `hpd90` in its name.
    The analyses that take `draws` use that many of the posterior draws, evenly spaced.
    """

    summary: dict[str, Any] = field(repr=False)
    _tree: xr.DataTree = field(repr=False)
    _irf: pd.DataFrame = field(repr=False)
    _fevd: pd.DataFrame = field(repr=False)
    _make_posterior: Callable[[], Posterior] = field(repr=False)
    scenarios: Scenarios = field(default_factory=Scenarios, repr=False)

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        return f"<Fit of {self.summary['model']} by {self.summary['sampler']}, {verdict}>"

    @property
    def converged(self) -> bool:
        """Whether the run passed every test of convergence; the summary's warnings say why not."""
        return bool(self.summary["converged"])

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior that was sampled. A loaded fit builds it again, which needs the model."""
        return self._make_posterior()

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container: an `InferenceData` or, from ArviZ 1 on, a `DataTree`."""
        if not arviz().__version__.startswith("0."):
            return self._tree
        groups = {name: node.to_dataset() for name, node in self._tree.children.items()}
        return arviz().InferenceData(**groups)

    @property
    def positions(self) -> NumpyArray:
        """The kept draws as arguments of `posterior.log_density`: chain, draw, coordinate."""
        return self._tree["unconstrained_posterior"].dataset["position"].values

    @property
    def observed(self) -> pd.DataFrame:
        """The observed series, by period."""
        return observed_in(self._tree)

    def parameters(self) -> pd.DataFrame:
        """Each parameter's posterior moments, 90% HPD interval and convergence diagnostics."""
        return pd.DataFrame(self.summary["parameters"], dtype=float).T.rename_axis("parameter")

    def evidence(self) -> pd.DataFrame:
        """The log marginal likelihood by each method, with its standard error and any warning."""
        methods = self.summary["log_marginal_likelihood"]
        table = pd.DataFrame(methods.values(), list(methods), ["value", "se", "warning"])
        return table.astype({"value": float, "se": float}).rename_axis("method")

    def irf(self, horizon: int = HORIZON) -> pd.DataFrame:
        """The impulse responses to a shock of one standard deviation.

        Args:
            horizon: The number of periods. Period 0 is the impact.

        Returns:
            One row for each shock, variable and horizon. `median` is the posterior median, `lower`
            and `upper` are the 5% and 95% quantiles, and `hpd90_lower` and `hpd90_upper` bound the
            shortest band that holds 90% of the draws. The columns `*_unit` are the same for an
            innovation of 0.01. Version 0.1.0 stored no quantiles, so for its run folders `lower`
            and `upper` remain the HPD band that it stored.
        """
        check_horizon(horizon)
        if horizon <= HORIZON:
            table = self._irf[self._irf["horizon"] < horizon].reset_index(drop=True)
        else:
            points = thinned_points(self.posterior, self.positions)
            table = irf_table(self.posterior.density.likelihood, points, horizon)
        if "hpd90_lower" not in table:
            for name in ("lower", "upper", "lower_unit", "upper_unit"):
                table[f"hpd90_{name}"] = table[name]
        return table

    def fevd(self) -> pd.DataFrame:
        """Quartiles and means of shares in forecast error variances; horizon 1 is the impact."""
        return self._fevd.copy()

    def predictive_scores(self) -> pd.DataFrame:
        """How well each period is predicted, by p(this period | earlier ones, parameters).

        `score` is the log of this density's posterior mean, and `fit` is the mean of its log. The
        log marginal likelihood is the sum of `fit`, less the Kullback-Leibler divergence of the
        posterior from the prior.
        """
        terms = self._tree["log_likelihood"].dataset["observed"]
        flat = terms.values.reshape(-1, terms.shape[-1])
        scores = {"score": logsumexp(flat, axis=0) - np.log(len(flat)), "fit": flat.mean(axis=0)}
        return pd.DataFrame(scores, self.observed.index[-flat.shape[1] :])

    def smooth(self, *, draws: int = DRAWS, seed: int = 0) -> pd.DataFrame:
        """The variables, shocks and measurement errors given all the data, with 90% bands."""
        return smoother.smooth(self._fitted(draws), seed)

    def decomposition(
        self, variables: Sequence[str] = (), *, draws: int = DRAWS, seed: int = 0
    ) -> pd.DataFrame:
        """What each shock contributed to the observed series, and to the model's `variables`."""
        return smoother.decomposition(self._fitted(draws), variables, seed)

    def forecast(
        self,
        horizon: int = FORECAST_HORIZON,
        *,
        given: Given | None = None,
        by: Sequence[str] | None = None,
        reweight: bool = True,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Forecasts the observed series and the model's variables.

        The bands include the uncertainty about the parameters, the state and future shocks.

        Args:
            horizon: The number of periods ahead.
            given: Future values to condition on, as for `conditional_forecast`.
            by: The only shocks that may move to bring those values about.
            reweight: Whether those values also count as evidence on the parameters.
            draws: The number of posterior draws to use.
            seed: For the simulated paths.

        Returns:
            One row for each `kind`, `variable` and `period`, with its `horizon`, `mean`, `median`,
            the 90% band `lower` to `upper`, and the 50% band `q25` to `q75`. The kind `observed`
            is a series with its measurement error, and `level` is a variable of the model.

        Raises:
            InputError: If no path of the shocks can produce `given`.

        Example:
            >>> path = pd.DataFrame({"y": [2.0, 1.0]}, index=["2010Q1", "2010Q3"])
            >>> table = fit.forecast(4, given=path, by=["e"]).query("kind == 'observed'")
            >>> table["mean"].round(6).tolist()[::2]
            [2.0, 1.0]
        """
        if given is not None:
            options: dict[str, Any] = dict(by=by, reweight=reweight, draws=draws, seed=seed)
            return self.conditional_forecast(given, horizon, **options).table
        if by is not None and len(by):
            raise InputError("`by` names the shocks that bring about `given`. Add those values.")
        check_forecast_horizon(horizon)
        return forecast(self._fitted(draws), horizon, seed)

    def conditional_forecast(
        self,
        given: Given | Scenario,
        horizon: int = FORECAST_HORIZON,
        *,
        by: Sequence[str] | None = None,
        reweight: bool = True,
        name: str | None = None,
        overwrite: bool = False,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> ConditionalForecast:
        """Forecasts under a scenario, and measures the shocks that the scenario needs.

        It warns if the scenario is implausible under the model.

        Args:
            given: A table, a mapping or a data file, with a column for each series or variable, in
                the units of `forecast`. Rows are dated, or else are the periods after the sample
                in order. Empty cells are left free. One of `scenarios.read()` will do too, and
                brings its own `by` and `reweight`.
            horizon: The number of periods in the table. Later values are conditioned on too.
            by: The only shocks that may move. The other shocks, the measurement errors, the
                present state and the parameters then keep their own law. By default all move.
            reweight: Whether the values also count as evidence on the parameters, as they do in
                the exact conditional law. It has no effect with `by`.
            name: Keeps the scenario with the fit and in its folder, so that reports show it.
            overwrite: Whether to replace another scenario of that name.
            draws: The number of posterior draws to use.
            seed: For the simulated paths.

        Returns:
            The forecast as `table`, the needed `shocks`, and the scenario's `probability`.

        Raises:
            InputError: If a name is unknown, if a date is not after the sample, or if no path of
                the shocks can produce the values. The message names the first such value.

        Example:
            >>> found = fit.conditional_forecast({"y": [2.0, 2.0]}, name="boom")
            >>> found.shocks["horizon"].tolist(), found.probability > 0.01
            ([1, 2], True)
        """
        check_forecast_horizon(horizon)
        if not isinstance(given, Scenario):
            given = read_scenario(given, by, self.posterior.model, self.observed, None, reweight)
        if name is not None:
            self.scenarios.check_name(name, given, overwrite)
        found = conditional_forecast(self._fitted(draws), given, horizon, seed)
        if name is not None:
            self.scenarios.add(name, given)
        for message in found.warnings():
            warnings.warn(message, HcestWarning, stacklevel=2)
        return found

    def moments(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """The model's moments of the observed series and their changes, beside the data's."""
        return checks.moments(self._fitted(draws))

    def predictive_check(
        self, *, prior: bool = False, draws: int = DRAWS, seed: int = 0
    ) -> pd.DataFrame:
        """The data's statistics among those of samples from the posterior, or from the prior."""
        if not prior:
            return checks.predictive_check(self._fitted(draws), seed)
        check_draws(draws)
        points = prior_points(self.posterior, draws, seed)
        return checks.predictive_check(fitted_at(self.posterior, points), seed)

    def residuals(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """Standardised one-step forecast errors."""
        return checks.residuals(self._fitted(draws))

    def residual_tests(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """Tests of whether the residuals are independent, of constant variance, and normal."""
        return checks.residual_tests(self._fitted(draws))

    def identification(self, *, seed: int = 0) -> Identification:
        """The parameters, and the combinations, that the data cannot inform."""
        points = thinned_points(self.posterior, self.positions, POINTS)
        return identification(self.posterior, points, seed)

    def _fitted(self, draws: int) -> FittedModel:
        check_draws(draws)
        return fitted_at(self.posterior, thinned_points(self.posterior, self.positions, draws))

    def save(self, path: str | Path) -> None:
        """Writes a run folder that `load` opens. The folder must be new or empty."""
        folder = Path(path)
        check_free(folder)
        with locked(folder):
            write_fit(self, folder)


def write_fit(fit: Fit, folder: Path) -> None:
    """Writes the run folder's files. summary.json comes last, so a folder with it is complete."""
    # The file is built in memory, because the HDF5 library cannot recover from a full disk.
    content = fit._tree.to_netcdf(engine="h5netcdf")
    with atomic_path(folder / "posterior.nc") as partial:
        partial.write_bytes(content)
    write_text(folder / "irf.csv", to_csv(fit._irf, index=False))
    write_text(folder / "fevd.csv", to_csv(fit._fevd, index=False))
    fit.scenarios.save(folder)
    write_text(folder / "summary.json", to_json(fit.summary))


def observed_in(tree: xr.DataTree) -> pd.DataFrame:
    """The observed series that are stored with the draws, with their dates."""
    stored = tree["observed_data"].dataset["observed"]
    labels = [str(label) for label in stored["period"].values]
    index: pd.Index
    if (frequency := stored.attrs["frequency"]) == "none":
        index = pd.RangeIndex(int(labels[0]), int(labels[0]) + len(labels))
    else:
        index = pd.PeriodIndex([label.replace("M", "-") for label in labels], freq=frequency)
    series = [str(name) for name in stored["series"].values]
    return pd.DataFrame(stored.values, index.rename("period"), series)
