from pathlib import Path

import pytest

import hcest
from hcest.errors import InputError
from hcest.loading import load_model

EXAMPLE = Path(__file__).parents[2] / "scripts/models/new_keynesian.py"


def test_the_example_has_its_closed_form_and_finds_its_data():
    model = load_model(EXAMPLE)
    p = model.parameters | {"beta": 1 / 1.005}
    # Without smoothing, a policy shock lasts one period, so expectations stay at rest.
    impact = hcest.solve(model, {"rho_i": 0}).irf(1).sel(shock="policy", variable="x").item()
    assert impact == pytest.approx(
        -p["sd_m"] / (p["sigma"] + p["phi_x"] + p["kappa"] * p["phi_pi"])
    )
    assert hcest.build_posterior(model).observed.shape == (160, 3)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("{'x': now.x - math.exp(past.x)}", "line 4: hcest must differentiate this line"),
        ("{'x': now.x - p.rh}", "line 4: Unknown parameter 'rh'. Did you mean 'rho'"),
        ("{'x': now.x - undefined}", "line 4: NameError"),
        ("{'x': now.x == past.x}", "equations must return a dict of names and single numbers"),
        ("[now.x]", "equations must return a dict"),
        ("{'x': now.x +}", "line 4, column"),
    ],
)
def test_a_fault_in_the_file_is_bad_input(tmp_path, body, message):
    path = tmp_path / "mine.py"
    path.write_text(
        f"import math\nimport hcest\ndef equations(past, now, nxt, eps, p):\n    return {body}\n"
        "mine = hcest.Model('mine', ['x'], ['e'], equations, {'rho': 0.5}, lambda p: {'x': 0})\n"
    )
    with pytest.raises(InputError, match=message):
        hcest.solve(path)


def test_a_file_without_a_model(tmp_path):
    (tmp_path / "empty.py").write_text("x = 1\n")
    with pytest.raises(InputError, match="must define `model"):
        load_model(tmp_path / "empty.py")
