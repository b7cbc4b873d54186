"""dynare.json is Dynare 5.3's, written by `scripts/validation/compare_with_dynare.py --record`."""

import json
from pathlib import Path

import pytest

from hcest.dynare import read_mod
from scripts.validation.compare_with_dynare import estimation_differences, solution_differences
from scripts.validation.fuzz_mod_reader import SAMPLES, outcomes

pytestmark = pytest.mark.filterwarnings("ignore::hcest.errors.HcestWarning")

FILES = Path(__file__).parent / "files"
DYNARE = json.loads((FILES.parent / "dynare.json").read_text())


@pytest.mark.parametrize("name", ["timing.mod", "trends.mod", "calibrated.mod", "matrices.mod"])
def test_steady_state_and_responses(name):
    found = solution_differences(read_mod(FILES / name), DYNARE[name]["solution"])
    assert all(difference < 1e-9 for difference in found.values()), found


@pytest.mark.parametrize(
    "case",
    [1, 3, 4, 6, 7, 8, 9],
    ids=[
        "sample",
        "loglinear-wide",
        "prefilter",
        "twice-integrated",
        "hidden-root",
        "riccati",
        "diffuse-correlated",
    ],
)
def test_likelihood_and_prior(case):
    model = read_mod(FILES / "estimated.mod", {"CASE": str(case)})
    found = estimation_differences(model, DYNARE[f"estimated.mod:CASE={case}"]["estimation"])
    assert all(difference < 1e-9 for difference in found.values()), found


def test_damaged_files_are_read_or_refused():
    assert set(outcomes(SAMPLES, 300, seed=0, trace_every=100)) == {"read", "refused"}
