"""The built-in models say what their names mean, and priors read as they were declared."""

import math
from dataclasses import asdict

import pytest

from hcest.loading import load_model
from hcest.models import priors
from hcest.models.builtin import BUILT_IN
from hcest.report.priors import prior_columns
from hcest.report.typeset import can_draw


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_model_names_everything(name):
    model = load_model(name)
    assert {*model.variables, *model.shocks, *model.parameters, *model.observables} <= {
        *model.labels
    }
    assert {*model.shocks, *model.priors} <= {*model.tex_names}
    assert all(map(can_draw, model.tex_names.values()))
    assert model.reported


@pytest.mark.parametrize(
    ("family", "mean", "sd", "ends", "bounds"),
    [
        ("normal", -0.4, 0.1, (), None),
        ("beta", 0.7, 0.1, (), None),
        ("beta", 0.0, 0.2, (-0.7, 0.9), (-0.7, 0.9)),
        ("gamma", 1.62, 0.1, (1,), (1, math.inf)),
        ("inv_gamma1", 0.1, 2, (), None),
        ("inv_gamma1", 0.1, math.inf, (), None),
        ("inv_gamma2", 0.1, 2, (), None),
        ("inv_gamma2", 0.1, math.inf, (), None),
        ("weibull", 2, 0.3, (), None),
    ],
)
def test_a_prior_gives_back_its_declaration(family, mean, sd, ends, bounds):
    declared = getattr(priors, family)(mean, sd, *ends).declaration
    assert (declared.mean, declared.sd) == pytest.approx((mean, sd), rel=1e-9, abs=0)
    assert declared.bounds == (bounds and pytest.approx(bounds))


def test_a_truncated_prior_shows_its_bounds_and_keeps_its_record():
    prior = priors.beta(0.5, 0.2).truncated(0.01, 0.99)
    assert prior_columns({"rho": asdict(prior)}).loc["rho"].tolist() == pytest.approx(
        ["beta", 0.5, 0.2, "0.01 to 0.99"]
    )
    assert str(prior) == "beta(a=2.625, b=2.625) on (0.01, 0.99)"
    assert list(asdict(prior)) == ["family", "shapes", "location", "scale", "window"]
