from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from hcest.evidence.agreement import disagreement
from hcest.evidence.averages import variance_of_mean
from hcest.evidence.bridge import bridge
from hcest.evidence.chib_jeliazkov import chib_jeliazkov
from hcest.evidence.elliptical import Elliptical
from hcest.evidence.estimate import Estimate
from hcest.evidence.geweke import geweke
from hcest.evidence.harmonic import harmonic
from hcest.evidence.laplace import laplace
from hcest.evidence.smc import smc_evidence
from hcest.samplers.modes import Modes
from hcest.samplers.smc import Tempering
from hcest.samplers.steps import StepRunner
from tests.samplers.known_targets import KNOWN, assert_evidence, mirror_images, mixture


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", KNOWN)
def test_bridge_recovers_the_evidence(name, rng):
    known = KNOWN[name]()
    estimate = bridge(known.target, *known.chains(rng, persistence=0.5), rng)
    assert_evidence(known, estimate, largest_se=0.05)
    assert estimate.warning is None


@pytest.mark.parametrize("name", [name for name in KNOWN if name != "two_modes"])
def test_geweke_recovers_the_evidence_of_one_mode(name, rng):
    known = KNOWN[name]()
    estimate = geweke(known.target, *known.chains(rng, length=4000))
    assert_evidence(known, estimate, largest_se=0.03)
    assert list(estimate.details["by_truncation"]) == [f"0.{i}" for i in range(1, 10)]


@pytest.mark.parametrize("distance", [0.0, 0.3, 2.0])
@pytest.mark.parametrize("one_side", [False, True])
def test_the_mirror_image_counts_whether_or_not_the_chains_visit_it(distance, one_side, rng):
    known = mirror_images(distance)
    positions, lp = known.chains(rng)
    if one_side:
        positions = np.where(positions[..., 2:3] < 0, positions * known.target.mirror, positions)
    assert_evidence(known, bridge(known.target, positions, lp, rng), largest_se=0.02)
    assert_evidence(known, geweke(known.target, positions, lp), largest_se=0.04)
    estimate = chib_jeliazkov(known.target, positions, lp, 0, StepRunner(), draws=100, block_size=2)
    assert_evidence(known, estimate, largest_se=0.15)


def test_standard_errors_match_the_spread_on_autocorrelated_draws(rng):
    known = KNOWN["skewed_and_bounded"]()
    runs = [known.chains(rng, persistence=0.9) for _ in range(20)]
    for estimates in (
        [bridge(known.target, *run, rng) for run in runs],
        [geweke(known.target, *run) for run in runs],
    ):
        spread = np.std([estimate.value for estimate in estimates], ddof=1)
        assert 0.5 < np.mean([estimate.se for estimate in estimates]) / spread < 2


def test_variance_of_the_mean_of_an_autoregression(rng):
    values = lfilter([1], [1, -0.9], rng.standard_normal((4, 20_000)))
    assert variance_of_mean(values) == pytest.approx(1 / 0.1**2 / values.size, rel=0.2)


def test_poor_overlap_is_a_warning(rng):
    means, needle = [[-3.0] * 4, [3.0, -3.0, 3.0, -3.0]], np.eye(4) * 1e-4
    known = mixture([0.5, 0.5], means, [needle, needle], 0.0)
    assert "overlap too little" in bridge(known.target, *known.chains(rng, length=60), rng).warning


@pytest.mark.parametrize("length, persistence", [(1, 0.0), (2, 0.0), (200, 1.0)])
def test_too_few_distinct_draws_give_no_value(length, persistence, rng):
    known = KNOWN["correlated_normal"]()
    draws = known.chains(rng, length=length, persistence=persistence)
    for estimate in (
        bridge(known.target, *draws, rng),
        geweke(known.target, *draws),
        chib_jeliazkov(known.target, *draws, 0, StepRunner()),
    ):
        assert estimate.value is None
        assert "more draws" in estimate.warning


