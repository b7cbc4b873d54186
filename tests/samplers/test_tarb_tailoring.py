import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hcest.samplers.tarb.tailoring import (
    ANNEALING_TEMPERATURES,
    Block,
    Proposal,
    anneal,
    gill_murray,
    newton,
)

factorise = jax.jit(gill_murray)
SEEDS, SIZES = st.integers(0, 10_000), st.integers(1, 6)


@given(SEEDS, SIZES)
def test_gill_murray_is_cholesky_on_a_positive_definite_block(seed, size):
    a = np.random.default_rng(seed).standard_normal((6, 6))
    matrix = a @ a.T + np.eye(6)
    factor = jax.device_get(factorise(matrix, size))
    expected = np.zeros((6, 6))
    expected[:size, :size] = np.linalg.cholesky(matrix[:size, :size])
    assert not factor.repaired
    assert factor.root == pytest.approx(expected, abs=1e-10)

    point = np.where(np.arange(6) < size, a[0], 0)
    t = stats.multivariate_t(shape=np.linalg.inv(matrix[:size, :size]), df=5)
    constant = stats.multivariate_t(shape=np.eye(size), df=5).logpdf(np.zeros(size))
    value = Proposal(np.zeros(6), factor).log_density(point, size, 5)
    assert value + constant == pytest.approx(t.logpdf(point[:size]))


@given(SEEDS, SIZES)
def test_gill_murray_repairs_by_adding_to_the_diagonal(seed, size):
    a = np.random.default_rng(seed).standard_normal((6, 6))
    matrix = a + a.T
    factor = jax.device_get(factorise(matrix, size))
    root, spread = factor.root[:size, :size], factor.covariance_root[:size, :size]
    added = root @ root.T - matrix[:size, :size]
    assert added == pytest.approx(np.diag(np.abs(np.diag(added))), abs=1e-10)
    assert factor.repaired == (added.max() > 1e-10)
    assert spread.T @ root == pytest.approx(np.eye(size), abs=1e-8)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(root)[1])


def log_gamma_block(shift):
    """Two of three coordinates are free. The mode is at `shift`, with curvatures 2 and 9."""

    def log_density(u):
        return jnp.sum(jnp.array([2.0, 9.0]) * (u[:2] - shift - jnp.exp(u[:2] - shift)))

    guess = jnp.diag(jnp.array([1.0, 1.0, 0.0]))
    return Block(log_density, jax.value_and_grad(log_density), 2, jnp.zeros(3), guess, guess)


@pytest.mark.parametrize(
    "tailor",
    [newton, lambda block: anneal(block, jnp.full(3, 10.0), jax.random.key(0))],
    ids=["newton", "annealing"],
)
def test_tailoring_finds_the_mode_and_its_curvature(tailor):
    shift = np.array([1.0, -0.7])
    centre, factor = jax.device_get(jax.jit(lambda: tailor(log_gamma_block(shift)))())
    curvature = np.array([2.0, 9.0])
    assert np.all(np.abs(centre[:2] - shift) * np.sqrt(curvature) < 0.2)
    assert np.diag(factor.root)[:2] == pytest.approx(np.sqrt(curvature), rel=0.2)
    assert centre[2] == 0


def test_annealing_has_the_papers_schedule():
    temperatures, lengths = np.unique(ANNEALING_TEMPERATURES, return_counts=True)
    assert list(lengths[::-1]) == [4, 12, 20, 28, 36, 44, 52, 60]
    assert temperatures[::-1][:3] == pytest.approx([5, 2, 0.8])
