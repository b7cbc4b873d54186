"""The data, the model file and the tables of the Smets-Wouters replication. Nothing is sampled."""

import tomllib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from scipy.io import savemat

from hcest.data import ReadOptions, read_table
from hcest.errors import HcestWarning, InputError
from hcest.models import priors
from hcest.papers import cells
from hcest.papers.request import Request
from hcest.papers.smets_wouters import page, replicate, tables, variants
from hcest.papers.smets_wouters.observed import SERIES, is_published_sample, read_observed
from hcest.papers.smets_wouters.tables import Estimates, published

ROOT = Path(__file__).parents[2]
AUTHORS_MODE = published()["authors_mode"].to_dict()


@pytest.fixture(scope="module")
def authors(shared):
    return read_table(shared / "data" / "smets_wouters.csv")


@pytest.fixture(scope="module")
def observed(shared):
    return read(shared / "data" / "smets_wouters.csv")


def read(path, sample=None, **options):
    return read_observed(path, ReadOptions(**options), sample)


def saved(table, path):
    """As the authors saved their data if the file is a .mat: one undated vector a series."""
    if path.suffix == ".mat":
        savemat(path, {name: table[[name]].to_numpy() for name in table})
    elif path.suffix == ".xlsx":
        table.to_timestamp().to_excel(path)
    else:
        table.to_csv(path)
    return path


@pytest.mark.filterwarnings("error::hcest.errors.HcestWarning")
@pytest.mark.parametrize("name", ["usmodel_data.mat", "ours.xlsx", "rounded.csv"])
def test_every_copy_of_the_data_gives_the_published_sample(authors, tmp_path, name):
    our_names = {theirs: ours for ours, theirs in SERIES["authors_name"].items()}
    table = {
        "ours.xlsx": authors.rename(columns=our_names),
        "rounded.csv": authors.round(4).rename(columns=str.upper).assign(hours=40.5),
    }.get(name, authors)
    found = read(saved(table, tmp_path / name))
    assert is_published_sample(found)
    expected = authors.loc["1965Q1":].rename(columns=our_names)[found.columns]
    pd.testing.assert_frame_equal(found, expected, atol=5e-5)


def test_other_data_are_not_taken_for_the_authors(authors, observed, tmp_path):
    assert not is_published_sample(observed.iloc[4:])
    revised = authors.assign(dw=authors["dw"].mask(authors.index == "1980Q1", 0.0))
    with pytest.warns(HcestWarning, match="taken to start in 1947Q3"):
        assert not is_published_sample(read(saved(revised, tmp_path / "revised.mat")))


def test_a_shorter_undated_file_must_be_dated(authors, tmp_path):
    path = saved(authors.loc["1965Q1":], tmp_path / "cut.mat")
    with pytest.raises(InputError, match=r"160 rows.*--read start="):
        read(path)
    assert is_published_sample(read(path, start="1965Q1"))


def test_bad_requests_are_refused_before_anything_is_written(authors, tmp_path):
    out, config = tmp_path / "out", tmp_path / "config.toml"
    config.write_text("[fixed]\nh = 0.7\n")
    lacking = saved(authors.drop(columns="robs"), tmp_path / "lacking.csv")
    monthly = authors.set_axis(pd.period_range("1990-01", periods=len(authors), freq="M"))
    for request, message in [
        (Request(out), "usmodel_data.mat from their replication files"),
        (Request(out, data=lacking), r"no series robs \(or interest_rate\)"),
        (Request(out, data=saved(monthly, tmp_path / "monthly.csv")), "is monthly"),
        (Request(out, data=lacking, config=config), "may only choose the sampler"),
    ]:
        with pytest.raises(InputError, match=message):
            replicate(request)
    assert not out.exists()


