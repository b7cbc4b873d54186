import jax
import numpy as np
import pytest
from scipy import stats

from hcest.samplers.adaptation import fit_mixture, inverse_mass_roots, refined, refit_by_gradients
from hcest.samplers.mixture import make_mixture
from tests.samplers.known_targets import KNOWN


@pytest.mark.parametrize(
    "name, weights",
    [("correlated_normal", [1.0]), ("mirror_images", [1.0]), ("two_modes", [0.25, 0.75])],
)
def test_finds_one_component_for_each_mode_up_to_its_mirror(name, weights):
    known = KNOWN[name]()
    mixture = fit_mixture(known.target, known.draw(np.random.default_rng(0), 2000))
    assert np.sort(np.exp(mixture.log_weights)) == pytest.approx(weights, abs=0.04)


def test_responsibilities_are_the_mixtures_conditional_probabilities():
    rng = np.random.default_rng(0)
    means, factors = rng.standard_normal((2, 3)), rng.standard_normal((2, 3, 5))
    covariances, mirror = factors @ factors.mT, np.array([1.0, -1.0, -1.0])
    mixture = make_mixture(np.array([1.0, 3.0]), means, covariances, mirror)
    point = rng.standard_normal(3)
    joint = np.array(
        [
            [weight * stats.multivariate_normal(mean, cov).pdf(x) for x in (point, point * mirror)]
            for weight, mean, cov in zip([1, 3], means, covariances, strict=True)
        ]
    )
    expected = joint / joint.sum()
    assert np.exp(mixture.log_responsibility(np.array([point] * 2), [0, 1])) == pytest.approx(
        expected[:, 0]
    )
    normals = mixture.normals(first=1)
    log_r, gradient = jax.jit(normals.log_r_and_gradient)(point)
    assert log_r == pytest.approx(np.log(expected[1, 0]))
    up, down = (mixture.log_responsibility(point + h * np.eye(3), 1) for h in (1e-6, -1e-6))
    np.testing.assert_allclose(gradient, (up - down) / 2e-6, rtol=1e-6)

    images, components = mixture.assign(rng, np.tile(point, (20_000, 1)))
    counts = np.bincount(2 * components + (images[:, 1] != point[1]), minlength=4)
    assert stats.chisquare(counts, 20_000 * expected.ravel()).pvalue > 1e-3


def test_a_jump_leaves_a_density_invariant_and_needs_its_correction():
    """The mixture is nothing like the standard normal that is sampled."""
    rng = np.random.default_rng(0)
    covariances = np.array([[[0.3, 0.1], [0.1, 0.2]], [[2.0, -0.5], [-0.5, 1.0]]])
    means, mirror = np.array([[-1.0, 0.5], [1.0, -0.3]]), np.array([1.0, -1.0])
    mixture = make_mixture(np.array([1.0, 2.0]), means, covariances, mirror)
    points = rng.standard_normal((50_000, 2))
    proposed, log_correction = mixture.propose_jump(rng, points)
    rise = np.sum(points**2 - proposed**2, axis=1) / 2

    def smallest_p_value(log_ratio):
        accepted = np.log(rng.random(len(points))) < log_ratio
        assert accepted.mean() > 0.1
        moved = np.where(accepted[:, None], proposed, points)
        return stats.kstest(moved * mixture.random_signs(rng, len(points)), "norm").pvalue.min()

    assert smallest_p_value(rise + log_correction) > 1e-3
    assert smallest_p_value(rise) < 1e-6


def test_mass_matrices_do_not_turn_with_rounding():
    """Gradients alike in every direction leave the eigenvectors of their scatter to rounding."""
    rng = np.random.default_rng(0)
    mixture = make_mixture(np.ones(1), np.zeros((1, 3)), np.eye(3)[None], np.ones(3))
    gradients = 4 * np.sqrt(3) * np.eye(3) + 1e-13 * rng.standard_normal((3, 3))
    roots = inverse_mass_roots(mixture, rng.standard_normal((3, 3)), gradients)
    np.testing.assert_allclose(roots[0], np.eye(3) / 2, atol=1e-10)


def test_a_mass_matrix_from_few_points_of_a_normal_is_nearly_its_covariance():
    rng, n = np.random.default_rng(0), 20
    root = np.eye(n) + 0.1 * rng.standard_normal((n, n))
    white = rng.standard_normal((8 * n, n))
    rough = make_mixture(np.ones(1), np.zeros((1, n)), np.eye(n)[None], None)
    fit = refit_by_gradients(rough, white @ root.T, -white @ np.linalg.inv(root))
    (found,) = fit.roots
    assert np.linalg.norm(fit.means) < 0.1 * np.linalg.norm(white.mean(axis=0))

    def condition(A):
        return np.linalg.cond(np.linalg.solve(root, A))

    assert condition(found) < 1.3 < 1.7 < condition(np.linalg.cholesky(np.cov(root @ white.T)))


def test_a_small_mode_keeps_its_component_through_short_pilots():
    """The modes differ in one of 30 coordinates. The first pilot has 20 draws of the small one."""
    rng, n = np.random.default_rng(0), 30
    means = np.outer([0.0, 5.0], np.eye(n)[0])
    true = mixture = make_mixture(np.array([3.0, 1]), means, np.array([np.eye(n)] * 2), None)

    def draw(count):
        points = means[(np.arange(count) % 4 == 0).astype(int)] + rng.standard_normal((count, n))
        shares = np.exp(true.normals().log_responsibilities(points))
        return points, np.einsum("pk,pki->pi", shares, true.normals().scores(points))

    for count in (80, 160):
        mixture = refined(mixture, *draw(count), most=2)
    points = draw(2000)[0]
    assert np.mean(mixture.assign(rng, points)[1]) == pytest.approx(0.25, abs=0.03)
    proposed, correction = mixture.propose_jump(rng, points)
    lp = [np.logaddexp.reduce(true.normals().log_joint(x), axis=1) for x in (proposed, points)]
    assert np.mean(np.exp(np.minimum(lp[0] - lp[1] + correction, 0))) > 0.4
