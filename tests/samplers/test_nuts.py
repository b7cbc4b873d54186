from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from jax.tree_util import Partial
from numpyro.diagnostics import effective_sample_size
from scipy import stats

from hcest.runs.diagnostics import divergence_fault
from hcest.samplers.calls import run_per_chain
from hcest.samplers.mixture import GaussianMixture, make_mixture
from hcest.samplers.nuts import Nuts
from hcest.samplers.nuts.sampler import NutsChains, NutsState, Tuning
from hcest.samplers.steps import StepRunner
from hcest.target import value_and_gradient
from tests.samplers.known_targets import KNOWN, with_normal_prior


def start(target, warmup):
    return Nuts(warmup).start(target, 4, None, 0, StepRunner())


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


# The edges of `skewed_and_bounded`, and a plane that is askew to the one it leans on most.
TRUE_PLANES = np.array([[-1.0, 0, 0, 0, 0], [1, -1, 0, 0, 0], [0, 0, -1, 0, 0]])
WRONG_PLANE = np.array([[0.0, 0, -1, 1, 0]])


def smallest_p_value_after_three_draws(edges):
    """Starts chains at exact draws, under a deliberately wrong fit, and tests where they end."""
    known, rng = KNOWN["skewed_and_bounded"](), np.random.default_rng(1)
    means = known.mean + np.array([[0, 0, 0, 0.5], [0, 0, 0, -0.8]])
    wrong = make_mixture(np.ones(2), means, np.array([0.8 * np.eye(4), 0.4 * np.eye(4)]), None)
    tuning = Tuning(wrong, wrong.roots, 0.8, 4, adapting=False, edges=edges)
    starts, ends, reflections = known.draw(rng, 500), [], 0
    for seed, x in enumerate(starts):
        state = NutsState(x, *value_and_gradient(known.target.log_terms, x), seed, tuning, 0.4)
        end, draws = run_per_chain(Nuts().advance(known.target, state, 3))
        ends.append(np.append(end.position, end.lp))
        reflections += draws["reflections"].sum()
    assert reflections > 500 and np.mean(np.abs(np.array(ends)[:, :4] - starts) > 1e-9) > 0.8
    (fresh,), (fresh_lp,) = known.chains(rng, chains=1, length=5000)
    return stats.ks_2samp(ends, np.column_stack([fresh, fresh_lp])).pvalue.min()


@pytest.mark.parametrize("edges", [TRUE_PLANES, WRONG_PLANE], ids=["true", "wrong"])
def test_leaves_its_target_invariant_whatever_the_planes(edges):
    assert smallest_p_value_after_three_draws(edges) > 1e-3


def test_invariance_fails_if_components_are_not_drawn_by_responsibility(monkeypatch):
    monkeypatch.setattr(GaussianMixture, "assign", lambda _, rng, x: (x, np.ones(1, int)))
    assert smallest_p_value_after_three_draws(TRUE_PLANES) < 1e-6


def _funnel_terms(x):
    """Neal's funnel, in a box that a path which blows up will leave."""
    lp = norm.logpdf(x[0], scale=3.0) + norm.logpdf(x[1:], scale=jnp.exp(x[0])).sum()
    return lp, jnp.where(jnp.abs(x).max() < 5, 0.0, -jnp.inf)


def test_a_funnel_with_edges_still_diverges_and_is_tuned_again():
    target = with_normal_prior(Partial(_funnel_terms), 1.0, 3)
    mixture = make_mixture(np.ones(1), np.zeros((1, 3)), np.eye(3)[None], None)
    tuning = Tuning(mixture, mixture.roots, 0.95, 5, adapting=False)

    def chains_from(x):
        at_x = x, *value_and_gradient(target.log_terms, x)
        states = [NutsState(*at_x, seed, tuning, 0.5) for seed in range(4)]
        return NutsChains(Nuts(40), target, states, StepRunner(), "run0")

    # Deep in the neck, the very first step blows up so far that it leaves the box.
    thrown = chains_from(np.array([-4.0, 0.03, 0.0])).advance_to(5)
    assert thrown["diverging"].all() and not thrown["reflections"].any()
    run = chains_from(np.array([1.0, 1.0, 1.0]))
    draws = run.advance_to(100)
    assert draws["reflections"].any() and divergence_fault(draws)
    assert run.retune(lambda: 0.5) and run.length == 0
    assert run.retunings == (("divergences", 100, draws["diverging"].mean(), 0.5, 0.98),)
