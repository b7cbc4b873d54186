"""What a reader sees: figures, tables, the text in a terminal, and the HTML page.

Everything here is made from the tables of a `Fit`; nothing samples or filters. The package may
import `runs` and the layers below it, and knows nothing of studies, papers or the command line.
"""
