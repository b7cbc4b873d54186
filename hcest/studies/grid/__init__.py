"""A study: a grid of fits that crosses models, samples, variants and seeds.

`study` reads the study file and `plan` turns it into checked fits. `run` does the fits that
`folder` lacks, each by `fit`, and sums them up with `table` and `page`. This package may import
`cluster`, but not `sbc`.
"""
