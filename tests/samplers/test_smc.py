from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy.stats import norm
from jax.tree_util import Partial
from scipy import integrate

from hcest.errors import InputError
from hcest.evidence.smc import smc_evidence
from hcest.samplers.smc import Smc
from hcest.samplers.smc.weights import effective_share, next_temperature, resample
from hcest.samplers.steps import SamplerError, StepRunner
from hcest.target import Target
from tests.samplers.known_targets import KNOWN, MemoryRunner, assert_evidence, assert_moments


@pytest.mark.parametrize("name", KNOWN)
def test_recovers_moments_and_evidence(name):
    known = KNOWN[name]()
    run = Smc().start(known.target, 4, 256, 0, StepRunner())
    assert run.failure is None
    assert run.draws["position"].shape == (4, 256, 4)
    assert_moments(known, run.draws["position"], fewest_effective=400)
    assert_evidence(known, smc_evidence(run.tempering), largest_se=0.2)
    lp = np.add(*known.target.terms_at(run.draws["position"][0]))
    assert run.draws["lp"][0] == pytest.approx(lp, abs=1e-9)


def _persistence_terms(limit, x):
    (rho,) = x
    log_prior = jnp.where(jnp.abs(rho - 1) < 0.1, jnp.log(5.0), -jnp.inf)
    stable = rho < limit
    scale = jnp.where(stable, 1 - rho, 1.0)
    return log_prior, jnp.where(stable, 200 * norm.logpdf(0.001, 0, scale), -jnp.inf)


def persistence(limit):
    """A root uniform on (0.9, 1.1), with a very skewed likelihood below `limit` and none above."""

    def draw_prior(rng, count):
        return rng.uniform(0.9, 1.1, (count, 1))

    return Target(Partial(_persistence_terms, limit), ("rho",), draw_prior, draw_prior)


@pytest.mark.parametrize(("limit", "noted"), [(0.9995, False), (0.995, True)])
def test_draws_without_a_likelihood_are_noted_only_if_they_matter(limit, noted):
    def draw_prior(rng, count):
        return np.linspace(0.9001, 1.0, count)[:, None]

    runner = MemoryRunner()
    target = replace(persistence(limit), draw_prior=draw_prior)
    Smc(max_stages=1).start(target, 1, 500, 0, runner)
    assert [note[:4] for note in runner.notes] == ["5.0%"] * noted


def test_tempers_past_particles_without_a_likelihood():
    runner, settings = MemoryRunner(), Smc()
    run = settings.start(persistence(1.0), 4, 500, 0, runner)
    temperatures = run.tempering.temperatures
    assert np.all(np.diff(temperatures) > 0)
    assert temperatures[-1] == 1
    shares = np.array(run.tempering.effective_shares)
    assert shares[:-1] == pytest.approx(settings.effective_share, abs=1e-6)
    assert run.draws["position"].max() < 1
    assert "weight zero" in runner.notes[0]

    peak = 200 * (-0.5 - np.log(0.001 * np.sqrt(2 * np.pi)))
    area = integrate.quad(lambda s: np.exp(100 - 100 / s**2 - 200 * np.log(s)), 0.5, 2)[0]
    assert (
        abs(smc_evidence(run.tempering).value - peak - np.log(5 * 0.001 * area))
        < 4 * smc_evidence(run.tempering).se
        < 0.5
    )


def test_says_why_it_cannot_start():
    with pytest.raises(SamplerError, match="0 of 3200 draws from the prior have a likelihood"):
        Smc().start(persistence(0.8), 2, 16, 0, StepRunner())


def test_a_stalled_run_keeps_its_particles_and_gives_no_evidence():
    run = Smc(max_stages=3).start(KNOWN["correlated_normal"]().target, 2, 64, 0, StepRunner())
    assert f"after stage 3, at temperature {run.tempering.temperatures[-1]:.3g}" in run.failure
    assert smc_evidence(run.tempering).value is None
    assert smc_evidence(run.tempering).warning == run.failure
    assert run.draws["position"].shape == (2, 64, 4)


def test_particles_that_have_collapsed_are_a_stall():
    target = replace(persistence(1.0), draw_prior=lambda rng, count: np.full((count, 1), 0.95))
    assert (
        "only 1 of its 128 particles differ" in Smc().start(target, 2, 64, 0, StepRunner()).failure
    )


def test_a_resumed_run_gives_the_same_particles():
    target, first = KNOWN["mirror_images"]().target, MemoryRunner()
    whole = Smc().start(target, 2, 64, 3, first)
    resumed = MemoryRunner({name: first.saved[name] for name in first.worked[:9]})
    again = Smc().start(target, 2, 64, 3, resumed)
    assert resumed.worked == first.worked[9:]
    np.testing.assert_array_equal(again.draws["position"], whole.draws["position"])
    assert smc_evidence(again.tempering) == smc_evidence(whole.tempering)


def test_one_group_has_no_standard_error():
    run = Smc().start(KNOWN["correlated_normal"]().target, 1, 64, 0, StepRunner())
    estimate = smc_evidence(run.tempering)
    assert estimate.se is None
    assert "no standard error" in estimate.warning


@given(st.integers(0, 1000), st.floats(-3, 200), st.floats(0.1, 0.95))
def test_the_next_temperature_leaves_the_effective_share(seed, log_scale, share):
    log_likelihood = -(10**log_scale) * np.random.default_rng(seed).lognormal(0, 5, 300)
    temperature = next_temperature(0.0, log_likelihood, share)
    left = effective_share(temperature * log_likelihood)
    assert 0 < temperature <= 1
    assert left >= share if temperature == 1 else left == pytest.approx(share, abs=1e-6)


@given(st.integers(0, 1000))
def test_resampling_gives_each_particle_its_share_to_within_one(seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(20, 0.5))
    log_weights = np.concatenate([[-np.inf], np.log(weights) + 900, [-np.inf]])
    counts = np.bincount(resample(rng, log_weights, 50), minlength=22)
    assert counts[0] == counts[-1] == 0
    assert np.all(np.abs(counts[1:-1] - 50 * weights) < 1)


@pytest.mark.parametrize("settings", [dict(effective_share=1), dict(moves=0), dict(max_stages=0)])
def test_refuses_impossible_settings(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Smc(**settings)


def test_refuses_too_few_particles():
    with pytest.raises(InputError, match="more draws"):
        Smc().start(persistence(1.0), 4, 3, 0, StepRunner())
