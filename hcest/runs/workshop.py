from hcest.runs.runner import CheckpointedRunner, in_threads  # noqa: F401  # TEMPORARY ALIAS

RunWorkshop = CheckpointedRunner  # TEMPORARY ALIAS
