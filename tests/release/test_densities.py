"""A position means what it meant in every release: the same parameters, density and gradient.

Run folders and checkpoints store their draws as positions. If one of these tests fails after a
change to the coordinates, such as to a constant of the VECM errors' coordinates, then they need a
new version and a migration.
"""

import numpy as np
import pytest

from tests.release.densities import evaluated, posterior_of
from tests.release.recorded import RELEASES, recorded

# Relative to the largest entry of the quantity.
TOLERANCE = 1e-10


def assert_same(today, released, name, rounding=0.0):
    allowed = max(TOLERANCE * np.abs(released).max(), rounding)
    np.testing.assert_allclose(today, released, rtol=0, atol=allowed, err_msg=name)


def rounding_of_density(posterior, position):
    """How far the log density moves when the position changes in its last bits. That exceeds the
    tolerance at one recorded point, where the errors have a root within 1e-5 of 1."""
    bits = np.random.default_rng(0).integers(-1, 2, (32, len(position)))
    spread = np.ptp(np.add(*posterior.target.terms_at(position + bits * np.spacing(position))))
    assert spread < 1e-5
    return spread


@pytest.mark.parametrize(
    ("release", "case"), [(each, case) for each in RELEASES for case in recorded(each, "densities")]
)
def test_positions_keep_their_meaning(release, case, tmp_path):
    released, posterior = recorded(release, "densities")[case], posterior_of(case, tmp_path)
    assert list(posterior.target.names) == released["coordinates"]
    positions = np.array([point["position"] for point in released["points"]])
    for now, then in zip(evaluated(posterior, positions), released["points"], strict=True):
        rounding = {"log_density": rounding_of_density(posterior, np.array(then["position"]))}
        for name in ("log_density", "gradient"):
            if (release, name) == ("0.1.0", "gradient") and "var1" in case:
                continue  # It was wrong where D has complex roots, and is checked by differences.
            assert_same(now[name], then[name], name, rounding.get(name, 0.0))
        for name, value in then["parameters"].items():
            assert_same(now["parameters"][name], value, name)
