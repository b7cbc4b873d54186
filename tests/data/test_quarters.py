"""Quarters written as ranges of months, and periods whose year is written only once."""

import csv
import io
import re
import warnings
from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hcest.data import period_labels, read_table
from hcest.errors import HcestWarning, InputError

CASE = Path(__file__).parents[1] / "cases" / "month_ranges.csv"
QUARTERS = pd.period_range("1994Q1", periods=10, freq="Q")
SPELLINGS = [
    ("1- 3.", "4- 6.", "7- 9.", "10-12."),
    ("1-3", "4-6", "7-9", "10-12"),
    ("01-03", "04-06", "07-09", "10-12"),
    ("1\u20133", "4\u20136", "7\u20139", "10\u201312"),
    ("Jan-Mar", "Apr-Jun", "Jul-Sep", "Oct-Dec"),
    ("Jan.-Mar.", "Apr.-June", "July-Sept.", "Oct.-Dec."),
    ("January to March", "April to June", "July to September", "October to December"),
    ("1-3月", "4-6月", "7-9月", "10-12月"),
    ("1\uff5e3月期", "4\uff5e6月期", "7\uff5e9月期", "10\uff5e12月期"),
    ("1月-3月", "4月-6月", "7月-9月", "10月-12月"),
    ("I", "II", "III", "IV"),
    ("Q1", "Q2", "Q3", "Q4"),
]
NAMED = SPELLINGS[4]


def saved(rows, kind="csv"):
    if kind == "csv":
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        return text.getvalue().encode()
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(content)
    return content.getvalue()


def value(period):
    return period.ordinal + 0.5


def table(periods, spelling, place, year_of=lambda period: period.year):
    """The year stands in the first row of each of its runs, or in `every row`."""
    rows, last = [], None
    for period in periods:
        year, part = year_of(period), spelling[period.quarter - 1]
        shown = year if year != last or place == "every row" else ""
        if place == "heading" and shown:
            rows.append([year, "", ""])
        label = {
            "same cell": [f"{year}/ {part}" if shown else part],
            "heading": [part],
        }.get(place, [shown, part])
        rows.append([*label, value(period), -value(period)])
        last = year
    return [[*[""] * (len(rows[0]) - 2), "GDP", "Imports"], *rows]


def assert_read(frame, periods):
    periods = sorted(periods)
    assert period_labels(frame.index) == list(map(str, periods))
    assert frame.to_dict("list") == {
        "GDP": [value(period) for period in periods],
        "Imports": [-value(period) for period in periods],
    }


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_the_cabinet_offices_labels(read, kind):
    frame = read(saved(csv.reader(CASE.read_text().splitlines()), kind))
    assert period_labels(frame.index) == list(map(str, QUARTERS[:6]))
    assert list(frame) == ["GDP", "Consumption"]
    assert frame["GDP"].iloc[[0, -1]].tolist() == [446300.1, 456200.2]


@settings(max_examples=100)
@given(
    spelling=st.sampled_from(SPELLINGS),
    place=st.sampled_from(["same cell", "heading", "own column", "every row"]),
    first=st.integers(0, 3),
    count=st.integers(5, 14),
    backwards=st.booleans(),
    across=st.booleans(),
    kind=st.sampled_from(["csv", "csv", "xlsx"]),
)
def test_any_spelling_and_layout(
    tmp_path_factory, spelling, place, first, count, backwards, across, kind
):
    periods = list(pd.period_range(QUARTERS[first], periods=count))[:: -1 if backwards else 1]
    rows = table(periods, spelling, place)
    path = tmp_path_factory.getbasetemp() / "quarters"
    path.write_bytes(saved(zip(*rows, strict=True) if across else rows, kind))
    with warnings.catch_warnings():
        warnings.simplefilter("error", HcestWarning)
        assert_read(read_table(path), periods)


@pytest.mark.parametrize("place", ["same cell", "heading", "own column", "every row"])
@pytest.mark.parametrize("spelling", [SPELLINGS[0], NAMED])
def test_fiscal_years_run_on_into_the_next_calendar_year(read, spelling, place):
    rows = table(QUARTERS[1:], spelling, place, lambda period: (period - 1).year)
    with pytest.warns(HcestWarning, match="1995Q1 is one of them.*fiscal"):
        assert_read(read(saved(rows)), QUARTERS[1:])


