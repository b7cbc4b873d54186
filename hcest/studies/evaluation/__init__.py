"""Forecasts out of sample: `hcest evaluate`.

An origin is the last period that a forecast knows. `plan` finds the models and the origins, and
`vintages` the data as they stood at each. `forecasts` carries a posterior from origin to origin,
with the compiled programs of `padded`, and `scores` judges each forecast. `run` does that here or
on a cluster, `result` collects the tables, and `page` shows them.
"""
