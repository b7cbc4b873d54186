"""From what a user calls a model to a `Model`."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from hcest.errors import InputError, unknown_name
from hcest.models.builtin import BUILT_IN
from hcest.models.model import Model

MOD_SUFFIXES = (".mod", ".dyn")


def load_model(model: Model | str | Path, defines: Mapping[str, str] | None = None) -> Model:
    """A built-in name, a .py file or a .mod file, whose macro variables `defines` may set."""
    path = Path("" if isinstance(model, Model) else str(model))
    if path.suffix.lower() in MOD_SUFFIXES:
        from hcest.dynare import read_mod

        return read_mod(path, defines)
    if defines:
        raise InputError("Macro variables can be defined only for a .mod file.")
    if isinstance(model, Model):
        return model
    if path.suffix.lower() == ".py":
        from hcest.models.python_file import read_python_model

        return read_python_model(path)
    if str(model).lower() not in BUILT_IN:
        error = unknown_name("model", str(model), BUILT_IN)
        raise InputError(f"{error} A model of your own is a file whose name ends in .mod or .py.")
    module, attribute = BUILT_IN[str(model).lower()].split(":")
    return getattr(import_module(f"hcest.models.{module}"), attribute)


def mode_file_values(
    model: Model,
    given: Mapping[str, Any],
    needed: Sequence[str] | None = None,
    remedy: str = "Give one with --params, or name the mode_file of this version of the model.",
) -> dict[str, Any]:
    """The parameter values of the model's `mode_file`, with those `given` on top.

    Raises:
        InputError: If there is no saved mode, or if it leaves one of the `needed` parameters open,
            which by default are the estimated ones. That message ends with the `remedy`.
    """
    if not model.saved_mode:
        raise InputError(
            f"The model '{model.name}' has no saved mode. --at-mode-file needs a .mod file with "
            "estimation(mode_file=NAME), and Dynare's NAME.mat beside it."
        )
    values = {**model.saved_mode, **given}
    needed = (*model.priors, *model.bounds) if needed is None else needed
    if lacking := [name for name in needed if name not in values]:
        raise InputError(
            f"The mode_file of '{model.name}' has no value for {', '.join(lacking)}. {remedy}"
        )
    return values
