"""Choosing some parameters so that the steady state meets targets."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

from hcest.arrays import Array, NumpyArray, Values
from hcest.errors import InputError, unknown_name
from hcest.models.model import Model
from hcest.models.parameters import check_limits, checked_parameters
from hcest.programs import program
from hcest.solver.equations import Variables, static_residuals
from hcest.solver.steady_state import complete_parameters, steady_state

MOST_EVALUATIONS = 30
# Steps are relative to each unknown's size.
LONGEST_STEP = 3.0
TOLERANCE = 1e-10
SHORTEST_INCREMENT = 1e-4
# A positive variable that shrinks to this share of its starting value is said to vanish.
VANISHING = 0.02
SINGULAR = 1e-8  # as a share of the largest singular value


def calibrate(
    model: Model,
    targets: Mapping[str, float],
    free: Sequence[str],
    parameters: Mapping[str, Any] | None = None,
) -> dict[str, float]:
    """All parameter values, with those in `free` set so that the steady state meets `targets`.

    A target is a variable, a derived parameter, or a ratio of two such as "k/y". The steady state
    and the free parameters are solved for together, by continuation from the model's defaults.
    """
    wanted = checked_parameters(model, parameters)
    _check_request(model, targets, free)
    search = _Search(model, dict(targets), list(free), wanted)
    point, reached, increment = search.first_point, 0.0, 1.0
    while reached < 1:
        share = min(1.0, reached + increment)
        found = search.solve(point, share)
        if found is not None:
            point, reached, increment = found, share, 2 * increment
        elif (increment := increment / 2) < SHORTEST_INCREMENT:
            raise InputError(search.explain(point, reached))
    values = search.split(point, 1.0)[0]
    search.check_result(point, values)
    return values


def _check_request(model: Model, targets: Mapping[str, float], free: Sequence[str]) -> None:
    for name in free:
        if name not in model.parameters:
            raise unknown_name("parameter", name, model.parameters, f"the model '{model.name}'")
    if not targets or len(targets) != len(free) or len(set(free)) != len(free):
        raise InputError(
            "A calibration needs one free parameter for each target. Targets: "
            f"{', '.join(targets) or 'none'}. Free parameters: {', '.join(free) or 'none'}."
        )
    for name, value in targets.items():
        if not np.isfinite(value):
            raise InputError(f"The target for {name} must be a finite number, not {value}.")
        if name in model.log_variables and value <= 0:
            raise InputError(f"The target {name} = {value:g} is impossible: it must be positive.")


@program(static_argnums=0, brief=True)
def _steady_state(model: Model, values: Values) -> Variables:
    return steady_state(model, complete_parameters(model, values))


@program(static_argnums=(0, 1), brief=True)
def _conditions(model: Model, targets: tuple[str, ...], values: Values, x: Variables) -> Array:
    """The static equations' residuals, then the value of each target."""
    values = complete_parameters(model, values)
    known = {**values, **dict(zip(model.variables, x, strict=True))}

    def value_of(target: str) -> Array:
        top, slash, bottom = (part.strip() for part in target.partition("/"))
        for name in (top, bottom) if slash else (top,):
            if name not in known:
                raise unknown_name("target", name, [*model.variables, *values])
        return known[top] / known[bottom] if slash else known[top]

    return jnp.append(static_residuals(model, values, x), jnp.array(list(map(value_of, targets))))


