"""Estimators of the marginal likelihood of any `Target`, one to a file.

They work from a sampler's results, and may import `samplers`. They know nothing of DSGE models.
"""
