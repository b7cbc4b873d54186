from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from jax.tree_util import Partial
from numpyro.diagnostics import effective_sample_size
from scipy import stats

from hcest.runs.diagnostics import divergence_fault
from hcest.samplers.calls import run_per_chain
from hcest.samplers.mixture import GaussianMixture, Normals, make_mixture
from hcest.samplers.nuts import Nuts, block, tree
from hcest.samplers.nuts.sampler import NutsChains, NutsState, Tuning
from hcest.samplers.nuts.step import Status, take_step
from hcest.samplers.optimum import objective_of
from hcest.samplers.steps import StepRunner
from hcest.target import value_and_gradient
from tests.samplers.known_targets import KNOWN, with_normal_prior


def start(target, warmup):
    return Nuts(warmup).start(Nuts().adopt(target), 4, None, 0, StepRunner())


@pytest.mark.parametrize("name", KNOWN)
def test_recovers_known_moments(name):
    known = KNOWN[name]()
    draws = start(known.target, 400).advance_to(2000)
    centred = draws["position"] - known.mean
    for values, expected in ((centred, 0.0), (centred**2, np.diag(known.covariance))):
        error = values.std(axis=(0, 1)) / np.sqrt(effective_sample_size(values))
        assert (np.abs(values.mean(axis=(0, 1)) - expected) < 4 * error).all()
    assert effective_sample_size(centred).min() > 400
    assert not divergence_fault(draws)
    assert draws["reflections"].any() == (name == "skewed_and_bounded")
    some = draws["position"][0, :20]
    np.testing.assert_allclose(draws["lp"][0, :20], np.add(*known.target.terms_at(some)), atol=1e-8)


def test_chains_differ_and_do_not_depend_on_where_they_are_cut():
    target = next(iter(KNOWN.values()))().target
    first = start(target, 60)
    whole = replace(first).advance_to(130)["position"]
    first.advance_to(37)
    rest = first.advance_to(130)["position"]
    np.testing.assert_array_equal(whole, rest)
    assert len(np.unique(whole[:, -1, 0])) == 4


def test_chains_start_further_apart_than_draws_from_the_posterior(monkeypatch):
    known = KNOWN["correlated_normal"]()

    def stop(run, *_):
        raise InterruptedError([state.position for state in run.states])

    monkeypatch.setattr(NutsChains, "adapt", stop)
    with pytest.raises(InterruptedError) as stopped:
        Nuts().start(known.target, 100, None, 0, StepRunner())
    ratio = np.std(stopped.value.args[0], axis=0) / np.sqrt(np.diag(known.covariance))
    assert ratio == pytest.approx(2, abs=0.5)


# The edges of `skewed_and_bounded`, and a plane that is askew to the one it leans on most.
TRUE_PLANES = np.array([[-1.0, 0, 0, 0, 0], [1, -1, 0, 0, 0], [0, 0, -1, 0, 0]])
WRONG_PLANE = np.array([[0.0, 0, -1, 1, 0]])


def smallest_p_value_after_three_draws(edges):
    """Starts chains at exact draws, under a deliberately wrong fit, and tests where they end."""
    known, rng = KNOWN["skewed_and_bounded"](), np.random.default_rng(1)
    means = known.mean + np.array([[0, 0, 0, 0.5], [0, 0, 0, -0.8]])
    wrong = make_mixture(np.ones(2), means, np.array([0.8 * np.eye(4), 0.4 * np.eye(4)]), None)
    tuning = Tuning(wrong, wrong.roots, 0.8, 4, adapting=False, edges=edges)
    objective = objective_of(known.target)
    starts, ends, reflections = known.draw(rng, 1000), [], 0
    for seed, x in enumerate(starts):
        state = NutsState(x, *objective(x), seed, tuning, 0.4)
        end, draws = run_per_chain(Nuts().advance(known.target, state, 3))
        ends.append(np.append(end.position, end.lp))
        reflections += draws["reflections"].sum()
    assert reflections > 1000 and np.mean(np.abs(np.array(ends)[:, :4] - starts) > 1e-9) > 0.8
    (fresh,), (fresh_lp,) = known.chains(rng, chains=1, length=5000)
    return stats.ks_2samp(ends, np.column_stack([fresh, fresh_lp])).pvalue.min()


@pytest.mark.parametrize("edges", [TRUE_PLANES, WRONG_PLANE], ids=["true", "wrong"])
def test_leaves_its_target_invariant_whatever_the_planes(edges):
    assert smallest_p_value_after_three_draws(edges) > 1e-3


def compile_afresh(monkeypatch):
    sound = block.draw_block.__wrapped__
    monkeypatch.setattr(block, "draw_block", jax.jit(lambda *arguments: sound(*arguments)))


def test_invariance_fails_if_components_are_not_drawn_by_responsibility(monkeypatch):
    monkeypatch.setattr(Normals, "assign", lambda _, x, *rest: (jnp.ones(4), jnp.ones((), int)))
    compile_afresh(monkeypatch)
    assert smallest_p_value_after_three_draws(TRUE_PLANES) < 1e-6


