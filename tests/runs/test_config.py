from pathlib import Path

import pytest

from hcest.errors import HcestWarning, InputError
from hcest.models import priors
from hcest.runs.config import read_config

SAMPLE = Path(__file__).parent / "samples" / "config_format_1.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_of_format_1_reaches_the_posterior_however_it_is_saved(encoding, tmp_path):
    path = tmp_path / "config.toml"
    path.write_bytes(SAMPLE.read_text().replace("\n", "\r\n").encode(encoding))
    config = read_config(path).overridden(seed=8, draws=None)
    posterior = config.posterior("rbc")
    likelihood = posterior.density.likelihood
    assert (posterior.observables, likelihood.measurement.name, likelihood.presample) == (
        "per_trend",
        "var1",
        2,
    )
    assert len(posterior.observed) == 120
    assert posterior.source["recipe"]["sample"] == "1970Q1:1999Q4"
    assert posterior.model.priors["alpha"] == priors.uniform(0.2, 0.5)
    assert posterior.model.priors["sigma"] == priors.normal(2, 0.5).truncated(1)
    assert posterior.model.parameters["n"] == 1.002 and "n" not in posterior.model.priors
    assert posterior.density.measurement.scales.sd_scale == 0.02
    assert config.run_options() == dict(
        sampler="nuts", chains=2, draws=500, seed=8, settings={"warmup": 400}
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("darws = 5", "Did you mean 'draws'"),
        ('draws = "5"', "whole number"),
        ("[prior]", "Did you mean 'priors'"),
        ("[nuts]\nwarm_up = 100", "Did you mean 'warmup'"),
        ("[priors]\nalpha = 0.3", r"\[lower, upper\]"),
        ("[priors]\nalpha = [0,2, 0,5]", r"\[lower, upper\]"),
        ('[priors]\nalpha = {family = "Beta", mean = 0.3, sd = 0.1}', "Did you mean 'beta'"),
        ('[priors]\nalpha = {family = "beta", mean = 0.3}', "needs 'sd'"),
        ('[priors]\nrho_a = {family = "beta", mean = 0.9, sd = 0.35}', r"rho_a: .* below 0\.3,"),
        ("seed = ", "not valid TOML.*line 1|end of document"),
        ("format_version = 2", "Upgrade hcest"),
        ("a = " + "[" * 5000, "nested too deeply|not valid TOML"),
    ],
)
def test_mistakes_are_named(text, words, tmp_path):
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_config(tmp_path / "config.toml")


def test_a_prior_with_a_pole_is_accepted_with_a_warning(tmp_path):
    (tmp_path / "c.toml").write_text('[priors]\nrho_a = {family = "beta", mean = 0.9, sd = 0.2}')
    with pytest.warns(HcestWarning, match="rho_a: .* infinite density at 1"):
        read_config(tmp_path / "c.toml")
