"""Dynare's macro language: its directives and its expressions."""