def smallest_p_value_after_jumps_and_flips():
    """No tree is built, so that it cannot make good a fault of these moves."""
    known, rng = KNOWN["skewed_and_bounded"](), np.random.default_rng(3)
    means = known.mean + np.array([[0, 0, 0, 0.5], [0, 0, 0, -0.8], [0.4, 0.4, 0, 0]])
    wrong = make_mixture(np.ones(3), means, np.multiply.outer([0.8, 0.3, 0.5], np.eye(4)), None)
    geometry = block.make_geometry(wrong, wrong.roots, flips=[np.array([1, 1, 1, -1.0])])
    (starts,), (lp,) = known.chains(rng, chains=1, length=3000)
    moved = (
        run_per_chain(block.jumps(known.target.log_terms, geometry, rng, *start))
        for start in zip(starts, lp, strict=True)
    )
    ends = np.array([np.append(*end) for end in moved])
    assert np.mean(ends[:, 0] != starts[:, 0]) > 0.2 and np.mean(ends[:, 3] == -starts[:, 3]) > 0.1
    (fresh,), (fresh_lp,) = known.chains(rng, chains=1, length=10_000)
    return stats.ks_2samp(ends, np.column_stack([fresh, fresh_lp])).pvalue.min()


def test_jumps_and_flips_leave_the_target_invariant():
    assert smallest_p_value_after_jumps_and_flips() > 1e-3


def test_invariance_fails_if_a_jump_ignores_its_jacobian_and_responsibilities(monkeypatch):
    sound = GaussianMixture.jump
    monkeypatch.setattr(GaussianMixture, "jump", lambda *arguments: (sound(*arguments)[0], 0.0))
    compile_afresh(monkeypatch)
    assert smallest_p_value_after_jumps_and_flips() < 1e-6


def _funnel_terms(x):
    """Neal's funnel."""
    return norm.logpdf(x[0], scale=1.5), norm.logpdf(x[1:], scale=jnp.exp(x[0])).sum()


FUNNEL = with_normal_prior(Partial(_funnel_terms), 1.0, 3)
UNIT = make_mixture(np.ones(1), np.zeros((1, 3)), np.eye(3)[None], None)


def funnel_state(x, seed, step_size):
    tuning = Tuning(UNIT, UNIT.roots, 0.95, 4, adapting=False)
    return NutsState(x, *value_and_gradient(FUNNEL.log_terms, x), seed, tuning, step_size)


def smallest_p_value_in_the_funnel(target):
    """One step size is far too long for the neck, where the spread is below 0.1."""
    white = np.random.default_rng(2).standard_normal((1500, 3))
    starts = np.column_stack([1.5 * white[:, 0], white[:, 1:] * np.exp(1.5 * white[:, :1])])
    runs = [
        run_per_chain(Nuts().advance(target, funnel_state(x, seed, 1.0), 6))
        for seed, x in enumerate(starts)
    ]
    ends = np.array([end.position for end, _ in runs])
    assert np.mean([draws["subdivisions"] > 0 for _, draws in runs]) > 0.4
    assert np.mean([draws["diverging"] for _, draws in runs]) < 0.002
    assert (ends != starts)[starts[:, 0] < -2].mean() > 0.8
    white = np.column_stack([ends[:, 0] / 1.5, ends[:, 1:] * np.exp(-ends[:, :1])])
    return stats.kstest(white, "norm").pvalue.min()


def test_subdivided_steps_leave_a_funnel_invariant():
    assert smallest_p_value_in_the_funnel(FUNNEL) > 1e-3


def test_invariance_fails_if_the_way_back_is_not_checked(monkeypatch):
    def unchecked(*arguments):
        step = take_step(*arguments)
        moved = jnp.where(step.status == Status.IRREVERSIBLE, Status.MOVED, step.status)
        return step._replace(status=moved)

    monkeypatch.setattr(tree, "take_step", unchecked)
    compile_afresh(monkeypatch)
    assert smallest_p_value_in_the_funnel(FUNNEL) < 1e-4


def test_what_no_subdivision_can_follow_diverges_and_is_tuned_again():
    states = [funnel_state(np.array([-9.0, 1e-4, 0.0]), seed, 0.5) for seed in range(4)]
    run = NutsChains(Nuts(40), FUNNEL, states, StepRunner(), "run0")
    draws = run.advance_to(5)
    assert draws["diverging"].all() and divergence_fault(draws) and not draws["reflections"].any()
    assert run.retune(lambda: 0.5) and run.length == 0
    assert run.retunings == (("divergences", 5, 1.0, 0.5, 0.98),)


def test_the_trees_uniform_numbers_are_splitmix64s_and_uniform():
    # The first output for the seed 1234567 is the generator's published test value.
    assert tree.uniforms(jnp.array(1234567.0), 0, 1)[0] == pytest.approx(
        6457827717110365317 / 2**64, abs=1e-15
    )
    u = tree.uniforms(jnp.array(2.0**52), 0, 15_000).reshape(-1, 3)
    assert stats.kstest(np.asarray(u), "uniform").pvalue.min() > 1e-3


def test_the_transition_evaluates_the_density_and_its_gradient():
    known = KNOWN["skewed_and_bounded"]()
    evaluate = Nuts().adopt(known.target).compiled()
    for x in (known.mean, np.array([1.0, 2.5, -0.1, 0.0])):
        np.testing.assert_allclose(evaluate(x), known.target.compiled()(x), atol=1e-13)


def test_warm_up_ends_early_only_where_that_is_allowed():
    class Names(StepRunner):
        def step(self, name, work, units=0):
            seen.add(name.partition("-")[0])
            return super().step(name, work)

    target = Nuts().adopt(KNOWN["correlated_normal"]().target)
    for stop_early in (True, False):
        seen = set()
        Nuts(stop_early=stop_early).start(target, 4, None, 0, Names())
        assert ("pilot3" in seen) != stop_early
