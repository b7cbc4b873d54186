"""The bundled data, samples, columns and reading options."""

import numpy as np
import pandas as pd
import pytest

from hcest.data import (
    ReadOptions,
    bundled_data,
    load_data,
    period_labels,
    read_table,
    select_columns,
    select_sample,
)
from hcest.errors import InputError

US = bundled_data()
UNDATED = load_data(US.reset_index(drop=True))


def test_bundled_data():
    assert period_labels(US.index[[0, -1]]) == ["1964Q1", "2022Q3"]
    assert US.shape == (235, 6) and (US > 0).all(axis=None)
    np.testing.assert_allclose(US.output, US.consumption + US.investment, rtol=1e-6)


def test_bundled_capital_tracks_beas(shared):
    bea = read_table(shared / "data/us_bea.csv")
    growth = [np.log(frame.capital).diff() for frame in (US.loc[bea.index], bea)]
    assert growth[0].corr(growth[1]) > 0.98


@pytest.mark.parametrize(
    ("frame", "sample", "ends"),
    [
        (US, "1964Q1:2008Q4", ["1964Q1", "2008Q4"]),
        (US, " 1970q2 : ", ["1970Q2", "2022Q3"]),
        (US, ":1970-Q2", ["1964Q1", "1970Q2"]),
        (US, "1970:1971", ["1970Q1", "1971Q4"]),
        (US, None, ["1964Q1", "2022Q3"]),
        (UNDATED, "3:80", ["3", "80"]),
    ],
)
def test_samples(frame, sample, ends):
    assert period_labels(select_sample(frame, sample).index[[0, -1]]) == ends


@pytest.mark.parametrize(
    ("frame", "sample", "message"),
    [
        (US, "1950Q1:2008Q4", "outside the data, which cover 1964Q1 to 2022Q3"),
        (US, "2030Q1:", "outside the data"),
        (US, "2008Q4:1964Q1", "ends before it starts"),
        (US, "1964Q1-2008Q4", "is not FIRST:LAST"),
        (US, "1964Q5:", "not a period"),
        (US, "1:80", "not a period"),
        (US, "1964M01:", "The data are quarterly"),
        (UNDATED, "1964Q1:", "--read start="),
        (UNDATED, "0:5", "rows 1 to 235"),
    ],
)
def test_bad_samples(frame, sample, message):
    with pytest.raises(InputError, match=message):
        select_sample(frame, sample)


def test_skipped_periods_become_gaps():
    sample = select_sample(US.drop(US.index[2]), ":1964Q4")
    assert sample["output"].isna().tolist() == [False, False, True, False]


def test_columns_match_in_any_case():
    shouting = US.rename(columns=str.upper)
    assert select_columns(shouting, ["hours", "output"]).equals(US[["hours", "output"]])
    with pytest.raises(InputError, match=r"'hour'.*Did you mean 'HOURS'.*Rename it"):
        select_columns(shouting, ["hour"])
    both = pd.DataFrame({"Y": [1.0], "y": [2.0], "Rr": [3.0], "rR": [4.0]})
    assert select_columns(both, ["y"]).y[0] == 2
    with pytest.raises(InputError, match="could be 'Rr' or 'rR'"):
        select_columns(both, ["rr"])


def test_options_from_the_command_line():
    options = ReadOptions.from_pairs(["Decimal=,", "missing=-99", "missing=tbd", "header=none"])
    assert options == ReadOptions(decimal="comma", missing=("-99", "tbd"), header=0)
    assert ReadOptions.from_pairs(None) == ReadOptions()


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (["decimal"], "KEY=VALUE"),
        (["decimals=comma"], "Did you mean 'decimal'"),
        (["decimal=coma"], "Did you mean 'comma'"),
        (["dates=dmy", "dates=mdy"], "twice"),
        (["header=top"], "whole number"),
        (["encoding=zip"], "Unknown encoding"),
        (["decimal=comma"], "Add --data FILE"),
    ],
)
def test_bad_options(pairs, message):
    with pytest.raises(InputError, match=message):
        load_data(None, ReadOptions.from_pairs(pairs))
