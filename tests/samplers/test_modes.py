from dataclasses import replace

import numpy as np

from hcest.samplers.modes import Modes, find_modes, precision_at
from hcest.samplers.optimum import rough_maxima
from hcest.samplers.starts import mixture_of_modes
from hcest.samplers.steps import StepRunner
from tests.samplers.known_targets import KNOWN


def test_the_search_finds_a_normal_mode_once_with_its_curvature():
    known = KNOWN["correlated_normal"]()
    modes = find_modes(known.target, 0, StepRunner())
    np.testing.assert_allclose(modes.position, [known.mean], atol=5e-3)
    np.testing.assert_allclose(np.linalg.inv(modes.precision), known.covariance, atol=1e-6)


def test_a_known_start_finds_the_mode_that_the_drawn_starts_miss():
    larger, smaller = np.array([-2.0, -2.0, 0.0, 1.0]), np.array([2.0, 2.0, 1.0, 1.0])
    target = replace(
        KNOWN["two_modes"]().target,
        draw_starts=lambda rng, count: smaller + 0.1 * rng.standard_normal((count, 4)),
    )
    np.testing.assert_allclose(find_modes(target, 0, StepRunner()).position, [smaller], atol=1e-3)
    helped = replace(target, known_starts=[larger + 0.3, np.full(4, np.nan)])
    found = find_modes(helped, 0, StepRunner()).position
    np.testing.assert_allclose(np.sort(found, axis=0), [larger, smaller], atol=1e-3)


def test_there_is_no_hessian_on_the_edge_of_the_support():
    target = KNOWN["skewed_and_bounded"]().target
    assert np.isnan(precision_at(target, np.array([1.0, 2.5, 1e-9, 0.0]))[2]).all()
    assert np.isfinite(precision_at(target, np.array([1.0, 2.5, 0.1, 0.0]))).all()


def test_searches_that_stop_along_one_edge_give_one_component():
    target = KNOWN["skewed_and_bounded"]().target
    stopped = np.array([[1.0, 3.0, 1e-9, 0.0], [1.0, 3.0, 1e-9, -5.0]])
    modes = Modes(stopped, np.add(*target.terms_at(stopped)), precision_at(target, stopped[0]))
    assert len(mixture_of_modes(target, modes, np.random.default_rng(0), StepRunner()).means) == 1


def rough(function, start, known=()):
    """The maximum, and the number of points that were tried."""
    tried = []

    def evaluate(points):
        tried.extend(points)
        return np.array([np.hstack([0.0, *function(x)]) for x in points])

    return rough_maxima(evaluate, [start], known, 400)[0], len(tried)


def test_a_rough_search_ends_at_a_known_maximum_but_not_at_a_lower_one_beside_it():
    weights, start = np.geomspace(1, 100, 8), np.ones(8)

    def bowl(x):
        return -weights @ x**2 / 2, -weights * x

    first, whole = rough(bowl, start)
    second, fewer = rough(bowl, start, [first])
    assert second is first and fewer < whole
    assert rough(bowl, start, [first._replace(value=-50.0)])[0].value > -1e-6


def test_a_rough_search_does_not_creep_along_an_edge():
    found, tried = rough(lambda x: (x.sum() if x @ x < 1 else -np.inf, [1, 1]), np.array([0.5, 0]))
    assert found.value > 1 and tried < 300
