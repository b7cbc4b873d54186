"""The `Model` type, priors, and the built-in models.

A model states equations and solves nothing. This package may import `data`. `hcest.loading` finds a
model by its name or its file.
"""
