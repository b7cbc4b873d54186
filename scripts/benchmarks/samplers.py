"""TaRB's draws a second, and effective draws a second."""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import hcest
from hcest.runs.diagnostics import statistics
from hcest.runs.draws import Draws
from hcest.samplers.nuts import Nuts
from hcest.samplers.steps import StepRunner
from hcest.samplers.tarb import Tarb

from . import work

THINNING = 100
WALK_DRAWS = 250_000  # a chain


def timed_chains(sampler, target, chains, length):
    run = sampler.start(target, chains, None, 0, StepRunner())
    began = time.perf_counter()
    draws = run.advance_to(length)
    return draws, time.perf_counter() - began


def worst_ess(posterior, positions):
    draws = Draws(posterior)
    draws.update({"position": positions, "lp": positions[..., 0]})
    return min(
        row["ess_bulk"] for row in statistics(draws.kept(draws.available).diagnosed()).values()
    )


def random_walk(posterior, positions):
    """Dynare's algorithm at its best: on our coordinates, with the posterior's own covariance
    and the scale that is optimal for a normal. Returns thinned chains."""
    folded = posterior.target.fold(positions)
    n = folded.shape[-1]
    root = 2.38 / np.sqrt(n) * np.linalg.cholesky(np.cov(np.vstack(folded).T))

    def step(state, noise):
        position, lp = state
        proposed = position + noise[0]
        proposed_lp = posterior.log_density(proposed)
        return jax.tree.map(
            partial(jnp.where, proposed_lp - lp > noise[1]), (proposed, proposed_lp), state
        ), None

    def block(state, noise):
        state = jax.lax.scan(step, state, noise)[0]
        return state, state[0]

    run, rng, chains = jax.jit(partial(jax.lax.scan, block)), np.random.default_rng(0), []
    for start in folded[:, -1]:
        shape = (WALK_DRAWS // THINNING, THINNING)
        noise = (rng.standard_normal((*shape, n)) @ root.T, -rng.standard_exponential(shape))
        chains.append(run((start, np.add(*posterior.target.terms_at(start[None]))[0]), noise)[1])
    return np.array(chains)


def against_dynare():
    draws, took = timed_chains(Tarb(steps=1, warmup=50), work.simulated_posterior().target, 1, 500)
    ours = draws["lp"].size / took
    row = ("TaRB draws a second, against Dynare's TaRB", f"{ours:.0f}")
    if work.HAS_DYNARE:
        peer = (
            1 / work.dynare("tarb_seeds=1:3; timing", r"TaRB seed .*?CPU, ([\d.]+) s wall").mean()
        )
        yield (*row, f"{peer:.3f}", f"{ours / peer:,.0f} times")
    else:
        yield row + work.SKIPPED

    posterior = hcest.build_posterior("hc")
    draws, took = timed_chains(Nuts(), posterior.target, 4, 1000)
    ours = worst_ess(posterior, draws["position"]) / took
    row = (
        "Worst ESS a second after warm-up, against Dynare's random-walk Metropolis",
        f"{ours:.0f}",
    )
    if work.HAS_DYNARE:
        per_draw = worst_ess(posterior, random_walk(posterior, draws["position"])) / (
            4 * WALK_DRAWS
        )
        peer = per_draw * work.dynare_speeds()[1]
        yield (*row, f"{peer:.3f}", f"{ours / peer:,.0f} times")
    else:
        yield row + work.SKIPPED
