from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from jax.tree_util import Partial
from scipy import stats

from hcest.errors import InputError
from hcest.evidence.chib_jeliazkov import chib_jeliazkov
from hcest.samplers.calls import run_per_chain
from hcest.samplers.mixture import make_mixture
from hcest.samplers.steps import StepRunner
from hcest.samplers.tarb import sampler as tarb
from hcest.samplers.tarb import sweep as tarb_sweep
from hcest.samplers.tarb.sampler import Tarb, TarbState
from hcest.samplers.tarb.sweep import make_basis, make_plan, random_blocks, sweep
from hcest.target import Target
from tests.samplers.known_targets import (
    KNOWN,
    MemoryRunner,
    assert_evidence,
    assert_moments,
)

SETTINGS = Tarb(warmup=200)
PAPERS_SETTINGS = Tarb(tailoring="annealing", decorrelate=False, steps=1, warmup=200)


def sample(settings, target, length, runner):
    run = settings.start(target, 2, None, 0, runner)
    run.advance_to(length)
    return run


@cache
def fitted(name):
    known = KNOWN[name]()
    length = 2500 if name == "skewed_and_bounded" else 500
    return known, sample(SETTINGS, known.target, length, StepRunner())


@pytest.mark.parametrize("name", KNOWN)
def test_recovers_moments_and_evidence(name):
    known, chains = fitted(name)
    positions, lp = chains.draws["position"], chains.draws["lp"]
    assert_moments(known, positions)
    assert lp[0] == pytest.approx(np.add(*known.target.terms_at(positions[0])), abs=1e-9)
    estimate = chib_jeliazkov(known.target, positions, lp, 0, StepRunner(), draws=200, block_size=2)
    assert_evidence(known, estimate, largest_se=0.5 if name == "skewed_and_bounded" else 0.1)


def test_the_papers_procedure_recovers_moments():
    known = KNOWN["correlated_normal"]()
    assert_moments(
        known, sample(PAPERS_SETTINGS, known.target, 600, StepRunner()).draws["position"]
    )


def smallest_p_value_after_two_draws(settings):
    """Starts chains at exact draws, under a deliberately wrong fit, and tests where they end."""
    known, rng = KNOWN["skewed_and_bounded"](), np.random.default_rng(1)
    wrong = make_mixture(np.ones(1), known.mean[None] + 0.3, 0.6 * np.eye(4)[None], np.ones(4))
    (starts,), (lp,) = known.chains(rng, chains=1, length=1000)
    states = [
        TarbState(*start, rng.integers(2**62), wrong) for start in zip(starts, lp, strict=True)
    ]
    ends = [run_per_chain(settings.advance(known.target, state, 2))[0] for state in states]
    moved = np.array([np.append(end.position, end.lp) for end in ends])
    assert np.mean(np.abs(moved[:, :4] - starts) > 1e-9) > 0.3
    (fresh,), (fresh_lp,) = known.chains(rng, chains=1, length=10_000)
    return stats.ks_2samp(moved, np.column_stack([fresh, fresh_lp])).pvalue.min()


@pytest.mark.parametrize("settings", [SETTINGS, PAPERS_SETTINGS], ids=["newton", "annealing"])
def test_leaves_its_target_invariant(settings):
    assert smallest_p_value_after_two_draws(settings) > 1e-3


def test_invariance_fails_without_the_proposal_ratio(monkeypatch):
    monkeypatch.setattr(tarb_sweep, "log_acceptance_ratio", lambda new, old, *_: new - old)
    recompiled = jax.jit(partial(sweep.__wrapped__), static_argnames="tailoring")
    monkeypatch.setitem(tarb.SWEEPS, "newton", partial(recompiled, tailoring="newton"))
    assert smallest_p_value_after_two_draws(SETTINGS) < 1e-6


@pytest.mark.parametrize("tailoring, steps", [("newton", 4), ("annealing", 1)])
def test_a_proposal_ignores_its_blocks_current_value(tailoring, steps):
    known, rng = KNOWN["skewed_and_bounded"](), np.random.default_rng(0)
    mixture = make_mixture(np.ones(1), known.mean[None], known.covariance[None], np.ones(4))
    basis, plan = make_basis(mixture, 0, False), make_plan(rng, [np.array([3, 1])], 4, 15, steps)

    def proposal(position):
        end = sweep(known.target.log_terms, basis, position, np.zeros(()), plan, tailoring)
        return np.append(end.proposal.centre, end.proposal.factor.root)

    base = proposal(known.mean)
    assert proposal(known.mean + np.array([0, 1.0, 0, -2.0])) == pytest.approx(base, abs=1e-8)
    assert proposal(known.mean + np.array([0.5, 0, 0, 0])) != pytest.approx(base, abs=1e-2)


