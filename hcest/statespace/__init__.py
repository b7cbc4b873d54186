"""The linear Gaussian state space of a solved model, and what can be computed from it.

`StateSpace` is the one representation, `assembly` builds it, `kalman` filters it and `smoother`
smooths it. `fixed_gain`, `differencing` and `without_errors` are faster ways to the likelihood,
which the tests hold to the plain filter. `scales` lets variances differ by period, and
`aggregation` adds the states for series of a lower frequency. Nothing here knows a particular
model. It may import `measurement`, `solver` and `models`.
"""
