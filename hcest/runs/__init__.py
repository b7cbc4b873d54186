"""Driving a sampler or a mode search, showing progress, saving and loading, and comparing fits.

This is where a posterior meets a sampler. It may import `analysis`, `evidence`, `samplers` and
everything below them, and it works with any model and any sampler.
"""
