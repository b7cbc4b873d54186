import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from hcest.statespace import fixed_gain
from hcest.statespace.state_space import StateSpace
from tests import on_devices


def elsewhere(work, form, count, out):
    subprocess.run(
        [sys.executable, "-m", "tests.on_devices", work, form, out],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": str(count), "JAX_PLATFORMS": "cpu"},
        check=True,
    )


@pytest.fixture(scope="module")
def on_one_device():
    return on_devices.sample()


@pytest.mark.parametrize(("form", "count"), [("cpu", 3), ("gpu", 2)])
def test_batching_and_sharding_change_no_draw(on_one_device, form, count, tmp_path):
    elsewhere("sample", form, count, tmp_path / "draws.npz")
    with np.load(tmp_path / "draws.npz") as sharded:
        assert sharded["devices"] == count and sharded["passed"]
        for name in ("nuts", "tarb", "smc", "terms"):
            assert np.ptp(sharded[name], axis=1).min() > 0
            np.testing.assert_allclose(sharded[name], on_one_device[name], atol=1e-7, err_msg=name)


def test_every_step_lowers_for_cuda_without_the_host(tmp_path):
    elsewhere("lower", "gpu", 2, tmp_path / "found.json")
    found = json.loads((tmp_path / "found.json").read_text())
    assert len(found) == 8 and not any(found.values()), found


def test_a_host_callback_would_be_noticed():
    traced = jax.jit(lambda z: jax.pure_callback(np.sin, jax.typeof(z), z)).trace(np.zeros(2))
    assert "callback" in on_devices.what_leaves_the_device(traced, "cpu")
    # JAX cannot lower one for a device that is absent.
    if jax.default_backend() == "cpu":
        with pytest.raises(ValueError, match="lowering platform cuda"):
            on_devices.what_leaves_the_device(traced)


@pytest.mark.parametrize("periods", [1, 2, 16, 17])
def test_the_prefix_scan_equals_the_recursion(periods):
    rng = np.random.default_rng(periods)
    Z, T, gain = (0.3 * rng.standard_normal(shape) for shape in [(2, 3), (3, 3), (3, 2)])
    system = StateSpace(None, None, Z, T, None, rng.standard_normal(3), None)
    precision = np.array([[2.0, 0.5], [0.5, 1.0]])
    fixed = fixed_gain.FixedGain(None, precision, None, gain, T - gain @ Z, None, None)
    w = rng.standard_normal((periods, 2))
    in_turn = fixed_gain.forecast_errors_in_turn(system, w, fixed)
    at_once = fixed_gain.forecast_errors_at_once(system, w, fixed)
    np.testing.assert_allclose(np.hstack(at_once), np.hstack(in_turn), rtol=1e-12)
