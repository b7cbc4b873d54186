"""Running independent jobs in this process, on local Dask workers, or on a cluster.

`jobs.run_jobs` is the entry point, and `settings.Cluster` says where the jobs run. This package
knows nothing of what a job computes, so it imports neither `grid` nor `sbc`. Dask is optional,
and so the modules that need it are imported only when workers are used. This file imports
nothing, because a worker must be configured before it loads JAX.
"""
