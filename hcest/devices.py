"""Many evaluations of one function: batched on each device, and sharded over the devices."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from hcest.arrays import NumpyArray

# A GPU's batches have a power of two of rows between these, so that few sizes are compiled.
SMALLEST_GPU_BATCH, LARGEST_GPU_BATCH = 512, 8192


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def works_in_batches() -> bool:
    """False on a single CPU device, where a thread for each chain is faster than a batch."""
    return not on_cpu() or jax.device_count() > 1


def map_rows(function: Callable[[Any], Any], rows: Any) -> Any:
    """Maps `function` over the rows of a tree of arrays, inside compiled code. The number of rows
    must be a multiple of the number of devices, which exchange no data."""
    # A CPU is fastest with one row in its cache, a GPU with all of them in flight.
    local = partial(jax.lax.map, function) if on_cpu() else jax.vmap(function)
    if jax.device_count() == 1:
        return local(rows)
    mesh, split = Mesh(np.array(jax.devices()), ("rows",)), PartitionSpec("rows")
    return jax.shard_map(local, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)(rows)


def in_batches(function: Callable[[NumpyArray], Any], rows: NumpyArray, size: int = 256) -> Any:
    """Applies `function` to any number of rows, in padded batches so that it compiles once.
    `size` is the number of rows that a CPU device gets at once."""
    if not on_cpu():
        share = -(-len(rows) // jax.device_count())
        size = min(max(1 << (share - 1).bit_length(), SMALLEST_GPU_BATCH), LARGEST_GPU_BATCH)
    size *= jax.device_count()
    padded = np.concatenate([rows, np.repeat(rows[:1], -len(rows) % size, axis=0)])
    parts = [jax.device_get(function(batch)) for batch in np.split(padded, len(padded) // size)]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(rows)], *parts)
