import json

import pandas as pd
import pytest

from hcest.analysis.solved import solve
from hcest.errors import InputError
from hcest.files import to_json
from hcest.models.canton import WITH_LEISURE
from hcest.papers import canton
from hcest.papers.canton.approximation import balanced_path, growth_premium, solve_economy
from hcest.papers.request import Request
from tests.release.recorded import assert_keeps_keys


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("canton")
    return out, json.loads(to_json(canton.replicate(Request(out, quick=True)).json))


def test_every_cell_has_its_expected_verdict(run):
    out, result = run
    assert (result["cells"], result["reproduced"], result["errata"]) == (454, 434, 16)
    cells = pd.read_csv(out / "cells.csv")
    assert list(cells["verdict"] == "reproduced") == list(cells["reason"].isna())
    assert list(cells.loc[cells["verdict"] == "unexplained", "published"]) == [
        "47.0", "1.11", "0.82", "0.12"
    ]  # fmt: skip


def test_premium_comes_from_the_wrong_entry(run):
    out, result = run
    premium = result["growth_premium"]
    assert premium["as_published"] == pytest.approx(0.171708, abs=1e-6)
    assert premium["corrected"] == pytest.approx(1.7e-5, abs=1e-6)
    assert "entry (5,2)" in (out / "report.html").read_text()


def test_exact_premium_equals_a_global_solution(run):
    """The figures are from degree-4 collocation on the exact model."""
    premium = run[1]["growth_premium"]
    assert premium["exact"] == pytest.approx(0.000598, abs=2e-6)
    assert premium["exact_means_held"] == pytest.approx(-0.00003, abs=5e-6)


def test_exact_model_has_next_to_no_welfare_gain(run):
    welfare = pd.read_csv(run[0] / "welfare.csv").set_index("shift of A and chi")
    assert abs(welfare.loc["E A and E chi held fixed", "gain (%)"]) < 0.01


@pytest.mark.parametrize(
    "phi, published, corrected", [(0.1, 0.68406, 5.4e-6), (0.5, 0.02666, 1.39e-5)]
)
def test_figure_4(phi, published, corrected):
    values = {"sigma_A": 0, "phi_chi": phi}
    found = [growth_premium(solve_economy(values, mode)) for mode in ("as_published", "corrected")]
    assert found == pytest.approx([published, corrected], rel=5e-3)


def test_corrected_market_path_is_the_first_order_of_the_exact_one():
    """With small rates, ln(1 + x) = x costs nothing, and only the omitted term is left."""
    rates = dict(beta=1 - 4e-4, chi=8.65e-4, delta_K=6e-4, delta_H=1.5e-4, Gamma=0.3)
    exact = solve("canton", rates)
    values = {**exact.model.parameters, **rates}
    growth = exact.steady_state["GK"] - 1
    assert balanced_path(values, 0, 0, drift=True)["gY"] == pytest.approx(growth, rel=2e-3)
    assert balanced_path(values, 0, 0)["gY"] < 0.85 * growth


@pytest.mark.parametrize(
    "values, mode, message",
    [
        ({"phi_chi": 0}, "as_published", "divides by phi_chi"),
        ({"phi_chi": 0.01}, "as_published", "no balanced path"),
        ({"chi": 0.02}, "corrected", "no balanced path.*1 - u - l"),
        ({**WITH_LEISURE, "theta": 2}, "corrected", "theta = 1"),
        ({}, "imposed", "with a V2"),
        ({"beta": 2}, "corrected", "impossible"),
    ],
)
def test_impossible_calibrations(values, mode, message):
    with pytest.raises(InputError, match=message):
        solve_economy(values, mode)


def test_the_released_keys_and_files_are_kept(run):
    assert_keeps_keys("replicate canton", run[1])
    assert_keeps_keys("replicate canton, folder", run[0])
