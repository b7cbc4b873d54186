"""One module or package for each paper: its data, its runs, and its published figures beside ours.

It may import every package but `cli`. Nothing below it knows of any paper's results.
"""