def test_the_authors_code_gives_dynares_densities_at_their_mode(observed):
    """Dynare's figures are at full precision, and the mode here has four decimals."""
    posterior = variants.posterior_of("authors-code", observed, Path("data.csv"))
    assert variants.log_likelihood(posterior, AUTHORS_MODE) == pytest.approx(-817.468, abs=0.01)
    log_prior = variants.log_prior_as_in_dynare(posterior.model, AUTHORS_MODE)
    assert log_prior == pytest.approx(-23.9941, abs=0.01)


def test_without_the_switch_the_file_is_the_papers_model(observed):
    posterior = variants.posterior_of("as-printed", observed, Path("data.csv"))
    assert variants.log_likelihood(posterior, AUTHORS_MODE) == pytest.approx(-822.053623, abs=1e-6)
    family = {"inverse gamma": "inv_gamma1"}
    for name, row in published().iterrows():
        make = getattr(priors, family.get(row["prior"], row["prior"]))
        assert posterior.model.priors[name] == make(row["prior_mean"], row["prior_sd"])


def test_the_wheel_holds_the_model_file_where_it_is_looked_for():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    included = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    in_wheel = ROOT / included[variants.model_path().relative_to(ROOT).as_posix()]
    assert in_wheel == Path(variants.__file__).with_name(variants.model_path().name)


def stand_in():
    """Estimates like Dynare's, with the paper's intervals."""
    paper = published().fillna({"lower": -1.2, "upper": 2.3})
    parameters = paper[["lower", "upper"]].assign(
        mode=paper["dynare_mode"], mean=paper["dynare_mean"], sd=(paper.upper - paper.lower) / 3.3
    )
    log_likelihoods = {name: figure for name, (figure, _) in tables.LOG_LIKELIHOODS.items()}
    return Estimates(parameters, log_likelihoods, -23.994, -841.081, -922.4, -922.0, True, True)


def verdicts(estimates):
    return {(c.table, c.row, c.column): c.verdict for c in tables.cells(estimates)}


def test_a_gap_in_the_mode_is_the_authors_only_if_our_mode_is_higher():
    found = verdicts(stand_in())
    assert found["Table 1A", "l_bar", "mode"] == "erratum"
    assert found["Table 1A", "l_bar", "mean"] == found["Table 1B", "mu_w", "95%"] == "reproduced"
    assert "unexplained" not in found.values()
    lower = verdicts(replace(stand_in(), log_posterior=-850.0))
    assert lower["Table 1A", "l_bar", "mode"] == "unexplained"


def test_a_wrong_mean_is_unexplained():
    estimates = stand_in()
    estimates.parameters.loc["r_pi", "mean"] += 0.1
    missed = [key for key, verdict in verdicts(estimates).items() if verdict == "unexplained"]
    assert missed == [("Table 1A", "r_pi", "mean"), ("Dynare's estimates", "r_pi", "mean")]


def test_other_data_and_unconverged_draws_reproduce_nothing():
    other = tables.cells(replace(stand_in(), is_published_sample=False))
    assert cells.counts(other)["not_comparable"] == len(other)
    rough = verdicts(replace(stand_in(), converged=False))
    assert rough["Table 1A", "h", "mean"] == rough["Table 1A", "h", "5%"] == "not comparable"
    assert rough["Table 1A", "h", "mode"] == "reproduced"


def test_tables_and_figure_show_each_parameter_once():
    estimates = stand_in()
    shown = [tables.side_by_side(estimates, f"Table 1{part}") for part in "AB"]
    assert shown[0].rows[0][1:6] == ["normal (4, 1.5)", "5.48", "5.488", "5.74", "5.717"]
    names = [row[0] for table in shown for row in table.rows]
    assert names == list(AUTHORS_MODE) and len(names) == 36
    assert max(map(len, tables.means(estimates).to_text().splitlines())) <= 80
    panels = page.gap_figure(estimates).axes
    assert [label.get_text() for panel in panels for label in panel.get_yticklabels()] == names
    varphi = panels[0].lines[1].get_xdata()[0]
    assert varphi == pytest.approx((5.74 - 5.717) / estimates.parameters["sd"]["varphi"])
