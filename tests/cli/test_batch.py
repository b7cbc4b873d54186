"""One small study is run in this process; the other tests continue it, or repeat it on workers."""

import io
import json
import shutil
import subprocess
import sys
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path

import h5py
import jax
import numpy as np
import pandas as pd
import pytest
from distributed import Client, Security

import hcest
from hcest.cli.main import main
from hcest.runs.checkpoint import locked
from hcest.studies.grid import run as batch
from hcest.studies.grid.fit import FILES, run_fit
from tests.release.recorded import assert_keeps_keys
from tests.studies.tiny import Y, log_evidence, write_study

MODELS = 'models = ["tiny.py", "own.mod"]\n'
GRID = MODELS + 'samples = ["1990Q1:1994Q4", "1992Q1:1996Q4"]\n'
TINY, OWN = "tiny_1990Q1-1994Q4_seed0", "own_1990Q1-1994Q4_seed0"
SAMPLES = Path(__file__).parents[1] / "studies" / "samples"


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
        patch.setattr(sys, "argv", ["hcest", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
    sys.modules.pop("tiny_law", None)  # as in a new process
    return stop.value.code, out.getvalue(), err.getvalue()


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    """The study's folder, what the command printed, and how much each fit had to compile."""
    root, compiled = tmp_path_factory.mktemp("serial"), []

    def count(event, _, **__):
        compiled[-1] += event.endswith("backend_compile_duration")

    def counted_fit(job):
        compiled.append(0)
        jax.monitoring.register_event_duration_secs_listener(count)
        try:
            return run_fit(job)
        finally:
            jax.monitoring.unregister_event_duration_listener(count)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "run_fit", counted_fit)
        patch.setattr("hcest.report.style.DOTS_PER_INCH", 30)
        study = write_study(root, GRID)
        code, out, _ = run("batch", study, "--workers", 0, "--out", root / "out", "--json")
    assert code == 0
    return root / "out", json.loads(out), compiled


@pytest.fixture
def again(serial, tmp_path):
    """Runs a study, from files that have moved, into a copy of the finished folder."""
    shutil.copytree(serial[0], tmp_path / "out")
    shutil.copy(SAMPLES / "study_format_1.json", tmp_path / "out" / "study.json")
    write_study(tmp_path, GRID)
    return lambda *more: run(
        "batch", tmp_path / "study.toml", "--workers", 0, "--out", tmp_path / "out", *more
    )


def files_of(folder, name):
    return {file: (folder / name / file).read_bytes() for file in FILES}


def test_the_table_has_the_closed_forms_evidence_and_bayes_factors(serial):
    folder, printed, _ = serial
    assert printed == json.loads((folder / "study.json").read_text())
    first_format = json.loads((SAMPLES / "study_format_1.json").read_text())
    assert set(first_format["fits"][0]) <= set(printed["fits"][0])
    assert_keeps_keys("batch", printed)
    assert_keeps_keys("batch, study.csv", folder / "study.csv")
    table = pd.read_csv(folder / "study.csv", index_col="fit")
    assert list(table.index) == [row["fit"] for row in printed["fits"]] and len(table) == 4
    for _, row in table.iterrows():
        exact = {m: log_evidence(row["sample"], rho) for m, rho in (("tiny", 0.5), ("own", 0.8))}
        assert row["log_marginal_likelihood"] == pytest.approx(exact[row["model"]], abs=0.03)
        if row["model"] == "own":
            assert row["log_bayes_factor"] == pytest.approx(exact["own"] - exact["tiny"], abs=0.04)
    assert "4 fits: 4 converged" in (folder / "study.html").read_text()
    assert (folder / "bayes_factors.png").stat().st_size > 0


def test_each_fit_is_an_ordinary_run_folder(serial):
    folder, printed, _ = serial
    row = next(row for row in printed["fits"] if row["fit"] == OWN)
    gaps = hcest.compare(folder / OWN, folder / TINY).table["log_bayes_factor"]
    assert row["log_bayes_factor"] == pytest.approx(gaps["own"] - gaps["tiny"], abs=1e-12)
    assert hcest.load(folder / OWN).posterior.model.parameters["rho"] == 0.8


def test_a_second_fit_of_a_kind_compiles_nothing(serial):
    assert [count > 0 for count in serial[2]] == [True, False, True, False]


def test_running_again_does_only_what_is_missing_and_a_failure_stops_nothing(
    again, serial, tmp_path, monkeypatch
):
    out, asked = tmp_path / "out", []

    def stored_fit(job):
        asked.append(job.definition["model"])
        if len(asked) == 1:
            raise MemoryError("too much")
        name = TINY if asked[-1] == "tiny" else OWN
        return files_of(serial[0], name) | {"../escaped": b""}

    monkeypatch.setattr(batch, "run_fit", stored_fit)
    shutil.rmtree(out / TINY)
    (out / OWN).rename(out / ".partial-1-interrupted")
    (tmp_path / "root.inc").write_text("rho = 0.8; // a comment changes nothing")
    assert "2 converged, 2 missing" in again("--dry-run")[1] and asked == []
    code, text, err = again()
    assert (code, asked) == (3, ["tiny", "own"]) and "3 converged, 1 failed" in text
    assert f"{TINY}: FAILED. MemoryError: too much" in err
    assert "too much" in (out / "study.html").read_text()
    assert (again()[0], asked) == (0, ["tiny", "own", "tiny"])
    assert (out / "study.csv").read_text() == (serial[0] / "study.csv").read_text()
    assert {p.name for p in out.rglob("*")} == {p.name for p in serial[0].rglob("*")}


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("study.toml", "warmup = 100", "warmup = 200", "settings.warmup was 100 and is now 200"),
        ("study.toml", "[nuts]", "[priors]\nm = [-1, 1]\n[nuts]", "priors.m was normal"),
        ("y.csv", repr(float(Y["1993Q1"])), "0.5", "the observed data have changed"),
        ("tiny_law.py", "rho * before", "0.9 * rho * before", "the model's equations"),
        (f"out/{TINY}/summary.json", '"converged"', '"x"', "its summary.json has no"),
    ],
)
def test_a_fit_whose_definition_has_changed_is_refused_by_name(
    again, tmp_path, file, old, new, words
):
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    before = files_of(tmp_path / "out", TINY)
    code, _, err = again()
    assert code == 2 and f"{TINY}: {words}" in err and files_of(tmp_path / "out", TINY) == before


