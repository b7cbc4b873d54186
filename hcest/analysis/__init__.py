"""What follows from a solved or fitted model: responses, variance shares, smoothed paths,
decompositions, forecasts, checks against the data, identification and simulation.

It may import `posterior` and all below it, and knows nothing of samplers.
"""
