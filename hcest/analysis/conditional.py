"""Conditional forecasts, after Waggoner and Zha (1999).

At each parameter draw, all that is unknown about the future is a vector w of standard normals: the
present state, and each period's shocks and measurement errors. The given values are linear in it,

    C w = r,

where r is their distance from the plain forecast. Let P project on the directions of w that may
move, and let E make the rows of Q = E C P orthonormal. Then a free draw w becomes a conditional
one by the step

    w + Q' E (r - C w).

The shocks that the scenario needs are Q' E r. Their squared length is chi-squared under the model.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import special

from hcest.analysis.fitted import FittedModel
from hcest.analysis.forecast import (
    Future,
    check_forecast_horizon,
    fan_table,
    forecast_table,
    free_disturbances,
    future_of,
    periods_after,
)
from hcest.analysis.scenario import Condition, Scenario
from hcest.arrays import LOG_2PI, NumpyArray
from hcest.data import period_labels
from hcest.errors import InputError
from hcest.statespace.smoother import (
    Disturbances,
    error_scales,
    initial_covariance,
    propagate,
    shock_covariance,
    shock_scales,
    square_root,
)

# A quantity that can move by less than this share of its usual variation cannot move at all. The
# square root of a filtered covariance has rounding errors of about 1e-8.
IMMOVABLE = 1e-6
# A value that the other conditions fix may be given again if it is this close, in the same units.
SAME_VALUE = 1e-4
# A scenario that is less probable than this is called implausible.
IMPLAUSIBLE = 0.01
# Reweighted draws get a warning if they are worth less than this share of their number.
LEAST_EFFECTIVE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class ConditionalForecast:
    """A forecast under a scenario, and how much the scenario asks of the model.

    Attributes:
        scenario: The given values, and the shocks that may move.
        table: The forecast, with the rows and columns of `Fit.forecast`.
        shocks: The law of each shock up to the last given period, in its usual standard
            deviations, with the same columns but `kind`. `mean` is what the scenario needs.
        distance: The length of all the needed shocks together, in standard deviations. It is a
            posterior median, and includes what the present state and the errors must add.
        probability: How often the model, left to itself, would go as far from its forecast in
            the given values. If the shocks are limited, it is how often those alone would.
        shares: The parts of the squared distance that fall to each shock, to the `present
            state` and to the `measurement errors`.
        draws: The number of parameter draws.
        effective_draws: What they are worth after reweighting; None if they were not reweighted.
    """

    scenario: Scenario
    table: pd.DataFrame
    shocks: pd.DataFrame
    distance: float
    probability: float
    shares: pd.Series
    draws: int
    effective_draws: float | None

    def findings(self) -> list[str]:
        """What the scenario needs, in a few sentences."""
        count, by = len(self.scenario.conditions), ", ".join(self.scenario.by)
        source = f"Moved by {by} alone, the model goes" if by else "The model goes"
        found = [
            f"The {count} given value{'s lie' if count > 1 else ' lies'} {self.distance:.3g} "
            f"standard deviations from the plain forecast. {source} as far with a probability "
            f"{'below 0.001' if self.probability < 0.001 else f'of {self.probability:.2g}'}."
        ]
        sizes = self.shocks["mean"].abs()
        if sizes.max() >= 0.005:
            row = self.shocks.loc[[sizes.idxmax()]]
            found.append(
                f"The largest shock that is needed is {row['mean'].item():+.2f} standard "
                f"deviations of {row['variable'].item()}, in "
                f"{period_labels(pd.Index(row['period']))[0]}."
            )
        main = self.shares[self.shares >= 0.05].sort_values(ascending=False)
        if len(main) > 1 or not set(main.index) <= set(self.shocks["variable"]):
            parts = ", ".join(f"{name} {share:.0%}" for name, share in main.items())
            found.append(f"The main shares of the squared distance are: {parts}.")
        if self.effective_draws is not None:
            found.append(
                f"Weighted by how probable each makes the scenario, the {self.draws} parameter "
                f"draws are worth {self.effective_draws:.0f}."
            )
        return found

    def warnings(self) -> list[str]:
        """Why the forecast should be doubted, if it should."""
        found = []
        if self.probability < IMPLAUSIBLE:
            found.append(
                f"The scenario is implausible under the model: it needs shocks of "
                f"{self.distance:.3g} standard deviations in all. Check its units, which are "
                "those of the plain forecast."
            )
        if (self.effective_draws or self.draws) < LEAST_EFFECTIVE_SHARE * self.draws:
            found.append(
                f"The scenario favours so few of the {self.draws} parameter draws that they are "
                f"worth {self.effective_draws:.0f}, so the bands miss much of the uncertainty "
                "about the parameters. Use more --draws, or --no-reweight."
            )
        return found

    def __repr__(self) -> str:
        return "\n".join([*self.findings(), *self.warnings()])


class Roots(NamedTuple):
    """The factors that turn the three parts of w into disturbances."""

    initial: Annotated[NumpyArray, "draw state state"]
    shocks: Annotated[NumpyArray, "draw time shock shock"]
    noise: Annotated[NumpyArray, "draw time obs obs"]


class Conditioning(NamedTuple):
    """The conditions at one parameter draw, in the symbols of this module's docstring.

    Q and E have a row for each condition that the earlier ones do not imply.
    """

    Q: Annotated[NumpyArray, "independent w"]
    E: Annotated[NumpyArray, "independent condition"]
    r: Annotated[NumpyArray, "condition"]
    # The given values, in logs where the quantity's equation is.
    targets: Annotated[NumpyArray, "condition"]
    # Of the given values, in their own units. It has that meaning only if all of w may move.
    log_density: float


def conditional_forecast(
    fitted: FittedModel, scenario: Scenario, horizon: int, seed: int = 0
) -> ConditionalForecast:
    """The forecast given all the scenario's values, also those that lie beyond `horizon`.

    To reweight the draws, they are resampled systematically, in proportion to the density that
    each gives those values.
    """
    check_forecast_horizon(horizon)
    problem = Conditions(fitted, scenario, horizon)
    draws, model = len(fitted.space.T), fitted.model
    # Only small results are kept, since the matrices of all the draws may not fit in memory.
    log_densities, squares, ranks = np.array(
        [
            (each.log_density, np.sum((each.E @ each.r) ** 2), len(each.E))
            for each in map(problem.at, range(draws))
        ]
    ).T
    chosen, effective_draws = np.arange(draws), None
    if scenario.reweight and not scenario.by:
        weights = special.softmax(log_densities)
        effective_draws = float(1 / np.sum(weights**2))
        chosen = np.searchsorted(np.cumsum(weights), (chosen + 0.5) / draws)
    future = jax.tree.map(lambda x: np.asarray(x)[chosen], problem.future)
    drawn = free_disturbances(future, seed)
    shares = problem.impose(drawn, future, chosen)

    table = forecast_table(fitted, future, drawn)
    factor = problem.shock_factor[chosen]
    named = _unit_rows(factor)[:, None] @ drawn.shocks[:, : scenario.length, : len(model.shocks)]
    return ConditionalForecast(
        scenario,
        table[table["horizon"] <= horizon].reset_index(drop=True),
        fan_table(named, model.shocks, fitted.observed.index),
        float(np.sqrt(np.median(squares))),
        float(np.mean(np.where(ranks > 0, special.chdtrc(np.maximum(ranks, 1), squares), 1.0))),
        pd.Series(shares, ["present state", *model.shocks, "measurement errors"]),
        draws,
        effective_draws,
    )


class Conditions:
    """A scenario as linear conditions on w, at each parameter draw."""

    def __init__(self, fitted: FittedModel, scenario: Scenario, horizon: int) -> None:
        scenario.check(fitted.model, fitted.series)
        self.fitted, self.by, self.length = fitted, scenario.by, scenario.length
        self.conditions = sorted(scenario.conditions, key=lambda each: each.horizon)
        self.future = future_of(fitted, max(horizon, self.length))
        self.roots, self.shock_factor = _roots(self.future, self.length), fitted.shock_factor()
        # The series and then the variables are numbered as one list of quantities.
        names = [("observed", name) for name in fitted.series]
        names += [("level", name) for name in fitted.model.variables]
        self.rows = np.array([names.index(each[1:3]) for each in self.conditions])
        self.times = np.array([each.horizon - 1 for each in self.conditions])
        self.values = np.array([each.value for each in self.conditions])

    def at(self, draw: int) -> Conditioning:
        """Raises `InputError` for the first condition that cannot be met."""
        space, observed, level = self.future
        T, R = np.asarray(space.T[draw]), np.asarray(space.R[draw])
        Z = np.vstack([observed.Z[draw], level.Z[draw]])
        constant = np.hstack([observed.constant[draw], level.constant[draw]])
        in_logs = np.append(observed.in_logs[draw], level.in_logs[draw])[self.rows]
        for place in np.flatnonzero(in_logs & (self.values <= 0)):
            raise InputError(
                f"{self._described(self.conditions[place])} is impossible: the model takes the "
                "logarithm, so the value must be positive. Give the level, and not its log."
            )
        targets = np.log(self.values, out=self.values.copy(), where=in_logs)

        powers = [Z]  # Z T^k
        for _ in range(self.length - 1):
            powers.append(powers[-1] @ T)
        ZT = np.array(powers)
        initial, shocks, noise = (root[draw] for root in self.roots)
        of_state = ZT[self.times, self.rows]
        lags = self.times[:, None] - np.arange(self.length)
        responses = (ZT @ R)[np.maximum(lags, 0), self.rows[:, None]] * (lags >= 0)[..., None]
        of_shocks = np.einsum("cti,tij->ctj", responses, shocks)
        is_series = np.eye(len(Z), noise.shape[1])[self.rows]
        of_noise = np.einsum("ci,tij->ctj", is_series, noise) * (lags == 0)[..., None]
        C = _joined(of_state @ initial, of_shocks, of_noise)
        movable = C
        if self.by:
            allowed = np.einsum("cti,tij->ctj", of_shocks, self._projections(draw))
            movable = _joined(0 * of_state, allowed, 0 * of_noise)
        r = targets - constant[self.times, self.rows] - of_state @ space.mean[draw]

        usual = _usual_variation(Z, T, R * np.linalg.norm(shocks, axis=2).max(axis=0))[self.rows]
        Q, E, log_det = self._orthonormalised(C, movable, r, usual)
        log_density = log_det - 0.5 * (len(E) * LOG_2PI + np.sum((E @ r) ** 2))
        return Conditioning(Q, E, r, targets, float(log_density - targets[in_logs].sum()))

    def impose(self, drawn: Disturbances, future: Future, chosen: NumpyArray) -> NumpyArray:
        """Moves free disturbances of the `chosen` draws, in place, so that they meet the
        conditions. Returns the share of each source in the squared length of the needed ones."""
        states, own = propagate(future.space, drawn), len(self.fitted.model.shocks)
        series = future.observed.linear(states) + drawn.noise
        free = np.concatenate([series, future.level.linear(states)], axis=2)
        squares = np.zeros(own + 2)
        for place, draw in enumerate(chosen):
            Q, E, r, targets, _ = self.at(draw)
            gaps = targets[:, None] - free[place, self.times, self.rows]
            initial, shocks, noise = self._parts(Q.T @ (E @ gaps))
            drawn.initial[place] += self.roots.initial[draw] @ initial
            drawn.shocks[place, : self.length] += self.roots.shocks[draw] @ shocks
            drawn.noise[place, : self.length] += self.roots.noise[draw] @ noise
            initial, shocks, noise = self._parts((Q.T @ (E @ r))[:, None] ** 2)
            by_shock = shocks.sum(axis=(0, 2))
            squares += [initial.sum(), *by_shock[:own], by_shock[own:].sum() + noise.sum()]
        return squares / (squares.sum() or 1.0)

    def _parts(self, w: NumpyArray) -> tuple[NumpyArray, NumpyArray, NumpyArray]:
        """Splits columns of w into those of the present state, the shocks and the white errors."""
        states, shocks = self.future.space.R.shape[1:]
        initial, e, u = np.split(w, [states, states + self.length * shocks])
        by_period = self.length, -1, w.shape[1]
        return initial, e.reshape(by_period), u.reshape(by_period)

    def _projections(self, draw: int) -> Annotated[NumpyArray, "time shock shock"]:
        """For each period, on the directions that change no shock but those that may move.

        Shocks may be correlated, so these need not be coordinates of w.
        """
        names, roots = self.fitted.model.shocks, self.roots.shocks[draw]
        named = np.eye(roots.shape[-1])
        named[: len(names), : len(names)] = self.shock_factor[draw]
        held = _unit_rows(np.delete(named, [names.index(name) for name in self.by], 0) @ roots)
        return np.eye(len(named)) - np.linalg.pinv(held) @ held

    def _orthonormalised(
        self, C: NumpyArray, movable: NumpyArray, r: NumpyArray, usual: NumpyArray
    ) -> tuple[NumpyArray, NumpyArray, float]:
        """Q, E and the log determinant of E, by Gram and Schmidt's method in the order of time."""
        Q, E, rank, log_det = np.empty_like(C), np.empty((len(C), len(C))), 0, 0.0
        sizes = np.maximum(usual, np.linalg.norm(C, axis=1))
        for place, (row, mix) in enumerate(zip(movable, np.eye(len(C)), strict=True)):
            # The second pass removes what rounding left of the earlier rows.
            for _ in range(2):
                overlap = Q[:rank] @ row
                row, mix = row - overlap @ Q[:rank], mix - overlap @ E[:rank]
            length, size = np.linalg.norm(row), sizes[place]
            if length > IMMOVABLE * size:
                Q[rank], E[rank] = row / length, mix / length
                rank, log_det = rank + 1, log_det - np.log(length)
                continue
            is_random = np.linalg.norm(mix @ C) > SAME_VALUE * size
            if is_random or abs(mix @ r) > SAME_VALUE * size:
                is_alone = np.linalg.norm(movable[place]) <= IMMOVABLE * size
                raise self._impossible(self.conditions[place], bool(is_random), bool(is_alone))
        return Q[:rank], E[:rank], log_det

    def _impossible(self, condition: Condition, is_random: bool, is_alone: bool) -> InputError:
        by = ", ".join(self.by)
        if is_random and is_alone:
            reason = f"{by} cannot move it by then. Name other shocks with --by, or none"
        elif is_random:
            reason = (
                f"the other given values already use up what {by} can do. Name more shocks with "
                "--by, at least one for each value in a period, or give fewer values"
            )
        elif is_alone:
            reason = "the data and the model already fix it at another value. Leave it out"
        else:
            reason = (
                "the model's equations tie it to the other given values, and they imply another. "
                "Leave one of them out"
            )
        return InputError(f"{self._described(condition)} is impossible: {reason}.")

    def _described(self, condition: Condition) -> str:
        period = period_labels(periods_after(self.fitted.observed.index, condition.horizon))[-1]
        return f"The condition {condition.variable} = {condition.value:g} in {period}"


