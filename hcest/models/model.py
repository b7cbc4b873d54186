"""The `Model` type: named equations, a steady state, parameters, priors and observables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from hcest.arrays import Matrix, Scalar
from hcest.errors import InputError, unknown_name
from hcest.models.priors import Prior

if TYPE_CHECKING:
    import pandas as pd


class Names:
    """Values reached as `p.alpha` or `p["alpha"]`; a misspelt name gets a suggestion."""

    def __init__(self, kind: str, values: Mapping[str, Any]) -> None:
        self.__kind = kind
        self.__values = values

    def __getitem__(self, name: str) -> Any:
        if name not in self.__values:
            raise unknown_name(self.__kind, name, self.__values)
        return self.__values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_Names__")):
            raise AttributeError(name)
        return self[name]


Named: TypeAlias = Mapping[str, Any]
OfParameters: TypeAlias = Callable[[Names], Named]
Rows: TypeAlias = tuple[int, int | None]

# Dynare's lik_init = 1, 2, 3 and 4.
STARTS = ("stationary", "wide", "diffuse", "riccati")


@dataclass(frozen=True, eq=False)
class SteadyStateTarget:
    """A steady-state quantity in which one parameter is explicit, and not the other way round.

    The model's functions may read it as a parameter. Given `parameter`, it is found as a root.
    In estimation it is sampled in `parameter`'s place, and the prior is restricted to `window`
    and normalised there. `formula` gives `parameter`, and must be monotone in the target.
    """

    name: str
    parameter: str
    formula: Callable[[Names], Scalar]
    window: tuple[float, float]


@dataclass(frozen=True)
class Scale:
    """Standard deviations that differ from the usual ones in some periods.

    Without `factor` or `sd`, a factor is estimated for each of the periods.

    Attributes:
        periods: "FIRST:LAST", or one period.
        shocks: The shocks that are scaled; True stands for all.
        errors: The series whose measurement errors are scaled; True stands for all.
        factor: A known factor on the standard deviations.
        sd: A known standard deviation, which replaces the usual one.
        common: Whether one estimated factor holds in all the periods.
        decay: Whether the last factor then returns to 1 at an estimated rate, and not at once.
        name: What the names of the estimated parameters start with.
        in_rows: Whether `periods` count the rows of the data, even if those have dates.
    """

    periods: str
    shocks: tuple[str, ...] | bool = True
    errors: tuple[str, ...] | bool = False
    factor: float | None = None
    sd: float | None = None
    common: bool = False
    decay: bool = False
    name: str = "scale"
    in_rows: bool = False


@dataclass(frozen=True)
class ConditionalForecast:
    """A scenario that a model's file states.

    Attributes:
        paths: Some variables' levels, by horizon. Horizon 1 is the period after the sample.
        by: The shocks that may move to bring those paths about.
        periods: The horizon of the forecast.
    """

    paths: Mapping[str, Mapping[int, float]]
    by: Sequence[str]
    periods: int


@dataclass(frozen=True, eq=False)
class Observables:
    """What is observed, and how the data are turned into it.

    Attributes:
        measure: (past, now, p) -> each observed series as a function of the variables.
        from_data: The sample's table -> the observed series; by default the columns of those names.
        drift: p -> the slope of a linear trend in some series, which is 0 in the first row of the
            data. If `from_data` measures the series from the sample's start, it is 0 there instead.
        with_trend: Series that also carry the model's cumulated growth surprises, 0 in the first
            period.
        error_covariance: p -> the covariance of white measurement errors that are part of the
            model.
        errors_in: p -> {variable: {series: weight}}: variables whose variance is to be decomposed
            with that mix of the series' measurement errors added.
        errors: The default kind of measurement errors.
        data: The default data file; without one the bundled set is used.
        sample: The default sample.
        read_data: How to read `data`, where `load_data` alone would not do.
        rows: The table's first row (from 1) and the number of rows, used where no sample is given;
            or a function that finds these two numbers from the table's periods.
        presample: First periods that are filtered, but left out of the likelihood.
        start: The law of the first state, one of `STARTS`.
        start_in_logs: Whether a wide or diffuse start is for the variables' logs, not their units.
        take_logs: Whether the logarithm of the data is taken. Results are in the data's units
            again.
        demean: Whether each series' sample mean is subtracted. Results have it added back.
        are_variables: Whether each series is the variable of that name or, with `start_in_logs`,
            its logarithm. The variable's level then includes the series' mean and trend.
        recursive_nobs: The lengths of the samples of a recursive estimation, Dynare's `nobs=[a:b]`.

    Example:
        >>> growth = hcest.Observables(lambda past, now, p: {"dy": now.y - past.y})
    """

    measure: Callable[[Names, Names, Names], Named]
    from_data: "Callable[[pd.DataFrame], pd.DataFrame] | None" = None
    drift: OfParameters | None = None
    with_trend: Sequence[str] = ()
    error_covariance: Callable[[Names], Matrix] | None = None
    errors_in: OfParameters | None = None
    errors: str = "none"
    data: Path | None = None
    sample: str | None = None
    read_data: "Callable[[Path | None], pd.DataFrame] | None" = None
    rows: "Rows | Callable[[pd.Index], Rows]" = (1, None)
    presample: int = 0
    start: str = "stationary"
    start_in_logs: bool = False
    take_logs: bool = False
    demean: bool = False
    are_variables: bool = False
    recursive_nobs: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self.start not in STARTS:
            raise unknown_name("start", self.start, STARTS)


@dataclass(frozen=True, eq=False)
class Model:
    """A model E_t f(x_(t-1), x_t, x_(t+1), eps_t) = 0.

    Attributes:
        name: What results call the model.
        variables: The names of the variables x.
        shocks: The names of the shocks eps.
        equations: (past, now, nxt, eps, p) -> residuals by name. `p.steady` holds the steady state.
        parameters: Default values. Those with a prior are estimated, the others stay fixed.
        steady_state: p -> the steady state of all variables, or of some.
        guess: Where the search for the other variables starts; numbers, or a function of p.
        log_variables: Positive variables that are linearised in logs, not in levels.
        derived: p -> further parameters, computed anew at every point.
        priors: The priors of the estimated parameters.
        target: A steady-state quantity that is sampled in a parameter's place.
        limits: The closed range in which a parameter makes sense.
        shock_factor: p -> a matrix F such that eps = F times standard normals; by default identity.
        observables: The sets that the model can be fitted to; the first is the default.
        growth: The variable that is the gross growth, from t to t + 1, of the stochastic trend by
            which the `trending` variables have been divided. It must be one of `log_variables`.
        trending: The variables that have been divided by that trend.
        labels: The long names of variables, shocks, parameters, series and sets of observables.
        auxiliary: The last of the variables, which only carry long leads and lags; never shown.
        initial: Where a search for the mode starts, if not at `parameters`.
        bounds: The parameters that maximum likelihood estimates, with their ranges; by default
            those with a prior, on its support.
        cautions: What to tell a user who sets that parameter or, if its value is NaN, who does not.
            A name that is not among `parameters` cannot be set.
        steady_state_tolerance: A residual of a stated steady state that is accepted in any case.
        steady_state_conditions: (now, p) -> further residuals for the search, such as those that
            pin down a level which a unit root leaves free.
        tex_names: The TeX symbols of variables, shocks and parameters, without dollar signs.
        reported: The variables that figures show by default, beside the observed series.
        shock_groups: The shocks that a decomposition draws together, by the name of their group.
        saved_mode: A mode that was found earlier. It is one more start for the search.
        scales: The periods in which standard deviations are not the usual ones.
        conditional_forecast: The scenario that a .mod file states.

    Example:
        >>> model = hcest.Model(
        ...     name="ar",
        ...     variables=["y"],
        ...     shocks=["e"],
        ...     equations=lambda past, now, nxt, eps, p: {"y": now.y - p.rho * past.y - eps.e},
        ...     parameters={"rho": 0.5},
        ...     priors={"rho": hcest.priors.beta(0.5, 0.2)},
        ... )
    """

    name: str
    variables: Sequence[str]
    shocks: Sequence[str]
    equations: Callable[[Names, Names, Names, Names, Names], Named]
    parameters: Mapping[str, float]
    steady_state: OfParameters | None = None
    guess: Mapping[str, float] | OfParameters = field(default_factory=dict)
    log_variables: Sequence[str] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)
    derived: OfParameters | None = None
    target: SteadyStateTarget | None = None
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    shock_factor: Callable[[Names], Matrix] | None = None
    observables: Mapping[str, Observables] = field(default_factory=dict)
    growth: str | None = None
    trending: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    auxiliary: Sequence[str] = ()
    initial: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    cautions: Mapping[str, str] = field(default_factory=dict)
    steady_state_tolerance: float = 0.0
    steady_state_conditions: Callable[[Names, Names], Named] | None = None
    tex_names: Mapping[str, str] = field(default_factory=dict)
    reported: Sequence[str] = ()
    shock_groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    saved_mode: Mapping[str, float] = field(default_factory=dict)
    scales: Sequence[Scale] = ()
    conditional_forecast: ConditionalForecast | None = None

    def __post_init__(self) -> None:
        grouped = [shock for group in self.shock_groups.values() for shock in group]
        scaled = [x for each in self.scales if isinstance(each.shocks, tuple) for x in each.shocks]
        for kind, names in (("variables", self.variables), ("shocks", self.shocks)):
            if isinstance(names, str) or len(set(names)) != len(names):
                raise InputError(f"The {kind} of '{self.name}' must be a list of distinct names.")
        references = (
            ("variable", self.variables, "log_variables", self.log_variables),
            ("variable", self.variables, "trending", self.trending),
            ("log variable", self.log_variables, "growth", [self.growth] if self.growth else []),
            ("parameter", self.parameters, "priors", self.priors),
            ("parameter", self.parameters, "limits", self.limits),
            ("parameter", self.parameters, "initial values", self.initial),
            ("parameter", self.parameters, "bounds", self.bounds),
            ("parameter", self.parameters, "saved mode", self.saved_mode),
            ("variable", self.variables, "reported variables", self.reported),
            ("shock", self.shocks, "shock groups", grouped),
            ("shock", self.shocks, "scales", scaled),
        )
        for kind, known, place, used in references:
            for name in used:
                if name not in known:
                    raise unknown_name(kind, name, known, f"the {place} of '{self.name}'")

    @property
    def shown_variables(self) -> Sequence[str]:
        return self.variables[: len(self.variables) - len(self.auxiliary)]

    def observables_named(self, name: str | None) -> tuple[str, Observables]:
        """The set of that name or, for None, the default one."""
        if not self.observables:
            raise InputError(f"The model '{self.name}' has no observables; declare some to fit it.")
        name = next(iter(self.observables)) if name is None else name
        if name not in self.observables:
            raise unknown_name("set of observables", name, self.observables)
        return name, self.observables[name]
