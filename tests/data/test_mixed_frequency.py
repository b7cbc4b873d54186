import numpy as np
import pandas as pd
import pytest

from hcest.data import Recipe, period_labels
from hcest.data.frequency import Aggregation
from hcest.errors import HcestWarning, InputError

MONTHS = pd.DataFrame({"jobs": np.arange(1.0, 20)}, pd.period_range("2001-01", "2002-07", freq="M"))
QUARTERS = pd.DataFrame({"gdp": 2.0 ** np.arange(7)}, pd.period_range("2000Q3", "2002Q1", freq="Q"))
GROWTH = {"formula": "diff(_y)", "frequency": "quarterly", "aggregate": "growth"}


def build(series, main=MONTHS, sample="2001M01:", **settings):
    recipe = {"files": {"accounts": QUARTERS}, "series": series, **settings}
    return Recipe.from_mapping(recipe, ".").build(main, sample=sample)


def test_a_formula_is_computed_at_its_own_frequency_and_the_end_is_ragged():
    table = build({"_y": "2 * gdp", "dy": GROWTH, "dn": "diff(jobs)"})
    found = table["dy"].dropna()
    assert period_labels(found.index) == ["2001M03", "2001M06", "2001M09", "2001M12", "2002M03"]
    assert list(found) == [4, 8, 16, 32, 64]
    assert period_labels(table.index[[0, -1]]) == ["2001M01", "2002M07"]


def test_an_open_sample_starts_with_the_periods_of_the_first_value():
    total = {"frequency": "quarterly", "aggregate": "sum"}
    assert period_labels(build({"gdp": total, "n": "jobs"}, sample=None).index)[0] == "2000M07"


def test_the_frequency_of_the_model_can_be_stated():
    last = {"frequency": "quarterly", "aggregate": "last"}
    recipe = Recipe.from_mapping({"frequency": "monthly", "series": {"gdp": last}}, ".")
    table = recipe.build(QUARTERS)
    assert len(table) == 19 and list(table["gdp"].iloc[::3]) == list(QUARTERS["gdp"])


def test_a_sparse_column_is_taken_as_it_is_and_a_full_one_is_averaged():
    main = MONTHS.assign(sparse=MONTHS["jobs"].where(MONTHS.index.month % 3 == 1))
    mean = {"formula": "sparse + 100 * jobs", "frequency": "quarterly", "aggregate": "mean"}
    with pytest.warns(HcestWarning, match="'jobs' are averaged to quarterly"):
        assert list(build({"x": mean}, main)["x"].dropna()[:2]) == [201, 504]


def test_a_whole_column_is_aggregated_as_its_series_says_unless_it_repeats_itself():
    total = {"frequency": "quarterly", "aggregate": "sum"}
    table = build({"jobs": total, "same": total}, MONTHS.assign(same=MONTHS.index.quarter))
    assert table.dropna()[:2].to_numpy().tolist() == [[6, 1], [15, 2]]


@pytest.mark.parametrize("frequency", ["annual", "quarterly"])
def test_the_weights_of_growth_give_the_change_in_the_mean(frequency):
    level = np.random.default_rng(0).normal(size=24)
    weights = Aggregation(frequency, "growth").weights(MONTHS.index)
    k = {"annual": 12, "quarterly": 3}[frequency]
    right = level[-k:].mean() - level[-2 * k : -k].mean()
    assert np.dot(weights, np.diff(level)[::-1][: len(weights)]) == pytest.approx(right, abs=1e-12)


@pytest.mark.parametrize(
    ("series", "main", "reason"),
    [
        ({"gdp": {"frequency": "quarterly"}}, MONTHS, "aggregate must be one of sum, mean, last"),
        ({"gdp": {**GROWTH, "how": "sum"}}, MONTHS, "Unknown key 'how'"),
        ({"_y": "gdp", "dy": GROWTH, "x": "gdp / jobs"}, MONTHS, "'gdp' is quarterly, but this"),
        ({"_y": "gdp", "dy": GROWTH, "x": "dy"}, MONTHS, "only quarterly series can use it"),
        ({"_y": "gdp", "dy": GROWTH}, QUARTERS, "State the model's frequency"),
    ],
)
def test_what_is_refused(series, main, reason):
    with pytest.raises(InputError, match=reason):
        build(series, main)
