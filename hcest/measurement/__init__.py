"""The measurement errors that can be added to any model: one file and one class for each kind.

A kind owns its parameters, lags, presample, prior, sampling coordinates and stability, and no
other package asks which kind it has. A new kind is a new file, named in `KINDS`. Nothing here
knows of models, so this package imports only the modules at the top of `hcest`.
"""

from collections.abc import Collection

from hcest.errors import unknown_name
from hcest.measurement.base import ErrorScales, MeasurementErrors, NoErrors, Residual
from hcest.measurement.var1 import Var1Errors
from hcest.measurement.vecm import VecmErrors
from hcest.measurement.white import WhiteErrors

__all__ = ["KINDS", "ErrorScales", "MeasurementErrors", "Residual", "error_kind", "kind_with"]

KINDS = {kind.name: kind for kind in (VecmErrors, Var1Errors, WhiteErrors, NoErrors)}


def error_kind(name: str) -> type[MeasurementErrors]:
    """The kind that `--errors` calls by this name."""
    if name not in KINDS:
        raise unknown_name("kind of measurement errors", name, KINDS)
    return KINDS[name]


def kind_with(parameters: Collection[str]) -> type[MeasurementErrors]:
    """The simplest kind among those that have the most of these parameters."""
    return max(
        KINDS.values(),
        key=lambda kind: (len(set(parameters) & set(kind.parameters)), -len(kind.parameters)),
    )
