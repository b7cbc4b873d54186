"""`hcest report`, `analyse` and `identify` on a small model, and the page in a browser."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from typer.testing import CliRunner

import hcest
from hcest.cli.main import app
from hcest.loading import load_model
from hcest.report.analyses import ANALYSES
from hcest.report.fit_page import fit_page
from tests.report.browser import assert_sound, chromium

TITLE = "</title><script>alert(1)</script> & $x^$"
MODEL = """
from hcest import Model, Observables, priors

model = Model(
    name="ar",
    variables=["x"],
    shocks=["eps"],
    equations=lambda past, now, nxt, eps, p: {"x": now.x - p.rho * past.x - p.sigma * eps.eps},
    parameters=dict(rho=0.5, sigma=1.0, idle=0.5),
    steady_state=lambda p: {"x": 0.0},
    priors=dict(
        rho=priors.uniform(0, 0.99), sigma=priors.uniform(0.1, 3), idle=priors.uniform(0, 1)
    ),
    observables={"x": Observables(lambda past, now, p: {"x": now.x})},
    labels={"x": "<b>US$ 1^{$</b>", "rho": "In US$ & <i>"},
    tex_names={"rho": r"\\bar\\rho_x", "sigma": r"\\unknown{<i>}", "eps": r"\\varepsilon"},
)
"""


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the model, undated data with a gap, and two fits."""
    folder = tmp_path_factory.mktemp("pages")
    (folder / "my model.py").write_text(MODEL)
    x = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=80))
    x[30] = np.nan
    pd.DataFrame({"x": x, "other": 1.5}).to_csv(folder / "data.csv", index=False)
    posterior = hcest.build_posterior(folder / "my model.py", folder / "data.csv")
    for seed, name in enumerate("ab"):
        hcest.estimate(posterior, chains=2, draws=60, seed=seed, progress=False).save(folder / name)
    return folder


@pytest.fixture(scope="module")
def model(folder):
    """The --model flag. The file is read once, so that the model is compiled once."""
    loaded = load_model(folder / "my model.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hcest.runs.record.load_model", lambda *_: loaded)
        yield ["--model", folder / "my model.py"]


def test_pages_in_a_browser(folder, model, tmp_path):
    one, two = folder / "a" / "report.html", tmp_path / "both.html"
    assert run("report", folder / "a", "--title", TITLE, *model).strip() == str(one)
    run("report", folder / "a", folder / "b", "--out", two, *model)
    with chromium(tmp_path / "profile") as tab:
        assert_sound(tab, one, figures=11)
        assert tab.value("[document.title, document.querySelector('h1').innerText]") == [TITLE] * 2
        opening = tab.value("document.querySelector('.answer').innerText")
        assert "NOT converged" in opening
        assert "idle is not identified" in opening
        command = shlex.split(tab.value("document.querySelector('code').innerText"))
        assert command[:3] == ["hcest", "estimate", str(folder / "my model.py")]
        cells = "[...document.querySelector('#section-1 tbody').rows].map(r => r.innerText)"
        rho, sigma, _ = (row.split("\t") for row in tab.value(cells))
        assert rho[:7] == ["rho", "", "In US$ & <i>", "uniform", "0.495", "0.286", "0 to 0.99"]
        assert sigma[:2] == ["sigma", r"\unknown{<i>}"]
        assert tab.value("document.querySelector('td svg').getBoundingClientRect().width") > 5
        assert "--start 1965Q1" in tab.value("document.body.innerText")
        assert_sound(tab, two, figures=6)
        assert "Rough only" in tab.value("document.querySelector('.answer').innerText")
    assert one.stat().st_size < 5e6


def test_without_its_model_a_page_shows_what_was_stored(folder):
    page = fit_page(hcest.load(folder / "a"))
    assert "--model" in page.warnings[-1]
    assert "Impulse responses" in [section.title for section in page.sections]


def test_a_report_replaces_only_a_report(folder):
    with pytest.raises(hcest.InputError, match="is not a report"):
        run("report", folder / "a", "--out", folder / "data.csv")
    with pytest.raises(hcest.InputError, match="is a folder"):
        run("report", folder / "a", "--out", folder)


