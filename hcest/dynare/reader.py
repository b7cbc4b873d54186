"""Goes through a .mod file's statements in order, and collects what they say."""

import difflib
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from hcest.dynare import keywords, limits, paths
from hcest.dynare.calibration import Calibrator, checked_name
from hcest.dynare.contents import Contents, Deflator, Option
from hcest.dynare.estimated import read_estimated
from hcest.dynare.expressions import is_number, unknown
from hcest.dynare.labels import read_shock_groups
from hcest.dynare.macros.directives import expand
from hcest.dynare.matlab.workspace import Workspace
from hcest.dynare.model_block import ModelBlock
from hcest.dynare.options import check_options
from hcest.dynare.runs import COMMANDS, Runs
from hcest.dynare.scanner import Scanner
from hcest.dynare.source import Place, Source, Statement, errors_located_at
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
_NEW_PRIOR_SYNTAX = re.compile(
    r"(\w+|(std|corr)\s*\([^)]*\)|\[[\w\s,]*\])\s*\.\s*(prior|subsamples)\s*\("
)
_OPTIONS_OF_BLOCKS = ("overwrite", "learnt_in", "surprise", "all_values_required")


def read_contents(path: Path, defines: Mapping[str, str], budget: limits.Budget) -> Contents:
    return _Reader(path, Source(expand(path, defines)), budget).read()