def _roots(future: Future, periods: int) -> Roots:
    space = future.space
    draws, series, _ = space.Z.shape
    H = np.zeros((draws, series, series)) if space.H is None else np.asarray(space.H)
    return Roots(
        square_root(initial_covariance(space)),
        shock_scales(space, periods)[..., None] * square_root(shock_covariance(space))[:, None],
        error_scales(space, periods)[..., None] * square_root(H)[:, None],
    )


def _usual_variation(Z: NumpyArray, T: NumpyArray, R: NumpyArray) -> NumpyArray:
    """Each quantity's forecast error, at a horizon by which every shock has reached it.

    It is the yardstick for rounding errors. A quantity that no shock reaches has rounding errors
    in place of loadings, so it is measured against the others.
    """
    variance = np.zeros(len(Z))
    for _ in range(len(T)):
        variance, R = variance + np.sum((Z @ R) ** 2, axis=1), T @ R
    return np.sqrt(np.maximum(variance, IMMOVABLE**2 * variance.max()))


def _joined(*parts: NumpyArray) -> NumpyArray:
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def _unit_rows(matrix: NumpyArray) -> NumpyArray:
    """A row of zeros stays as it is."""
    lengths = np.linalg.norm(matrix, axis=-1, keepdims=True)
    return matrix / np.where(lengths > 0, lengths, 1.0)