def test_blocks_of_every_size_share_one_compilation():
    known, chains = fitted("correlated_normal")
    run_per_chain(Tarb().advance(known.target, chains.states[0], 1))
    compiled = sweep._cache_size()
    for tau, blocks in [(0.0, 4), (1.0, 1)]:
        draws = run_per_chain(Tarb(tau=tau, nu=5).advance(known.target, chains.states[0], 5))[1]
        assert set(draws["blocks"]) == {blocks}
        assert set(draws["block_size"]) == {4 / blocks}
    assert sweep._cache_size() == compiled


def test_random_blocks_partition_the_coordinates():
    rng = np.random.default_rng(0)
    partitions = [random_blocks(rng, np.arange(34), 0.8) for _ in range(2000)]
    assert all(sorted(np.concatenate(blocks)) == list(range(34)) for blocks in partitions)
    assert np.mean([len(blocks) for blocks in partitions]) == pytest.approx(1 + 33 * 0.2, abs=0.2)


def test_reports_acceptance_and_repairs():
    normal, bounded = fitted("correlated_normal")[1].draws, fitted("skewed_and_bounded")[1].draws
    assert normal["acceptance_rate"].mean() > 0.8
    assert normal["repairs"].sum() == 0
    assert bounded["repairs"].sum() > 0


@pytest.mark.parametrize("name", ["two_modes", "mirror_images"])
def test_two_short_calls_equal_one_long_one(name):
    known, chains = fitted(name)
    _, whole = run_per_chain(SETTINGS.advance(known.target, chains.states[0], 30))
    middle, first = run_per_chain(SETTINGS.advance(known.target, chains.states[0], 11))
    _, second = run_per_chain(SETTINGS.advance(known.target, middle, 19))
    for key, values in whole.items():
        np.testing.assert_array_equal(np.concatenate([first[key], second[key]]), values)
    assert not np.array_equal(*chains.draws["lp"])


def test_a_resumed_run_repeats_no_work_and_gives_the_same_draws():
    target, first = KNOWN["correlated_normal"]().target, MemoryRunner()
    sample(SETTINGS, target, 100, first)
    resumed = MemoryRunner(first.saved)
    draws = sample(SETTINGS, target, 200, resumed).draws["position"]
    assert resumed.worked == ["run0-chain0-100-200", "run0-chain1-100-200"]
    np.testing.assert_array_equal(draws, fitted("correlated_normal")[1].draws["position"][:, :200])


def test_survives_a_block_in_which_only_a_product_is_identified():
    def log_terms(x):
        inside = jnp.all(jnp.abs(x - 1) < 0.5)
        return jnp.where(inside, 0.0, -jnp.inf), norm.logpdf(x[0] * x[1], 1.0, 0.05)

    def draw_prior(rng, count):
        return rng.uniform(0.5, 1.5, (count, 2))

    target = Target(Partial(log_terms), ("A1", "A2"), *[draw_prior] * 2)
    runner = MemoryRunner()
    draws = sample(SETTINGS, target, 600, runner).draws
    assert "Hessian at the mode is singular" in " ".join(runner.notes)
    assert draws["repairs"].sum() > 0

    grid = np.linspace(0.5, 1.5, 400)
    margin = stats.norm.pdf(np.outer(grid, grid), 1, 0.05).sum(axis=1)
    mean = np.average(grid, weights=margin)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=margin))
    assert draws["position"][..., 0].mean() == pytest.approx(mean, abs=0.25 * sd)
    assert draws["position"][..., 0].std() == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize(
    "settings, words",
    [
        (dict(tailoring="newtn"), "Did you mean 'newton'"),
        (dict(tau=1.2), "tau"),
        (dict(tau=float("nan")), "tau"),
        (dict(nu=2), "above 2"),
        (dict(steps=0), "steps"),
        (dict(warmup=-1), "warmup"),
    ],
)
def test_refuses_impossible_settings(settings, words):
    with pytest.raises(InputError, match=words):
        Tarb(**settings)
