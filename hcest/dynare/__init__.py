"""Reads Dynare's .mod files, without Dynare or MATLAB. Nothing in a file is executed."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from hcest.dynare import limits
from hcest.dynare.build import build_model, skipped_sentence
from hcest.dynare.reader import read_contents
from hcest.dynare.source import ModError
from hcest.errors import HcestWarning, InputError
from hcest.models.model import Model

__all__ = ["read_mod"]


def read_mod(path: str | Path, defines: Mapping[str, str] | None = None) -> Model:
    """`defines` sets macro variables to macro expressions, as Dynare's -D does."""
    path = Path(path).expanduser()
    budget = limits.Budget(limits.OPERATIONS, "operations")
    contents = read_contents(path, defines or {}, budget)
    try:
        model = build_model(contents, budget)
    except ModError:
        raise
    except InputError as error:
        raise ModError(f"{path}: {error}") from None
    messages = [*contents.warnings]
    messages += [
        f"{reason} The model can be solved, but not estimated." for reason in contents.refusals
    ]
    messages += [skipped_sentence(contents)] if contents.skipped else []
    for message in dict.fromkeys(messages):
        warnings.warn(message, HcestWarning, stacklevel=2)
    return model
