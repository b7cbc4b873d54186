"""The observables of HC and RBC."""

import numpy as np
import pandas as pd
import pytest

from hcest.data import bundled_data
from hcest.errors import InputError
from hcest.models.malley_woitek_data import per_capital, per_trend

US = bundled_data()


def test_observables_on_a_balanced_growth_path():
    t = np.arange(8)
    population = 100 * 1.002**t
    output = 50 * population * 1.0051**t
    levels = {"output": output, "consumption": 0.8 * output, "capital": 2.5 * output}
    frame = pd.DataFrame({**levels, "hours": 42.0, "population": population}, US.index[:8])
    frame.iloc[3, 1] = np.nan
    for observables, constants in ((per_capital, [0.1, 0.08, 0.25]), (per_trend, [1, 0.8, 0.25])):
        expected = np.tile(np.log(constants), (8, 1))
        expected[3, 1] = np.nan
        assert list(observables(frame)) == ["output", "consumption", "hours"]
        np.testing.assert_allclose(observables(frame), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("observables", "frame", "message"),
    [
        (per_capital, US.drop(columns="capital"), "column 'capital'"),
        (per_trend, US.assign(hours=US.hours.mask(US.index == "1980Q2", -1)), "-1 in 1980Q2"),
        (per_capital, US.assign(output=0.0), "'output': it is 0 in 1964Q1"),
        (per_trend, US.assign(output=US.output.shift()), "missing in 1964Q1"),
        (per_capital, US[:9].set_axis(pd.period_range("2000", "2008", freq="Y")), "are annual"),
        (per_trend, US.set_axis(pd.period_range("2000", periods=235, freq="M")), "--read freq"),
    ],
)
def test_unusable_levels(observables, frame, message):
    with pytest.raises(InputError, match=message):
        observables(frame)
