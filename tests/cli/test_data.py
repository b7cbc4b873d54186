import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from hcest.cli.data import app
from hcest.data import read_table
from hcest.data.options import READ_KEYS
from hcest.errors import InputError
from tests.data.services import running


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def hcest(*arguments, **environment):
    command = [sys.executable, "-m", "hcest", "data", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, env=os.environ | environment, check=False)


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "my data.csv"
    path.write_text("Datum;=1+1;Größe\n1964 Q1;1,5;.\n1964 Q3;2;3\n1964;9;9\n", encoding="utf-8")
    return path


def test_csv_is_alone_on_standard_output_in_any_locale(file):
    result = hcest("show", file, "--csv", PYTHONIOENCODING="ascii")
    assert result.stdout.decode() == "period,'=1+1,Größe\n1964Q1,1.5,\n1964Q3,2.0,3.0\n"
    assert result.stderr.startswith(b"Warning: ") and result.returncode == 0


def test_bad_input_is_one_message_and_exit_code_2(file):
    result = hcest("show", file, "--read", "decimal=point")
    assert (result.returncode, result.stdout) == (2, b"")
    assert b"'1,5' in row 2, column 2" in result.stderr and result.stderr.count(b"\n") == 1


def test_overview_counts_the_gaps_of_each_series(file):
    lines = run("show", file, "--read", "frequency=quarterly").splitlines()
    assert lines[0].endswith("2 series, 3 quarterly periods, 1964Q1 to 1964Q3")
    assert lines[3].split() == ["=1+1", "1964Q1", "1964Q3", "1", "1.5", "2", "1.75", "1.5", "2"]
    assert lines[4].split()[:4] == ["Größe", "1964Q3", "1964Q3", "2"]


def test_the_bundled_data_and_a_sample():
    assert "6 series, 180 quarterly periods" in run("show", "--sample", ":2008")


def test_a_config_shows_what_it_makes(file):
    config = file.with_name("run.toml")
    table = '[data]\nfile = "my data.csv"\nfrequency = "annual"\n[data.series]\ny = "Größe / 2"\n'
    config.write_text(table, encoding="utf-16")
    assert run("show", "--config", config, "--csv") == "period,y\n1964,4.5\n"


def test_help_lists_every_reading_option():
    assert ", ".join(READ_KEYS) in " ".join(run("show", "--help").split())


def test_fetch_saves_a_file_and_overwrites_none(tmp_path, monkeypatch):
    out = tmp_path / "us.csv"
    with running(monkeypatch) as server:
        urls = ["--fred-url", f"{server.url}/fred/mirror", "--bea-url", f"{server.url}/mirror"]
        arguments = ["fetch", "--out", out, "--cache", tmp_path / "cache", *urls]
        assert "capital in 1970 dollars" in run(*arguments)
        assert read_table(out).shape == (50, 6)
        assert all("mirror" in path for path, _ in server.requests)
        out.write_text("mine")
        with pytest.raises(InputError, match="--force"):
            run(*arguments)
        assert out.read_text() == "mine"
        run(*arguments, "--force")
        assert len(read_table(out)) == 50


def test_fetch_shows_the_notices_that_the_services_ask_for(tmp_path, monkeypatch):
    with running(monkeypatch):
        monkeypatch.delenv("FRED_API_KEY")
        shown = CliRunner().invoke(app, ["fetch", "--cache", str(tmp_path)]).stderr
    assert "not endorsed or certified by the Federal Reserve Bank of St. Louis." in shown
    assert "terms_of_use.html" in shown and "not endorsed or certified by BEA." in shown


def test_overview_keeps_long_names_apart(tmp_path):
    name = "Real personal consumption expenditures: {} goods in billions of chained 2017 dollars"
    path = tmp_path / "long.csv"
    path.write_text(
        f"year,{name.format('durable')},{name.format('nondurable')}\n1964,1,2\n1965,3,4\n"
    )
    durable, nondurable = run("show", path).splitlines()[3:]
    assert "...durable goods" in durable and "...nondurable goods" in nondurable
