"""A device against one CPU core, on values and gradients of HC with VECM errors, by batch size.

    python scripts/benchmarks/device.py --device gpu

Each side runs in a process of its own, since JAX keeps the device that it starts with. The run
stops if the two compute different things. Transfers to and from the device are timed too.
"""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from hcest.backend import DEVICES, configure_process, use_device
from hcest.errors import InputError

BATCHES = (4, 64, 1024, 8192)  # for each device


def measure(device, one_core):
    """The devices' names, a point's terms and gradients, and the seconds a point at each size."""
    if one_core:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
        os.environ["JAX_NUM_CPU_DEVICES"] = "1"
    configure_process()
    use_device(device)
    import jax
    import numpy as np

    from benchmarks.work import seconds, simulated_posterior
    from hcest.samplers.smc.mutation import tempered_terms

    target, times = simulated_posterior().target, []
    log_terms = jax.device_put(target.log_terms)
    for size in BATCHES:
        points = target.draw_starts(np.random.default_rng(0), size * jax.device_count())
        points[0] = target.draw_starts(np.random.default_rng(1), 1)[0]

        def work(points=points):
            return jax.device_get(tempered_terms(log_terms, 1.0, points))

        times.append(seconds(work, 1) / len(points))
    return [each.device_kind for each in jax.devices()], np.column_stack(work())[0], times


def in_a_new_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", choices=DEVICES, default="gpu")
    try:
        names, ours, times = in_a_new_process(parser.parse_args().device, False)
    except InputError as error:
        parser.error(str(error))
    _, expected, on_a_core = in_a_new_process("cpu", True)
    if not (difference := (abs(ours - expected) / (1 + abs(expected))).max()) < 1e-6:
        sys.exit(f"The device and the CPU differ by {difference:.1e}. See `hcest doctor`.")
    print(f"| Batch | {len(names)} x {names[0]} | One CPU core | Ratio |\n|--:|--:|--:|--:|")
    for size, time, peer in zip(BATCHES, times, on_a_core, strict=True):
        print(f"| {size:,} | {time * 1e6:,.1f} µs | {peer * 1e6:,.1f} µs | {peer / time:.2f} |")


if __name__ == "__main__":
    main()
