"""The commands: their arguments, messages and exit codes, and no economics.

A command may import any package, but does so inside its function, so that `--help` is quick.
"""
