"""When a comparison is reliable, on a stored fit whose estimates are replaced."""

from dataclasses import replace

import pytest

import hcest
from tests.release.recorded import FOLDER


@pytest.fixture(scope="module")
def fit_with():
    stored = hcest.load(FOLDER / "0.1.0" / "runs" / "nuts")

    def make(warning=None, changes=None, **values):
        found = {name: {"value": x, "se": 0.1, "warning": None} for name, x in values.items()}
        found["bridge"]["warning"] = warning
        summary = {"converged": True, "warnings": [], "log_marginal_likelihood": found}
        return replace(stored, summary=stored.summary | summary | (changes or {}))

    return make


@pytest.mark.parametrize("others", [{"bridge": 150}, {"bridge": 150, "smc": 150}])
def test_fits_of_one_posterior_check_each_other(others, fit_with):
    one = fit_with(bridge=100)
    elsewhere = {"source": one.summary["source"] | {"config": "other.toml"}}
    comparison = hcest.compare(one, fit_with(changes=elsewhere, **others), names=["a", "b"])
    (warning,) = comparison.warnings
    assert "bridge for a gives 100.00 (s.e. 0.10) but bridge for b 150.00" in warning
    assert not comparison.reliable
    assert comparison.verdict().startswith("Rough only, since two fits of one posterior disagree")


def test_agreeing_fits_and_different_posteriors_are_reliable(fit_with):
    one = fit_with(bridge=100)
    edited = {
        name: row | {"model_change_sd": 9.0} for name, row in one.summary["check"]["series"].items()
    }
    for other in (
        fit_with(bridge=100.2, smc=99.9, harmonic=150),
        fit_with(bridge=150, changes={"fixed": {"rho": 0.1}}),
        fit_with(bridge=150, changes={"check": {"series": edited}}),
    ):
        comparison = hcest.compare(one, other)
        assert comparison.reliable and not comparison.warnings


def test_a_doubtful_estimate_makes_the_comparison_unreliable(fit_with):
    sound = fit_with(bridge=90, changes={"model": "other"})
    for doubtful, words in (
        (fit_with("The overlap is too small.", bridge=100), "mean comes with a warning"),
        (fit_with(bridge=100, smc=150), "mean disagree"),
    ):
        comparison = hcest.compare(doubtful, sound)
        assert not comparison.reliable
        assert words in comparison.verdict()
