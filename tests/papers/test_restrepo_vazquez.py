import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.datasets import macrodata

from hcest.data import bundled_data, to_csv
from hcest.errors import InputError
from hcest.files import to_json
from hcest.papers import restrepo_vazquez
from hcest.papers.request import Request
from hcest.papers.restrepo_vazquez import shocks, trends
from tests.release.recorded import assert_keeps_keys


@pytest.fixture(scope="module")
def economy():
    return shocks.uzawa_lucas_economy()


def test_every_cell_has_its_expected_verdict(tmp_path):
    outcome = restrepo_vazquez.replicate(Request(tmp_path))
    result = json.loads(to_json(outcome.json))
    assert [result[key] for key in ("reproduced", "errata", "unexplained")] == [25, 4, 0]
    assert_keeps_keys("replicate restrepo-vazquez", result)
    assert "not comparable cell by cell" in outcome.text
    assert pd.read_csv(tmp_path / "cells.csv")["recomputed"].notna().all()


@pytest.mark.parametrize("start", shocks.STARTS[:2])
def test_a_known_shock_is_recovered(economy, start):
    innovations = np.random.default_rng(0).normal(0, 0.007, 100)
    innovations[1] = 0
    z = lfilter([1], [1, -0.95], innovations)
    series = shocks.uzawa_lucas_series(economy, z)
    found = shocks.Inversion.of(economy).shock(series["output"] - series["consumption"], start)
    np.testing.assert_allclose(found, z, atol=1e-12)


def test_a_constant_offset_looks_like_a_persistent_shock(economy):
    inversion = shocks.Inversion.of(economy)
    z = inversion.shock(np.full(100, inversion.a0 - 0.2), "steady capital")
    assert trends.autoregression(z)["slope"] == pytest.approx(0.9867253, abs=1e-6)


@pytest.fixture(scope="module")
def us_logs():
    """statsmodels' US series to 1984Q1, with stand-ins for capital and hours."""
    raw = macrodata.load_pandas().data[:101]
    y, c = raw.realgdp / raw["pop"], raw.realcons / raw["pop"]
    i = (y - c).to_numpy()
    k = lfilter([1], [1, -0.975], [i[0] / (shocks.RBC_GROWTH - 0.975), *i[:-1]])
    frame = pd.DataFrame(dict(output=y, consumption=c, capital=k, hours=1 - raw.unemp / 100))
    return restrepo_vazquez.log_levels(frame)


@pytest.mark.parametrize(
    "start, slopes, statistics",
    [
        (shocks.STARTS[0], [1.59788, 0.37481, 1.02713], [-2.56644, -2.20009, -2.83631]),
        (shocks.STARTS[1], [1.86073, 1.85884, 1.98540], [-2.69490, -1.27385, -2.16136]),
    ],
)
def test_cointegration_equals_a_second_implementation(economy, us_logs, start, slopes, statistics):
    actual = {name: x.to_numpy() for name, x in us_logs.items()}
    z = shocks.Inversion.of(economy).shock(actual["output"] - actual["consumption"], start)
    table = trends.cointegration_tests(actual, shocks.uzawa_lucas_series(economy, z))
    np.testing.assert_allclose(table[["slope", "Engle-Granger"]].T, [slopes, statistics], atol=1e-4)
    np.testing.assert_allclose(table["ADF, actual"], [-0.81429, -2.27298, -1.85561], atol=1e-4)


def test_gaps_equal_a_second_implementation(us_logs):
    rbc, actual = shocks.rbc_economy(), {name: x.to_numpy() for name, x in us_logs.items()}
    table = trends.gap_tests(actual, shocks.rbc_series(rbc, shocks.solow_residual(rbc, us_logs)))
    np.testing.assert_allclose(table["ADF"], [-0.70035, -2.11444, -0.24602], atol=1e-4)


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda frame: frame.drop(columns="capital"), "capital"),
        (lambda frame: frame[:10], "needs 24 quarters"),
        (lambda frame: frame.assign(hours=frame.hours.where(frame.index != "1970Q2")), "1970Q2"),
        (lambda frame: frame.assign(consumption=frame.output), "not below output"),
        (lambda frame: frame.assign(hours=-frame.hours), "log of 'hours'"),
        (lambda frame: frame.groupby(frame.index.asfreq("Y")).mean(), "are annual"),
    ],
)
def test_bad_data_are_refused_before_anything_is_written(tmp_path, spoil, message):
    (tmp_path / "data.csv").write_text(to_csv(spoil(bundled_data())))
    with pytest.raises(InputError, match=message):
        restrepo_vazquez.replicate(Request(tmp_path / "out", data=tmp_path / "data.csv"))
    assert not (tmp_path / "out").exists()