def test_fiscal_years_written_as_two_years(read):
    def year_of(period):
        return f"{(period - 1).year}/{(period + 3).year % 100}"

    with pytest.warns(HcestWarning, match="fiscal"):
        assert_read(read(saved(table(QUARTERS[1:], NAMED, "own column", year_of))), QUARTERS[1:])


def test_numbered_quarters_of_a_fiscal_year_are_not_taken_silently(read):
    content = saved(table(QUARTERS, SPELLINGS[-1], "own column", lambda each: f"FY{each.year}"))
    with pytest.warns(HcestWarning, match="years are fiscal"):
        read(content)


@pytest.mark.parametrize("place", ["same cell", "own column"])
def test_the_remedy_for_fiscal_years_works(read, place):
    content = saved(table(QUARTERS[1:], NAMED, place, lambda period: (period + 3).year))
    frame = read(content, period="none", start="1994Q2")
    assert_read(frame[["GDP", "Imports"]], QUARTERS[1:])


def test_a_year_in_the_very_first_row_only(read):
    with pytest.warns(HcestWarning, match="counted on"):
        assert_read(read(saved(table(QUARTERS, NAMED, "same cell", lambda _: 1994))), QUARTERS)


@pytest.mark.parametrize("place", ["same cell", "own column"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("dated_quarter", [1, 3])
@pytest.mark.filterwarnings("ignore::hcest.errors.HcestWarning")
def test_rows_above_the_first_year_are_counted_back(read, place, step, dated_quarter):
    periods, rows = list(QUARTERS[1:])[::step], []
    for period in periods:
        year, part = (
            period.year if period.quarter == dated_quarter else "",
            NAMED[period.quarter - 1],
        )
        label = [f"{year} {part}".strip()] if place == "same cell" else [year, part]
        rows.append([*label, value(period), -value(period)])
    assert_read(read(saved([[*[""] * len(label), "GDP", "Imports"], *rows])), periods)


def as_a_spreadsheet_would(cell, day_first, as_text):
    found = re.fullmatch(r"(?:(\d{4})/ )?(\d+)-(\d+)", str(cell))
    if not found:
        return cell
    year, month, day = found[1], int(found[2]), int(found[3])
    if year:
        return datetime(int(year), month, day) if not as_text else f"{year}/{month}/{day}"
    date = datetime(1995, day, month) if day_first else datetime(1995, month, day)
    return f"{date.day}-{date:%b}" if as_text else date


@pytest.mark.parametrize("place", ["same cell", "own column"])
@pytest.mark.parametrize("day_first", [False, True])
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.filterwarnings("ignore:.*counted on")
def test_ranges_that_a_spreadsheet_turned_into_dates(read, place, day_first, kind):
    rows = [
        [as_a_spreadsheet_would(cell, day_first, kind == "csv") for cell in row]
        for row in table(QUARTERS, SPELLINGS[1], place)
    ]
    with pytest.warns(HcestWarning, match="turned ranges of months"):
        assert_read(read(saved(rows, kind)), QUARTERS)


def test_a_year_may_head_the_quarters_of_several_series(read):
    rows = [["year", "quarter", "series", "value"]]
    for year in (1994, 1995, 1996):
        for name, sign in (("GDP", 1), ("Imports", -1)):
            for period in pd.period_range(f"{year}Q1", periods=4, freq="Q"):
                shown = year if (name, period.quarter) == ("GDP", 1) else ""
                rows.append([shown, f"Q{period.quarter}", name, sign * value(period)])
    assert_read(read(saved(rows)), pd.period_range("1994Q1", "1996Q4", freq="Q"))


def test_a_blank_row_may_part_the_years_from_their_quarters(read):
    years, *others = zip(*table(QUARTERS, NAMED, "own column"), strict=True)
    assert_read(read(saved([years, [], *others])), QUARTERS)


@pytest.mark.parametrize("row", [1, 5])
def test_a_mistyped_first_quarter_is_not_taken_for_an_annual_figure(read, row):
    rows = table(QUARTERS, NAMED, "own column")
    rows[row][1] = "Jan-Mra"
    with pytest.raises(InputError, match=f"Jan-Mra' in row {row + 1}"):
        read(saved(rows))


def test_size_classes_are_not_quarters(read):
    sizes = ("1-3", "4-6", "7-20")
    rows = [[year, size, year + 0.5] for year in (2001, 2002, 2003) for size in sizes]
    frame = read(saved([["year", "size", "value"], *rows]))
    assert (period_labels(frame.index), tuple(frame)) == (["2001", "2002", "2003"], sizes)


@pytest.mark.parametrize("months", ["4-3.", "1-12."])
def test_a_range_of_twelve_months_is_a_year(read, months):
    frame = read(f",GDP\n1994/{months},1.5\n1995/{months},2.5\n1996/{months},3.5\n")
    assert period_labels(frame.index) == ["1994", "1995", "1996"]


@pytest.mark.parametrize("across", [False, True])
@pytest.mark.parametrize(
    "labels",
    [
        "1994/1-3 1-6 1-9 1-12 1995/1-3 1-6 1-9 1-12",  # cumulated
        "1994/2-4 5-7 8-10 11-1 1995/2-4 5-7 8-10 11-1",  # not the calendar's quarters
        "1994/1-3 4-6 7-8 10-12 1995/1-3 4-6 7-9 10-12",  # mistyped
        "1-3 4-6 7-9 10-12 1-3 4-6 7-9 10-12",  # no year at all
        "Q1 Q2 Q3 Q4 1994 Q1 Q2 Q3 Q4 1995 Q1 Q2 Q3 Q4 1996",  # the year follows its quarters
    ],
)
def test_what_cannot_be_dated_is_refused(read, labels, across):
    rows = [["", "GDP", "Imports"], *([x, n + 0.5, 0.25] for n, x in enumerate(labels.split()))]
    with pytest.raises(InputError):
        read(saved(zip(*rows, strict=True) if across else rows))


JAPANESE = """実質季節調整系列,,,,,,(単位:2015暦年連鎖価格、10億円)
"Real, Seasonally Adjusted Series",,,,,,(Billions of Chained (2015) Yen)
,国内総生産(支出側),民間最終消費支出,財貨・サービス,,,開差
,,,純輸出,輸出,輸入,
,,,,,,
,GDP(Expenditure Approach),PrivateConsumption,Goods & Services,,,Residual
,,,Net Exports,Exports,Imports,
1994/ 1- 3.,"400,210.5 ","250,603.0 ",200.5 ,"30,200.5 ","30,000.0 ","-3,000.3 "
4- 6.,"401,412.1 ","251,415.7 ",-250.0 ,"30,250.0 ","30,500.0 ",***
7- 9.,"402,090.3 ","252,336.9 ",-300.0 ,"30,100.0 ","30,400.0 ","-4,000.6 "
10-12.,"403,326.0 ","253,884.5 ",-600.0 ,"30,200.0 ","30,800.0 ","-4,600.5 "
1995/ 1- 3.,"404,000.0 ","254,000.5 ",100.0 ,"30,900.0 ","30,800.0 ","-4,100.5 "
\uff0a年率で表示している。,,,,,,
"""


@pytest.mark.filterwarnings("error::hcest.errors.HcestWarning")
def test_a_file_laid_out_like_japans_national_accounts(read):
    frame = read(JAPANESE.encode("cp932"))
    assert period_labels(frame.index) == list(map(str, QUARTERS[:5]))
    assert frame.iloc[0].to_dict() == {
        "GDP(Expenditure Approach)": 400210.5,
        "PrivateConsumption": 250603.0,
        "Net Exports (Goods & Services)": 200.5,
        "Exports (Goods & Services)": 30200.5,
        "Imports (Goods & Services)": 30000.0,
        "Residual": -3000.3,
    }
    assert list(read(JAPANESE.encode("cp932"), header=3))[1] == "民間最終消費支出"
