"""The commands that run the model, and the state of the file that each of them finds."""

from copy import deepcopy
from dataclasses import replace

from hcest.dynare import keywords
from hcest.dynare.calibration import Calibrator
from hcest.dynare.contents import Calibration, Contents, Estimand, Option
from hcest.dynare.expressions import Node, is_number
from hcest.dynare.labels import read_reported
from hcest.dynare.matlab.workspace import Workspace
from hcest.dynare.options import OptionsInForce, is_set
from hcest.dynare.source import Place, Statement
from hcest.dynare.syntax import command

# These are the commands whose options are read. The other skipped ones are not even parsed.
COMMANDS = {
    *keywords.CARRIED_OPTIONS,
    *keywords.SET_ESTIMATED_PARAMETERS,
    "plot_shock_decomposition",
    "check",
}


class Runs:
    """Follows `stoch_simul`, `estimation`, and what other commands leave behind for those two."""

    def __init__(self, contents: Contents, calibrator: Calibrator, workspace: Workspace) -> None:
        self.options = OptionsInForce(contents)
        self._contents = contents
        self._calibrator = calibrator
        self._workspace = workspace
        self._before_loop: Calibration | None = None
        # The contents as the last estimation found them, and the warnings that concern it alone.
        self._estimation: Contents | None = None
        self._of_estimation: list[str] = []
        # A file may have many runs, but each kind of warning is given once.
        self._warnings: dict[str, str] = {}
        # For each quantity that a command has moved: that command, and the value before it.
        self._moved: dict[Estimand, tuple[str, Node | None]] = {}
        self._values_left: str | None = None

    def enter_loop(self, place: Place) -> None:
        """A run within a MATLAB loop or condition that is not followed gets these values."""
        self._before_loop = self._calibrator.snapshot(place)

    def follow(self, word: str, head: Statement) -> None:
        """Follows one of `COMMANDS`."""
        contents, place, given = self._contents, head.place, command(head)[0]
        self.options.follow_command(word, given, place)
        if "use_shock_groups" in given:
            contents.used_shock_groups = Option(given["use_shock_groups"], place)
        if word == "stoch_simul":
            self._calibrator.state.in_logs = is_set(contents, "loglinear")
            self._warn_of_simulation(given.get("order"), place)
            self._record(word, head)
        elif word == "estimation":
            calibration = self._record(word, head)
            self._of_estimation = self.options.inherited(given, place)
            self._estimation = replace(
                contents,
                options=dict(contents.options),
                refusals=[*contents.refusals, *self._held_at_estimates(place)],
                estimated=deepcopy(contents.estimated),
                trends=dict(contents.trends),
                calibrations=[calibration] if calibration else [],
            )
        self.options.finish_command(word, place)
        self._note_moved(word, given.get("parameter_set"), place)

    def finish(self) -> None:
        """Leaves the contents as the last estimation found them, if there is one."""
        contents = self._contents
        if then := self._estimation:
            contents.options, contents.refusals = then.options, then.refusals
            contents.estimated = then.estimated or contents.estimated
            contents.trends, contents.heteroskedastic = then.trends, then.heteroskedastic
            contents.calibrations = then.calibrations or contents.calibrations
        contents.calibrations = contents.calibrations or [self._calibrator.snapshot(None)]
        contents.warnings += [*self._of_estimation, *self._warnings.values()]

    def _record(self, word: str, head: Statement) -> Calibration | None:
        contents = self._contents
        read_reported(contents, head)
        reached = is_number(self._workspace.active(), 1)
        calibration = self._calibrator.snapshot(head.place) if reached else self._before_loop
        if calibration and not reached:
            self._warnings.setdefault(
                f"{word} in a loop",
                f"{head.place}: {word} is inside a MATLAB loop or condition, which is not run.",
            )
        if calibration and (reached or not contents.calibrations):
            contents.calibrations.append(calibration)
        return calibration

    def _warn_of_simulation(self, order: str | None, place: Place) -> None:
        # Dynare solves a model that is declared linear to first order, whatever the default is.
        if order != "1" and (order or not self._contents.linear):
            asked = (
                f"{place} asks for order {order}"
                if order
                else f"{place}: stoch_simul without order means second order in Dynare"
            )
            self._warnings["order"] = (
                f"{asked}; hcest solves to first order, unless `hcest solve` or `hcest simulate` "
                "is given --order 2."
            )
        if self._values_left:
            self._warnings.setdefault(
                "moved",
                f"{place}: Dynare would solve at {self._values_left} here. hcest solves at the "
                "calibration; give other values with --params.",
            )

    def _note_moved(self, word: str, parameter_set: str | None, place: Place) -> None:
        default = "calibration" if word == "calib_smoother" else ""
        if word not in keywords.SET_ESTIMATED_PARAMETERS:
            return
        if (parameter_set or default).lower() == "calibration":
            return
        estimates = word in ("estimation", "method_of_moments")
        if estimates or self._contents.estimated:
            self._values_left = "the estimates" if estimates else f"the values left by {word}"
        for estimand in self._contents.estimated:
            self._moved[estimand] = f"{word} on line {place.line}", self._assigned(estimand)

    def _held_at_estimates(self, place: Place) -> list[str]:
        """The refusals for what was estimated before, and has had no new value since."""
        return [
            f"{place}: Dynare holds {' '.join(estimand)} at the value that {mover} left, which "
            "hcest does not know. Assign it a value before this estimation."
            for estimand, (mover, before) in self._moved.items()
            if estimand not in self._contents.estimated and self._assigned(estimand) is before
        ]

    def _assigned(self, estimand: Estimand) -> Node | None:
        state, (moment, name, *other) = self._calibrator.state, estimand
        if moment == "parameter":
            return self._workspace.parameters[name]
        return state.covariances.get((name, other[0])) if other else state.variances.get(name)
