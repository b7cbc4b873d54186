import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import adfuller

from hcest.data import read_table
from hcest.data.unit_roots import LUBRANO_V, MAX_LAGS, unit_root_test
from hcest.errors import InputError
from hcest.models.malley_woitek_data import per_capital, per_trend


def simulated(seed, periods=120, rho=0.97):
    shocks = np.random.default_rng(seed).normal(size=periods)
    return 3 + lfilter([1], [1, -rho - 0.4, 0.4], shocks)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_adf_equals_statsmodels(seed, trend):
    z = simulated(seed)
    statistic, p_value, lags, _, critical, _ = adfuller(
        z, MAX_LAGS, "ct" if trend else "c", autolag="BIC"
    )
    test = unit_root_test(z, trend=trend)
    assert (test.lags, test.statistic, test.p_value, test.critical_value) == pytest.approx(
        (lags, statistic, p_value, critical["5%"])
    )


def log_posterior(z, trend, theta):
    """Eq. 19 with two lags as written, sigma integrated out; theta is [draw, parameter]."""
    rho, a1, a2, mu = theta.T[:4, :, None]
    u = z - mu - (theta[:, 4:] * np.arange(len(z)) if trend else 0)
    du = np.diff(u)
    errors = u[:, 3:] - rho * u[:, 2:-1] - a1 * du[:, 1:-1] - a2 * du[:, :-2]
    room = 1 + LUBRANO_V - rho[:, 0] ** 2
    precision = np.abs(room) / (1 + LUBRANO_V)
    squares = (errors**2).sum(1) + precision * u[:, 0] ** 2
    log_prior = np.where(room > 0, -np.log(np.abs(room)) / 2, -np.inf)
    return log_prior + np.log(precision) / 2 - (errors.shape[1] + 1) / 2 * np.log(squares)


@pytest.mark.parametrize("trend", [False, True])
def test_probability_equals_metropolis_over_all_parameters(trend):
    z = simulated(1, periods=50, rho=1.0)
    rng = np.random.default_rng(0)
    steps = np.array([0.03, 0.1, 0.1, 1.0, 0.2])[: 4 + trend]
    theta = np.tile([0.95, 0.3, 0, z[0], 0][: 4 + trend], (1000, 1))
    density, above = log_posterior(z, trend, theta), []
    for _ in range(1200):
        proposal = theta + steps * rng.normal(size=theta.shape) * rng.choice([0.3, 1, 2])
        proposed = log_posterior(z, trend, proposal)
        accepted = np.log(rng.uniform(size=len(theta))) < proposed - density
        theta[accepted], density[accepted] = proposal[accepted], proposed[accepted]
        above.append(theta[:, 0] >= 1)
    by_chain = np.mean(above[500:], axis=0)
    error = by_chain.std() / np.sqrt(len(by_chain))
    assert error < 0.01 and 0.05 < by_chain.mean() < 0.95
    probability = unit_root_test(z, trend=trend, lags=2).probability
    assert probability == pytest.approx(by_chain.mean(), abs=4 * error)


def test_clear_cases_and_units():
    shocks = np.random.default_rng(0).normal(size=150)
    assert unit_root_test(shocks).probability < 1e-6
    assert unit_root_test(lfilter([1], [1, -1.05], shocks)).probability > 0.999
    z = simulated(0)
    moved = 1e-4 * z + 7 + 0.01 * np.arange(len(z))
    assert unit_root_test(moved, trend=True).probability == pytest.approx(
        unit_root_test(z, trend=True).probability
    )


def test_us_statistics_equal_a_second_implementation(shared):
    data = read_table(shared / "data/us_bea.csv")
    closing_stock = data["capital"].shift(-1).fillna(18456.205)
    ratios, detrended = per_capital(data.assign(capital=closing_stock)), per_trend(data)
    # Those figures take out the sample's own mean growth (1.00444), not 1.0051.
    detrended = detrended.sub(np.linspace(0, detrended["output"].iloc[-1], 180), axis=0)
    series = [ratios.output, ratios.consumption, detrended.output, detrended.consumption]
    expected = {
        False: [-1.41, -1.22, -2.83, -1.41, -2.14],
        True: [-2.87, -3.01, -2.69, -2.09, -2.08],
    }
    for trend, statistics in expected.items():
        pairs = zip([*series, ratios.hours], [2, 3, 2, 2, 1], strict=True)
        ours = [unit_root_test(z, trend=trend, lags=lags).statistic for z, lags in pairs]
        assert ours == pytest.approx(statistics, abs=0.005)


def test_gaps_at_the_ends_are_dropped():
    z = simulated(0)
    assert unit_root_test(np.r_[np.nan, z, np.nan]) == unit_root_test(z)


@pytest.mark.parametrize(
    ("series", "settings", "message"),
    [
        (pd.Series(np.r_[simulated(0), np.nan, 1], name="hours"), {}, "gaps in 'hours'"),
        (np.arange(5), {}, "needs 20"),
        (np.arange(50), {}, "straight line"),
        (simulated(0), {"lags": 60}, "0 to 24 lags"),
        (simulated(0), {"v": 0}, "positive"),
    ],
)
def test_refusals(series, settings, message):
    with pytest.raises(InputError, match=message):
        unit_root_test(series, **settings)
