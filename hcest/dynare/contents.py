"""What a .mod file says, once its statements have been read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from hcest.dynare.expressions import Node
from hcest.dynare.source import Place, Statement
from hcest.models.model import ConditionalForecast

# A date, or a number that counts from 1.
Period: TypeAlias = pd.Period | int
Pair = tuple[str, str]
# ("parameter", name), ("stderr", name) or ("corr", name, name).
Estimand = tuple[str, ...]


class Equation(NamedTuple):
    name: str
    residual: Node


class Deflator(NamedTuple):
    """A variable's trend or a trend's growth, which is added if `in_logs` and else multiplies."""

    expression: Node
    in_logs: bool


class Option(NamedTuple):
    text: str
    place: Place


@dataclass
class Estimated:
    """A line of `estimated_params`. What it leaves empty is NaN."""

    place: Place
    initial: float
    lower: float
    upper: float
    shape: str | None
    # The mean, the standard deviation, and the two ends.
    settings: tuple[float, ...]


@dataclass
class Calibration:
    """The values of parameters, shocks' moments and initial levels at one point of the file.

    A value that could not be followed is an "unknown" node, which holds the reason.

    Attributes:
        origins: For each name, the names from which it was computed.
        stated_covariances: The pairs of shocks that were given a covariance, not a correlation.
        in_logs: Whether the model is approximated in logarithms (`loglinear`).
        hidden_change: A line of MATLAB that has changed these values in an unknown way.
        place: The command that uses these values, or None at the end of the file.
    """

    parameters: dict[str, Node] = field(default_factory=dict)
    origins: dict[str, frozenset[str]] = field(default_factory=dict)
    initval: dict[str, Node] = field(default_factory=dict)
    variances: dict[str, Node] = field(default_factory=dict)
    covariances: dict[Pair, Node] = field(default_factory=dict)
    stated_covariances: set[Pair] = field(default_factory=set)
    in_logs: bool = False
    hidden_change: str | None = None
    place: Place | None = None


@dataclass
class Contents:
    """The declarations, equations, values and options of one file.

    Attributes:
        kinds: For each name, "variable", "shock", "constant" (varexo_det), "parameter" or "trend".
        expectations: The variables that stand for EXPECTATION(-k)(...), with their definitions.
        linear: Whether the model is declared linear.
        is_dynare_3: Whether the model block calls a script, as only Dynare 3 allowed. That version
            kept variables in alphabetical order.
        calibrations: One for each stoch_simul or estimation, or else the one at the file's end.
        options: The options in force for the estimation.
        heteroskedastic: For a shock and a period, "scales" or "values" and the number.
        forecast_paths: The last conditional_forecast_paths, by variable and horizon.
        refusals: The reasons why the model cannot be estimated, although it can be solved.
    """

    path: Path
    kinds: dict[str, str] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    tex_names: dict[str, str] = field(default_factory=dict)
    reported: list[str] = field(default_factory=list)
    shock_groups: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    used_shock_groups: Option | None = None
    predetermined: set[str] = field(default_factory=set)
    deflators: dict[str, Deflator] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)
    static_equations: list[Equation] = field(default_factory=list)
    expectations: dict[str, Node] = field(default_factory=dict)
    steady_state_model: list[Statement] | None = None
    unchecked_steady_state: bool = False
    linear: bool = False
    is_dynare_3: bool = False
    search_path: list[Path] = field(default_factory=list)
    calibrations: list[Calibration] = field(default_factory=list)
    observed: list[str] = field(default_factory=list)
    trends: dict[str, Node] = field(default_factory=dict)
    estimated: dict[Estimand, Estimated] = field(default_factory=dict)
    use_calibration: bool = False
    options: dict[str, Option] = field(default_factory=dict)
    heteroskedastic: dict[tuple[str, Period], tuple[str, float]] = field(default_factory=dict)
    forecast_paths: dict[str, dict[int, float]] = field(default_factory=dict)
    conditional_forecast: ConditionalForecast | None = None
    refusals: list[str] = field(default_factory=list)
    skipped: list[tuple[str, Place]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refuse_estimation(self, place: Place, what: str, reason: str) -> None:
        self.refusals.append(f"{place}: {what} is not supported: {reason}.")

    def named(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]
