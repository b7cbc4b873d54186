"""The true values' prior, against closed forms and against the samplers' own prior draws."""

from itertools import islice

import jax
import numpy as np
import pytest
from scipy import stats

from hcest.measurement import ErrorScales, Residual, Var1Errors, VecmErrors
from hcest.models import priors
from hcest.models.model import Model, SteadyStateTarget
from hcest.studies.sbc.truth import draw_errors, structural_draws

SCALES = ErrorScales(sd_scale=0.5, lkj=1.5, lag_scale=0.4, cointegration_scale=0.3)


def test_the_window_restricts_the_stated_prior_and_does_not_replace_it():
    model = Model(
        "window", ["x"], ["e"], lambda past, now, nxt, eps, p: {"x": now.x - eps.e},
        {"B": 1.0, "c": 1.0},
        priors={"B": priors.uniform(0, 20), "c": priors.uniform(1, 2)},
        target=SteadyStateTarget("g", "B", lambda p: p.c * p.g**3, (1.0, 2.0)),
    )  # fmt: skip
    drawn = list(islice(structural_draws(model, np.random.default_rng(0)), 2000))
    B, c, g = (np.array([values[name] for values in drawn]) for name in "Bcg")
    np.testing.assert_allclose(B, c * g**3, rtol=1e-12)
    # The density of (c, g) is proportional to dB/dg = 3 c g^2.
    assert stats.kstest(g, lambda g: (g**3 - 1) / 7).pvalue > 0.001
    assert stats.kstest(c, lambda c: (c**2 - 1) / 3).pvalue > 0.001


def test_var1_errors_of_one_series_are_truncated_normals():
    rng = np.random.default_rng(0)
    drawn = [draw_errors(Var1Errors(("a",), ErrorScales(lag_scale=1)), rng) for _ in range(1000)]
    D, Sigma = (np.ravel([values[name] for values in drawn]) for name in ("D", "Sigma"))
    assert stats.kstest(D, stats.truncnorm(-1, 1).cdf).pvalue > 0.001
    assert stats.kstest(np.sqrt(Sigma), stats.halfnorm(scale=0.01).cdf).pvalue > 0.001


def test_vecm_errors_are_stable_and_follow_the_prior_that_smc_starts_from():
    rng = np.random.default_rng(0)
    block = VecmErrors(("a", "b", "c"), SCALES)
    drawn = [draw_errors(block, rng) for _ in range(1000)]
    ours = {name: np.array([values[name] for values in drawn]) for name in drawn[0]}
    assert ours["largest_root"] == pytest.approx(block.largest_root(ours), abs=1e-6)

    residual = Residual(np.ones(3), np.eye(3), 40, np.eye(3))
    constrain = jax.jit(
        jax.vmap(lambda z: block.constrain(block.to_sampling_coordinates(z, residual), residual)[0])
    )
    theirs = jax.device_get(constrain(block.draw(rng, 6000)))
    theirs["largest_root"] = block.largest_root(theirs)
    stable = theirs["largest_root"] < 1
    for name, values in ours.items():
        assert stats.ks_2samp(values, theirs[name][stable]).pvalue.min() > 1e-4, name
    sd = np.sqrt(np.einsum("dii->di", ours["Sigma"]))
    correlation = ours["Sigma"][:, 2, 1] / (sd[:, 2] * sd[:, 1])
    shape = SCALES.lkj - 1 + 3 / 2
    assert stats.kstest(correlation, stats.beta(shape, shape, -1, 2).cdf).pvalue > 0.001
