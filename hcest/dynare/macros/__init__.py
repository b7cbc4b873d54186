"""Dynare's macro language, which is expanded before the statements are read.

Of the reader, this package imports only `source` and `limits`.
"""
