"""Parameters by name, and the posterior under NumPyro."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import distributions, handlers, infer
from numpyro.infer.util import log_density

import hcest
from hcest.measurement import error_kind
from hcest.measurement.base import Residual
from hcest.models.model import SteadyStateTarget
from hcest.posterior.numpyro_model import _support_of
from tests import tiny_fit

priors = hcest.priors


@cache
def with_target_and_vecm():
    """x = m + rho (x(-1) - m) + eps. The mean m is the target, and its cube c has the prior."""
    model = hcest.Model(
        name="target",
        variables=("x",),
        shocks=("eps",),
        equations=lambda past, now, nxt, eps, p: {
            "x": now.x - p.m - p.rho * (past.x - p.m) - 0.01 * eps.eps
        },
        parameters=dict(rho=0.5, c=1.0),
        steady_state=lambda p: {"x": p.m},
        priors=dict(rho=priors.beta(0.5, 0.2), c=priors.gamma(1, 0.5)),
        target=SteadyStateTarget("m", "c", lambda p: p.m**3, (0.5, 1.5)),
        observables={"x": hcest.Observables(lambda past, now, p: {"x": now.x})},
    )
    data = pd.DataFrame({"x": 1 + 0.01 * tiny_fit.Y[:12]})
    return hcest.build_posterior(model, data, errors="vecm")


def test_the_likelihood_has_its_closed_form_for_numbers_and_for_jax():
    at = tiny_fit.posterior().log_likelihood_at
    assert at(pd.Series({"rho": 0.3})) == pytest.approx(tiny_fit.log_likelihood(0.3), abs=1e-8)
    assert at({}) == pytest.approx(tiny_fit.log_likelihood(0.6), abs=1e-8)
    traced = jax.jit(jax.vmap(jax.value_and_grad(lambda rho: at({"rho": rho}))))
    values, slopes = traced(jnp.array([0.3, 1.5]))
    slope = np.diff(tiny_fit.log_likelihood([0.3 - 1e-6, 0.3 + 1e-6]))[0] / 2e-6
    np.testing.assert_allclose(values, [tiny_fit.log_likelihood(0.3), -np.inf], atol=1e-8)
    np.testing.assert_allclose(slopes, [slope, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("log_likelihood_at", {"rh": 0.5}, "Did you mean 'rho'"),
        ("log_likelihood_at", [0.5], "by name"),
        ("log_likelihood_at", {"rho": 1.5}, "stable"),
        ("log_likelihood_at", {"rho": jnp.zeros(2)}, "jax.vmap"),
        ("log_likelihood_at", {"Sigma": jnp.eye(1)}, "take no parameters"),
        ("constrain", [0.0, 0.0], "1 coordinates"),
        ("unconstrain", {}, "Add rho"),
        ("unconstrain", {"rho": [0.5, 1.2]}, "rho = 1.2 has no position"),
        ("unconstrain", {"rho": "high"}, "must be numbers"),
        ("numpyro_model", {"Sigma": np.eye(1)}, "samples the measurement errors itself"),
    ],
)
def test_bad_values_are_refused(method, argument, message):
    with pytest.raises(hcest.InputError, match=message):
        getattr(tiny_fit.posterior(), method)(argument)


@pytest.mark.parametrize("kind", ["white", "var1", "vecm"])
def test_each_kind_of_errors_has_an_inverse_and_knows_its_stability(kind):
    errors = error_kind(kind)(("a", "b", "c"))
    residual = Residual(np.array([0.1, -0.2, 0.05]), 0.01 * np.eye(3), 50, np.eye(3))
    z = 0.5 * np.random.default_rng(0).normal(size=(20, len(errors.names)))

    def forth(z):
        values = errors.constrain(z, residual)[0]
        return values, errors.is_stable(values)

    values, stable = jax.device_get(jax.jit(jax.vmap(forth))(z))
    drawn = [errors.unconstrain({name: x[i] for name, x in values.items()}) for i in range(len(z))]
    back = jax.jit(jax.vmap(lambda each: errors.to_sampling_coordinates(each, residual)))
    roots = errors.largest_root(values)
    # Near a unit root, VAR(1) errors hardly move with their coordinates.
    clear = roots < 0.999 if kind == "var1" else np.ones(len(z), bool)
    assert clear.sum() > 10
    np.testing.assert_allclose(back(np.array(drawn))[clear], z[clear], atol=1e-8)
    assert roots is None or (stable == (roots < 1))[clear].all()


def test_unconstrain_inverts_constrain():
    posterior = with_target_and_vecm()
    z = 0.5 * np.random.default_rng(0).normal(size=(2, 3, len(posterior.density.names)))
    named = posterior.constrain(z)
    assert named["Sigma"].shape == (2, 3, 1, 1)
    np.testing.assert_allclose(named["c"], named["m"] ** 3)
    np.testing.assert_allclose(posterior.unconstrain(named), z, atol=1e-8)


def test_numpyro_has_our_density_and_no_unstable_errors():
    posterior = with_target_and_vecm()
    z = 0.5 * np.random.default_rng(0).normal(size=(12, len(posterior.density.names)))
    named, (point, terms) = posterior.constrain(z), posterior.describe(z)
    errors = posterior.density.measurement
    stable = errors.largest_root(point.errors) < 1
    assert 0 < stable.sum() < len(z)
    # Both parameters are probits, on ranges of width 1. The sites are the parameters themselves.
    jacobian = distributions.Normal().log_prob(z[:, :2]).sum(axis=1)
    share = posterior.density.structural.admissible_share() * errors.stable_share()[0]
    ours = np.where(stable, point.log_prior + terms.sum(axis=1) - jacobian - np.log(share), -np.inf)

    def theirs(sites):
        value, trace = log_density(posterior.numpyro_model, (), {}, sites)
        return value, {name: trace[name]["value"] for name in ("c", "Sigma", "stable")}

    sites = {"rho": named["rho"], "m": named["m"], "error_coordinates": z[:, 2:]}
    value, implied = jax.jit(lambda sites: jax.lax.map(theirs, sites))(sites)
    np.testing.assert_allclose(value, ours, atol=1e-8)
    for name, expected in (("c", named["c"]), ("Sigma", named["Sigma"]), ("stable", stable)):
        np.testing.assert_allclose(implied[name], expected)


@pytest.mark.parametrize(
    "prior",
    [
        priors.normal(5, 0.1),
        priors.normal(5, 0.1).truncated(upper=5),
        priors.gamma(3, 0.1, lower=1),
        priors.beta(0.99, 0.002),
    ],
    ids=str,
)
def test_numpyro_starts_within_the_bulk_of_the_prior(prior):
    ends = distributions.biject_to(_support_of(prior))(np.array([-2.0, 0.0, 2.0]))
    assert ends[1] == pytest.approx(prior.quantile(0.5))
    assert prior.quantile(1e-5) < ends.min() and ends.max() < prior.quantile(1 - 1e-5)


def assert_draws_follow(draws, rho, weights):
    mean = weights @ rho
    sd, effective = np.sqrt(weights @ (rho - mean) ** 2), numpyro.diagnostics.effective_sample_size
    assert abs(draws.mean() - mean) < 4 * sd / np.sqrt(effective(draws[None]))
    assert draws.std() == pytest.approx(sd, rel=0.1)


def test_numpyros_nuts_finds_the_exact_posterior():
    kernel = infer.NUTS(tiny_fit.posterior().numpyro_model)
    mcmc = infer.MCMC(kernel, num_warmup=200, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert_draws_follow(np.asarray(mcmc.get_samples()["rho"]), *tiny_fit.exact_posterior())


def test_numpyros_svi_comes_close_to_it():
    model = tiny_fit.posterior().numpyro_model
    guide = infer.autoguide.AutoNormal(model)
    optimiser = numpyro.optim.Adam(lambda step: 0.05 / (1 + step / 50))
    svi = infer.SVI(model, guide, optimiser, infer.Trace_ELBO())
    found = svi.run(jax.random.key(0), 3000, progress_bar=False)
    rho, weights = tiny_fit.exact_posterior()
    exact = np.interp([0.16, 0.5, 0.84], np.cumsum(weights), rho)
    quantiles = guide.quantiles(found.params, [0.16, 0.5, 0.84])["rho"]
    np.testing.assert_allclose(quantiles, exact, atol=0.1 * (exact[2] - exact[0]))


def test_a_larger_model_supplies_parameters_in_either_way():
    posterior = tiny_fit.posterior()

    def larger(use):
        half_life = numpyro.sample("half_life", distributions.LogNormal())
        use({"rho": 0.5 ** (1 / half_life)})

    def as_factor(values):
        numpyro.factor("data", posterior.log_likelihood_at(values))

    expected = distributions.LogNormal().log_prob(2.0) + tiny_fit.log_likelihood(0.5**0.5)
    for use in (as_factor, handlers.scope(posterior.numpyro_model, "macro")):
        found = log_density(larger, (use,), {}, {"half_life": jnp.array(2.0)})[0]
        assert float(found) == pytest.approx(float(expected), abs=1e-8)
