"""Reading, transforming and fetching time series.

`formats` turns a file into a grid of cells, and `reading` finds the periods and the series in that
grid. `select`, `frequency` and `recipe` cut and transform the resulting table, and `fetch`
downloads US data. The package knows no model and no paper. Of hcest it imports only `errors` and
`files`, and it never imports JAX.
"""

from hcest.data.export import to_csv
from hcest.data.load import bundled_data, load_data
from hcest.data.options import ReadOptions
from hcest.data.periods import period_labels
from hcest.data.reader import read_table
from hcest.data.recipe import Recipe
from hcest.data.select import select_columns, select_sample
from hcest.data.short_names import shortened
from hcest.data.text import read_text

__all__ = [
    "ReadOptions",
    "Recipe",
    "bundled_data",
    "load_data",
    "period_labels",
    "read_table",
    "read_text",
    "select_columns",
    "select_sample",
    "shortened",
    "to_csv",
]
