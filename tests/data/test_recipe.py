import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hcest.data import ReadOptions, Recipe, bundled_data, period_labels, select_sample
from hcest.data.frequency import to_frequency
from hcest.errors import HcestWarning, InputError
from hcest.models.malley_woitek_data import per_capital

US = bundled_data()
SAMPLE = "1970Q1:1979Q4"
Y = np.log(US.output)
WINDOW = Y["1970Q1":"1979Q4"]


@pytest.fixture
def recipe(tmp_path):
    (tmp_path / "gdp.csv").write_text(
        "DATE,Real GDP,C\n2000Q1,100,80\n2000Q2,110,0\n2000Q3,121,90\n"
    )
    months = "".join(f"2000-{month:02d};{month},0\n" for month in range(1, 9))
    (tmp_path / "people.csv").write_text(f"Monat;C\n{months}")
    (tmp_path / "bare.txt").write_text("1\n2\n3\n")
    return lambda text: Recipe.from_mapping(tomllib.loads(text), tmp_path)


def evaluated(formula):
    recipe = Recipe.from_mapping({"series": {"_y": "log(output)", "z": formula}}, ".")
    return recipe.build(US, sample=SAMPLE)["z"]


def hp_cycle(y, smoothing):
    second_difference = np.diff(np.eye(len(y)), 2, axis=0)
    return y - np.linalg.solve(
        np.eye(len(y)) + smoothing * second_difference.T @ second_difference, y
    )


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("Output", US.output),
        ("-2^2 + data.hours / 'HOURS' * data['output']", US.output - 4),
        ("100 * diff(_y)", 100 * Y.diff()),
        ("diff(diff(_y, 4))", Y.diff(4).diff()),
        ("lead(capital) / lag(capital, 2)", US.capital.shift(-1) / US.capital.shift(2)),
        ("exp(_y - first(_y))", US.output / US.output["1970Q1"]),
        ("demean(diff(_y))", Y.diff() - (Y["1979Q4"] - Y["1969Q4"]) / 40),
        ("lag(_y - mean(_y))", Y.shift() - WINDOW.mean()),
        ("detrend(_y, 2)", WINDOW - np.polyval(np.polyfit(range(40), WINDOW, 2), range(40))),
        ("hp(_y)", hp_cycle(WINDOW, 1600)),
    ],
)
def test_formulas(formula, expected):
    np.testing.assert_allclose(evaluated(formula), expected["1970Q1":"1979Q4"], atol=1e-9)


def test_a_recipe_rebuilds_the_built_in_observables():
    series = {name: f"log({name} / (4 * capital))" for name in ("output", "consumption")}
    recipe = Recipe.from_mapping({"series": {**series, "hours": "log(hours / 168)"}}, ".")
    assert_frame_equal(recipe.build(), per_capital(US), atol=1e-13)


def test_an_empty_recipe_only_selects_the_sample():
    recipe = Recipe.from_mapping({"sample": "1980:"}, ".")
    assert_frame_equal(recipe.build(), select_sample(US, "1980:"))
    assert_frame_equal(recipe.build(sample=SAMPLE), select_sample(US, SAMPLE))


def test_files_are_joined_and_the_record_says_how(recipe):
    joined = recipe("""
        file = "gdp.csv"
        files.people = "people.csv"
        files.total = { file = "people.csv", aggregate = "sum" }
        series.level = "Real GDP"
        series.per_head = "'real gdp' / people"
        series.total = "total.C"
    """)
    with pytest.warns(HcestWarning, match="people.csv: The monthly values are averaged"):
        table = joined.build()
    # The third quarter lacks a month.
    np.testing.assert_equal(table.to_numpy(), [[100, 50, 6], [110, 22, 15], [121, np.nan, np.nan]])
    record = json.loads(json.dumps(joined.describe()))
    assert record["sample"] == "2000Q1:2000Q3" and record["series"]["total"] == "total.C"
    assert [each.get("aggregated") for each in record["inputs"].values()] == [None, "mean", "sum"]


def test_without_formulas_clashing_columns_carry_their_file(recipe):
    joined = recipe('file = "gdp.csv"\nfiles.n = { file = "people.csv", aggregate = "last" }')
    assert list(joined.build()) == ["Real GDP", "data.C", "n.C"]


def test_the_command_line_overrides_the_config(recipe, tmp_path):
    growth = recipe('file = "absent.csv"\nstart = "1990Q1"\nseries.g = "diff(series1)"')
    table = growth.build(tmp_path / "bare.txt", ReadOptions(start="2001Q1"))
    assert period_labels(table.index) == ["2001Q2", "2001Q3"]


def test_a_bad_value_matters_only_inside_the_sample(recipe):
    logs = recipe('file = "gdp.csv"\nseries.c = "log(C)"')
    assert logs.build(sample="2000Q3:")["c"].tolist() == [np.log(90)]
    with pytest.raises(InputError, match=r"'c' in \[data.series\].*'C': it is 0 in 2000Q2"):
        logs.build()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("serie = {}", "Did you mean 'series'"),
        ('files.a = { file = "gdp.csv", decimel = "," }', r"\[data.files.a\].*mean 'decimal'"),
        ("files.a = {}", "names no file"),
        ("series = 3", "must be a table"),
        ("series.y = 3", "text in quotes"),
        ('decimal = ","', "Add --data FILE"),
        ('series.y = "log(outptu)"', "Did you mean 'output'"),
        ('series.y = "ln(output)"', "Unknown function 'ln'"),
        ('series.y = "log(output"', "neither a column nor a formula"),
        ('series.y = "diff(output, 0.5)"', "whole number"),
        ('series.y = "y + 1"', "Unknown column 'y'"),
        ('series.y = "9^9^9^9"', "no finite value"),
        ('series.y = "lag(output, 400)"', "no value in the sample"),
        ('series.hours = "hours / 168"\nseries.y = "hours"', "could be data.'hours'. or"),
        ('file = "gdp.csv"\nseries.y = "1 / C"', "no finite value in 2000Q2"),
        ('file = "gdp.csv"\nfiles.b = "bare.txt"', "has no dates"),
        ('file = "gdp.csv"\nfrequency = "monthly"', "cannot be made monthly"),
        (f'series.y = "{"-" * 500}1"', "nested beyond"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_recipe_is_named(recipe, text, message):
    with pytest.raises(InputError, match=message):
        recipe(text).build()


@pytest.mark.parametrize(
    "formula",
    ["open('{}', 'w')", "output.to_csv('{}')", "__import__('os').mkdir('{}')", "[open('{}', 'w')]"],
)
def test_a_formula_runs_no_code(tmp_path, formula):
    with pytest.raises(InputError):
        evaluated(formula.format(tmp_path / "made"))
    assert not (tmp_path / "made").exists()


def test_quarterly_series_in_a_monthly_file_keep_their_values():
    index = pd.period_range("2000-01", periods=9, freq="M")
    frame = pd.DataFrame({"gdp": [1, None, None, 2, None, None, 3, None, None], "rate": range(9)})
    quarters = to_frequency(frame.astype(float).set_axis(index), "quarterly")
    assert quarters.to_dict("list") == {"gdp": [1, 2, 3], "rate": [1, 4, 7]}


def test_weekdays_make_a_quarter_unless_it_is_cut_short():
    index = pd.bdate_range("2021-01-04", "2021-05-15").to_period("D")
    quarters = to_frequency(pd.DataFrame({"rate": 2.0}, index), "quarterly")
    np.testing.assert_equal(quarters["rate"].to_numpy(), [2, np.nan])
