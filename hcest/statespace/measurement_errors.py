# TEMPORARY ALIAS
from hcest.measurement import KINDS

ERROR_PARAMETERS = {name: tuple(kind.parameters) for name, kind in KINDS.items()}
VECM_PRESAMPLE = 2


def largest_root(errors, values):  # type: ignore
    return KINDS[errors](()).largest_root(values)


def error_lags(errors, values):  # type: ignore
    return KINDS[errors](("",) * len(values.get("Sigma", ()))).lags(values)
