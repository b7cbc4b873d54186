"""The reader of Dynare's .mod files. It needs neither Dynare nor MATLAB, and executes nothing.

A file passes through `macros`, `scanner` and `reader`, which collect its `Contents`, and `build`
turns those into a `Model`. `keywords` lists what is skipped and what is refused. The package may
import `models`, `data` and the modules at the top of `hcest`; it does not solve models.
"""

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


class RefusalWarning(HcestWarning):
    """The model can be solved, but an attempt to estimate it ends with the error `refusal`."""

    def __init__(self, refusal: str) -> None:
        super().__init__(refusal)
        self.refusal = refusal

    def __str__(self) -> str:
        return f"{self.refusal} The model can be solved, but not estimated."


def read_mod(path: str | Path, defines: Mapping[str, str] | None = None) -> Model:
    """Reads a .mod file, and warns of whatever it skips or treats differently from Dynare.

    Args:
        path: The file. What it includes or loads is looked for beside it.
        defines: Macro variables and their macro expressions, as Dynare's -D gives them.

    Raises:
        InputError: If the file is faulty, or states a model that hcest cannot solve.
    """
    path = Path(path).expanduser()
    budget = limits.Budget(limits.OPERATIONS, "operations")
    contents = read_contents(path, defines or {}, budget)
    try:
        model = build_model(contents, budget)
    except ModError:
        raise
    except InputError as error:
        raise ModError(f"{path}: {error}") from None
    messages = [
        *map(HcestWarning, dict.fromkeys(contents.warnings)),
        *map(RefusalWarning, dict.fromkeys(contents.refusals)),
        *([HcestWarning(skipped_sentence(contents))] if contents.skipped else []),
    ]
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return model