class _Reader:
    def __init__(self, path: Path, source: Source, budget: limits.Budget) -> None:
        self.contents = contents = Contents(path)
        self.scanner = scanner = Scanner(source)
        self.workspace = Workspace(path.parent, contents.kinds, budget)
        self.calibrator = calibrator = Calibrator(contents, self.workspace)
        self.model_block = ModelBlock(contents, budget, self._declare_name)
        self.runs = Runs(contents, calibrator, self.workspace)
        self._unused_homotopy: Place | None = None
        self._handlers: dict[str, Callable[[str, Statement], object]] = {
            **dict.fromkeys(_DECLARATIONS, self._declare),
            **dict.fromkeys(_ESTIMATED, self._estimated),
            "predetermined_variables": lambda _, head: contents.predetermined.update(
                self._variables(head)
            ),
            "model": self._model,
            "steady_state_model": self._steady_state_model,
            "initval": lambda _, head: calibrator.levels(self._block(head), terminal=False),
            "endval": self._shocks_or_endval,
            "homotopy_setup": self._homotopy,
            "shocks": self._shocks_or_endval,
            "load_params_and_steady_state": lambda _, head: calibrator.load(head),
            "varobs": self._varobs,
            "shock_groups": lambda _, head: read_shock_groups(contents, head, self._block(head)),
            "observation_trends": self._observation_trends,
            "heteroskedastic_shocks": self._by_period,
            "unit_root_vars": lambda _, head: contents.options.update(
                diffuse_filter=Option("", head.place)
            ),
            "steady": self._steady,
            "stoch_simul": self._run,
            "estimation": self._run,
            "verbatim": lambda _, head: self._matlab(scanner.verbatim(head)),
        }
        # A misspelling of one of these is an error, and no MATLAB variable can hide one.
        self._used_keywords = list(self._handlers)
        self._handlers |= {
            **dict.fromkeys((*keywords.SKIPPED_COMMANDS, *keywords.SKIPPED_BLOCKS), self._skip),
            **dict.fromkeys(keywords.REFUSED, self._refuse),
            **dict.fromkeys(keywords.REFUSED_BLOCKS_OF_ESTIMATION, self._refuse),
            **dict.fromkeys(keywords.REFUSED_COMMANDS_OF_ESTIMATION, self._refuse),
            "conditional_forecast_paths": self._by_period,
            "conditional_forecast": self._conditional_forecast,
            "osr": self._optimal_rule,
            "model_options": self._model,
            "priors": lambda _, head: self._estimated("estimated_params", head),
            "data": self._data,
            "set_time": self._set_time,
        }

    def read(self) -> Contents:
        while upcoming := self.scanner.upcoming():
            with errors_located_at(self.scanner.place):
                self._statement(*upcoming)
        self._end_matlab()
        self.runs.finish()
        self.contents.warnings += [
            f"{place}: there is no script {name}.m beside this file. If it sets parameters or "
            "options, put it there."
            for name, place in self.workspace.missing_scripts.items()
        ]
        if self._unused_homotopy:
            self.contents.warnings.append(
                f"{self._unused_homotopy}: hcest takes the last values of homotopy_setup, but "
                "Dynare 5 does so only in steady(homotopy_mode=...). Add that, or remove the block."
            )
        if "dsge_prior_weight" in self.contents.kinds:
            self.contents.refuse_estimation(
                self.contents.places["dsge_prior_weight"],
                "dsge_prior_weight",
                keywords.REFUSED_OPTIONS_OF_ESTIMATION["dsge_var"],
            )
        return self.contents

    def _statement(self, word: str, follower: str) -> None:
        if follower == "=" and self.contents.kinds.get(word) == "parameter":
            self._end_matlab()
            self.calibrator.assign(self.scanner.statement())
        elif follower == "=" and word == "Sigma_e":
            self._end_matlab()
            self.calibrator.covariance_matrix(self.scanner.statement(matrix=True))
        elif word.lower() in self._handlers and not (follower or self._is_shadowed(word)):
            self._end_matlab()
            self._handlers[word.lower()](word.lower(), head := self.scanner.statement())
            if word.lower() in _COMPUTE_STEADY_STATE and self._is_reached():
                self.calibrator.compute_steady_state(head.place)
        else:
            statements = self.scanner.matlab()
            if statements and not follower and word not in _LOOK_ALIKES and not word[-1:].isdigit():
                self._check_spelling(word, statements[0])
            self._matlab(statements)

    def _is_shadowed(self, word: str) -> bool:
        """MATLAB may have a variable such as `data` or `forecast`."""
        is_variable = word in self.workspace.values and word not in self._used_keywords
        return is_variable and not self.scanner.has_option()

    def _check_spelling(self, word: str, statement: Statement) -> None:
        nearest = difflib.get_close_matches(word.lower(), self._used_keywords, 1, cutoff=0.8)
        is_matlab = word in self.workspace.values or re.match(
            r"\w+\s*\([^=]*\)\s*=", statement.text
        )
        is_script = self.workspace.file(f"{word}.m")
        # A longer name is most likely a function of the user's or of Dynare's own.
        if nearest and not (is_matlab or is_script) and len(word) <= len(nearest[0]) + 1:
            raise statement.at(0).error(f"Unknown command '{word}'. Did you mean '{nearest[0]}'?")

    def _matlab(self, statements: list[Statement]) -> None:
        workspace = self.workspace
        for statement in statements:
            if _NEW_PRIOR_SYNTAX.match(statement.text):
                raise statement.place.error("state priors in an estimated_params block.")
            if re.match(r"(for|while|if|switch)\b", statement.text) and self._is_reached():
                self.runs.enter_loop(statement.place)
            workspace.follow(statement)
            self.contents.skipped.append(("MATLAB", statement.place))
        self.contents.search_path = workspace.search_path
        self._take_over_settings()

    def _end_matlab(self) -> None:
        self.workspace.interrupt()
        self._take_over_settings()

    def _take_over_settings(self) -> None:
        while self.workspace.settings:
            self.runs.options.follow_assignment(*self.workspace.settings.pop(0))

    def _is_reached(self) -> bool:
        return is_number(self.workspace.active(), 1)

    def _is_passed_over(self) -> bool:
        """Whether the statement stands in a branch that MATLAB is known not to take."""
        return is_number(self.workspace.active(), 0)

    def _block(self, head: Statement) -> list[Statement]:
        if not _BARE.fullmatch(head.text):
            raise head.place.error("a semicolon is missing after the name of this block.")
        return self.scanner.block(head)

    def _skip(self, word: str, head: Statement) -> None:
        if word in _WITHOUT_NAMES and not _BARE.fullmatch(head.text):
            raise head.place.error(f"a semicolon is missing after {word}.")
        if word in keywords.SKIPPED_BLOCKS:
            self._block(head)
        if word in COMMANDS and not self._is_passed_over():
            self.runs.follow(word, head)
        self.contents.skipped.append((word, head.place))

    def _refuse(self, word: str, head: Statement) -> None:
        if word in keywords.REFUSED:
            raise head.place.error(f"{word} is not supported: {keywords.REFUSED[word]}.")
        if word in keywords.REFUSED_BLOCKS_OF_ESTIMATION:
            self._block(head)
        if self._is_passed_over():
            return
        reasons = keywords.REFUSED_BLOCKS_OF_ESTIMATION | keywords.REFUSED_COMMANDS_OF_ESTIMATION
        self.contents.refuse_estimation(head.place, word, reasons[word])
        if word in COMMANDS:
            self.runs.follow(word, head)

    def _model(self, word: str, head: Statement) -> None:
        """`model` or `model_options`. Their other options only steer Dynare's algorithms."""
        statements = self._block(head) if word == "model" else []
        given = command(head)[0]
        _refuse_heterogeneity(given, head)
        self.contents.linear |= "linear" in given
        self.model_block.read(statements)

    def _shocks_or_endval(self, word: str, head: Statement) -> None:
        statements, given = self._block(head), command(head)[0]
        _refuse_heterogeneity(given, head)
        check_options(word, given, _OPTIONS_OF_BLOCKS, head.place)
        # Surprises and later news are for perfect-foresight paths, and `overwrite` then clears
        # only earlier blocks of their kind. What is learnt in period 1 is an ordinary block.
        if "surprise" in given or given.get("learnt_in", "1") != "1":
            self.contents.skipped.append(("deterministic shocks", head.place))
        elif word == "endval":
            self.calibrator.levels(statements, terminal=True)
        else:
            self.calibrator.shocks(head, statements)

    def _declare(self, word: str, head: Statement) -> None:
        contents, kind = self.contents, _DECLARATIONS[word]
        _, settings, *symbols = parse(head, "declaration")
        deflator = None
        for setting, parsed in settings or ():
            _refuse_heterogeneity([setting.lower()], head)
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
        """Declares the name, and returns whether it is new."""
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

    def _variables(self, head: Statement) -> list[str]:
        _, _, *symbols = parse(head, "declaration")
        return [checked_name(self.contents, name, head, "variable") for name, _, _ in symbols]

    def _varobs(self, _: str, head: Statement) -> None:
        self.contents.observed = list(dict.fromkeys(self._variables(head)))

    def _observation_trends(self, _: str, head: Statement) -> None:
        statements = self._block(head)
        if self._is_passed_over():
            return
        for statement in statements:
            token, parsed = parse(statement, "trend")
            name = checked_name(self.contents, token, statement, "variable")
            self.contents.trends[name] = self.model_block.expression(parsed, statement)

    def _by_period(self, word: str, head: Statement) -> None:
        statements = self._block(head)
        if self._is_passed_over():
            return
        if word == "heteroskedastic_shocks":
            paths.read_heteroskedastic(self.contents, self.calibrator, head, statements)
        else:
            paths.read_forecast_paths(self.contents, self.calibrator, statements)

    def _conditional_forecast(self, word: str, head: Statement) -> None:
        self._run(word, head)
        if not self._is_passed_over():
            paths.read_conditional_forecast(self.contents, head)

    def _steady_state_model(self, _: str, head: Statement) -> None:
        self.contents.steady_state_model = self._block(head)

    def _estimated(self, word: str, head: Statement) -> None:
        statements = self._block(head)
        if not self._is_passed_over():
            read_estimated(self.contents, self.calibrator, word, head, statements)

    def _homotopy(self, _: str, head: Statement) -> None:
        self.calibrator.homotopy(self._block(head))
        self._unused_homotopy = head.place

    def _steady(self, word: str, head: Statement) -> None:
        given = command(head)[0]
        self.contents.unchecked_steady_state |= "nocheck" in given
        if given.get("homotopy_mode", "0") != "0":
            self._unused_homotopy = None
        self._skip(word, head)

    def _optimal_rule(self, word: str, head: Statement) -> None:
        if not self._is_passed_over():
            self.workspace.note_hidden_change(f"{head.place} sets parameters by osr")
        self._skip(word, head)

    def _run(self, word: str, head: Statement) -> None:
        if self._is_passed_over():
            self.contents.skipped.append((word, head.place))
        else:
            self.runs.follow(word, head)

    def _data(self, _: str, head: Statement) -> None:
        if not self._is_passed_over():
            self.runs.options.follow_data(command(head)[0], head.place)

    def _set_time(self, _: str, head: Statement) -> None:
        if not (date := re.fullmatch(r"\w+\s*\((.+)\)\s*", head.text, re.S)):
            raise head.place.error("write `set_time(1990Q1);`.")
        if not self._is_passed_over():
            self.contents.options["set_time"] = Option(date[1].strip(), head.place)


def _refuse_heterogeneity(options: Collection[str], head: Statement) -> None:
    if "heterogeneity" in options:
        raise head.place.error(f"heterogeneity is not supported: {keywords.HETEROGENEITY}.")
