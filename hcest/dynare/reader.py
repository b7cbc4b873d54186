"""Goes through a .mod file's statements in order, and collects what they say."""

import difflib
import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from hcest.dynare import keywords, limits
from hcest.dynare.calibration import Calibrator, checked_name
from hcest.dynare.contents import Calibration, Contents, Deflator, Option
from hcest.dynare.estimated import read_estimated
from hcest.dynare.expressions import Node, is_number, unknown
from hcest.dynare.labels import read_reported, read_shock_groups
from hcest.dynare.macros.directives import expand
from hcest.dynare.matlab.workspace import Workspace
from hcest.dynare.model_block import ModelBlock
from hcest.dynare.scanner import Scanner
from hcest.dynare.source import Piece, Place, Source, blamed_on
from hcest.dynare.syntax import command, parse
from hcest.errors import unknown_name

_DECLARATIONS = {
    "var": "variable",
    "varexo": "shock",
    "varexo_det": "constant",
    "parameters": "parameter",
    "trend_var": "trend",
    "log_trend_var": "trend",
}
_SETTINGS = {
    "variable": ("deflator", "log_deflator", "log"),
    "trend": ("growth_factor", "log_growth_factor"),
}
_ESTIMATED = [f"estimated_params{end}" for end in ("", "_init", "_bounds", "_remove")]
# MATLAB's own functions that are spelt much like a keyword.
_LOOK_ALIKES = ("eval", "mode", "steady_", "steady_state", "vars", "models")
_BARE = re.compile(r"\w+\s*(\(.*\))?\s*", re.S)
_WITHOUT_NAMES = ("steady", "check", "resid", "model_diagnostics")
_COMPUTE_STEADY_STATE = ("steady", "check", "stoch_simul")
_NEW_PRIOR_SYNTAX = re.compile(r"(\w+|(std|corr)\s*\([^)]*\))\s*\.\s*(prior|subsamples)\s*\(")


def read_contents(path: Path, defines: Mapping[str, str], budget: limits.Budget) -> Contents:
    return _Reader(path, Source(expand(path, defines)), budget).read()


