import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest

from hcest.cli.main import main
from hcest.cli.options import default_folder
from hcest.data import bundled_data, to_csv
from hcest.files import to_json
from hcest.runs import doctor
from tests.references import error_point, reference
from tests.release.recorded import assert_keeps_keys


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(command):
        monkeypatch.setattr(sys, "argv", ["hcest", *command.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return run


def test_solve_prints_dynares_figures_as_json(run, tmp_path):
    point = reference("hc")["points"]["mid"]
    (tmp_path / "p.json").write_text(to_json(point["parameters"] | error_point("hc", "vecm1")))
    code, out, _ = run("solve hc --params p.json --json")
    result = json.loads(out)
    assert code == 0 and set(result) == {"steady_state", "irf", "fevd"}
    assert result["steady_state"]["e"] == pytest.approx(point["steady_state_level"]["e"])
    np.testing.assert_allclose(result["irf"]["eps_b"]["y"], point["irf"]["eps_b"]["y"], atol=1e-10)
    shares = np.array(result["fevd"]["u"]["eps_a"])[np.array(reference("hc")["horizons"]) - 1]
    np.testing.assert_allclose(shares, point["variance_decomposition"]["u"]["eps_a"], atol=1e-8)
    assert "Steady state" in run("solve hc")[1]


def test_the_version_is_the_projects(run):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert run("--version")[:2] == (0, f"hcest {project['version']}\n")


def test_doctor_passes_and_can_fail(run, monkeypatch):
    code, out, _ = run("doctor --device cpu --json")
    found = json.loads(out)
    assert (code, found["passed"], found["precision"]) == (0, True, "float64")
    assert_keeps_keys("doctor", found)
    assert found["versions"]["jax"] == jax.__version__
    exact = doctor._filtered
    monkeypatch.setattr(doctor, "_filtered", lambda x: exact(x.astype("float32").astype(float)))
    code, out, _ = run("doctor")
    assert code == 3 and "FAILED" in out


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
@pytest.mark.parametrize("command", ["doctor", "estimate rbc", "replicate"])
def test_an_absent_device_is_a_clear_error(run, command, tmp_path):
    code, _, error = run(f"{command} --device gpu")
    assert code == 2 and "No GPU was found" in error and "--device cpu" in error
    assert "Did you mean 'gpu'" in run(f"{command} --device gpus")[2]
    assert not list(tmp_path.iterdir())


def test_loglik_prints_the_reference(run, tmp_path, shared):
    case = reference("us_bea_log_likelihood")[-1]
    values = reference("rbc")["points"][case["point"]]["parameters"]
    (tmp_path / "p.json").write_text(to_json(values | error_point("rbc", case["errors"])))
    (tmp_path / "us.csv").symlink_to(shared / "data" / "us_bea.csv")
    code, out, _ = run("loglik rbc --params p.json --data us.csv --observables per_trend --json")
    assert (code, json.loads(out)) == (
        0,
        {"log_likelihood": pytest.approx(case["log_likelihood"], abs=1e-6)},
    )


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("estimate hc --data absent.csv", "absent.csv"),
        ("replicate --data no_hours.csv", "hours"),
        ("estimate rbc --data negative.csv", "1970Q1"),
        ("replicate --sample 1950Q1:2000Q4", "1964Q1"),
        ("estimate hcc", "Did you mean 'hc'"),
        ("estimate hc --sampler nut", "Did you mean 'nuts'"),
        ("estimate hc --errors none", "Stochastic singularity"),
        ("estimate hc --draws 0", "draws must be"),
        ("estimate hc --out taken", "not empty"),
        ("replicate --out taken", "not empty"),
        ("replicate maley-woitek", "Did you mean 'malley-woitek'"),
        ("replicate canton --resume", "does not apply"),
        ("solve hc --params impossible.json", "alpha = 2 is impossible"),
        ("solve hc --params broken.json", "line 1"),
        ("solve hc --params twice.json", "given twice"),
        ("loglik hc --params empty.json", "alpha_v, beta_v, Gamma, Sigma"),
        ("loglik hc --params factor.json", "not its Cholesky factor"),
        ("loglik hc --params ragged.json", "3 rows of 3 numbers"),
        ("compare taken taken", "not a run folder"),
        ("compare taken", "at least two"),
    ],
)
def test_bad_input_gets_one_message_before_any_compiling(command, words, run, tmp_path):
    data = bundled_data()
    files = {
        "no_hours.csv": to_csv(data.drop(columns="hours")),
        "negative.csv": to_csv(data.assign(output=data["output"].mask(data.index == "1970Q1", -1))),
        "impossible.json": '{"alpha": 2}',
        "broken.json": "{'alpha': 0.3}",
        "twice.json": '{"alpha": 0.3, "alpha": 0.4}',
        "empty.json": "{}",
        "factor.json": '{"Sigma": [[1, 0, 0], [0.5, 1, 0], [0, 0, 1]]}',
        "ragged.json": '{"Sigma": [[1], [0, 1], [0, 0, 1]]}',
        "taken/notes.txt": "mine",
    }
    (tmp_path / "taken").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    events = []

    def listen(name, *_, **__):
        events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        code, out, err = run(command)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert (code, out) == (2, "")
    assert err.startswith("Error: ") and err.count("\n") == 1 and words in err
    assert not [name for name in events if "backend_compile" in name]
    assert not (tmp_path / "results").exists()


