"""A finished estimation."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from hcest.analysis import checks, smoother
from hcest.analysis.bands import irf_table, observed_irf_table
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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Bands are taken over this many draws, evenly spaced.
BAND_DRAWS = 2000


def thinned_points(posterior: Posterior, positions: NumpyArray, count: int = BAND_DRAWS) -> Point:
    """The solved model at `count` of the draws, evenly spaced."""
    flat = positions.reshape(-1, positions.shape[-1])
    chosen = np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)
    return posterior.describe(flat[chosen], with_terms=False).point


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's posterior draws, and what follows from them. `estimate` and `load` make one.

    In the tables of the methods, `lower` and `upper` are the posterior's 5% and 95% quantiles, and
    a highest-density band has `hpd90` in its name. The analyses that take `draws` use that many of
    the posterior draws, evenly spaced. They need the model, and raise `InputError` for a loaded fit
    whose model cannot be found. In a notebook, a fit shows itself as a table of its parameters.

    Attributes:
        summary: The content of summary.json: the settings, the diagnostics and any warnings.
        scenarios: The conditions of the forecasts that are kept with the fit. Its method `read`
            returns them by name.

    Examples:
        >>> fit.summary["model"], fit.positions.shape
        ('ar', (2, 200, 1))
    """

    summary: dict[str, Any] = field(repr=False)
    _tree: xr.DataTree = field(repr=False)
    _irf: pd.DataFrame = field(repr=False)
    _fevd: pd.DataFrame = field(repr=False)
    _make_posterior: Callable[[], Posterior] = field(repr=False)
    scenarios: Scenarios = field(default_factory=Scenarios, repr=False)
    # A new fit has the solved model at the draws of its bands. A loaded one must solve it again.
    _band_points: Point | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        return f"<Fit of {self.summary['model']} by {self.summary['sampler']}, {verdict}>"

    def _repr_html_(self) -> str:
        from hcest.report import notebook

        return notebook.fit_html(self)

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
        """Summarises the posterior of each parameter.

        Returns:
            A row for each parameter, with its moments, its 90% HPD interval and its diagnostics.

        Examples:
            >>> fit.parameters()[["mean", "hpd90_lower", "hpd90_upper", "r_hat"]].index.tolist()
            ['rho']
        """
        return pd.DataFrame(self.summary["parameters"], dtype=float).T.rename_axis("parameter")

    def evidence(self) -> pd.DataFrame:
        """Gives the log marginal likelihood by each method.

        Returns:
            A row for each method, with its `value`, its standard error `se` and any `warning`.

        Examples:
            >>> bool(fit.evidence().loc["bridge", "se"] < 0.1)
            True
        """
        methods = self.summary["log_marginal_likelihood"]
        table = pd.DataFrame(methods.values(), list(methods), ["value", "se", "warning"])
        return table.astype({"value": float, "se": float}).rename_axis("method")

    def irf(self, horizon: int = HORIZON, *, observed: bool = False) -> pd.DataFrame:
        """The impulse responses to a shock of one standard deviation.

        Args:
            horizon: The number of periods. Period 0 is the impact.
            observed: Whether to give the responses of the observed series, as the model measures
                them, in place of those of its variables.

        Returns:
            One row for each shock, variable and horizon. `median` is the posterior median, `lower`
            and `upper` are the 5% and 95% quantiles, and `hpd90_lower` and `hpd90_upper` bound the
            shortest band that holds 90% of the draws. The columns `*_unit` are the same for an
            innovation of 0.01. Version 0.1.0 stored no quantiles, so for its run folders `lower`
            and `upper` remain the HPD band that it stored.

        Examples:
            >>> fit.irf(1)[["shock", "variable", "median"]].values.tolist()
            [['e', 'y', 1.0]]
        """
        check_horizon(horizon)
        if horizon <= HORIZON and not observed:
            table = self._irf[self._irf["horizon"] < horizon].reset_index(drop=True)
        else:
            points = self._band_points or thinned_points(self.posterior, self.positions)
            make_table = observed_irf_table if observed else irf_table
            table = make_table(self.posterior.density.likelihood, points, horizon)
        if "hpd90_lower" not in table:
            for name in ("lower", "upper", "lower_unit", "upper_unit"):
                table[f"hpd90_{name}"] = table[name]
        return table

    def fevd(self) -> pd.DataFrame:
        """Decomposes the forecast error variances.

        Returns:
            The quartiles and the `mean` of each `source`'s share, by `variable` and `horizon`.
            Horizon 1 is the impact. The `kind` is `observed` with the measurement errors, and
            `model` without them.

        Examples:
            >>> fit.fevd().query("kind == 'model' and horizon == 4")["mean"].tolist()
            [1.0]
        """
        return self._fevd.copy()

    def predictive_scores(self) -> pd.DataFrame:
        """Scores how well each period is predicted, by p(this period | earlier ones, parameters).

        Returns:
            A row for each period. `score` is the log of this density's posterior mean, and `fit` is
            the mean of its log. The log marginal likelihood is the sum of `fit`, less the
            Kullback-Leibler divergence of the posterior from the prior.

        Examples:
            >>> fit.predictive_scores().shape
            (40, 2)
        """
        terms = self._tree["log_likelihood"].dataset["observed"]
        flat = terms.values.reshape(-1, terms.shape[-1])
        scores = {"score": logsumexp(flat, axis=0) - np.log(len(flat)), "fit": flat.mean(axis=0)}
        return pd.DataFrame(scores, self.observed.index[-flat.shape[1] :])

    def smooth(self, *, draws: int = DRAWS, seed: int = 0) -> pd.DataFrame:
        """Estimates the variables, shocks and measurement errors given all the data.

        Args:
            draws: The number of posterior draws to use.
            seed: For the simulated states.

        Returns:
            The `mean`, `median`, `lower` and `upper` by `kind`, `variable` and `period`. The kinds
            are `deviation`, `level`, `trend`, `shock`, `fitted` and `error`.

        Examples:
            >>> len(fit.smooth(draws=20).query("kind == 'shock'"))
            40
        """
        return smoother.smooth(self._fitted(draws), seed)

    def decomposition(
        self, variables: Sequence[str] = (), *, draws: int = DRAWS, seed: int = 0
    ) -> pd.DataFrame:
        """Finds what each shock contributed to the observed series.

        Args:
            variables: Variables of the model to decompose as well.
            draws: The number of posterior draws to use.
            seed: For the simulated states.

        Returns:
            The `mean`, `median`, `lower` and `upper` by `kind`, `source`, `variable` and `period`.
            The means of a series' sources add up to the data.

        Raises:
            InputError: If the model has no such variable.

        Examples:
            >>> fit.decomposition(draws=20)["source"].unique().tolist()
            ['e', 'initial', 'steady state']
        """
        return smoother.decomposition(self._fitted(draws), variables, seed)

    def forecast(
        self,
        horizon: int = FORECAST_HORIZON,
        *,
        given: Given | Scenario | None = None,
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

        Examples:
            >>> path = pd.DataFrame({"y": [2.0, 1.0]}, index=["2010Q1", "2010Q3"])
            >>> table = fit.forecast(4, given=path, by=["e"]).query("kind == 'observed'")
            >>> table["mean"].round(6).tolist()[::2]
            [2.0, 1.0]
        """
        if scenario := self._scenario(given, by, reweight):
            return self.conditional_forecast(scenario, horizon, draws=draws, seed=seed).table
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

        Examples:
            >>> found = fit.conditional_forecast({"y": [2.0, 2.0]}, name="boom")
            >>> found.shocks["horizon"].tolist(), found.probability > 0.01
            ([1, 2], True)
        """
        check_forecast_horizon(horizon)
        if (scenario := self._scenario(given, by, reweight)) is None:
            raise InputError(
                "A conditional forecast needs `given`. Use `forecast` for a plain one."
            )
        if name is not None:
            self.scenarios.check_name(name, scenario, overwrite)
        found = conditional_forecast(self._fitted(draws), scenario, horizon, seed)
        if name is not None:
            self.scenarios.add(name, scenario)
        for message in found.warnings():
            warnings.warn(message, HcestWarning, stacklevel=2)
        return found

    def moments(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """Sets the model's moments of the observed series, and of their changes, beside the data's.

        Args:
            draws: The number of posterior draws to use.

        Returns:
            A row for each statistic, with the sample's value as `data`, and the posterior's band.

        Examples:
            >>> fit.moments(draws=20)["transform"].unique().tolist()
            ['level', 'change']
        """
        return checks.moments(self._fitted(draws))

    def predictive_check(
        self, *, prior: bool = False, draws: int = DRAWS, seed: int = 0
    ) -> pd.DataFrame:
        """Places the data's statistics among those of samples that the model generates.

        Args:
            prior: Whether the parameters come from the prior, and not from the posterior.
            draws: The number of parameter draws to use.
            seed: For the simulated samples.

        Returns:
            A row for each statistic. `share_above` is the share of the samples in which it is at
            least the data's, so a value near 0 or 1 marks a misfit.

        Examples:
            >>> misfits = fit.predictive_check(draws=20).query("share_above < 0.01")
        """
        if not prior:
            return checks.predictive_check(self._fitted(draws), seed)
        check_draws(draws)
        points = prior_points(self.posterior, draws, seed)
        return checks.predictive_check(fitted_at(self.posterior, points), seed)

    def residuals(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """Computes the standardised one-step forecast errors.

        Args:
            draws: The number of posterior draws to use.

        Returns:
            Their `mean`, `median`, `lower` and `upper` by `variable` and `period`.

        Examples:
            >>> len(fit.residuals(draws=20))
            40
        """
        return checks.residuals(self._fitted(draws))

    def residual_tests(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """Tests whether the residuals are independent, of constant variance, and normal.

        Args:
            draws: The number of posterior draws to use.

        Returns:
            The posterior band of each `statistic` and p-value, by `variable`.

        Examples:
            >>> medians = fit.residual_tests(draws=20).set_index("statistic")["median"]
        """
        return checks.residual_tests(self._fitted(draws))

    def identification(self, *, seed: int = 0) -> Identification:
        """Finds the parameters, and the combinations, that the data cannot inform.

        Args:
            seed: For the simulated samples.

        Returns:
            What `hcest.identification` returns, but at draws from the posterior.

        Examples:
            >>> fit.identification().flat
            []
        """
        points = thinned_points(self.posterior, self.positions, POINTS)
        return identification(self.posterior, points, seed)

    def plot_irf(
        self, variables: Sequence[str] = (), shocks: Sequence[str] = (), horizon: int = 40
    ) -> "Figure":
        """Draws the impulse responses to one standard deviation, with 90% HPD bands.

        Like the other `plot_` methods, it leaves pyplot, the backend and the style as they are.

        Args:
            variables: By default the observed series and the variables that the model lists.
            shocks: By default all.
            horizon: The number of periods.

        Returns:
            A Matplotlib figure, with a panel for each shock and each variable that it moves.

        Raises:
            InputError: If a name is unknown, or if there is no response to draw.

        Examples:
            >>> fit.plot_irf(["y"], horizon=12).savefig("irf.pdf")
        """
        from hcest.report import notebook

        return notebook.plot_irf(notebook.view_of(self, variables), shocks, horizon)

    def plot_fevd(self, variables: Sequence[str] = ()) -> "Figure":
        """Draws each shock's share of the forecast error variance, by horizon.

        Args:
            variables: By default the observed series and the variables that the model lists.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If a name is unknown, or if the model's shocks are switched off.

        Examples:
            >>> len(fit.plot_fevd().axes)
            1
        """
        from hcest.report import notebook

        return notebook.plot_fevd(notebook.view_of(self, variables))

    def plot_forecast(
        self,
        horizon: int = FORECAST_HORIZON,
        variables: Sequence[str] = (),
        *,
        given: Given | Scenario | None = None,
        by: Sequence[str] | None = None,
        reweight: bool = True,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> "Figure":
        """Draws fan charts of `forecast`. Under a scenario, the plain median is drawn too.

        Args:
            horizon: The number of periods ahead.
            variables: By default the observed series and the variables that the model lists.
            given: Future values to condition on, as for `conditional_forecast`.
            by: The only shocks that may move to bring those values about.
            reweight: Whether those values also count as evidence on the parameters.
            draws: The number of posterior draws to use.
            seed: For the simulated paths.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If a name is unknown, or if no path of the shocks can produce `given`.

        Examples:
            >>> figure = fit.plot_forecast(8, given={"y": [2.0, 2.0]}, draws=50)
            >>> figure.axes[0].get_title("left")
            'y'
        """
        from hcest.report import notebook

        view = notebook.view_of(self, variables, draws, seed, horizon)
        return notebook.plot_forecast(view, self._scenario(given, by, reweight))

    def plot_decomposition(
        self, variables: Sequence[str] = (), *, draws: int = DRAWS, seed: int = 0
    ) -> "Figure":
        """Draws what each shock contributed to each series, period by period.

        Args:
            variables: By default the observed series and the variables that the model lists.
            draws: The number of posterior draws to use.
            seed: For the simulated states.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If a name is unknown.

        Examples:
            >>> len(fit.plot_decomposition(draws=20).axes)
            1
        """
        from hcest.report import notebook

        return notebook.plot_decomposition(notebook.view_of(self, variables, draws, seed))

    def plot_posterior(self, parameters: Sequence[str] = ()) -> "Figure":
        """Draws each parameter's posterior over its prior, as histograms of the same height.

        Args:
            parameters: By default all the model's estimated parameters.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If a name is not that of an estimated parameter.

        Examples:
            >>> fit.plot_posterior().axes[0].get_title("left")
            'rho'
        """
        from hcest.report import notebook

        return notebook.plot_posterior(self, parameters)

    def _scenario(
        self, given: Given | Scenario | None, by: Sequence[str] | None, reweight: bool
    ) -> Scenario | None:
        if given is not None and not isinstance(given, Scenario):
            return read_scenario(given, by, self.posterior.model, self.observed, None, reweight)
        if by is not None and len(by):
            raise InputError("`by` names the shocks that bring about `given`. Add those values.")
        return given

    def _fitted(self, draws: int) -> FittedModel:
        check_draws(draws)
        return _fitted_model(self, draws)

    def save(self, path: str | Path) -> None:
        """Writes a run folder that `load` opens.

        Args:
            path: A folder that is new or empty.

        Raises:
            InputError: If the folder holds anything. Nothing is overwritten.

        Examples:
            >>> fit.save("copy")
        """
        folder = Path(path)
        check_free(folder)
        with locked(folder):
            write_fit(self, folder)


@lru_cache(maxsize=1)
def _fitted_model(fit: Fit, draws: int) -> FittedModel:
    """Successive analyses share the filter's results, which are too large to keep for long."""
    return fitted_at(fit.posterior, thinned_points(fit.posterior, fit.positions, draws))


def stored_draws(fit: Fit, group: str, name: str) -> NumpyArray:
    """An array of `fit.idata`, without the seconds that ArviZ takes to import."""
    return fit._tree[group].dataset[name].values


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
