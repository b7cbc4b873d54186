"""The rule for outliers, on forecast errors whose variance was estimated with the outliers in."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from hcest.analysis.outliers import Outlier, is_suspicious, outlier_sizes, outlier_warning
from hcest.errors import HcestWarning
from hcest.statespace.kalman import Filtered
from tests.runs import conjugate
from tests.runs.test_estimate import short_fit


def found(errors):
    """The outliers' sizes, and whether the log-likelihood by period gives cause to look."""
    F, seen = errors.T @ errors / len(errors), np.ones(errors.shape, bool)
    fields = dict.fromkeys(Filtered._fields) | {"errors": errors[None], "is_forecast": seen[None]}
    filtered = Filtered(**fields | {"error_covariance": np.tile(F, (1, len(errors), 1, 1))})
    terms = multivariate_normal(cov=F).logpdf(errors)
    return outlier_sizes(filtered, len(errors)), is_suspicious(terms, seen)


@pytest.mark.parametrize(("periods", "series"), [(20, 1), (80, 1), (180, 3)])
def test_normal_errors_are_never_outliers(periods, series):
    rng = np.random.default_rng(0)
    sizes, looked = zip(
        *(found(rng.normal(size=(periods, series))) for _ in range(50)), strict=True
    )
    assert not np.any(sizes)
    assert periods < 80 or np.mean(looked) < 0.2


@pytest.mark.parametrize(("periods", "count"), [(40, 1), (40, 4), (80, 3), (240, 15)])
def test_outliers_cannot_mask_each_other(periods, count):
    rng = np.random.default_rng(1)
    for _ in range(20):
        errors = rng.normal(size=(periods, 2))
        errors[10 : 10 + count, 1] = 12 * (-1) ** np.arange(count)
        sizes, looked = found(errors)
        assert looked and np.array_equal(np.sign(sizes), np.sign(errors) * (abs(errors) == 12))


def test_a_broken_relation_is_found_although_each_series_looks_ordinary():
    errors = np.random.default_rng(2).normal(size=(100, 2)) @ [[1, 1], [0, 0.05]]
    errors[50] = 1, -1
    sizes, looked = found(errors)
    assert looked and list(np.flatnonzero(sizes.any(axis=1))) == [50]


def test_the_warning_gives_the_flags_to_copy():
    outliers = [Outlier(period, "y", -9.2) for period in ("2008Q4", "2020Q2", "2020Q3")]
    text = outlier_warning(outliers, pd.period_range("2000Q1", "2022Q4", freq="Q"))
    assert "2008Q4 (y -9)" in text and "(--exclude 2008Q4 --exclude 2020Q2:2020Q3)" in text


def test_a_fit_names_the_period_and_the_series():
    data = conjugate.DATA.copy()
    data.loc["1995Q2", "second"] -= 12
    with pytest.warns(HcestWarning, match=r"improbable: 1995Q2 \(second -\d+\)"):
        summary = short_fit(of=conjugate.posterior(data=data)).summary
    assert (summary["outliers"][0]["period"], summary["outliers"][0]["series"]) == (
        "1995Q2",
        "second",
    )
    assert any("--exclude 1995Q2" in warning for warning in summary["warnings"])
