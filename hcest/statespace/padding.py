"""Samples of different lengths in arrays of one shape, so that one compiled program serves all.

`padding` is the number of last rows that are not part of the sample. It may be traced, and the rows
may hold any finite values. None stands for no padding, and then costs nothing.
"""

from typing import Annotated, TypeAlias

import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array

Padding: TypeAlias = Annotated[Array, ""] | None


def sample_length(rows: int, padding: Padding) -> Array | int:
    """The number of rows that belong to the sample."""
    return rows if padding is None else rows - padding


def zero_padding(values: Annotated[Array, "time ..."], padding: Padding) -> Array:
    """The values with zeros in the rows of the padding."""
    if padding is None:
        return values
    return jnp.where(np.arange(len(values)) < len(values) - padding, values.T, 0.0).T
