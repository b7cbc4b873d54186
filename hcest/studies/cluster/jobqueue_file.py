"""The user's or the site's own settings for dask-jobqueue, usually ~/.config/dask/jobqueue.yaml."""

from importlib.util import find_spec
from typing import Any

# dask-jobqueue fills these in for a user who has not chosen them.
_PACKAGE_DEFAULTS = {"name": "dask-worker", "walltime": "00:30:00"}
_FORMER_KEYS = {
    "job-extra-directives": "job-extra",
    "job-script-prologue": "env-extra",
    "worker-extra-args": "extra",
}


def jobqueue_setting(system: str, key: str) -> Any:
    """Returns what the user has set for `key` under "slurm" or "pbs", or None."""
    if not find_spec("dask"):
        return None
    import dask.config

    place = f"jobqueue.{system}.{key}"
    value = dask.config.get(place, None)
    if key in _PACKAGE_DEFAULTS and value == _PACKAGE_DEFAULTS[key]:
        # Only the files themselves can tell a default from a choice of the same value.
        return dask.config.get(place, None, dask.config.collect())
    if not value and key in _FORMER_KEYS:
        return jobqueue_setting(system, _FORMER_KEYS[key])
    return value


def jobqueue_lines(system: str, key: str) -> list[str]:
    """Returns a setting that is a list. A single line may be written without the list."""
    value = jobqueue_setting(system, key) or []
    return [str(line) for line in (value if isinstance(value, list | tuple) else [value])]
