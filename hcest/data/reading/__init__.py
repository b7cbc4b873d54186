"""From a grid of cells to series by period, whichever format the grid came from.

`table` leads the work. `axis` finds the periods, with the help of `spellings` for one cell,
and of `quarters` and `dates` for a whole column. `rows` finds the data, `names` the names of the
series, and `values` their numbers. A `Stamp` is a period as one cell writes it, which may leave its
year or its kind open.
"""
