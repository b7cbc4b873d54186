from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hcest
from hcest.data import bundled_data
from hcest.errors import InputError
from hcest.loading import load_model
from hcest.measurement.vecm import VecmErrors
from hcest.models import priors
from hcest.posterior.check import check_posterior
from hcest.posterior.structural import StructuralPrior
from hcest.target import value_and_gradient
from tests.references import SERIES


def with_gaps():
    data = bundled_data()
    data.loc["1980Q2", "consumption"] = np.nan
    data.loc["1990Q1"] = np.nan
    return data


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("rbc", {}),
        ("hc", {"observables": "per_trend"}),
        ("rbc", {"errors": "var1", "data": with_gaps()}),
    ],
    ids=["rbc", "hc-per_trend", "rbc-var1-gaps"],
)
def test_the_gradient_matches_central_differences(model, options):
    target = hcest.build_posterior(model, **options).target
    for z in target.draw_starts(np.random.default_rng(0), 3):
        value, gradient = value_and_gradient(target.log_terms, z)
        steps = 1e-5 * np.eye(len(z))
        differences = np.add(*target.terms_at(z + steps)) - np.add(*target.terms_at(z - steps))
        assert np.isfinite(value)
        np.testing.assert_allclose(gradient, differences / 2e-5, rtol=1e-5, atol=1e-4)


def test_the_log_density_is_pure_and_lowers_for_a_gpu():
    posterior = hcest.build_posterior("rbc", sample="1964Q1:2008Q4")
    z = posterior.initial_position(jax.random.key(0))
    function = jax.jit(jax.value_and_grad(posterior.log_density))
    value, gradient = function(z)
    expected = value_and_gradient(posterior.target.log_terms, np.asarray(z))
    assert value == pytest.approx(expected[0], abs=1e-9)
    np.testing.assert_allclose(gradient, expected[1], atol=1e-7)
    batch = jax.vmap(posterior.log_density)(jnp.tile(z, (40, 1)))
    np.testing.assert_allclose(batch, value, atol=1e-8)
    assert "callback" not in function.trace(z).lower(lowering_platforms=("cuda",)).as_text()


def test_far_out_the_fast_filter_gives_no_false_peak():
    posterior, rng = hcest.build_posterior("rbc"), np.random.default_rng(0)
    prior_draws = posterior.target.draw_prior(rng, 500)
    far = prior_draws.copy()
    far[:, 9:15] += 4 * rng.standard_normal((500, 6))
    for points, least_finite in ((prior_draws, 0.99), (far, 0.1)):
        log_prior, fast = posterior.target.terms_at(points)
        described = posterior.describe(points)
        plain = described.terms.sum(axis=1)
        assert not np.isnan(log_prior + fast).any()
        assert np.isfinite(fast).mean() >= least_finite
        assert fast.max() < 3000
        # Beyond this, Gamma = L G L^-1 has itself lost digits, and neither filter is a reference.
        sound = np.linalg.cond(described.point.errors["Sigma"]) < 1e10
        mild = np.isfinite(fast + plain) & (plain > -1e5) & sound
        assert mild.sum() > 50
        np.testing.assert_allclose(fast[mild], plain[mild], rtol=1e-4, atol=1e-2)


def test_the_prior_probabilities_of_the_two_restrictions():
    assert StructuralPrior(load_model("hc")).admissible_share() == pytest.approx(
        0.0132465, rel=1e-4
    )
    share, se = VecmErrors(tuple(SERIES)).stable_share()
    assert share == pytest.approx(0.348, abs=3 * se * share + 0.0005)


def test_hc_prior_draws_are_those_of_the_box_inside_the_growth_window():
    from hcest.models.hc import productivity_for_growth
    from hcest.models.model import Names

    model, rng = load_model("hc"), np.random.default_rng(0)
    box = {name: rng.uniform(*prior.support, 400_000) for name, prior in model.priors.items()}
    low, high = (productivity_for_growth(Names("", {**box, "g": g})) for g in model.target.window)
    inside = (low < box["B"]) & (box["B"] < high)
    prior = StructuralPrior(model)
    drawn, _ = jax.jit(jax.vmap(prior.constrain))(prior.draw(rng, 5000))
    drawn["B"] = productivity_for_growth(Names("", drawn))
    for name in ("sigma", "mu", "B"):
        assert stats.ks_2samp(drawn[name], box[name][inside]).pvalue > 0.001


def test_structural_coordinates_integrate_to_one_for_every_kind_of_support():
    z = np.linspace(-8, 8, 4001)
    for prior in (
        priors.normal(1, 2),
        priors.normal(1, 2).truncated(upper=0),
        priors.gamma(2, 1),
        priors.beta(0.7, 0.1),
        priors.uniform(-1, 3),
    ):
        structural = StructuralPrior(replace(load_model("rbc"), priors={"rho_a": prior}))
        _, log_density = jax.jit(jax.vmap(structural.constrain))(z[:, None])
        assert np.trapezoid(np.exp(log_density), z) == pytest.approx(1, abs=1e-3)


def test_check_finds_the_unsolvable_half_of_a_prior_and_the_parameter_without_effect():
    posterior = hcest.build_posterior("rbc", priors={"rho_a": priors.uniform(0.9, 1.1)})
    check = check_posterior(posterior)
    assert check.statuses["no_stable_solution"] == pytest.approx(0.5, abs=0.07)
    assert "no stable solution" in check.warnings[0]
    assert check.uninformed == ["A"]
    points = posterior.target.draw_prior(np.random.default_rng(0), 100)
    values = np.add(*posterior.target.terms_at(points))
    np.testing.assert_array_equal(
        values == -np.inf, points[:, posterior.target.names.index("rho_a")] > 0
    )


@pytest.mark.parametrize(
    ("change", "warned"),
    [(lambda x: x, 0), (lambda x: 100 * x, 3), (lambda x: x - x.mean(), 3)],
    ids=["as is", "per cent", "demeaned"],
)
def test_check_warns_of_data_in_other_units(change, warned):
    posterior = hcest.build_posterior("rbc")
    check = check_posterior(replace(posterior, observed=change(posterior.observed)))
    assert sum("may not be in the model's units" in text for text in check.warnings) == warned


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"alpha": priors.normal(0.3, 0.1)}}, "reaches too far"),
        ({"priors": {"alhpa": priors.uniform(0.2, 0.3)}}, "Did you mean 'alpha'"),
        ({"priors": {"mu": priors.uniform(0.2, 0.3)}, "fixed": {"mu": 0.3}}, "both fixed"),
        ({"error_prior": {"sd_scal": 1}}, "Did you mean 'sd_scale'"),
        ({"error_prior": {"sd_scale": -1}}, "positive number"),
        ({"sample": "2000Q1:2000Q3"}, "at least 6"),
        ({"observables": "percapital"}, "Did you mean 'per_capital'"),
        ({"errors": "var"}, "Did you mean 'var1'"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        hcest.build_posterior("rbc", **options)


@pytest.mark.parametrize("errors", ["vecm", "var1", "white"])
def test_a_long_sample_is_one_kernel_like_a_short_one(errors):
    posterior = hcest.build_posterior("hc", errors=errors)
    long = replace(posterior, observed=pd.concat([posterior.observed] * 10))
    gradient = jax.jit(jax.grad(long.log_density))
    assert "xla_cpu_small_call" in gradient.lower(np.zeros(long.target.dimension)).as_text()
