import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from hcest.data import period_labels
from hcest.errors import InputError
from hcest.posterior.sample import read_sample

MODEL = """var y; varexo e; model(linear); y = 0.5*y(-1) + e; end; varobs y;
observation_trends; y (1); end;
"""
# Each value is the number of its row.
Y = np.arange(1.0, 13)


@pytest.fixture
def sample(read, tmp_path):
    quarters = pd.period_range("1990Q1", periods=12, freq="Q", name="date")
    pd.DataFrame({"y": Y}, quarters).to_csv(tmp_path / "dated.csv")
    (tmp_path / "plain.m").write_text(f"y = {Y};")
    (tmp_path / "script.m").write_text(
        f"FREQ__ = 4;\nINIT__ = '1990Q1';\nNAMES__ = {{'y'}};\nTAGS__ = struct();\ny = {Y};"
    )
    (tmp_path / "years.m").write_text(f"FREQ__ = 1;\nINIT__ = 1990;\ny = {Y};")
    savemat(tmp_path / "saved.mat", {"FREQ__": 4, "INIT__": "1990Q1", "y": Y[:, None]})

    def sample(lines):
        model, _ = read(MODEL + lines)
        return read_sample(model, model.observables["varobs"])

    return sample


@pytest.mark.parametrize(
    ("lines", "first"),
    [
        ("estimation(datafile=dated, first_obs=3, nobs=6);", "1990Q3"),
        ("estimation(datafile=dated, first_obs=1990q3, nobs=6);", "1990Q3"),
        ("estimation(datafile=dated, first_obs=3, nobs=1991Q4);", "1990Q3"),
        ("estimation(datafile=dated, first_obs=1990Q1 + 2, last_obs=8);", "1990Q3"),
        ("estimation(datafile=saved, first_obs=dates('1990Q3'), last_obs=1991Q4);", "1990Q3"),
        ("data(file=script, first_obs=1990Q3, last_obs=1991Q4, nobs=6); estimation;", "1990Q3"),
        ("data(file=dated, first_obs=1990Q3); data(nobs=6); estimation(nobs=2);", "1990Q3"),
        ("data = 1;\ndata(file=years, first_obs=1992Y, last_obs=1997A);", "1992"),
        ("data(file=plain, first_obs=3Y, nobs=6);", "3"),
        ("set_time(2001M11); data(file=plain, first_obs=2002M1, nobs=6);", "2002M01"),
    ],
)
def test_every_way_to_cut_gives_the_same_rows_and_trend(sample, lines, first):
    found = sample(lines)
    assert list(found.observed["y"]) == [3, 4, 5, 6, 7, 8]
    assert (period_labels(found.observed.index)[0], found.trend_start) == (first, 2)


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("data(file=plain, first_obs=1990Q3);", "the data have none"),
        ("data(file=dated, first_obs=1989Q4);", "quarterly and cover 1990Q1 to 1992Q4"),
        ("data(file=dated, last_obs=1991M1);", "not a period of the data"),
        ("data(file=dated, first_obs=1990S2);", "only years, quarters, months and days"),
        ("data(file=dated, first_obs=1991Q1, last_obs=1990Q4);", "before first_obs"),
        ("data(file=dated, last_obs=1990Q4, nobs=5);", "disagree"),
        ("data(series=ts);", "an object in MATLAB"),
        ("data(file=dated); estimation(datafile=plain);", "Keep one of the two"),
        ("estimation(datafile=dated, first_obs=[1:4]);", "one sample at a time"),
    ],
)
def test_a_sample_that_cannot_be_cut(sample, lines, reason):
    with pytest.raises(InputError, match=f"line 3: .*{reason}"):
        sample(lines)
