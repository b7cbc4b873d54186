"""Simulation-based calibration (SBC), which checks that posteriors are computed correctly.

Each `fit` draws true parameters from the prior (`truth`), simulates data from them (`data`),
samples the posterior, and ranks the true values among its draws. If the posteriors are right, the
ranks are uniform, which `ranks` tests. `run` does the fits that `folder` lacks, and `result` and
`report` sum them up. This package may import `cluster`, but not `grid`.
"""
