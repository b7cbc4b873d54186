"""The part of MATLAB that calibrations rely on. It is read by our own grammar, and never run.

`Workspace` is the entry point. This package uses the reader's expressions, scanner and tables, and
knows nothing of `Model`.
"""
