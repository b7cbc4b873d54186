"""hcest and its peers on the same work, in one run: prints the tables of docs/performance.md.

    python -m scripts.benchmarks [kernels] [samplers] [growth] [scale]

Run it on an idle Linux machine. The work is HC with VECM errors on 180 quarters, and in the last
part larger models. Whole commands have two cores, the rest one. A peer that is not installed
is reported as skipped, and one that computes something else stops the run.
"""

import argparse
import os

from hcest.backend import configure_process

CORES = sorted(os.sched_getaffinity(0))[:2]
PARTS = ("kernels", "samplers", "growth", "scale")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(unknown)}")
    # Before JAX sizes its thread pool.
    os.sched_setaffinity(0, CORES[:1])
    configure_process()
    from . import commands, kernels, samplers, scale

    parts = {
        "kernels": kernels.against_peers,
        "samplers": samplers.against_dynare,
        "growth": lambda: [*kernels.growth(), *commands.growth(CORES)],
        "scale": scale.against_dynare,
    }
    print("| Work | hcest | Against | Ratio |\n|---|--:|--:|--:|", flush=True)
    for part in options.parts or PARTS:
        for row in parts[part]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
