"""The small cases that concern the reader, through the commands, against their right values."""

import json
import shutil
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest
from scipy.io import savemat
from scipy.stats import norm

from hcest.cli.main import main
from hcest.dynare import read_mod

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


@pytest.fixture
def run(monkeypatch, capsys):
    """The arguments of `hcest` -> its exit code, standard output and standard error."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hcest", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize("case", ["carried_options", "newer_options", "dates"])
def test_log_likelihood(run, case):
    code, out, _ = run("loglik", CASES / f"{case}.mod", "--json")
    assert code == 0
    right = EXPECTED[case]["log_likelihood"]
    assert json.loads(out)["log_likelihood"] == pytest.approx(right, abs=1e-9)


def test_learnt_in(run):
    solved = json.loads(run("solve", CASES / "learnt_in.mod", "--json")[1])
    assert solved["irf"]["e"]["y"][:4] == pytest.approx(EXPECTED["learnt_in"]["irf"])
    assert solved["steady_state"]["y"] == EXPECTED["learnt_in"]["steady_state"]


def test_the_likelihood_at_the_mode_file(run, tmp_path):
    shutil.copy(CASES / "plain.csv", tmp_path)
    path = tmp_path / "model.mod"
    path.write_text(
        (CASES / "newer_options.mod").read_text().replace(".csv'", ".csv', mode_file=m")
    )
    code, _, said = run("loglik", path, "--at-mode-file")
    assert code == 2
    assert "has no saved mode" in said
    savemat(tmp_path / "m.mat", {"xparam1": 0.0})
    (tmp_path / "p.json").write_text('{"stderr_e": 2}')
    out = run("loglik", path, "--at-mode-file", "--params", tmp_path / "p.json", "--json")[1]
    white_noise = norm(0, 2).logpdf(pd.read_csv(CASES / "plain.csv")["y"]).sum()
    assert json.loads(out)["log_likelihood"] == pytest.approx(white_noise, abs=1e-9)


def test_no_message_is_printed_twice(run, monkeypatch, tmp_path):
    path = tmp_path / "model.mod"
    path.write_text((CASES / "learnt_in.mod").read_text() + "varobs y; estimation(dsge_var=1);")
    monkeypatch.setattr(
        "hcest.dynare.read_mod", lambda *given: read_mod(*given) and read_mod(*given)
    )
    code, _, said = run("loglik", path)
    assert (code, said.count("DSGE-VAR"), said.count("skipped")) == (2, 1, 1)
    code, _, said = run("solve", path)
    assert (code, said.count("can be solved, but not estimated")) == (0, 1)
