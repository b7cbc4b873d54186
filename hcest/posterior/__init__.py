"""From a model, its priors and a user's data to a log density on unconstrained coordinates.

It reads and cuts the sample, checks what can be known before sampling, and explains a point that
has no likelihood. It may import `statespace` and all below it, and knows nothing of samplers.
"""