def test_the_default_folder_is_never_one_in_use(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = default_folder("../a b", resume=False)
    assert first.parts == ("results", "___a_b")
    first.mkdir(parents=True)
    (first / "summary.json").touch()
    assert default_folder("../a b", resume=False).name == "___a_b-2"
    assert default_folder("../a b", resume=True) == first


def test_a_fit_of_rbc_matches_the_second_implementation(run, tmp_path, shared, optimised):
    (tmp_path / "us.csv").symlink_to(shared / "data" / "us_bea.csv")
    code, out, _ = run("estimate rbc --data us.csv --out fit --json")
    summary, expected = json.loads(out), reference("posteriors")[2]
    assert code == 0 and summary["converged"]
    assert summary["log_marginal_likelihood"]["bridge"]["value"] == pytest.approx(
        expected["log_marginal_likelihood"], abs=0.15
    )
    ours = summary["parameters"] | {"log_likelihood": summary["log_likelihood"]}
    for name, moments in expected["parameters"].items():
        assert ours[name]["mean"] == pytest.approx(moments["mean"], abs=0.2 * moments["sd"]), name
    assert summary["uninformed"] == ["A"]
    assert_keeps_keys("estimate rbc", summary)
    assert_keeps_keys("estimate rbc, folder", tmp_path / "fit")
    files = {path.name for path in (tmp_path / "fit").iterdir()}
    assert files >= {"posterior.nc", "summary.json", "irf.csv", "fevd.csv", "irf.png", "fevd.pdf"}

    code, out, _ = run("estimate rbc --data us.csv --out short --draws 30")
    assert code == 3 and "NOT converged" in out
    code, out, _ = run("compare fit short")
    assert code == 3 and out.startswith("Rough only")
    assert json.loads(run("compare fit fit --json")[1])["fits"][1]["log_bayes_factor"] == 0
    assert "Nothing stands in the way" in run("check rbc --data us.csv")[1]


def test_chains_run_in_threads_and_agree_after_jax_has_started():
    code = """
import os, jax.numpy as jnp; jnp.ones(3).sum()
before = dict(os.environ)
import hcest
from tests.runs.conjugate import LOG_EVIDENCE, posterior
fit = hcest.estimate(posterior(), draws=200, settings={"warmup": 100}, progress=False)
print(fit.summary["execution"]["threads"], round(fit.evidence()["value"]["bridge"] - LOG_EVIDENCE))
assert os.environ == before
"""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment
    )
    from hcest.backend import available_cores

    assert result.stdout.split() == [str(available_cores()), "0"], result.stderr
    assert result.returncode == 0 and "Warning" not in result.stderr, result.stderr
