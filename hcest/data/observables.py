from hcest.data.logs import checked_log  # noqa: F401  # TEMPORARY ALIAS
