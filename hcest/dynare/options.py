"""The options that are in force at each point of a file.

Dynare keeps them in one structure, `options_`. A command or a line of MATLAB writes an option
there, and it holds for every later command until it is written again.
"""

import math
import re
from collections.abc import Mapping

from hcest.dynare import keywords
from hcest.dynare.contents import Contents, Option
from hcest.dynare.expressions import Node, is_number
from hcest.dynare.source import Place
from hcest.errors import unknown_name

_KNOWN = (*keywords.CARRIED_OPTIONS["estimation"], *keywords.REFUSED_OPTIONS)
# These load the data, and leave their number of rows in `options_.nobs`.
_LOAD_DATA = ("estimation", "calib_smoother", "dynare_sensitivity")


def is_set(contents: Contents, name: str) -> bool:
    return name in contents.options and contents.options[name].text.lower() not in ("0", "false")


def number_option(contents: Contents, name: str, low: float, high: float) -> float | None:
    """The option's value. If it is out of range, estimation is refused and the result is None."""
    if name not in contents.options:
        return None
    text, place = contents.options[name]
    try:
        value = float(text.strip("[]"))
    except ValueError:
        value = math.nan
    if low <= value <= high and (value.is_integer() or high < 1):
        return value
    hint = {
        "order": "hcest estimates first-order approximations only",
        "lik_init": "use lik_init=1, 2 or 4, or diffuse_filter",
    }.get(name, f"give one number from {low:g}" + f" to {high:g}" * (high < math.inf))
    if name == "first_obs" and re.fullmatch(r"\[[\d:,]+\]", text):
        hint = "hcest estimates one sample at a time. Give one number"
    elif name == "nobs" and text.startswith("["):
        hint = "give one number, or a rising range such as [40:60]"
    contents.refuse_estimation(place, f"{name.removeprefix('data.')}={text}", hint)
    return None


def is_diffuse(contents: Contents) -> bool:
    """Whether an option other than `lik_init` asks for the diffuse filter."""
    algorithm = contents.options.get("kalman_algo")
    return is_set(contents, "diffuse_filter") or bool(algorithm and algorithm.text in ("3", "4"))


def check_options(
    word: str, given: Mapping[str, str], known: tuple[str, ...], place: Place
) -> None:
    """Refuses an option that is not known, since it might change the results."""
    for name in given:
        if name not in known:
            misspelt = str(unknown_name("option", name, known, word)).partition(" Known:")[0]
            raise place.error(f"{misspelt} If it only steers Dynare's output, remove it.")


class OptionsInForce:
    """Keeps `contents.options` up to date while the statements are read."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._written_by: dict[str, str] = {}
        # The last command that counted the rows of the data, and the options by which it did.
        self._counted: tuple[str, tuple[str, ...]] | None = None

    def follow_command(self, word: str, given: Mapping[str, str], place: Place) -> None:
        """Takes over those of a command's options that Dynare keeps for later commands."""
        contents = self._contents
        if word == "check" and "qz_criterium" in given:
            self._warn_if_unused("qz_criterium", place)
        if word in ("estimation", "stoch_simul"):
            known = (*_KNOWN, *keywords.UNUSED_OPTIONS, *keywords.HARMLESS_OPTIONS)
            check_options(word, given, known, place)
            for name in given:
                if reason := keywords.REFUSED_OPTIONS.get(name):
                    raise place.error(f"{name} is not supported: {reason}.")
                self._warn_if_unused(name, place)
        if word == "estimation":
            # Dynare's preprocessor writes the order anew for every command.
            contents.options.pop("order", None)
        for name in sorted(given.keys() & keywords.CARRIED_OPTIONS.get(word, ())):
            contents.options[name], self._written_by[name] = Option(given[name], place), word

    def follow_data(self, given: Mapping[str, str], place: Place) -> None:
        """The `data` command has options of its own, which are kept under names like data.file."""
        check_options("data", given, keywords.OPTIONS_OF_DATA, place)
        self._contents.options |= {f"data.{name}": Option(given[name], place) for name in given}

    def follow_assignment(self, target: str, value: Node, place: Place) -> None:
        """Follows a line of MATLAB that sets `target`, a field of one of Dynare's structures."""
        contents, name = self._contents, target.removeprefix("options_.")
        for field, reason in keywords.FIELDS_OF_ESTIMATION.items():
            if f"{target}.".startswith(f"{field}.") and not _switches_off(target, value):
                contents.refuse_estimation(place, f"MATLAB's change to {field}", reason)
        if target == "options_":
            contents.refuse_estimation(place, "replacing options_", "set its fields one by one")
        elif target == "oo_.steady_state":
            contents.warnings.append(
                f"{place}: oo_.steady_state is not used. Give the values from which to search for "
                "the steady state in initval."
            )
        elif name == "steadystate.nocheck":
            contents.unchecked_steady_state = not is_number(value, 0)
        elif name in keywords.UNUSED_OPTIONS and not is_number(value, 0):
            self._warn_if_unused(name, place)
        elif name in (*keywords.CARRIED_OPTIONS["estimation"], "Harvey_scale_factor"):
            self._assign(name, value, place)

    def _assign(self, name: str, value: Node, place: Place) -> None:
        options = self._contents.options
        self._written_by.pop(name, None)
        is_empty = value.op == "array" and not value.value.size
        if is_empty or (value.op == "number" and math.isnan(value.value)) or value.value == "":
            options.pop(name, None)
            self._counted = None if name == "nobs" else self._counted
        elif name == "order":
            return
        elif value.op in ("number", "text"):
            text = f"{value.value:.15g}" if value.op == "number" else value.value
            options[name] = Option(text, place)
        elif name != "mode_file":
            self._contents.refusals.append(f"{place}: give {name} a plain value.")

    def _warn_if_unused(self, name: str, place: Place) -> None:
        if reason := keywords.UNUSED_OPTIONS.get(name):
            self._contents.warnings.append(f"{place}: {name} is not used; {reason}.")

    def inherited(self, given: Mapping[str, str], place: Place) -> list[str]:
        """Warnings on what the `estimation` at `place` gets from earlier commands."""
        options, messages = self._contents.options, []
        kept = [
            f"{name}{'=' * bool(option.text)}{option.text} ({command}, line {option.place.line})"
            for name, option in sorted(options.items())
            if name not in (*given, "mode_file") and (command := self._written_by.get(name))
        ]
        if kept:
            messages.append(
                f"{place}: as in Dynare, this estimation keeps the options of earlier commands: "
                f"{', '.join(kept)}."
            )
        has_end = {"nobs", "last_obs", "data.file"} & options.keys()
        if self._counted and self._counted[1] != self._sample() and not has_end:
            messages.append(
                f"{place}: with another datafile or first_obs, Dynare would still use as many rows "
                f"as {self._counted[0]} did. hcest uses the data to their end. State nobs to make "
                "the two agree."
            )
        return messages

    def finish_command(self, word: str, place: Place) -> None:
        """Notes what Dynare itself writes to `options_` while it loads the data."""
        if word not in _LOAD_DATA:
            return
        if self._counted is None and "datafile" in self._contents.options:
            self._counted = f"{word} on line {place.line}", self._sample()
        if is_diffuse(self._contents):
            self._contents.options["lik_init"] = Option("3", place)
            self._written_by.pop("lik_init", None)

    def _sample(self) -> tuple[str, ...]:
        options = self._contents.options
        return tuple(
            options[name].text if name in options else "1"
            for name in ("datafile", "xls_sheet", "xls_range", "first_obs")
        )


def _switches_off(target: str, value: Node) -> bool:
    return target.endswith(".status") and is_number(value, 0)
