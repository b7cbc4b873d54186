import numpy as np

from hcest.analysis.bands import FEVD_HORIZONS, _bands, hpd_interval
from hcest.analysis.quantiles import BAND
from hcest.analysis.responses import (
    forecast_variances,
    impulse_responses,
    long_forecast_variances,
    with_levels,
)
from hcest.loading import load_model


def test_variances_of_all_periods_at_once_are_those_of_one_period_at_a_time():
    rng, model = np.random.default_rng(0), load_model("hc")
    Z, R = rng.standard_normal((3, len(model.variables), 4)), rng.standard_normal((3, 4, 2))
    T = 0.99 * np.linalg.qr(rng.standard_normal((3, 4, 4)))[0]
    plain = list(impulse_responses(Z, T, R, FEVD_HORIZONS[-1]))
    for given, responses in ((None, plain), (model, with_levels(model, plain))):
        found = long_forecast_variances(Z, T, R, FEVD_HORIZONS, given)
        np.testing.assert_allclose(found, forecast_variances(responses, FEVD_HORIZONS), 1e-9)


def test_bands_are_numpys_quantiles_and_the_shortest_interval():
    draws = np.random.default_rng(0).standard_exponential((98, 3, 2))
    expected = [*np.quantile(draws, list(BAND.values()), axis=0), *hpd_interval(draws)]
    np.testing.assert_allclose(_bands(draws), expected, 1e-13)
