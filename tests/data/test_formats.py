import gzip
import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.io import savemat

from hcest.data import limits, period_labels, read_table, read_text
from hcest.errors import HcestWarning, InputError
from tests.data.writers import NEED_DATES, WRITERS, saved, written

SMALL = pd.DataFrame(
    {"y": [1.5, 2.5, 3.5], "c": [2, np.nan, 4]},
    pd.period_range("1964Q1", periods=3, freq="Q", name="period"),
)


@st.composite
def tables(draw, frequencies):
    count = draw(st.integers(3, 30))
    frequency = draw(st.sampled_from(frequencies))
    index = pd.RangeIndex(1, count + 1, name="period")
    if frequency:
        first = pd.Period(draw(st.dates(*pd.to_datetime(["1905", "2060"]).date)), frequency)
        index = pd.period_range(first, periods=count, name="period")
    names = st.sampled_from(
        ["y", "GDPC1", "pie_obs", "R", "m2", "hours", "x", "e", "T10Y2Y", "obs"]
    )
    names = draw(st.lists(names, min_size=1, max_size=4, unique_by=str.lower))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    shape = (count, len(names))
    values = rng.normal(size=shape) * 10.0 ** rng.integers(0, 7, len(names))
    values = values.round(draw(st.sampled_from([0, 1, 2, 3, 6])))
    values[rng.uniform(size=shape) < draw(st.sampled_from([0, 0.2]))] = np.nan
    assume(not np.isnan(values).all(axis=0).any())
    return pd.DataFrame(values, index, names)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.filterwarnings("ignore::hcest.errors.HcestWarning")
@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_random_tables_survive_every_format(read, name, data):
    frequencies = ["Y", "Q", "M"] + ["D"] * (name != "v73.mat") + [None] * (name not in NEED_DATES)
    frame = data.draw(tables(frequencies))
    back = read(written(frame, name), name)
    assert_frame_equal(back, frame, check_exact=True, check_like=name == "v73.mat")


@pytest.mark.parametrize("name", sorted(WRITERS.keys() - NEED_DATES))
def test_start_dates_undated_rows_in_every_format(read, name):
    undated = SMALL.set_axis(pd.RangeIndex(1, 4, name="period"))
    back = read(written(undated, name), name, start="1964Q1")
    assert_frame_equal(back, SMALL, check_like=name == "v73.mat")


def test_the_content_decides_the_format_and_not_the_suffix(read):
    assert_frame_equal(read(written(SMALL, "book.xlsx"), "data.csv"), SMALL)
    assert_frame_equal(read(written(SMALL, "tabs.tsv"), "DATA.XLS"), SMALL)


def test_old_excel_with_1904_dates_and_an_error_cell():
    assert_frame_equal(read_table(Path(__file__).parent / "samples/old_excel.xls"), SMALL)


def two_sheets(file):
    with pd.ExcelWriter(file) as book:
        SMALL.to_timestamp().to_excel(book, sheet_name="US")
        (2 * SMALL).to_timestamp().to_excel(book, sheet_name="UK")


def test_sheets_of_like_size_must_be_chosen_between(read):
    with pytest.raises(InputError, match=r"'US', 'UK'\. Choose one with --read sheet="):
        read(saved(two_sheets))
    assert_frame_equal(read(saved(two_sheets), sheet="uk"), 2 * SMALL)
    assert_frame_equal(read(saved(two_sheets), sheet=1), SMALL)
    with pytest.raises(InputError, match="Did you mean 'US'"):
        read(saved(two_sheets), sheet="USA")


def test_a_formula_is_not_computed(read):
    book = openpyxl.Workbook()
    for row in [["year", "y"], [2000, 1], [2001, "=1+1"], [2002, 3]]:
        book.active.append(row)
    with pytest.warns(HcestWarning, match="Formulas without a stored result"):
        assert read(saved(book.save))["y"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    "variables",
    [
        {"y": SMALL.y.to_numpy(), "c": SMALL.c.to_numpy(), "INIT__": "1964Q1", "FREQ__": 4},
        {"data": {"time": [1964, 1964.25, 1964.5], "y": SMALL.y.to_numpy(), "c": SMALL.c.values}},
        {"X": SMALL.to_numpy(), "names": np.array(["y", "c"], dtype=object), "INIT__": "1964Q1"},
    ],
)
def test_matlab_conventions(read, variables):
    assert_frame_equal(read(saved(lambda file: savemat(file, variables))), SMALL)


