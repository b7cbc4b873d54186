"""The Bayesian VAR that serves as a yardstick for models.

`conjugate` has the prior and all that is known in closed form, `quadrature` integrates over the
rest, and `draws` turns the result into forecasts. The package is plain NumPy. It knows nothing of
DSGE models or of run folders, and may import `samplers` and `data`.
"""
