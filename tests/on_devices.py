"""Work that test_devices.py repeats in processes with other devices, which JAX fixes at its start.

    python -m tests.on_devices sample|lower cpu|gpu OUT

`gpu` selects a GPU's forms of the code, though they run on the CPU.
"""

import json
import re
import sys
from pathlib import Path

import jax
import numpy as np

import hcest
from hcest import devices
from hcest.runs.doctor import diagnose
from hcest.samplers import calls
from hcest.samplers.mixture import make_mixture
from hcest.samplers.nuts import Nuts, block
from hcest.samplers.smc import Smc
from hcest.samplers.smc.mutation import tempered_terms
from hcest.samplers.steps import StepRunner
from hcest.samplers.tarb import sampler as tarb
from hcest.samplers.tarb import sweep as tarb_sweep
from hcest.target import evaluate, terms_of_rows
from tests.samplers.known_targets import KNOWN


def sample():
    """Short runs, since a chain makes differences of rounding grow."""
    target, results = KNOWN["two_modes"]().target, {}
    for name, kernel in {"nuts": Nuts(warmup=40), "tarb": tarb.Tarb(warmup=10)}.items():
        results[name] = kernel.start(target, 4, None, 0, StepRunner()).advance_to(10)["position"]
    stopped = Smc(max_stages=3).start(target, 2, 100, 0, StepRunner())
    results["smc"] = stopped.draws["position"]
    results["terms"] = np.array(target.terms_at(results["smc"][0]))
    found = diagnose()
    return results | {"devices": len(found.devices), "passed": found.passed}


def programs():
    posterior = hcest.build_posterior("hc")
    log_terms, n, rng = (
        posterior.target.log_terms,
        posterior.target.dimension,
        np.random.default_rng(0),
    )
    z, rows = np.zeros(n), np.zeros((2 * jax.device_count(), n))
    mixture = make_mixture(np.ones(1), z[None], np.eye(n)[None], np.ones(n))
    packed = block.pack(block.Request(1, 5), np.zeros(2 * n), np.zeros((1, n + 1)))
    tree = block.make_geometry(mixture, mixture.roots), packed
    plan = tarb_sweep.make_plan(rng, [np.arange(n)], n, 15)
    sweep = tarb_sweep.make_basis(mixture, 0, True), z, np.zeros(()), plan
    steps = {"jump": (evaluate, (z,)), "nuts": (block.draw_block, tree)}
    steps |= {f"tarb by {name}": (function, sweep) for name, function in tarb.SWEEPS.items()}
    for name, (function, arguments) in steps.items():
        stacked = calls.stacked_arguments([calls.Call(function, log_terms, arguments)] * 4)
        yield name, calls.batched.trace(function, log_terms, stacked)
    yield "smc", tempered_terms.trace(log_terms, 0.5, rows)
    yield "evidence", terms_of_rows.trace(log_terms, rows)
    yield "log density", jax.jit(posterior.log_density).trace(z)
    yield "gradient", jax.jit(jax.grad(posterior.log_density)).trace(z)


def what_leaves_the_device(traced, platform="cuda"):
    text = traced.lower(lowering_platforms=(platform,)).as_text()
    return sorted(set(re.findall(r"callback|lapack|xla_cpu|stablehlo\.(?:send|infeed)", text)))


if __name__ == "__main__":
    work, form, out = sys.argv[1:]
    if form == "gpu":
        devices.on_cpu = lambda: False
    if work == "sample":
        np.savez(out, **sample())
    else:
        found = {name: what_leaves_the_device(traced) for name, traced in programs()}
        Path(out).write_text(json.dumps(found))
