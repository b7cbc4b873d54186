"""Each kind of untidiness gives the clean table, or a message with the cause and the remedy."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hcest.data import load_data, period_labels
from hcest.errors import HcestWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "date,y,c\n1964Q3,1234.5,-0.25\n1964Q4,1240,\n1965Q1,1250.75,3\n"
TABLE = pd.DataFrame(
    {"y": [1234.5, 1240, 1250.75], "c": [-0.25, np.nan, 3]},
    pd.period_range("1964Q3", periods=3, freq="Q", name="period"),
)
UNDATED = TABLE.set_axis(pd.RangeIndex(1, 4, name="period"))


def column(*periods, header="date"):
    return f"{header};y\n" + "".join(f"{period};{n}.5\n" for n, period in enumerate(periods))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    text = f"Données\n{CLEAN}".replace("\n", newline)
    assert_frame_equal(read(text.encode(encoding)), TABLE)


def test_a_guessed_code_page_is_announced_and_can_be_named(read):
    content = CLEAN.replace(",y,", ",ВВП,").encode("cp1251")
    with pytest.warns(HcestWarning, match="--read encoding="):
        read(content)
    assert read(content, encoding="cp1251").columns[0] == "ВВП"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n,,\n\n"),
        CLEAN.replace("date", ""),
        CLEAN.replace("1965Q1", "date,y,c\n1965Q1"),
        CLEAN.replace("date", "WHEN"),
        CLEAN.replace("date,", ""),
        "# " + CLEAN,
        CLEAN.replace("1964Q4", "# 1964Q4,1,2\n1964Q4"),
        "US data, quarterly\nSource:,BEA\n2024-05-01\n\n" + CLEAN + "\nNotes\n1. In 2012 dollars\n",
        CLEAN.replace("c\n", "c\n,bn $,%\n"),
        CLEAN.replace("date,", ",Real,\ndate,"),
        "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
        "".join(f",,{line}\n" for line in CLEAN.splitlines()),
        'date,y,c\n1964Q3,"1234,5","-0,25"\n1964Q4,1240,\n1965Q1,"1250,75",3\n',
        "date,y,c\n1965Q1,1250.75,3\n1964Q4,1240,NA\n1964Q3,1234.5,-0.25\n",
        "y,c,quarter\n1234.5,-0.25,1964Q3\n1240,,1964Q4\n1250.75,3,1965Q1\n",
        ",date,y,c\n0,1964Q3,1234.5,-0.25\n1,1964Q4,1240,\n2,1965Q1,1250.75,3\n",
        "year,quarter,y,c\n1964,3,1234.5,-0.25\n1964,4,1240,\n1965,1,1250.75,3\n",
        "quarter,year,y,c\nQ3,1964,1234.5,-0.25\nQ4,1964,1240,\nQ1,1965,1250.75,3\n",
        "year,date,y,c\n1964,1964Q3,1234.5,-0.25\n1964,1964Q4,1240,\n1965,1965Q1,1250.75,3\n",
        ",y,c\n1964 Q3,1234.5,-0.25\nQ4,1240,\n1965 Q1,1250.75,3\n",
        ",y,c\n1964,,\nQ3,1234.5,-0.25\nQ4,1240,\n1965,,\nQ1,1250.75,3\n",
        "date y c\n1964Q3   1234.5 -0.25\n1964Q4 1240 .\n 1965Q1\t1250.75  3\n",
        "My data\ndate y c\n1964 Q3 1234.5 -0.25\n1964 Q4 1240 NaN\n1965 Q1 1250.75 3\n",
        "date     y        c\nQ3 1964  1 234,5  -0,25\nQ4 1964  1 240    -\nQ1 1965  1 250,75  3\n",
        "|date|y|c|\n|---|--:|--:|\n|1964Q3|1234.5|-0.25|\n|1964Q4|1240||\n|1965Q1|1250.75|3|\n",
        "1964Q3,1964Q4,1965Q1,name\n1234.5,1240,1250.75,y\n-0.25,,3,c\n",
        ",US,US\n,y,c\n1964Q3,1234.5,-0.25\n1964Q4,1240,\n1965Q1,1250.75,3\n",
        "k,date,value\ny,1964Q3,1234.5\nY,1964Q4,1240\ny,1965Q1,1250.75\nc,1964Q3,-.25\nc.,1965Q1,3\n",
        ",1965Q1,1964Q4,1964Q3\ny,1250.75,1240,1234.5\nc,3,,-0.25\n",
        "name,date,amount\ny,1964Q3,1234.5\ny,1964Q4,1240\ny,1965Q1,1250.75\nc,1964Q3,-.25\n"
        "c,1965Q1,3\n",
        "name,date,value\ny,1964Q3,1234.5\n,1964Q4,1240\n,1965Q1,1250.75\nc,1964Q3,-.25\n,1965Q1,3\n",
    ],
)
def test_layouts(read, text):
    assert_frame_equal(read(text), TABLE)


@pytest.mark.parametrize(
    "spelling",
    [
        "1964q3|1964q4|1965q1",
        "1964-Q3|1964-Q4|1965-Q1",
        "1964:Q3|1964:Q4|1965:Q1",
        "Q3/1964|Q4/1964|Q1/1965",
        "3Q64|4Q64|1Q65",
        "64Q3|64Q4|65Q1",
        "Q3 '64|Q4 '64|Q1 '65",
        "1964Q03|1964Q04|1965Q01 (p)",
        "1964:3|1964:4|1965:1",
        "1964:03|1964:04|1965:01",
        "1964.3|1964.4|1965.1",
        "1964.5|1964.75|1965",
        "1964.625|1964.875|1965.125",
        "19643|19644|19651",
        "196403|196404|196501",
        "196409|196412|196503",
        "19640701|19641001|19650101",
        "1964-III|1964-IV|1965-I",
        "1964TIII|1964TIV|1965TI",
        "3rd quarter 1964|4th quarter 1964|1st quarter 1965",
        "3e trimestre 1964|4e trimestre 1964|1er trimestre 1965",
        "1964年第3季度|1964年第4季度|1965年第1季度",
        "Jul-Sep 1964|Oct-Dec 1964|Jan-Mar 1965",
        "Sep-64|Dec-64|Mar-65",
        "Juli 1964|Okt. 1964|Jän 1965",
        "07.1964|10.1964|01.1965",
        "1964-09-30T00:00:00Z|1964-12-31 23:59:59.999|1965-03-31T00:00:00+01:00",
        "1964/08/15|1964/11/15|1965/02/15",
        "7/1/1964|10/1/1964|1/1/1965 12:00:00 AM",
        "01.07.1964|01.10.1964|01.01.1965",
        "01/07/64|01/10/64|01/01/65",
        "01jul1964|01oct1964|01jan1965",
        "July 1, 1964|October 1, 1964|Friday, January 1, 1965",
        "1964年7月1日|1964年10月1日|1965年1月1日",
        "23559|23651|23743",
        "-173664000|-165715200|-157766400",
    ],
)
def test_spellings_of_quarters(read, spelling):
    assert period_labels(read(column(*spelling.split("|"))).index) == ["1964Q3", "1964Q4", "1965Q1"]


@pytest.mark.parametrize(
    ("spelling", "first", "last"),
    [
        ("1999m11|1999m12|2000m1", "1999M11", "2000M01"),
        ("1999.11|1999.12|2000.01", "1999M11", "2000M01"),
        ("1999.833|1999.917|2000", "1999M11", "2000M01"),
        ("Nov-99|Dec-99|Jan-00", "1999M11", "2000M01"),
        ("1999M01|1999M04", "1999M01", "1999M04"),
        ("1964-01-01|1964-04-01|1964-07-02|1964-11-01", "1964Q1", "1964Q4"),
        ("1999|2000|2005*", "1999", "2005"),
        ("1999-12-31|2000-12-31", "1999", "2000"),
        ("1998/99|1999/00|2000/01", "1998", "2000"),
        ("12/01/2021|13/01/2021", "2021-01-12", "2021-01-13"),
        ("2021-01-31|2021-02-01", "2021-01-31", "2021-02-01"),
        ("|".join(f"Q1 {year % 100:02d}" for year in range(1913, 2020)), "1913Q1", "2019Q1"),
    ],
)
def test_other_frequencies(read, spelling, first, last):
    assert period_labels(read(column(*spelling.split("|"))).index[[0, -1]]) == [first, last]


def test_year_month_and_day_columns(read):
    frame = read("year,month,day,y\n2021,1,30,1.5\n2021,1,31,2.5\n2021,2,1,3.5\n")
    assert period_labels(frame.index) == ["2021-01-30", "2021-01-31", "2021-02-01"]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234,567.5", 1234567.5),
        ("12,34,567.5", 1234567.5),
        ("1\u202f234.5", 1234.5),
        ("1'234.5", 1234.5),
        ("\u22121.5", -1.5),
        ("1.5-", -1.5),
        ("1.5D+02", 150),
        ("3.5 %", 3.5),
        ("-$1,234.5", -1234.5),
        ("12²", 12),
        ("1.5 [r]", 1.5),
        ("\uff11\uff12", 12),
        *[
            (gap, np.nan)
            for gap in [".", "..", ":", "--", "NaN", "#N/A", "n.a.", "(D)", "[x]", "…"]
        ],
    ],
)
def test_numbers_and_gaps(read, cell, value):
    np.testing.assert_equal(read(f"date\ty\n1964Q1\t0.5\n1964Q2\t{cell}\n")["y"].iloc[1], value)


def test_fred_header_rename(read):
    old = read("DATE,GDP\n1947-01-01,243.164\n1947-04-01,.\n1947-07-01,249.585\n")
    new = read("observation_date,GDP\n1947-01-01,243.164\n1947-04-01,\n1947-07-01,249.585\n")
    assert_frame_equal(old, new)
    assert period_labels(new.index)[0] == "1947Q1"
    np.testing.assert_equal(new["GDP"].to_numpy(), [243.164, np.nan, 249.585])


@pytest.mark.parametrize(
    "text",
    [
        "y,c\n1234.5,-0.25\n1240,\n1250.75,3\n",
        "Vintage 2020\n\ny c\n1234.5 -0.25\n1240 NaN\n1250.75 3\nSource: BEA 2020\n",
        "# y c\n1234.5 -0.25\n1240 nan\n1250.75 3\n",
        "y,c\n(bn),(%)\n1234.5,-0.25\n1240,\n1250.75,3\n",
        "period,y,c\n1,1234.5,-0.25\n2,1240,\n3,1250.75,3\n",
        ",y,c\n0,1234.5,-0.25\n1,1240,\n2,1250.75,3\n",
        '"y" "c"\n"1" 1234.5 -0.25\n"2" 1240 NA\n"3" 1250.75 3\n',
    ],
)
def test_tables_without_dates(read, text):
    assert_frame_equal(read(text), UNDATED)


def test_data_that_resemble_years_stay_data(read):
    frame = read("x,f\n1987,2001\n2034,1999\n2011,2003\n")
    assert frame.to_dict("list") == {"x": [1987, 2034, 2011], "f": [2001, 1999, 2003]}


def test_a_dummy_is_not_a_count_of_days(read):
    assert read("1 0.5\n2 0.7\n1 0.1\n2 0.3\n").shape == (4, 2)


def test_local_midnights_written_in_utc_are_pointed_out(read):
    with pytest.warns(HcestWarning, match="one too early"):
        read(column("1964-06-30T23:00:00Z", "1964-09-30T23:00:00Z"))


def test_series_named_like_periods_are_kept(read):
    assert list(read("date,obs,time\n2000,5,0.3\n2001,2,0.4\n")) == ["obs", "time"]


def test_labels_that_differ_in_case_can_be_different_series(read):
    assert list(read("k,year,value\nR,2000,1\nr,2000,2\nR,2001,3\n")) == ["R", "r"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y,c\n-,-\n1234.5,-0.25\n1240,\n1250.75,3\n", "dashes of row 2"),
        ("y,c,ok\n1234.5,-0.25,yes\n1240,,no\n1250.75,3,yes\n", "holding text: 'ok'"),
    ],
)
def test_what_is_left_out_of_an_undated_table_is_announced(read, text, message):
    with pytest.warns(HcestWarning, match=message):
        assert_frame_equal(read(text), UNDATED)


def test_names_may_wrap_over_lines(read):
    text = CLEAN.replace("y,c", '"Real\nGDP","Real\nconsumption"')
    assert list(read(text)) == ["Real GDP", "Real consumption"]


def test_a_choice_of_years_across(read):
    assert period_labels(read("name,1990,2000,2001\ny,1,2,3\n").index) == ["1990", "2000", "2001"]


def test_json_keyed_by_period(read):
    assert read('{"y": {"1964Q1": 1.5, "1964Q2": 2}, "unit": "bn"}')["y"].tolist() == [1.5, 2]


def test_money_stocks_are_not_months(read):
    assert list(read("year,k,value\n2000,M1,1\n2000,M2,2\n2001,M1,3\n")) == ["M1", "M2"]


def test_a_second_column_of_values_is_pointed_out(read):
    with pytest.warns(HcestWarning, match="chooses 'volume'"):
        read("geo,year,value,volume\nDE,2000,1,0.5\nDE,2001,2,0.7\n")


def test_names_and_start_for_a_bare_file(read):
    frame = read("1234.5 -0.25\n1240 NaN\n1250.75 3\n", names="y,c", start="1964Q3")
    assert_frame_equal(frame, TABLE)


def test_a_panel_has_a_series_for_each_variable_and_country(read):
    frame = read("country,year,y,c\nDE,2000,1,2\nDE,2001,3,4\nFR,2001,5,6\n")
    assert frame.iloc[1].to_dict() == {"y (DE)": 3, "c (DE)": 4, "y (FR)": 5, "c (FR)": 6}


def test_series_that_do_not_overlap_are_not_spliced(read):
    frame = read("geo,year,value\nDE,2000,1\nDE,2001,2\nFR,2002,3\nFR,2003,4\n")
    assert frame.count().to_dict() == {"DE": 2, "FR": 2}


@pytest.mark.parametrize(
    ("text", "cause", "options", "first"),
    [
        (column("01/02/2024", "01/03/2024"), "--read dates=dmy or", {"dates": "dmy"}, "2024M02"),
        ("date;y\n2000;1.234\n2001;2.345\n", "decimal=comma", {"decimal": "comma"}, "2000"),
        ("date\ty\n2000\t1,234\n2001\t2,345\n", "1234 or 1.234", {"decimal": "point"}, "2000"),
        (CLEAN.replace("1240", "tbd"), "'tbd' in row 3, column 2", {"missing": "TBD"}, "1964Q3"),
        ("when,y\nspring,1\nsummer,2\n", "'when', 'y'. Choose", {"period": "none"}, "1"),
        ("date,y\n44000,1\n44001,2\n", "--read period=NAME", {"period": "none"}, "1"),
        ("t,y\n90/I,1\n90/II,2\n", "--read period=", {"period": "none"}, "1"),
        (",1990,1995\ny,1,2\nc,4,5\n", "layout=across", {"layout": "across"}, "1990"),
        ("y\n1,5\n2,5\n3,25\n", "decimal=", {"decimal": "comma"}, "1"),
        ("k,year,y\n7,2000,1\n8,2000,2\n7,2001,3\n", "--read by=NAME", {"by": "k"}, "2000"),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, cause, options, first):
    warnings.filterwarnings("ignore", ".*Left out for holding text")
    with pytest.raises(InputError, match=re.escape(cause)):
        read(text)
    assert period_labels(read(text, **options).index)[0] == first


def test_options_choose_the_century_and_the_columns(read):
    assert read(column("Q1 20", "Q2 20"), earliest_year=1900).index[0].year == 1920
    assert read("t,y\n1990,1\n1995,2\n2005,3\n", period="T").index[-1].year == 2005
    assert read("k,year,a,b\nu,2000,1,2\nv,2000,3,4\n", value="b").iloc[0].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "It is empty"),
        ("date,y,c\n", "no table of numbers"),
        (CLEAN.replace("1964Q4", "1964Q5"), "row 3, column 1, '1964Q5' is not a period"),
        (CLEAN + "1965Q22,1,2\n", "'1965Q22' is not a period"),
        (CLEAN.replace("1964Q3", "196Q3"), "'196Q3' is not a period"),
        (CLEAN.replace("1964Q4", ""), "the period is missing"),
        (CLEAN.replace("1964Q4", "1964Q3"), "1964Q3 comes twice with different values"),
        (column("2021-02-28", "2021-02-30"), "'2021-02-30' in row 3, column 1 is not a possible"),
        (column("2020-S1", "2020-S2"), "half-years"),
        (CLEAN.replace("1240", "1.2k"), "'1.2k' in row 3, column 2 is not a number"),
        (CLEAN.replace("1240", "3 bn"), "is not a number"),
        (CLEAN.replace("1240", "inf"), "'inf' in row 3"),
        (CLEAN.replace("1240", "1e999"), "infinite"),
        (CLEAN.replace("1240", '"12,5"'), "has a decimal comma"),
        (CLEAN.replace("1250.75", "1,250.75"), "Row 4 has 4 cells, but the header has 3"),
        (CLEAN.replace("1240", '"1240'), "line 3 is never closed"),
        ("date y c\n1964Q1 1 2\n1964Q2 3\n1964Q3 5 6\n", "Write NaN for a gap"),
        ("date,y,date,c\n1964Q1,1,1970Q1,2\n1964Q2,3,1970Q2,4\n", "A second table"),
        (",2000,2001,2002\ny,1,2,3\n,2003,2004,2005\nc,4,5,6\n", "A second table"),
        (
            "date,y\n1964Q1,1\n1964Q2,2\n\ndate,c\n1964Q3,3\n1964Q4,4\n",
            "other series starts in row 5",
        ),
        ("y,c\n1,2\n3,4\nu,v\n5,6\n", "interrupted by 'u' in row 4"),
        ("y\n1.5\n2.5\n3.O\n", "'3.O' in row 4"),
        ("<!DOCTYPE html><p>404</p>", "web page"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
    ],
)
def test_a_fault_is_named(read, text, cause):
    with pytest.raises(InputError, match=r"data\.csv: .*" + re.escape(cause)):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "Total,3725.25,2.75\n", "row 5 'Total'"),
        (CLEAN + "1965Q1,1250.75,3\n", "read once"),
        (CLEAN + "1964,4900,1\n", "--read frequency=annual"),
        (CLEAN.replace("1240,", "1240"), "check that the file is complete"),
        (CLEAN.replace("-0.25", "(0.25)"), "read as negative"),
    ],
)
def test_what_is_left_out_or_assumed_is_announced(read, text, message):
    with pytest.warns(HcestWarning, match=message):
        assert_frame_equal(read(text), TABLE)


def test_a_numeric_gap_code_is_pointed_out(read):
    text = CLEAN.replace("1240,", "1240,-999.0")
    with pytest.warns(HcestWarning, match="--read missing=-999"):
        assert read(text)["c"].iloc[1] == -999
    assert_frame_equal(read(text, missing="-999"), TABLE)


@pytest.mark.parametrize(("text", "row"), [("y,c\n1,2\n,\n3,4\n", 3), ("y,c\n,\n1,2\n3,4\n", 2)])
def test_an_empty_row_without_dates_is_announced(read, text, row):
    with pytest.warns(HcestWarning, match=f"empty row {row} is skipped"):
        assert len(read(text)) == 2


def test_repeated_names_are_numbered(read):
    with pytest.warns(HcestWarning, match="2 series are called 'y'"):
        assert list(read(CLEAN.replace(",c", ",y"))) == ["y (1)", "y (2)"]


@pytest.mark.parametrize(
    "frame",
    [
        TABLE,
        TABLE.iloc[::-1],
        TABLE.to_timestamp(),
        TABLE.to_timestamp(how="end").tz_localize("Asia/Tokyo"),
        TABLE.reset_index(),
        TABLE.reset_index().set_axis([7, 3, 5]),
        TABLE.reset_index().set_axis([1990, 1991, 1992]),
        TABLE.set_axis(["1964Q3", "1964Q4", "1965Q1"]),
        TABLE.astype("Float64"),
        TABLE.astype(str),
        TABLE.T,
        TABLE.reset_index().melt("period"),
    ],
)
def test_dataframes_are_read_like_files(frame):
    before = frame.copy()
    assert_frame_equal(load_data(frame), TABLE)
    assert_frame_equal(frame, before)


def test_dataframes_without_dates():
    assert_frame_equal(load_data(TABLE.reset_index(drop=True)), UNDATED)
    gaps = pd.DataFrame([[1.5, 2], [np.nan, np.nan], [3, 4]])
    assert load_data(gaps).count().to_dict() == {"0": 2, "1": 2} and len(load_data(gaps)) == 3


@pytest.mark.parametrize("source", [pd.DataFrame(), TABLE.iloc[:0], TABLE[[]], [1, 2]])
def test_unusable_python_data(source):
    with pytest.raises(InputError, match="DataFrame"):
        load_data(source)
