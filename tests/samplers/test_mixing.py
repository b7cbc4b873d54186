import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from hcest.runs.diagnostics import arviz
from hcest.samplers.mixing import convergence, effective_size


@pytest.mark.parametrize(("chains", "length"), [(4, 500), (2, 101), (3, 9)])
def test_the_diagnostics_are_arvizs(chains, length):
    noise = np.random.default_rng(length).standard_normal((chains, length))
    series = [lfilter([1], [1, -rho], noise) for rho in (-0.8, 0.0, 0.6, 0.99)]
    apart, ties = noise + np.arange(chains)[:, None], np.round(series[2])
    draws = np.stack([*series, apart, ties, np.exp(3 * noise)], axis=-1)
    data, az = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)}), arviz()
    found = convergence(draws)
    for key, expected in {
        "ess_bulk": az.ess(data, method="bulk"),
        "ess_tail": az.ess(data, method="tail", prob=(0.05, 0.95)),
        "r_hat": az.rhat(data, method="rank"),
    }.items():
        np.testing.assert_allclose(found[key], expected["x"].values, rtol=1e-9, err_msg=key)


def test_the_effective_size_of_an_autoregression_is_its_closed_form():
    draws = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((4, 20_000)))
    assert effective_size(draws[..., None]) == pytest.approx(80_000 / 3, rel=0.05)


def test_a_missing_value_leaves_no_diagnostic():
    draws = np.random.default_rng(0).standard_normal((2, 50, 2))
    draws[0, 3, 0] = np.nan
    for values in convergence(draws).values():
        assert np.isnan(values).tolist() == [True, False]
