from hcest.samplers.steps import SamplerError, StepRunner  # noqa: F401  # TEMPORARY ALIAS

Workshop = StepRunner  # TEMPORARY ALIAS
