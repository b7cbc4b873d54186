import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from hcest.measurement import KINDS, Residual, error_kind, kind_with
from hcest.measurement.sampled_vecm import SampledVecmErrors
from hcest.measurement.var1 import SampledVar1Errors, Var1Errors
from hcest.measurement.vecm import VecmErrors
from tests.references import SERIES

SPREAD = 1e-3 * jnp.array([[4.0, 3.0, 1.0], [3.0, 3.0, 0.5], [1.0, 0.5, 2.0]])
RESIDUAL = Residual(jnp.array([0.3, -0.1, 0.2]), 1e-4 * jnp.eye(3), 180, SPREAD)
COORDINATES = [VecmErrors, Var1Errors, SampledVecmErrors, SampledVar1Errors]


def stated_log_prior(Sigma):
    """Of Sigma's distinct entries, from NumPyro's LKJ law, and the factor L."""
    s = np.sqrt(np.diag(Sigma))
    correlation = Sigma / np.outer(s, s)
    log_density = stats.halfnorm.logpdf(s, scale=0.01).sum() + dist.LKJ(3, 2.0).log_prob(
        correlation
    )
    return log_density - np.sum(np.log(2 * s**3)), np.linalg.cholesky(Sigma)


@pytest.mark.parametrize("kind", COORDINATES)
def test_error_coordinates_carry_the_stated_prior_with_its_jacobian(kind):
    block = kind(tuple(SERIES))

    def natural(z):
        values, _ = block.constrain(z, RESIDUAL)
        Sigma = values.pop("Sigma")
        return jnp.hstack([Sigma[np.tril_indices(3)], *(v.ravel() for v in values.values())])

    evaluate = jax.jit(lambda z: (*block.constrain(z, RESIDUAL), jax.jacfwd(natural)(z)))
    for z in 0.6 * np.random.default_rng(0).standard_normal((6, len(block.names))):
        values, log_density, jacobian = jax.device_get(evaluate(z))
        expected, L = stated_log_prior(values["Sigma"])
        # Neither G -> L G L^-1 nor (a, b) -> (L a, L'^-1 b) changes volumes.
        G = np.linalg.solve(L, values["Gamma" if kind.name == "vecm" else "D"] @ L)
        expected += stats.norm.logpdf(G, scale=0.5).sum()
        if kind.name == "vecm":
            vectors = [np.linalg.solve(L, values["alpha_v"]), L.T @ values["beta_v"]]
            expected += stats.norm.logpdf(vectors, scale=0.2).sum()
        else:
            assert block.largest_root(values) < 1
            expected -= math.log(block.stable_share()[0])
        assert log_density == pytest.approx(
            float(expected + np.linalg.slogdet(jacobian)[1]), abs=1e-6
        )


@pytest.mark.parametrize("kind", [Var1Errors, SampledVar1Errors])
def test_a_flip_negates_one_series_error_and_keeps_the_prior(kind):
    block = kind(tuple(SERIES))
    constrain = jax.jit(lambda z: block.constrain(z, RESIDUAL))
    z = 0.6 * np.random.default_rng(0).standard_normal(len(block.names))
    values, log_density = constrain(z)
    for signs, flip in zip(1 - 2 * np.eye(3), block.flips, strict=True):
        flipped, same = constrain(flip * z)
        assert same == pytest.approx(float(log_density), abs=1e-10)
        for name, matrix in values.items():
            np.testing.assert_allclose(flipped[name], np.outer(signs, signs) * matrix, 1e-9)


@pytest.mark.parametrize("kind", COORDINATES)
def test_draws_of_the_error_coordinates_follow_their_density(kind):
    """For any smooth law, E[d ln p / dz_i] = 0."""
    block = kind(tuple(SERIES))

    def score(drawn):
        return jax.grad(lambda z: block.constrain(z, RESIDUAL)[1])(
            block.to_sampling_coordinates(drawn, RESIDUAL)
        )

    scores = np.asarray(jax.jit(jax.vmap(score))(block.draw(np.random.default_rng(0), 20_000)))
    assert np.abs(scores.mean(axis=0) / stats.sem(scores)).max() < 4


@pytest.mark.parametrize("kind", [VecmErrors, Var1Errors])
@pytest.mark.parametrize("n", [1, 2, 4])
def test_a_sampled_position_is_stored_as_the_same_errors(kind, n):
    stored = kind(tuple("abcd"[:n]))
    sampled, residual = stored.for_sampling(), Residual(np.ones(n), np.eye(n), 80, 0.1 + np.eye(n))

    @jax.jit
    def both(drawn):
        z = sampled.to_sampling_coordinates(drawn, residual)
        moved = stored.from_sampling(z, residual)
        return sampled.constrain(z, residual)[0], stored.constrain(moved, residual)[0], moved

    rngs = np.random.default_rng(0), np.random.default_rng(0)
    for drawn, same in zip(sampled.draw(rngs[0], 5), stored.draw(rngs[1], 5), strict=True):
        first, second, moved = both(drawn)
        for name in first:
            np.testing.assert_allclose(first[name], second[name], rtol=1e-7, atol=1e-12)
        expected = stored.to_sampling_coordinates(same, residual)
        np.testing.assert_allclose(moved, expected, rtol=1e-7, atol=1e-10)


def test_the_var1_gradient_is_right_whether_the_largest_roots_are_real_or_complex():
    block, rng = Var1Errors(tuple(SERIES)), np.random.default_rng(0)

    def total(z):
        values, log_density = block.constrain(z, RESIDUAL)
        return log_density + values["D"].sum()

    both, steps, kinds = jax.jit(jax.value_and_grad(total)), 1e-6 * np.eye(15), set()
    for z in 0.7 * rng.standard_normal((20, 15)):
        roots = np.linalg.eigvals(z[6:].reshape(3, 3))
        kinds.add(bool(roots[np.argmax(np.abs(roots))].imag))
        differences = [(both(z + step)[0] - both(z - step)[0]) / 2e-6 for step in steps]
        np.testing.assert_allclose(both(z)[1], differences, rtol=1e-5, atol=1e-5)
    assert kinds == {True, False}


def test_the_change_of_coordinates_is_undone_and_the_mirror_changes_nothing():
    block = VecmErrors(tuple(SERIES))
    both = jax.jit(
        lambda z: (block.constrain(z, RESIDUAL), block.constrain(z * block.mirror, RESIDUAL))
    )
    for drawn in block.draw(np.random.default_rng(0), 5):
        (values, log_density), (image, image_density) = both(
            jax.jit(block.to_sampling_coordinates)(drawn, RESIDUAL)
        )
        L = np.linalg.cholesky(values["Sigma"])
        np.testing.assert_allclose(np.linalg.solve(L, values["alpha_v"]), drawn[-6:-3], rtol=1e-8)
        np.testing.assert_allclose(L.T @ values["beta_v"], drawn[-3:], rtol=1e-8)
        np.testing.assert_allclose(image["beta_v"], -values["beta_v"])
        assert image_density == pytest.approx(float(log_density))


@pytest.mark.parametrize("kind", KINDS.values())
def test_a_kind_is_found_from_its_parameters(kind):
    assert kind_with(kind.parameters) is kind is error_kind(kind.name)