class _Reader:
    def __init__(self, path: Path, source: Source, budget: limits.Budget) -> None:
        self.contents = contents = Contents(path)
        self.scanner = scanner = Scanner(source)
        self.workspace = Workspace(path.parent, contents.kinds, budget)
        self.calibrator = calibrator = Calibrator(contents, self.workspace)
        self.model_block = ModelBlock(contents, budget, self._declare_name)
        self._before_loop: Calibration | None = None
        # The contents as the last estimation finds them.
        self._estimation: Contents | None = None
        self._options_in_matlab: dict[str, Node] = {}
        self._handlers: dict[str, Callable[[str, Piece], object]] = {
            **dict.fromkeys(_DECLARATIONS, self._declare),
            **dict.fromkeys(_ESTIMATED, self._estimated),
            "predetermined_variables": lambda _, head: contents.predetermined.update(
                self._variables(head)
            ),
            "model": lambda _, head: self.model_block.read(self._block(head)),
            "steady_state_model": self._steady_state_model,
            "initval": lambda _, head: calibrator.levels(self._block(head), terminal=False),
            "endval": lambda _, head: calibrator.levels(self._block(head), terminal=True),
            "homotopy_setup": lambda _, head: calibrator.homotopy(self._block(head)),
            "shocks": lambda _, head: calibrator.shocks(head, self._block(head)),
            "load_params_and_steady_state": lambda _, head: calibrator.load(head),
            "varobs": self._varobs,
            "shock_groups": lambda _, head: read_shock_groups(contents, head, self._block(head)),
            "observation_trends": self._observation_trends,
            "unit_root_vars": lambda _, head: contents.options.update(
                diffuse_filter=Option("", head.place)
            ),
            "steady": self._steady,
            "stoch_simul": self._run,
            "estimation": self._run,
            "verbatim": lambda _, head: self._matlab(scanner.verbatim(head)),
        }
        self._used_keywords = list(self._handlers)
        self._handlers |= {
            "osr": self._optimal_rule,
            **dict.fromkeys((*keywords.SKIPPED_COMMANDS, *keywords.SKIPPED_BLOCKS), self._skip),
            **dict.fromkeys(keywords.REFUSED, self._refuse),
            **dict.fromkeys(keywords.REFUSED_BLOCKS_OF_ESTIMATION, self._refuse),
            **dict.fromkeys(keywords.REFUSED_COMMANDS_OF_ESTIMATION, self._refuse),
        }

    def read(self) -> Contents:
        contents = self.contents
        while upcoming := self.scanner.upcoming():
            with blamed_on(self.scanner.place):
                self._statement(*upcoming)
        self.workspace.interrupt()
        if then := self._estimation:
            contents.options, contents.refusals = then.options, then.refusals
            contents.estimated = then.estimated or contents.estimated
            contents.calibrations = then.calibrations or contents.calibrations
        contents.calibrations = contents.calibrations or [self.calibrator.snapshot(None)]
        return contents

    def _statement(self, word: str, follower: str) -> None:
        if follower == "=" and self.contents.kinds.get(word) == "parameter":
            self.workspace.interrupt()
            self.calibrator.assign(self.scanner.statement())
        elif follower == "=" and word == "Sigma_e":
            self.workspace.interrupt()
            self.calibrator.covariance_matrix(self.scanner.statement(matrix=True))
        elif word.lower() in self._handlers and not (follower or self._is_shadowed(word)):
            self.workspace.interrupt()
            self._handlers[word.lower()](word.lower(), head := self.scanner.statement())
            if word.lower() in _COMPUTE_STEADY_STATE and self._is_reached():
                self.calibrator.settle(head.place)
        else:
            pieces = self.scanner.matlab()
            if pieces and not follower and word not in _LOOK_ALIKES and not word[-1:].isdigit():
                self._check_spelling(word, pieces[0])
            self._matlab(pieces)

    def _is_shadowed(self, word: str) -> bool:
        """MATLAB may have a variable such as `data` or `forecast`."""
        return word in self.workspace.values and word not in self._used_keywords

    def _check_spelling(self, word: str, piece: Piece) -> None:
        nearest = difflib.get_close_matches(word.lower(), self._used_keywords, 1, cutoff=0.8)
        is_matlab = word in self.workspace.values or re.match(r"\w+\s*\([^=]*\)\s*=", piece.text)
        is_script = self.workspace.file(f"{word}.m")
        # A longer name is most likely a function of the user's or of Dynare's own.
        if nearest and not (is_matlab or is_script) and len(word) <= len(nearest[0]) + 1:
            raise piece.at(0).error(f"Unknown command '{word}'. Did you mean '{nearest[0]}'?")

    def _matlab(self, pieces: list[Piece]) -> None:
        for piece in pieces:
            if _NEW_PRIOR_SYNTAX.match(piece.text):
                raise piece.place.error("state priors in an estimated_params block.")
            if re.match(r"(for|while|if|switch)\b", piece.text) and self._is_reached():
                self._before_loop = self.calibrator.snapshot(piece.place)
            self.workspace.follow(piece)
            self.contents.skipped.append(("MATLAB", piece.place))
            self._options_from_matlab(piece)
            self.contents.search_path = self.workspace.search_path
            if line := self.workspace.changes_prior:
                self.contents.refusals.append(
                    f"{line.place}: MATLAB's changes to the priors are not supported: state them "
                    "in estimated_params."
                )
                self.workspace.changes_prior = None

    def _options_from_matlab(self, piece: Piece) -> None:
        fields = self.workspace.values["options_"]
        known = (*keywords.USED_OPTIONS_OF_ESTIMATION, *keywords.REFUSED_OPTIONS_OF_ESTIMATION)
        for name, value in fields.value.items() if fields.op == "struct" else ():
            if name not in known or name == "order" or value is self._options_in_matlab.get(name):
                continue
            self._options_in_matlab[name] = value
            if value.op in ("number", "text"):
                text = f"{value.value:.15g}" if value.op == "number" else value.value
                self.contents.options[name] = Option(text, piece.place)
            elif value.op == "array" and not value.value.size:
                self.contents.options.pop(name, None)
            else:
                self.contents.refusals.append(f"{piece.place}: give {name} a plain value.")

    def _is_reached(self) -> bool:
        return is_number(self.workspace.active(), 1)

    def _block(self, head: Piece) -> list[Piece]:
        if not _BARE.fullmatch(head.text):
            raise head.place.error("a semicolon is missing after the name of this block.")
        return self.scanner.block(head)

    def _skip(self, word: str, head: Piece) -> None:
        if word in _WITHOUT_NAMES and not _BARE.fullmatch(head.text):
            raise head.place.error(f"a semicolon is missing after {word}.")
        if word in keywords.SKIPPED_BLOCKS:
            self._block(head)
        if used := re.search(r"use_shock_groups\s*(?:=\s*(\w+))?", head.text):
            self.contents.used_shock_groups = Option(used[1] or "", head.place)
        self.contents.skipped.append((word, head.place))

    def _refuse(self, word: str, head: Piece) -> None:
        if word in keywords.REFUSED:
            raise head.place.error(f"{word} is not supported: {keywords.REFUSED[word]}.")
        if word in keywords.REFUSED_BLOCKS_OF_ESTIMATION:
            self._block(head)
        reasons = keywords.REFUSED_BLOCKS_OF_ESTIMATION | keywords.REFUSED_COMMANDS_OF_ESTIMATION
        self.contents.refusals.append(f"{head.place}: {word} is not supported: {reasons[word]}.")

    def _declare(self, word: str, head: Piece) -> None:
        contents, kind = self.contents, _DECLARATIONS[word]
        _, settings, *symbols = parse(head, "declaration")
        deflator = None
        for setting, parsed in settings or ():
            if setting.lower() not in _SETTINGS.get(kind, ()):
                error = unknown_name("option", setting, _SETTINGS.get(kind, ()), word)
                raise head.at(setting.start_pos).error(error)
            if parsed is not None:
                expression = self.model_block.expression(parsed, head)
                deflator = Deflator(expression, setting.lower().startswith("log"))
        if kind == "trend" and deflator is None:
            raise head.place.error(f"{word} needs a growth factor.")
        for token, tex, attributes in symbols:
            name, place = str(token), head.at(token.start_pos)
            if name in (*_DECLARATIONS, "model", "steady", "end", "shocks") or "." in name:
                raise place.error(f"'{name}' cannot be a name. Is a semicolon missing before it?")
            if not self._declare_name(name, kind, place):
                continue
            if tex and tex[1:-1].strip():
                contents.tex_names[name] = tex[1:-1].strip()
            for key, text in attributes or ():
                if key.lower() == "long_name" and text:
                    contents.labels[name] = text[1:-1]
            if any(setting.lower() == "log" for setting, _ in settings or ()):
                self.model_block.define_logarithm(name)
            if deflator:
                contents.deflators[name] = deflator

    def _declare_name(self, name: str, kind: str, place: Place) -> bool:
        """Whether it is new."""
        kinds = self.contents.kinds
        if name in kinds:
            if kinds[name] != kind:
                raise place.error(f"'{name}' is already a {kinds[name]}.")
            return False
        if len(kinds) >= 5 * limits.VARIABLES:
            raise place.error(f"at most {5 * limits.VARIABLES:,} names can be declared.")
        kinds[name], self.contents.places[name] = kind, place
        if kind == "parameter":
            self.workspace.parameters[name] = unknown(f"{place} declares it, and nothing more.")
        return True

    def _variables(self, head: Piece) -> list[str]:
        _, _, *symbols = parse(head, "declaration")
        return [checked_name(self.contents, name, head, "variable") for name, _, _ in symbols]

    def _varobs(self, _: str, head: Piece) -> None:
        self.contents.observed = list(dict.fromkeys(self._variables(head)))

    def _observation_trends(self, _: str, head: Piece) -> None:
        for piece in self._block(head):
            token, parsed = parse(piece, "trend")
            name = checked_name(self.contents, token, piece, "variable")
            self.contents.trends[name] = self.model_block.expression(parsed, piece)

    def _steady_state_model(self, _: str, head: Piece) -> None:
        self.contents.steady_state_model = self._block(head)

    def _estimated(self, word: str, head: Piece) -> None:
        read_estimated(self.contents, self.calibrator, word, head, self._block(head))

    def _steady(self, word: str, head: Piece) -> None:
        self.contents.unchecked_steady_state |= "nocheck" in command(head)[0]
        self._skip(word, head)

    def _optimal_rule(self, word: str, head: Piece) -> None:
        self.workspace.spoil(f"{head.place} sets parameters by osr")
        self._skip(word, head)

    def _run(self, word: str, head: Piece) -> None:
        """`stoch_simul` or `estimation`. As in Dynare, an option stays set for later commands."""
        contents, options = self.contents, command(head)[0]
        if is_number(self.workspace.active(), 0):
            return self._skip(word, head)
        self._check_options(word, options, head)
        read_reported(contents, head)
        if "mode_file" in options:
            contents.mode_file = Option(options["mode_file"], head.place)
        if word == "estimation":
            contents.options.pop("order", None)
        elif self._estimation:
            contents.warnings.append(
                f"{head.place}: Dynare would solve at the estimates here. hcest solves at the "
                "calibration; give other values with --params."
            )
        for name, text in options.items():
            if word == "estimation" or name == "loglinear":
                contents.options[name] = Option(text, head.place)
        if word == "stoch_simul":
            self.calibrator.state.in_logs = "loglinear" in contents.options
        reached = self._is_reached()
        calibration = self.calibrator.snapshot(head.place) if reached else self._before_loop
        if calibration and not reached:
            contents.warnings.append(
                f"{head.place}: {word} is inside a MATLAB loop or condition, which is not run."
            )
        if calibration and (reached or not contents.calibrations):
            contents.calibrations.append(calibration)
        if word == "estimation":
            self._estimation = replace(
                contents,
                options=dict(contents.options),
                refusals=list(contents.refusals),
                estimated=deepcopy(contents.estimated),
                calibrations=[calibration] if calibration else [],
            )

    def _check_options(self, word: str, options: dict[str, str], head: Piece) -> None:
        refused = keywords.REFUSED_OPTIONS_OF_ESTIMATION
        known = [*keywords.USED_OPTIONS_OF_ESTIMATION, *refused]
        for name in options:
            if name not in known and not name.startswith(keywords.HARMLESS_OPTIONS):
                misspelt = str(unknown_name("option", name, known, word)).partition(" Known:")[0]
                raise head.place.error(f"{misspelt} If it only steers Dynare's output, remove it.")
        if "partial_information" in options:
            reason = refused["partial_information"]
            raise head.place.error(f"partial_information is not supported: {reason}.")
        if word == "stoch_simul" and options.get("order", "1") != "1":
            self.contents.warnings.append(
                f"{head.place} asks for order {options['order']}; hcest solves to first order."
            )
        if "qz_criterium" in options:
            self.contents.warnings.append(
                f"{head.place}: qz_criterium is not used; roots up to 1.000001 count as stable."
            )