def test_among_fits_of_two_models_only_those_of_the_other_are_refused(again, tmp_path):
    with h5py.File(tmp_path / "out" / TINY / "posterior.nc", "r+") as stored:
        stored["log_likelihood/observed"][0, 0, 0] += 0.01
    code, _, err = again("--dry-run")
    assert code == 2 and err.count("have changed") == 1 and f"{TINY}: the model's" in err


@pytest.mark.parametrize("answer", ["another fit", "no files"])
def test_what_is_not_the_fit_asked_for_is_not_saved(again, serial, tmp_path, monkeypatch, answer):
    shutil.rmtree(tmp_path / "out" / TINY)
    files = files_of(serial[0], OWN) if answer == "another fit" else {}
    monkeypatch.setattr(batch, "run_fit", lambda job: files)
    write_study(tmp_path, 'models = ["tiny.py"]\nsamples = ["1990Q1:1994Q4"]')
    code, _, err = again()
    assert code == 3 and "The worker sent back" in err and not (tmp_path / "out" / TINY).exists()


def test_ctrl_c_keeps_the_finished_fits(serial, tmp_path, monkeypatch):
    def first_fit(job):
        if job.definition["data"]["sample"] != "1990Q1:1994Q4":
            raise KeyboardInterrupt
        return files_of(serial[0], TINY)

    monkeypatch.setattr(batch, "run_fit", first_fit)
    monkeypatch.chdir(tmp_path)
    code, _, err = run("batch", write_study(tmp_path, GRID), "--workers", 0)
    assert code == 130 and "repeat the command" in err
    assert [path.name for path in tmp_path.glob("results/study/*/")] == [TINY]


def test_a_folder_that_is_in_use_or_not_a_studys_is_left_alone(again, tmp_path):
    with locked(tmp_path / "out"):
        code, _, err = again()
    assert code == 2 and "Another run is writing" in err
    (tmp_path / "out" / "study.json").unlink()
    code, _, err = again()
    assert code == 2 and "It holds no study" in err


def test_a_dry_run_prints_the_fits_and_the_job_script_and_writes_nothing(tmp_path):
    settings, out = SAMPLES / "cluster_format_1.toml", tmp_path / "out"
    study = write_study(tmp_path, GRID)
    code, text, _ = run("batch", study, "--cluster", settings, "--out", out, "--dry-run")
    assert code == 0 and TINY in text and "\n#SBATCH --qos=low\n" in text and not out.exists()


# A worker with this preloaded is killed after its first hundred draws.
KILLED_IN_MID_FIT = """
import os, signal
from hcest.runs.runner import CheckpointedRunner
def last_step(self, name, *arguments, step=CheckpointedRunner.step):
    record = step(self, name, *arguments)
    if name.startswith("run0"):
        os.kill(os.getpid(), signal.SIGKILL)
    return record
CheckpointedRunner.step = last_step
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it kills a worker with SIGKILL")
def test_workers_of_which_one_is_killed_give_the_serial_results(serial, tmp_path, monkeypatch):
    made, source = Security.temporary(), tmp_path / "source"
    cert, key, address_file = (tmp_path / name for name in ("cert.pem", "key.pem", "at.json"))
    cert.write_text(made.tls_client_cert)
    key.write_text(made.tls_client_key)
    (tmp_path / "tls.toml").write_text('[tls]\nca = "cert.pem"\ncert = "cert.pem"\nkey = "key.pem"')
    (tmp_path / "doomed.py").write_text(KILLED_IN_MID_FIT)
    shared = ["--host", "127.0.0.1", "--protocol", "tls", "--scheduler-file", address_file]
    shared += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]

    def without_the_files(*arguments, run_study=batch.run_study):
        shutil.rmtree(source)
        return run_study(*arguments)

    monkeypatch.setattr(batch, "run_study", without_the_files)
    with ExitStack() as stack:

        def start(role, *more):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *shared, *more]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        start("worker", "--nthreads", "1", "--no-nanny")
        doomed = start("worker", "--nthreads", "1", "--no-nanny", "--preload", "doomed.py")
        with Client(scheduler_file=address_file, security=made, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
            address = client.scheduler.address
        study = write_study(source, MODELS + 'samples = ["1990Q1:1994Q4"]')
        flags = ["--scheduler", address, "--cluster", tmp_path / "tls.toml"]
        code, _, err = run("batch", study, "--out", tmp_path / "out", *flags)
        assert (code, doomed.poll(), err.count("its worker was lost")) == (0, -9, 1), err
    for name in (TINY, OWN):
        here, there = (hcest.load(folder / name) for folder in (serial[0], tmp_path / "out"))
        np.testing.assert_array_equal(there.positions, here.positions)
        for key in ("parameters", "log_marginal_likelihood"):
            assert there.summary[key] == here.summary[key]
        pd.testing.assert_frame_equal(there.irf(), here.irf(), check_exact=True)
