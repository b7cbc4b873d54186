"""Work that takes many fits.

`grid` fits every model to every sample (`hcest batch`), and `sbc` checks posteriors by
simulation-based calibration (`hcest calibrate`). Both hand their fits to `cluster`, which runs
them in this process or on Dask workers. This package may import `report`, `runs` and everything
below them, but neither `papers` nor `cli`.
"""
