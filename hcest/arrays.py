"""Array annotations, and the switch to float64 that every JAX module relies on.

Shapes are written `Annotated[Array, "time obs"]`, from one vocabulary: time, variable, equation,
state, shock, obs, coordinate, chain, draw, horizon. An empty string is a scalar.
"""

import math
from typing import Annotated, Any, TypeAlias

import jax
import numpy.typing as npt

from hcest.backend import configure_libraries

jax.config.update("jax_enable_x64", True)
configure_libraries()

LOG_2PI = math.log(2 * math.pi)

Array: TypeAlias = jax.Array
NumpyArray: TypeAlias = npt.NDArray[Any]
Scalar: TypeAlias = Annotated[Array, ""]
Matrix: TypeAlias = Annotated[Array, "row column"]
Position: TypeAlias = Annotated[Array, "coordinate"]
Series: TypeAlias = Annotated[Array, "time obs"]
# What a compiled loop hands from one round to the next.
Carry: TypeAlias = Any
# Parameter values by name: floats or arrays, traced or not.
Values: TypeAlias = dict[str, Any]
