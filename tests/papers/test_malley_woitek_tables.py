"""The parts of the flagship paper that need no fit."""

from collections import Counter

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.regression.linear_model import OLS

from hcest import data
from hcest.errors import InputError
from hcest.models.malley_woitek_data import per_capital, per_trend
from hcest.papers.malley_woitek import at_published_means, data_tables, published, sensitivity
from hcest.papers.malley_woitek.fits import posterior_for
from hcest.papers.malley_woitek.flat_errors import ABOVE_DIAGONAL, BOXES, FlatVecmErrors
from hcest.papers.malley_woitek.geweke import equal_means_p_value, mean_and_error
from hcest.papers.request import Request
from hcest.runs.config import Config

US = data.select_sample(data.bundled_data(), "1964Q1:2008Q4")


def test_table_5s_ratio_and_the_elasticities_reproduce():
    shares = at_published_means.tfp_share_cells()
    assert len(shares) == 24
    assert max(abs(cell.difference) for cell in shares) <= 0.012
    assert [cell.verdict for cell in at_published_means.elasticity_cells()] == ["reproduced"] * 4


def test_the_papers_faults():
    # Dynare's responses at the same point.
    assert at_published_means.impact_of_tfp() == pytest.approx({"u": 0.653, "e": -0.984}, abs=5e-4)
    assert [cell.verdict for cell in at_published_means.impact_cells()] == ["erratum"] * 2
    outside = at_published_means.outside_the_box().frame
    assert list(outside["model"] + " " + outside["parameter"]) == [
        "HC delta_k", "HC delta_h", "RBC beta", "RBC delta_k",
    ]  # fmt: skip


def test_table_2_on_the_bundled_data_and_with_a_gap():
    observed = {"per_capital": per_capital(US), "per_trend": per_trend(US)}
    _, cells = data_tables.table_2(observed)
    taus = Counter(cell.verdict for cell in cells if cell.column == "tau")
    assert taus == {"reproduced": 2, "not comparable": 8}
    observed["per_capital"].iloc[50, 2] = np.nan
    table, _ = data_tables.table_2(observed)
    assert table.frame["tau"].isna().sum() == 2
    assert "gaps in 'hours'" in table.note


def test_numerical_standard_error_and_gewekes_test():
    rng = np.random.default_rng(0)
    runs = signal.lfilter([1], [1, -0.8], rng.normal(size=(100, 4, 3000)))[..., 500:]
    errors = [mean_and_error(list(chains))[1] for chains in runs]
    # Removing the mean costs a taper over 15% of the lags about 15% of the variance.
    assert np.mean(np.square(errors)) == pytest.approx(0.85 * 25 / 10_000, rel=0.1)
    assert np.mean([equal_means_p_value(list(chains)) < 0.05 for chains in runs]) < 0.15
    assert equal_means_p_value(list(runs[0] + np.linspace(0, 2, 2500))) < 0.001


def enrolment_file(tmp_path, years, header="year,enrollment"):
    values = 100 * np.exp(np.random.default_rng(0).normal(0.02, 0.03, len(years)).cumsum())
    path = tmp_path / "college.csv"
    path.write_text("\n".join([header, *(f"{y},{v}" for y, v in zip(years, values, strict=True))]))
    return path, pd.Series(np.log(values), years)


def test_table_4(tmp_path):
    path, enrolment = enrolment_file(tmp_path, range(1955, 2015))
    table, _ = data_tables.table_4(data_tables.read_enrolment(path, US))
    x, y = enrolment.loc[1964:2008], np.log(US["output"].to_numpy().reshape(-1, 4).mean(axis=1))
    t = np.arange(45.0)
    second_differences = np.diff(np.eye(45), 2, axis=0)
    cycle = np.eye(45) - np.linalg.inv(np.eye(45) + 100 * second_differences.T @ second_differences)
    treatments = [
        lambda z: z,
        lambda z: OLS(z, np.vander(t, 2)).fit().resid,
        lambda z: OLS(z, np.vander(t, 3)).fit().resid,
        np.diff,
        lambda z: cycle @ z,
    ]
    expected = [stats.pearsonr(f(x.to_numpy()), f(y))[0] for f in treatments]
    np.testing.assert_allclose(table.frame["recomputed"], expected, atol=1e-9)
    assert "1964 to 2008" in table.note


@pytest.mark.parametrize("years", [range(2005, 2020), [*range(1970, 1985), *range(1986, 2000)]])
def test_too_little_enrolment_is_refused(tmp_path, years):
    with pytest.raises(InputError, match="10 years in a row"):
        data_tables.read_enrolment(enrolment_file(tmp_path, years)[0], US)


def test_the_papers_error_prior_is_flat_and_proper():
    prior = FlatVecmErrors(("y", "c", "u"))

    def free_values(z):
        values = prior.constrain(z, None)[0]
        parts = [values["Sigma"][np.tril_indices(3)], values["Gamma"].ravel(), values["alpha_v"]]
        return jax.numpy.concatenate([*parts, values["beta_v"][1:]])

    # Sigma's volume: 2^3 L_11^3 L_22^2 L_33, integrated over the box of L.
    c = BOXES["L"]
    volume = 8 * (c**4 / 4) * (c**3 / 3) * (c**2 / 2) * (2 * c) ** 3
    volume *= (
        (2 * BOXES["Gamma"]) ** 6
        * (2 * ABOVE_DIAGONAL) ** 3
        * (2 * BOXES["alpha_v"]) ** 3
        * (2 * BOXES["beta_v"]) ** 2
    )
    both = jax.jit(lambda z: (prior.constrain(z, None), jax.jacfwd(free_values)(z)))
    for z in prior.draw(np.random.default_rng(0), 3):
        (values, log_density), jacobian = both(z)
        assert values["beta_v"][0] == 1
        assert log_density - np.linalg.slogdet(jacobian)[1] == pytest.approx(-np.log(volume))


@pytest.mark.parametrize("model", ["hc", "rbc"])
def test_sensitivity_variants_change_what_they_say(model, tmp_path):
    def density(variant):
        config = sensitivity.varied(Config(error_prior={"sd_scale": 0.02}), variant)
        return posterior_for(model, "per_capital", config, Request(tmp_path)).density

    assert density("errors-halved").measurement.scales.sd_scale == 0.01
    assert density("errors-doubled").measurement.scales.lag_scale == 1
    for name, prior in density("wide-box").likelihood.model.priors.items():
        assert prior.support[0] < published.POSTERIORS[model][name][0] < prior.support[1]
    assert density("small-shocks").likelihood.model.priors["sigma_a"].support[0] == 0.001
    for errors in ("var1", "white"):
        assert (
            density(errors).likelihood.measurement.name,
            density(errors).likelihood.presample,
        ) == (
            errors,
            2,
        )
