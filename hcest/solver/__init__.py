"""From a model and parameter values to its steady state and its solution, with a status.

The first-order solution is pure JAX, so it can be compiled, batched and differentiated. `explain`
turns a failed status into a message. `calibration` chooses parameters that meet steady-state
targets, and `second_order` adds the second order in NumPy. The package may import `models` and the
modules at the top of `hcest`. It knows nothing of data.
"""
