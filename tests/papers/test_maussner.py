import json

import numpy as np
import pandas as pd
import pytest

from hcest.errors import InputError
from hcest.files import to_json
from hcest.papers import maussner
from hcest.papers.maussner import calibrations, statistics
from hcest.papers.request import Request
from tests.release.recorded import assert_keeps_keys


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("maussner")
    return out, json.loads(to_json(maussner.replicate(Request(out)).json))


def test_every_cell_has_its_expected_verdict(run):
    out, result = run
    assert result["moments"]["cells"] == result["moments"]["reproduced"] == 558
    assert (result["errata"], result["unexplained"]) == (4, 3)
    cells = pd.read_csv(out / "cells.csv")
    assert list(cells["verdict"] == "reproduced") == list(cells["reason"].isna())


def test_the_tables_as_described_do_not_reproduce(run):
    errata = pd.read_csv(run[0] / "errata.csv")
    as_described = errata[errata["reading"] != "as reproduced"]
    assert len(as_described) == 5 and (as_described["missed"] >= 5).all()


def test_calibration_equals_the_closed_form(run):
    table = pd.read_csv(run[0] / "calibration.csv", index_col="table")
    expected = {
        "5": [0.479683, 4.026392, 0.937638, 0.077158, 0.28],
        "A7, no growth": [0.4803, 3.013745, 0.968331, 0.059837, 0.28],
        "A8": [0.66, 1.119021, 0.937638, 0.037466, 0.624799],
    }
    found = table.loc[list(expected), ["alpha", "theta", "gamma", "Z_A", "hours"]]
    np.testing.assert_allclose(found, list(expected.values()), atol=1e-6)


@pytest.mark.parametrize(
    "variant, shock, row, expected",
    [
        ("exogenous", "eps_g", "Hours", [0.64494, 0.51353, 0.30153, 0.10381, -0.08012]),
        ("exogenous", "eps_Y", "Output", [1.21737, 1.10863, 1.01028, 0.92141, 0.84119]),
        ("market", "eps_g", "Real balances", [0.06031, 0.01184, -0.01628, -0.02421, -0.01185]),
        ("market", "eps_A", "Sector 2 output", [2.94736, 2.45702, 2.03479, 1.67226, 1.36202]),
    ],
)
def test_responses_equal_a_solution_by_schur_decomposition(variant, shock, row, expected):
    found = statistics.responses(calibrations.calibrated(variant), shock, 5)[row]
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_impossible_calibration_is_refused():
    # Money would earn more than capital, so no velocity can be met.
    with pytest.raises(InputError, match="cannot be calibrated to c/b"):
        calibrations.calibrated("exogenous", g=0.98)


def test_the_released_keys_and_files_are_kept(run):
    assert_keeps_keys("replicate maussner", run[1])
    assert_keeps_keys("replicate maussner, folder", run[0])
