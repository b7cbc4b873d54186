"""Values by period: heteroskedastic shocks, conditional forecasts and recursive samples."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from hcest.errors import InputError
from hcest.models.model import ConditionalForecast, Scale
from hcest.posterior.sample import read_sample
from tests.dynare.test_cases import CASES, EXPECTED, run  # noqa: F401

MODEL = """var y z; varexo e u; parameters a; a = 3;
model(linear); y = 0.5*y(-1) + e; z = u; end; varobs y;
"""
FILTER = "estimation(heteroskedastic_filter);"


@pytest.mark.parametrize(
    ("case", "flags"),
    [("heteroskedastic", []), ("outliers", ["--exclude", "2020Q1:2020Q2", "--exclude", "2020Q3"])],
)
def test_log_likelihood(run, case, flags):  # noqa: F811
    code, out, _ = run("loglik", CASES / f"{case}.mod", *flags, "--json")
    assert code == 0
    right = EXPECTED[case]["log_likelihood"]
    assert json.loads(out)["log_likelihood"] == pytest.approx(right, abs=1e-9)


def test_heteroskedastic_shocks(read):
    model, said = read(
        f"""{MODEL} v = [4; 5];
        heteroskedastic_shocks; var u; periods 1; scales 9; end;
        heteroskedastic_shocks(overwrite);
        var e; periods 3 : 4, 5 8:9; scales 2 2, v;
        var u; periods 2020Q1:2020Q2; values (a / 2);
        end; {FILTER}
        heteroskedastic_shocks; var u; periods 7; scales 9; end;"""
    )
    assert model.scales == (
        Scale("3:5", ("e",), factor=2, in_rows=True),
        Scale("8:8", ("e",), factor=4, in_rows=True),
        Scale("9:9", ("e",), factor=5, in_rows=True),
        Scale("2020Q1:2020Q2", ("u",), sd=1.5),
    )
    assert said.endswith("skipped MATLAB (line 3).")


def test_the_block_needs_its_option(read):
    model, said = read(f"{MODEL}heteroskedastic_shocks; var e; periods 1; scales 2; end;")
    assert model.scales == () and "unless the estimation has the option" in said


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("var y; periods 1; scales 2;", "a shock belongs here"),
        ("var e; scales 2;", "`periods 1:3;`"),
        ("var e; periods 1 2; scales 2;", "2 entries in periods and 1 in scales"),
        ("var e; periods 3:1; scales 2;", "not a period from 1 up"),
        ("var e; periods 1:999999999; scales 2;", "at most 10,000"),
        ("var e; periods 1; scales (1/0);", "finite"),
        ("var e; periods 1:2; scales 2; var e; periods 2; values 1;", "both a scale and a value"),
    ],
)
def test_a_faulty_block(read, lines, reason):
    with pytest.raises(InputError, match=f"line 3.*{reason}"):
        read(f"{MODEL}heteroskedastic_shocks; {lines} end; {FILTER}")


def test_conditional_forecast(read):
    paths = """conditional_forecast_paths;
        var y; periods 1:2, 3; values -0.5 -1; var z; periods 2; values (a); end;
        conditional_forecast(parameter_set=calibration, controlled_varexo=(e u), periods=8);"""
    model, said = read(MODEL + paths)
    right = {"y": {1: -0.5, 2: -0.5, 3: -1}, "z": {1: 0, 2: 3}}
    assert model.conditional_forecast == ConditionalForecast(right, ("e", "u"), 8)
    assert "z is held at 0" in said and "skipped" not in said
    in_logs = read(f"{MODEL}stoch_simul(loglinear);{paths}")[0].conditional_forecast
    assert in_logs.paths["z"] == {1: 1, 2: math.exp(3)}


def test_a_scenario_that_cannot_be_followed_leaves_the_model_usable(read):
    model, said = read(
        f"""{MODEL} x = oo_.something;
        conditional_forecast_paths; var y; periods 1; values (x); end;
        conditional_forecast(controlled_varexo=(e));"""
    )
    assert model.conditional_forecast is None and "conditional_forecast is not used" in said


@pytest.mark.parametrize(
    ("nobs", "lengths"), [("[6:8]", (6, 7, 8)), ("[8 5]", (5, 8)), ("[4:2:8]", (4, 6, 8))]
)
def test_recursive_samples(read, nobs, lengths):
    model, said = read(f"{MODEL}estimation(first_obs=2, nobs={nobs});")
    observables = model.observables["varobs"]
    assert observables.recursive_nobs == lengths and "hcest evaluate" in said
    sample = read_sample(model, observables, pd.DataFrame({"y": np.arange(1.0, 20)}))
    assert list(sample.observed["y"]) == list(range(2, 10))