def test_harmonic_mean_is_right_for_weak_data_and_too_high_for_strong_data(rng):
    def error(noise):  # one observation, 0, of a standard normal parameter
        draws = rng.normal(0, noise / np.hypot(1, noise), (4, 5000))
        estimate = harmonic(stats.norm.logpdf(draws, scale=noise))
        assert "comparison only" in estimate.warning
        return estimate.value - stats.norm.logpdf(0, scale=np.hypot(1, noise))

    assert abs(error(3.0)) < 0.005
    assert error(1e-4) > 5


def modes_at(target, positions, hessian):
    positions = np.array(positions, float)
    return Modes(positions, np.add(*target.terms_at(positions)), hessian)


def test_laplace_is_exact_on_a_normal_posterior():
    known = KNOWN["state_space"]()
    modes = modes_at(known.target, [known.mean], np.linalg.inv(known.covariance))
    assert laplace(known.target, modes) == Estimate(pytest.approx(known.log_evidence, abs=1e-6))


@pytest.mark.parametrize("distance", [0.0, 3.0])
def test_laplace_counts_a_mirror_image_only_if_it_is_another_mode(distance):
    mirror, mode = np.array([1.0, 1.0, -1.0, -1.0]), np.array([1.0, 0.0, distance, 0.0])
    known = mixture([0.5, 0.5], [mode, mode * mirror], [np.eye(4) / 4] * 2, 3.0, mirror)
    modes = modes_at(known.target, [mode], 4 * np.eye(4))
    assert laplace(known.target, modes).value == pytest.approx(3.0, abs=1e-6)


def test_laplace_names_a_flat_direction_and_a_rival_mode():
    target = replace(KNOWN["two_modes"]().target, names=("alpha", "A1", "A2", "rho"))
    slope = np.array([0.0, 1e3, 0.8, 0.0])
    hessian = np.outer(slope, slope) + np.diag([1e-9, 0, 0, 1e9])
    peaks = [[-2, -2, 0, 1], [2, 2, 1, 1]]
    estimate = laplace(target, modes_at(target, peaks, hessian))
    assert estimate.value is None
    assert estimate.warning.endswith("direction in A1, A2.")
    assert laplace(target, modes_at(target, peaks, np.full((4, 4), np.nan))).value is None
    assert "Another mode" in laplace(target, modes_at(target, peaks, np.eye(4))).warning


def test_tiny_covariances_do_not_underflow():
    assert 2 * Elliptical(np.zeros(29), 1e-6 * np.eye(29)).log_det == pytest.approx(-801.2996)
    target = replace(KNOWN["two_modes"]().target, names=tuple(map(str, range(29))))
    modes = Modes(np.zeros((1, 29)), np.zeros(1), 1e12 * np.eye(29))
    assert 2 * laplace(target, modes).value - 29 * np.log(2 * np.pi) == pytest.approx(-801.2996)


def test_smc_averages_its_groups_in_levels_and_warns_when_they_scatter():
    def estimate(by_group):
        return smc_evidence(Tempering(by_group, 100, (0.5, 1.0), (0.5, 0.5)))

    assert estimate(np.log([1.0, 3.0])).value == pytest.approx(np.log(2))
    assert estimate(np.zeros(2)).se == pytest.approx(0.1)
    assert "too low" in estimate(np.array([0.0, 9.0])).warning


def test_only_sound_estimates_can_disagree():
    close = {
        "bridge": Estimate(100.0, 0.05),
        "smc": Estimate(100.6, 0.3),
        "chib_jeliazkov": Estimate(None),
        "harmonic": Estimate(135.0),
        "geweke": Estimate(103.0, 0.1),
    }
    assert disagreement(close) is None
    warning = disagreement(close | {"chib_jeliazkov": Estimate(101.0, 0.1)})
    assert "bridge gives 100.00 (s.e. 0.05) but chib_jeliazkov 101.00" in warning
    assert "smc" not in warning
    assert "smc gives nan" in disagreement(close | {"smc": Estimate(float("nan"), 0.3)})
