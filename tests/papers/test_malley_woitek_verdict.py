"""The flagship's sentences, on made-up numbers."""

from types import SimpleNamespace

import pandas as pd
import pytest

from hcest.errors import InputError
from hcest.papers.cells import Cell
from hcest.papers.malley_woitek import verdict
from hcest.papers.malley_woitek.at_published_means import impact_finding, reproduction_finding
from hcest.papers.malley_woitek.fits import OBSERVABLES, all_posteriors
from hcest.papers.request import Request
from hcest.runs.config import Config

NEITHER, HARM = "neither model's shocks help", ", by doing less harm"


def comparisons(first, second=None, se=0.1, doubt=None):
    """From the log marginal likelihoods of HC, RBC and the baseline on each set of observables."""
    return {
        name: SimpleNamespace(
            table=pd.DataFrame({"log_marginal_likelihood": values, "se": se}, verdict.NAMES),
            doubt=doubt,
        )
        for name, values in zip(OBSERVABLES, (first, second or first), strict=True)
    }


@pytest.mark.parametrize(
    ("values", "shocks", "models", "paper"),
    [
        ((0, 20, 33), NEITHER, "RBC fits better than HC" + HARM, "other"),
        ((20, 0, 33), NEITHER, "HC fits better than RBC" + HARM, "also"),
        ((30, 20, 0), "both models' shocks help", "HC fits better than RBC", "also"),
        ((0, 20, 10), "only RBC's shocks help", "RBC fits better than HC", "other"),
        ((20, 0, 10), "only HC's shocks help", "HC fits better than RBC", "also"),
        ((0, 20, 20.5), "neither model's shocks clearly help", "RBC fits better than HC", "other"),
        (
            (20.5, 20, 0),
            "both models' shocks help",
            "HC and RBC fit about equally well",
            "paper ranks HC",
        ),
    ],
)
def test_the_answer_follows_the_ranking(values, shocks, models, paper):
    text = verdict.answer(comparisons(values))
    assert text.startswith(f"On both sets of observables, {shocks}:")
    assert text.endswith(f". {models}.")
    assert paper in verdict.beside_the_paper(comparisons(values))


def test_the_answer_tells_of_data_that_disagree_of_noise_and_of_doubt():
    text = verdict.answer(comparisons((0, 20, 33), (30, 20, 0)))
    for words in ("On per_capital, neither", "On per_trend, both", "On per_trend, HC fits better"):
        assert words in text
    assert "about equally well" in verdict.answer(comparisons((0, 3, 33), se=2))
    rough = verdict.answer(comparisons((0, 20, 33), doubt="a fit has not converged"))
    assert rough.startswith("All that follows is rough, since a fit has not converged. On both")


def test_the_table_has_each_difference_with_its_sign():
    row = verdict.evidence_table(comparisons((1, 20, 33))).frame.iloc[0].to_dict()
    assert row == {
        "data": "per_capital", "Baseline": 33, "RBC": 20, "HC": 1,
        "RBC less baseline": -13, "HC less baseline": -32, "HC less RBC": -19,
    }  # fmt: skip


def test_the_variance_explained_is_the_shocks_share_in_the_observed_series():
    def fit(share):
        rows = [
            (kind, source, name, horizon, share * size / horizon if wanted else 0.99)
            for kind, source, wanted in (("observed", "structural", 1), ("observed", "errors", 0))
            for name, size in (("output", 1), ("hours", 0.5), ("i", 0.01))
            for horizon in (1, 4, 40)
        ]
        table = pd.DataFrame(rows, columns=["kind", "source", "variable", "horizon", "median"])
        return SimpleNamespace(
            fevd=lambda: table, summary={"data": {"series": ["output", "hours"]}}
        )

    shares = verdict.variance_explained({("hc", "a"): fit(0.8), ("rbc", "a"): fit(0.44)})
    text = verdict.variance_sentence(shares)
    for words in ("HC's shocks explain 40% to 80%", "RBC's 22% to 44%", "1% to 2% and RBC's 1%."):
        assert words in text
    assert verdict.variance_table(shares).rows[0] == ["HC", "a", "1", "80%", "40%"]


def test_the_model_is_called_the_papers_only_if_its_cells_agree():
    def cells(*gaps):
        return [Cell("", "", "", 0.5, 0.5 + gap, 0.012) for gap in gaps]

    close, far = (reproduction_finding(cells(0, gap), cells(gap)) for gap in (0.01, -0.3))
    assert "2 of the 2" in close and "behaves as the paper's" in close and "1 follow" in close
    assert "1 of the 2" in far and "may not be the paper's" in far and "0 follow" in far
    for found, words in (("down", "does the same"), ("up", "moves hours the other way")):
        assert words in impact_finding([Cell("", "hours", "", "down", found)])


def test_each_set_of_observables_has_a_baseline_with_the_users_settings(tmp_path):
    found = all_posteriors(Config(fixed={"n": 1.002}), Request(tmp_path))
    assert list(found) == [f"{m}-{o}" for m in ("hc", "rbc", "rbc-no-shocks") for o in OBSERVABLES]
    assert found["rbc-no-shocks-per_trend"].model.parameters["n"] == 1.002
    with pytest.raises(InputError, match="remove no_shocks"):
        all_posteriors(Config({"no_shocks": True}), Request(tmp_path))