def test_analyse_writes_tables_and_figures_once(folder, model, tmp_path):
    arguments = ["analyse", folder / "a", "forecast", "moments", "--out", tmp_path, *model]
    run(*arguments, "--horizon", 3)
    files = {path.name for path in tmp_path.iterdir()}
    assert files == {"forecast.csv", "forecast.png", "forecast.pdf", "moments.csv"}
    assert pd.read_csv(tmp_path / "forecast.csv")["period"].unique().tolist() == [81, 82, 83]
    with pytest.raises(hcest.InputError, match="--overwrite"):
        run(*arguments)


def test_bands_of_one_name_mean_one_thing(folder):
    fit = hcest.load(folder / "a")
    draws = fit.idata["posterior"]
    response = (draws["sigma"] * draws["rho"] ** 8).values.ravel()
    found = fit.irf().set_index("horizon").loc[8]
    assert [found["lower"], found["upper"]] == pytest.approx(np.quantile(response, [0.05, 0.95]))
    impact, sigma = fit.irf(1).iloc[0], fit.parameters().loc["sigma"]
    for name in ("hpd90_lower", "hpd90_upper"):
        assert impact[name] == pytest.approx(sigma[name])


def test_an_undated_fit_can_be_dated(folder, model):
    arguments = ["analyse", folder / "a", "forecast", "--csv", "--horizon", 2, *model]
    numbered, dated = (
        pd.read_csv(io.StringIO(run(*arguments, *flags))) for flags in ([], ["--start", "1965Q1"])
    )
    assert dated["period"].unique().tolist() == ["1985Q1", "1985Q2"]
    assert dated.drop(columns="period").equals(numbered.drop(columns="period"))


def test_stored_responses_are_drawn_without_the_model(folder, tmp_path):
    run("analyse", folder / "a", "irf", "--variable", "x", "--out", tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"irf.csv", "irf.png", "irf.pdf"}
    with pytest.raises(hcest.InputError, match="--model"):
        run("analyse", folder / "a", "fevd", "smooth", "--out", tmp_path)
    assert not (tmp_path / "fevd.csv").exists()


def test_estimate_refuses_an_unknown_variable_before_it_samples(folder, tmp_path):
    data = ["--data", folder / "data.csv", "--out", tmp_path / "run"]
    with pytest.raises(hcest.InputError, match="Unknown variable 'z'"):
        run("estimate", folder / "my model.py", *data, "--variable", "z")
    assert not (tmp_path / "run").exists()


def test_a_printed_comparison_fits_80_columns(folder):
    comparison = hcest.compare(folder / "a", folder / "b", names=["long/path " * 12, "b"])
    text = str(comparison)
    assert max(map(len, text.splitlines())) <= 80
    assert all(f" {x:.2f} " in text for x in comparison.table["log_marginal_likelihood"])


def test_analyse_prints_a_table_that_returns_the_data(folder, model):
    table = pd.read_csv(io.StringIO(run("analyse", folder / "a", "smooth", "--csv", *model)))
    fitted, data = table[table["kind"] == "fitted"], pd.read_csv(folder / "data.csv")["x"]
    np.testing.assert_allclose(fitted["mean"][data.notna().to_numpy()], data.dropna(), atol=1e-8)
    assert np.flatnonzero(fitted["upper"] - fitted["lower"] > 1e-6).tolist() == [30]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["smoth"], "Did you mean 'smooth'"),
        (["--csv"], "name one analysis"),
        (["--draws", 1], "from 2 to"),
        (["--horizon", 0], "1 to 400"),
        (["--variable", "z"], "Unknown variable 'z'"),
        (["--start", "soon"], "'soon' is not a period"),
    ],
)
def test_analyse_refuses(folder, model, arguments, message):
    with pytest.raises(hcest.InputError, match=message):
        run("analyse", folder / "b", *arguments, *model)
    assert not (folder / "b" / "analysis").exists()


def test_help_names_every_analysis():
    text = "".join(run("analyse", "--help").split())
    assert all(name in text for name in ANALYSES)


def test_identify_needs_no_fit(folder):
    found = json.loads(
        run("identify", folder / "my model.py", "--data", folder / "data.csv", "--json")
    )
    assert found["flat"] == [{"idle": 1}]
    assert found["parameters"]["idle"]["sd_ratio"] == pytest.approx(1)
    assert found["parameters"]["sigma"]["sd_ratio"] < 0.3
