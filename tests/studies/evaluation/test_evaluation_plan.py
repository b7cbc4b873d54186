"""What each origin knows. Nothing here is sampled."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hcest
from hcest.errors import HcestWarning, InputError
from hcest.runs.config import Config, parse_config
from hcest.studies.evaluation.plan import Request, plan_evaluation

CASES = Path(__file__).parents[2] / "cases"
DATA = pd.read_csv(CASES / "high.csv", index_col=0)
PREFILTER, PLAIN = CASES / "prefilter.mod", CASES / "outliers.mod"


def recipe(formula):
    return parse_config({"data": {"series": {"y": formula}}}, Path("config.toml"))


def vintages(model, data=DATA, config=None, **more):
    request = Request([model], "2008Q1", "2008Q2", 2, config or Config(), data, **more)
    return plan_evaluation(request).forecasters[0].vintages


@pytest.mark.parametrize(
    ("model", "formula"),
    [(PREFILTER, "y"), (PLAIN, "demean(y)"), (PLAIN, "detrend(y, 2)"), ("bvar", "y - mean(y)")],
)
def test_later_data_change_nothing_that_an_origin_knows(model, formula):
    changed = DATA.copy()
    changed.loc["2008Q2":] += 5
    for a, b in zip(*(vintages(model, x, recipe(formula)) for x in (DATA, changed)), strict=True):
        pd.testing.assert_frame_equal(a.sample.observed, b.sample.observed, check_exact=True)
        assert a.sample.to_dict() == b.sample.to_dict()


def test_outcomes_lose_the_trend_that_was_known_at_the_origin():
    y, time = DATA["y"].to_numpy(), np.arange(74)
    first = vintages(PLAIN, config=recipe("detrend(y)"))[0]
    trend = np.polyval(np.polyfit(time[:72], y[:72], 1), time)
    assert first.label == "2007Q4"
    assert first.actual[:, 0] == pytest.approx(y[72:74] - trend[72:], abs=1e-8)


def test_a_posterior_in_memory_is_demeaned_again_at_each_origin():
    first = vintages(hcest.build_posterior(PREFILTER, DATA), None)[0]
    assert first.sample.means["y"] == pytest.approx(DATA["y"][:72].mean())
    assert first.actual[:, 0] == pytest.approx(DATA["y"][72:74].to_numpy())


@pytest.mark.parametrize(
    ("formula", "message"), [("hp(y)", "changes when later data"), ("lead(y)", "from the future")]
)
def test_series_that_hold_the_future_are_refused(formula, message):
    with pytest.raises(InputError, match=message):
        vintages(PLAIN, config=recipe(formula))


def test_stored_series_that_hold_the_future_are_refused():
    posterior = hcest.build_posterior(PLAIN, DATA, recipe={"series": {"y": "detrend(y)"}})
    with pytest.raises(InputError, match="from the whole sample"):
        vintages(posterior, None)


def test_excluded_periods_are_neither_known_nor_scored():
    first, second = vintages(PREFILTER, config=Config({"exclude": ["2008Q1"]}))
    assert np.isnan(first.actual[0, 0]) and np.isfinite(first.actual[1, 0])
    assert second.sample.means == pytest.approx(first.sample.means)


def test_dynares_nobs_gives_the_origins(tmp_path):
    text = PREFILTER.read_text().replace("prefilter=1", "first_obs=5, nobs=[60:62]")
    (tmp_path / "recursive.mod").write_text(text)
    with pytest.warns(HcestWarning, match="recursive estimation"):
        plan = plan_evaluation(Request([tmp_path / "recursive.mod", "bvar"], data=DATA))
    assert list(map(str, plan.origins)) == ["2005Q4", "2006Q1", "2006Q2"]
    assert [each.name for each in plan.forecasters] == ["recursive", "bvar"]
    last = plan.forecasters[1].vintages[-1]
    assert last.length == 62 and last.actual[:, 0] == pytest.approx(DATA["y"][66:74].to_numpy())


def test_a_posterior_can_take_a_longer_sample():
    posterior = hcest.build_posterior(PREFILTER, sample=":2007Q4")
    with pytest.raises(InputError, match="choose a --sample"):
        vintages(posterior, None)
    assert vintages(posterior, None, sample=":2009Q4")[1].label == "2008Q1"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": None}, "as in --from 2005Q1"),
        ({"start": "2030Q1"}, "must lie inside the sample"),
        ({"start": "1990Q3", "end": "1990Q4"}, "at least 4 are needed"),
        ({"start": "soon"}, "not a period"),
        ({"end": "2001Q1"}, "No period is left"),
        ({"horizon": 0}, "reaches 1 to"),
        ({"lags": 2}, "are for bvar"),
        ({"refit_every": 0}, "refit_every must be"),
        ({"models": []}, "at least one model"),
    ],
)
def test_bad_requests_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        plan_evaluation(Request(**{"models": [PREFILTER], "start": "2008Q1"} | changes))
