"""Samplers of any `Target`, and what they share: a Gaussian mixture and the search for modes.

`nuts`, `tarb` and `smc` each implement `protocol.Sampler`. This package may import the top-level
helper modules. It knows nothing of DSGE models, of files, or of the estimators in `evidence`.
"""