class _Search:
    """A point holds the free parameters, then the variables, positive ones in logs.

    `share` is how far the fixed parameters and the targets have moved from the starting values.
    """

    def __init__(
        self, model: Model, targets: dict[str, float], free: list[str], wanted: dict[str, float]
    ) -> None:
        self.model, self.targets, self.free, self.wanted = model, targets, free, wanted
        self.in_logs = np.array([name in model.log_variables for name in model.variables])
        for self.start in (checked_parameters(model), wanted):
            x = np.array(_steady_state(model, self.start))
            if np.isfinite(x).all() and (x[self.in_logs] > 0).all():
                break
        else:
            raise InputError(
                f"The model '{model.name}' has no steady state from which to start calibrating. "
                f"Give values of {', '.join(free)} at which it has one."
            )
        self.first_targets = np.array(_conditions(model, tuple(targets), self.start, x))[len(x) :]
        x[self.in_logs] = np.log(x[self.in_logs])
        self.first_point = np.append([self.start[name] for name in free], x)
        self.unit = np.where(self.first_point == 0, 1, np.abs(self.first_point))
        self.unit[len(free) :][self.in_logs] = 1
        largest = np.abs(self.jacobian(self.first_point, 0.0)).max(axis=1)
        self.weight = 1 / np.where(largest > 0, largest, 1)

    def split(self, point: NumpyArray, share: float) -> tuple[dict[str, float], NumpyArray]:
        values = {
            name: value - (1 - share) * (value - self.start[name])
            for name, value in self.wanted.items()
        }
        values.update(zip(self.free, map(float, point), strict=False))
        x = point[len(self.free) :].copy()
        with np.errstate(over="ignore"):
            x[self.in_logs] = np.exp(x[self.in_logs])
        return values, x

    def aims(self, share: float) -> NumpyArray:
        return (1 - share) * self.first_targets + share * np.array(list(self.targets.values()))

    def gaps(self, point: NumpyArray, share: float) -> NumpyArray:
        gaps = np.array(_conditions(self.model, tuple(self.targets), *self.split(point, share)))
        gaps[len(self.in_logs) :] -= self.aims(share)
        return gaps

    def jacobian(self, point: NumpyArray, share: float) -> NumpyArray:
        """By differences, which here cost less than compiling a derivative."""
        steps = 1e-6 * np.diag(self.unit)
        with np.errstate(invalid="ignore"):
            changes = [self.gaps(point + h, share) - self.gaps(point - h, share) for h in steps]
        return np.column_stack(changes) / 2e-6

    def solve(self, point: NumpyArray, share: float) -> NumpyArray | None:
        """The solution near this point, by a trust-region search; None if there is none near.

        The slopes are differences, which exist even where a formula has a removable singularity.
        """

        def slopes(step: NumpyArray) -> NumpyArray:
            found = self.weight[:, None] * self.jacobian(point + self.unit * step, share)
            return np.nan_to_num(found, posinf=0.0, neginf=0.0)

        def gaps(step: NumpyArray) -> NumpyArray:
            return self.weight * self.gaps(point + self.unit * step, share)

        if not np.isfinite(gaps(0 * point)).all():
            return None
        with np.errstate(all="ignore"):
            found = least_squares(
                gaps, 0 * point, slopes, ftol=None, xtol=1e-13, gtol=None, max_nfev=MOST_EVALUATIONS
            )
        is_near = np.abs(found.x).max() <= LONGEST_STEP and np.abs(found.fun).max() < TOLERANCE
        return point + self.unit * found.x if is_near else None

    def idle_parameters(self, point: NumpyArray, share: float) -> list[str]:
        """The free parameters that can move without changing any target."""
        _, sizes, directions = np.linalg.svd(self.weight[:, None] * self.jacobian(point, share))
        flat = directions[sizes < SINGULAR * sizes[0]]
        moves = np.abs(flat).max(axis=0, initial=0)
        return [name for name, move in zip(self.free, moves, strict=False) if move > 1e-4]

    def impossible(self, reason: str) -> str:
        targets = ", ".join(f"{name} = {value:g}" for name, value in self.targets.items())
        return (
            f"The model '{self.model.name}' cannot be calibrated to {targets} by choosing "
            f"{', '.join(self.free)}: {reason}"
        )

    def undetermined(self, idle: list[str]) -> str:
        return self.impossible(
            f"the targets do not determine {', '.join(idle)}. Free a parameter that moves them."
        )

    def explain(self, point: NumpyArray, share: float) -> str:
        if share == 0 and (idle := self.idle_parameters(point, share)):
            return self.undetermined(idle)
        values, x = self.split(point, share)
        shrunk = self.in_logs & (x < VANISHING * self.split(self.first_point, 0.0)[1])
        vanishing = [name for name, gone in zip(self.model.variables, shrunk, strict=True) if gone]
        moved = {k: v for k, v in values.items() if k not in self.free and v != self.wanted[k]}
        for (name, target), aim in zip(self.targets.items(), self.aims(share), strict=True):
            if not np.isclose(aim, target, rtol=1e-4):
                moved[name] = aim
        where = f", where {', '.join(vanishing)} would reach zero" if vanishing else ""
        nearest = ", ".join(f"{name} = {value:.4g}" for name, value in moved.items())
        return self.impossible(
            f"no steady state was found beyond {nearest or 'the default values'}{where}. Change "
            "the targets or the fixed parameters."
        )

    def check_result(self, point: NumpyArray, values: dict[str, float]) -> None:
        if idle := self.idle_parameters(point, 1.0):
            raise InputError(self.undetermined(idle))
        for name in self.free:
            try:
                check_limits(self.model, name, values[name])
            except InputError as error:
                raise InputError(self.impossible(f"{error} Change the targets.")) from None
        own = _conditions(
            self.model, tuple(self.targets), values, _steady_state(self.model, values)
        )
        if not np.allclose(own[len(self.in_logs) :], self.aims(1.0), rtol=1e-7, atol=1e-10):
            raise InputError(
                self.impossible(
                    "they are met at a steady state other than the one that the model states or "
                    "finds from its guess. Give a guess that is closer to the targets."
                )
            )
