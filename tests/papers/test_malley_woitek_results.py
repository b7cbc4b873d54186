"""The flagship paper's tables, from stand-ins for fits whose answers are known."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hcest.errors import InputError
from hcest.papers import malley_woitek
from hcest.papers.malley_woitek import as_published, posterior_tables, published, sensitivity
from hcest.papers.request import Request


def stand_in(model, observables="per_capital", bridge=0.0, converged=True, warning=None):
    """Draws around Table 3's means, and Table 5's own shares."""
    rng = np.random.default_rng(0)
    draws = {
        name: (("chain", "draw"), rng.normal(mean, 1e-3 * mean, (2, 500)))
        for name, (mean, *_) in published.POSTERIORS[model].items()
    }
    sources = {"hc": {"eps_a": 0, "eps_b": 3, "structural": 6}, "rbc": {"eps_a": 9}}[model]
    shares = [
        ("observed", variable, source, horizon, *row[start : start + 3])
        for variable, rows in published.VARIANCE_SHARES.items()
        for horizon, row in zip((1, 4, 8, 12, 20, 40, 400), rows, strict=True)
        for source, start in sources.items()
    ]
    columns = ["kind", "variable", "source", "horizon", "q25", "median", "q75"]
    evidence = {"value": [bridge, bridge + 30 * len(model)], "se": [0.1, np.nan]}
    evidence["warning"] = [warning, "It is biased upwards."]
    return SimpleNamespace(
        converged=converged,
        summary={
            "observables": observables,
            "sampler": "nuts",
            "parameters": draws,
            "fixed": {},
            "labels": dict(zip("yciu", "YCIU", strict=True)),
            "pressed_bounds": {},
        },
        _tree=xr.DataTree.from_dict({"posterior": xr.Dataset(draws)}),
        fevd=lambda: pd.DataFrame(shares, columns=columns),
        evidence=lambda: pd.DataFrame(evidence, ["bridge", "harmonic"]),
    )


PAIR = {model: stand_in(model) for model in ("hc", "rbc")}


def test_each_figure_stands_beside_its_own():
    table = posterior_tables.table_3(PAIR)[0].frame
    np.testing.assert_allclose(table["mean"], table["mean (paper)"], rtol=1e-3)
    assert np.median(table["NSE / mean"]) == pytest.approx(1e-3 / np.sqrt(1000), rel=0.2)
    table = posterior_tables.elasticity_table(PAIR).frame
    np.testing.assert_allclose(table["our mean"], table["paper"], atol=1e-3)
    full, medians, cells = posterior_tables.table_5(PAIR)
    for name in ("25%", "median", "75%"):
        assert full.frame[name].equals(full.frame[f"{name} (paper)"])
    assert medians.frame["RBC: A"].iloc[0] == 0.1846
    assert {cell.verdict for cell in cells} == {"not comparable"}


def test_only_the_same_data_give_a_bayes_factor():
    theirs = {"hc": stand_in("hc", bridge=1, converged=False), "rbc": stand_in("rbc", "per_trend")}
    values = {("hc", "per_capital"): 10, ("rbc", "per_capital"): 30}
    values |= {("hc", "per_trend"): 100, ("rbc", "per_trend"): 300}
    steps = as_published.corrections(theirs, {key: stand_in(*key, x) for key, x in values.items()})
    assert steps["hc_less_rbc"].tolist() == [105.45, -29, 1, -290, -20, -200]
    assert steps["bayes_factor"].tolist() == [False] * 4 + [True] * 2
    assert steps["converged"].tolist()[1:] == [False, False, True, True, True]


def test_sensitivity_names_a_reversal_and_a_rough_fit(monkeypatch, tmp_path):
    def fit_all(pair, options, out, resume):
        hc = stand_in("hc", bridge=3 if out.name == "white" else -5, converged=out.name != "var1")
        warning = "Too little overlap." if out.name == "errors-doubled" else None
        return {"hc": hc, "rbc": stand_in("rbc", warning=warning)}

    monkeypatch.setattr(sensitivity, "fit_all", fit_all)
    monkeypatch.setattr("jax.clear_caches", lambda: None)
    baseline = {(model, "per_capital"): stand_in(model, bridge=len(model)) for model in PAIR}
    posteriors = dict.fromkeys(list(sensitivity.VARIANTS)[1:], PAIR)
    rows = sensitivity.fit_variants(baseline, posteriors, {}, Request(tmp_path))
    assert rows["hc_less_rbc"].tolist() == [-1, -5, -5, -5, -5, -5, 3]
    for words in ("from -5.0 to 3.0", "HC wins under: Errors: white noise", "In 1 of them"):
        assert words in sensitivity.verdict(rows)
    assert sensitivity.verdict(rows).endswith("is rough under: Error prior: scales doubled.")


@pytest.mark.parametrize("options", [{"settings": {}}, {"settings": {}, "sampler": "smc"}])
def test_every_variant_is_sampled_as_the_user_chose(options, monkeypatch, tmp_path):
    given = {}

    def fit_all(pair, options, out, resume):
        given[out.name] = options
        return PAIR

    monkeypatch.setattr(sensitivity, "fit_all", fit_all)
    monkeypatch.setattr("jax.clear_caches", lambda: None)
    baseline = {(model, "per_capital"): fit for model, fit in PAIR.items()}
    posteriors = dict.fromkeys(list(sensitivity.VARIANTS)[1:], PAIR)
    sensitivity.fit_variants(baseline, posteriors, options, Request(tmp_path))
    assert given == dict.fromkeys(posteriors, options)


@pytest.mark.parametrize("flag", ["as_published", "sensitivity", "enrolment"])
def test_bad_input_is_refused_before_any_fit(flag, tmp_path):
    config = tmp_path / "white.toml"
    config.write_text('errors = "white"\n')
    value = Path(tmp_path, "absent.csv") if flag == "enrolment" else True
    with pytest.raises(InputError, match="absent.csv" if flag == "enrolment" else "errors"):
        malley_woitek.replicate(Request(tmp_path / "out", config=config, **{flag: value}))
    assert not (tmp_path / "out").exists()
