from hcest.analysis.fitted import FittedModel as Systems  # noqa: F401  # TEMPORARY ALIAS