def test_a_matlab_script_is_read_only_if_it_is_all_numbers(read):
    script = "% data\ny = [\n1.5\n2.5\n3.5\n];\nc = [2, NaN, ...\n 4]';\n"
    assert_frame_equal(read(script, "data.m", start="1964Q1"), SMALL)
    with pytest.raises(InputError, match=r"'y = log\(y\);' is not a plain list"):
        read(script + "y = log(y);\n", "data.m")


@pytest.mark.filterwarnings("ignore::hcest.errors.HcestWarning")
def test_no_damaged_byte_of_a_matlab_file_crashes_python(read):
    content = written(SMALL[["y"]], "v6.mat")
    refused = 0
    for position in range(128, len(content)):
        try:
            read(content[:position] + b"\x48" + content[position + 1 :])
        except InputError:
            refused += 1
    assert refused > 50


def test_stata_floats_keep_their_digits(read):
    table = pd.DataFrame({"hours": np.float32([38.4, 38.6])})
    assert read(saved(table.to_stata))["hours"].tolist() == [38.4, 38.6]


def test_a_partial_fred_reply_is_pointed_out(read):
    records = [{"date": f"2000-0{month}-01", "value": "."} for month in (1, 4, 7)]
    records[0]["value"] = "1.5"
    with pytest.warns(HcestWarning, match="3 of 9 observations"):
        frame = read(json.dumps({"count": 9, "observations": records}))
    assert period_labels(frame.index) == ["2000Q1", "2000Q2", "2000Q3"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"error_code": 400, "error_message": "Bad Request."}', "error reply.*Bad Request"),
        ('{"BEAAPI": {"Error": {"APIErrorDescription": "No table"}}}', "error reply.*No table"),
        ('{"observations": [{"date": ', "JSON is damaged in line 1"),
        (pickle.dumps(SMALL, 4), "pickle"),
        (b"# Created by Octave 8\n# name: y\n 1\n 2\n", "save -v7"),
        *[(written(SMALL, n)[:-20], "cut short") for n in ("book.xlsx", "v7.mat", "old.dta")],
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def many_members(file):
    with zipfile.ZipFile(file, "w") as archive:
        for number in range(30):
            archive.writestr(f"{number}.csv", "")


def compressed_zeros(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.csv", "0\n" * 600_000)


def far_cell(file):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD5000"] = 1
    book.save(file)


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("FILE_BYTES", 1_000_000, lambda: "1\n" * 600_000, "limit of 1 MB"),
        ("ROWS", 100, lambda: "1,2\n" * 200, "100 rows"),
        ("COLUMNS", 100, lambda: "1," * 200 + "\n", "100 columns"),
        ("CELLS", 100, lambda: "1,2,3\n" * 50, "100 cells"),
        ("CELLS", limits.CELLS, lambda: saved(far_cell), "10,000,000 cells"),
        ("NESTING", 50, lambda: "[" * 60 + "]" * 60, "50 levels"),
        ("NESTING", 50, lambda: "[" * 100_000, "50 levels"),
        ("ARCHIVE_MEMBERS", 20, lambda: saved(many_members), "20 files"),
        ("EXPANDED_BYTES", 1_000_000, lambda: saved(compressed_zeros), "expanded"),
        ("EXPANDED_BYTES", 1_000_000, lambda: gzip.compress(b"0\n" * 600_000), "expanded"),
        (
            "EXPANDED_BYTES",
            1_000_000,
            lambda: saved(lambda f: savemat(f, {"y": np.zeros(200_000)}, do_compression=True)),
            "expanded",
        ),
    ],
)
def test_limits(read, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(content())


def test_entities_in_a_workbook_are_not_expanded(read):
    original, changed = zipfile.ZipFile(io.BytesIO(written(SMALL, "book.xlsx"))), io.BytesIO()
    with zipfile.ZipFile(changed, "w") as archive:
        for name in original.namelist():
            declaration = b'<!DOCTYPE w [<!ENTITY a "1">]>' * name.endswith("sheet1.xml")
            archive.writestr(name, declaration + original.read(name))
    with pytest.raises(InputError, match="cannot be read"):
        read(changed.getvalue())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_read_text(tmp_path, encoding):
    path = tmp_path / "model.mod"
    path.write_bytes("// Modèle à 5 €\r\nvar y;\r\n".encode(encoding))
    assert read_text(path) == "// Modèle à 5 €\nvar y;\n"


def test_a_wrong_path_is_named(tmp_path):
    (tmp_path / "us_data.csv").write_bytes(b"\x00\x01\x02\x00\x00\x03\x07")
    with pytest.raises(InputError, match=r"Did you mean .*us_data\.csv"):
        read_table(tmp_path / "usdata.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "us_data.csv")
