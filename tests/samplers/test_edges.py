from functools import partial

import numpy as np
import pytest

from hcest.samplers.edges import maximise_along_edge, scatter, tangent_planes
from hcest.samplers.optimum import maximise
from tests.samplers.known_targets import skewed_and_bounded


def bowl(centre, inside, x):
    return (-0.5 * np.sum((x - centre) ** 2), centre - x) if inside(x) else (-np.inf, x)


@pytest.mark.parametrize(
    ("centre", "inside", "expected"),
    [
        ([3.0, 3.0, 1.0], lambda x: x[0] + 2 * x[1] < 1, [1.4, -0.2, 1.0]),
        ([2.0, 2.0, 1.0], lambda x: x @ x < 4, [4 / 3, 4 / 3, 2 / 3]),
        ([2.0, 2.0, 1.0], lambda x: np.sum((x - [0.3, 0.9, 0]) ** 2) > 0.5, [2.0, 2.0, 1.0]),
    ],
    ids=["oblique", "curved", "in the way"],
)
def test_a_search_that_an_edge_stops_goes_on_to_the_maximum(centre, inside, expected):
    objective = partial(bowl, np.array(centre), inside)
    stopped = maximise(objective, np.array([-1.0, 0.0, -1.0]), precise=False)
    assert np.abs(stopped.position - expected).max() > 0.1
    found = maximise_along_edge(objective, stopped)
    np.testing.assert_allclose(found.position, expected, atol=3e-3)
    assert found.converged


def test_a_search_that_stops_in_a_corner_does_not_claim_a_maximum():
    objective = partial(bowl, np.array([2.0, 2.0, 1.0]), lambda x: x[0] < 1 and x[1] < 0.5)
    stopped = maximise(objective, np.array([-1.0, 0.0, -1.0]), precise=False)
    found = maximise_along_edge(objective, stopped)
    assert found.value > stopped.value and abs(found.position[2] - 1) > 0.05
    assert not found.converged


def test_each_flat_edge_gets_one_plane():
    known, rng = skewed_and_bounded(), np.random.default_rng(0)
    probes = scatter(known.target, known.draw(rng, 2000), 300, rng)
    points = np.array([[0.01, 2, 1, 0], [1, 1.01, 1, 0], [1, 3, 0.01, 0]])[[0, 1, 2, 0, 1, 2]]
    normals = np.array([[-1, 0, 0, 0], [1, -1, 0, 0], [0, 0, -1, 0]])
    beyond = points + 0.1 * np.tile(normals, (2, 1)) + 0.02 * rng.standard_normal(points.shape)
    planes = tangent_planes(known.target, probes._replace(origins=points, points=beyond))
    planes /= np.abs(planes).max(axis=1, keepdims=True)
    np.testing.assert_allclose(planes, np.column_stack([normals, np.zeros(3)]), atol=1e-6)
