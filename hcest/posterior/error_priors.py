# TEMPORARY ALIAS
from hcest.measurement import ErrorScales  # noqa: F401
