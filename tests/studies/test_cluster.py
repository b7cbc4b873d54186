"""Jobs here are defined inside the tests, so that workers need import nothing heavy."""

import gc
import os
import random
import shlex
import signal
import socket
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from types import SimpleNamespace

import jax
import psutil
import pytest

from hcest.errors import HcestWarning, InputError
from hcest.studies.cluster import queues, worker
from hcest.studies.cluster.dispatch import MOST_TRIES, PendingJobs, dispatch
from hcest.studies.cluster.job_states import NoAnswer, unfinished_jobs
from hcest.studies.cluster.jobs import run_jobs
from hcest.studies.cluster.queues import job_script
from hcest.studies.cluster.settings import Cluster, Queue, Tls, read_cluster_file
from hcest.studies.cluster.worker import Failure


def listening(before=()):
    """The addresses that this process and all below it listen on."""
    found = []
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.NoSuchProcess, psutil.AccessDenied):  # it has just ended
            found += [c.laddr for c in process.net_connections() if c.status == "LISTEN"]
    return [address for address in found if address not in before]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux pins a worker to a core")
def test_local_workers_have_a_core_each_listen_on_loopback_and_outlive_bad_jobs(tmp_path):
    def work(job):
        from distributed import get_worker

        if job == "raises":
            raise ValueError("no such thing")
        if job == "refuses":
            raise InputError("Fix it.")
        if job == "dies":
            with (tmp_path / "deaths").open("a") as deaths:
                deaths.write("x")
            os._exit(1)
        return get_worker().address, os.sched_getaffinity(0), gc.get_threshold()[0]

    names, before = ["a", "b", "raises", "dies", "refuses", "c"], listening()
    results = run_jobs(work, {name: name for name in names}, Cluster(2, device="auto"))
    outcomes = dict([next(results)])
    sockets = listening(before)
    outcomes |= results
    # Scheduler and workers have two each, and each worker's nanny has one.
    assert len(sockets) >= 6 and {address.ip for address in sockets} == {"127.0.0.1"}
    assert listening(before) == []
    assert outcomes["raises"] == Failure("ValueError: no such thing")
    assert outcomes["refuses"] == Failure("Fix it.")
    assert "lost 3 times" in outcomes["dies"].message
    assert (tmp_path / "deaths").read_text() == "x" * MOST_TRIES
    (one, cores, threshold), (other, other_cores, _) = outcomes["a"], outcomes["b"]
    assert one != other and one.startswith("tls://127.0.0.1:") and threshold == 100_000
    assert len(cores) == len(other_cores) == 1
    assert cores != other_cores or len(os.sched_getaffinity(0)) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it signals a process group")
def test_ctrl_c_reaches_the_caller_and_stops_busy_workers_quietly(tmp_path):
    code = """
import signal, sys, time
from hcest.studies.cluster.jobs import run_jobs
from hcest.studies.cluster.settings import Cluster
signal.signal(signal.SIGINT, signal.default_int_handler)
def work(job):
    print("working", flush=True)
    time.sleep(600)
try:
    list(run_jobs(work, {"a": 1}, Cluster(1, device="auto")))
except KeyboardInterrupt:
    sys.exit(130)
"""
    pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    with subprocess.Popen([sys.executable, "-c", code], start_new_session=True, **pipes) as run:
        assert run.stdout.readline() == "working\n"
        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
        # The pipes close only when the workers have ended too.
        assert (run.communicate(timeout=120), run.returncode) == (("", ""), 130)


@pytest.mark.parametrize("seed", range(20))
def test_a_worker_changes_kind_only_when_its_own_is_used_up(seed):
    rng = random.Random(seed)
    kinds = {k: [f"{k}-{n}" for n in range(rng.randint(1, 9))] for k in range(rng.randint(3, 6))}
    waiting, left = PendingJobs(kinds), Counter({kind: len(names) for kind, names in kinds.items()})
    last, taken = {}, []
    for who in [*"abc", *rng.choices("abc", k=left.total() - 3)]:
        name, kind = waiting.take(who)
        assert name in kinds[kind] and (left[last.get(who)] == 0 or kind == last[who])
        last[who] = kind
        left[kind] -= 1
        taken.append(name)
    assert not waiting and sorted(taken) == sorted(sum(kinds.values(), []))  # noqa: RUF017


def test_workers_begin_on_different_kinds():
    waiting = PendingJobs({"short": list("abcd"), "long": list("efgh")})
    assert {waiting.take("one")[1], waiting.take("other")[1]} == {"short", "long"}


def test_compiled_code_is_dropped_only_between_kinds(monkeypatch):
    events = []
    monkeypatch.setattr(worker, "_last_kind", [])
    monkeypatch.setattr(jax, "clear_caches", lambda: events.append("drop"))
    jobs = {job: job for job in ["a1", "b1", "a2"]}
    list(run_jobs(events.append, jobs, Cluster(0), lambda job: job[0]))
    assert events == ["a1", "a2", "drop", "b1"]


def test_a_worker_without_the_device_or_of_another_version_stops_everything(monkeypatch):
    assert "not 0.0" in worker.run_packed(b"", "0.0", "cpu", None).message
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    with ThreadPoolExecutor() as here, pytest.raises(InputError, match=r"worker w .*No GPU"):
        pool = SimpleNamespace(
            device="gpu", workers=lambda: {"w": None}, submit=lambda _, *task: here.submit(*task)
        )
        list(dispatch(abs, {"a": 1}, {None: ["a"]}, pool))


def test_without_dask_only_a_serial_run_works(monkeypatch):
    monkeypatch.setattr("hcest.studies.cluster.jobs.find_spec", lambda name: None)
    assert dict(run_jobs(abs, {"a": -1}, Cluster(0))) == {"a": 1}
    with pytest.raises(InputError, match=r"\.\[cluster\].*--workers 0"):
        list(run_jobs(abs, {"a": -1}, Cluster()))


# The directives are those that dask-jobqueue 0.9 documents for its arguments: in the reference of
# SLURMCluster and PBSCluster, and in the script printed on its page "How this works".
@pytest.mark.parametrize(
    ("system", "header"),
    [
        ("slurm", "-J hcest|-p short|-A econ|-n 1|--cpus-per-task=1|--mem=3G|-t 02:00:00|--x=1"),
        ("pbs", "-N hcest|-q short|-A econ|-l select=1:ncpus=1:mem=3072MB|-l walltime=02:00:00"
                "|--x=1"),
    ],
)  # fmt: skip
def test_job_scripts_are_as_dask_jobqueue_documents(system, header, make_tls):
    from distributed.cli.dask_worker import main

    tls, python = make_tls(), "/opt/my env/python"
    queue = Queue(
        system,
        "ib0",
        None,
        "short",
        "econ",
        "02:00:00",
        "3GiB",
        python,
        ("--x=1",),
        ("module add a",),
    )
    lines = [line for line in job_script(queue, tls).splitlines() if line]
    mark = {"slurm": "#SBATCH", "pbs": "#PBS"}[system]
    directives = [f"{mark} {directive}" for directive in header.split("|")]
    assert lines[: 1 + len(directives)] == ["#!/usr/bin/env bash", *directives]
    assert lines[-2] == "module add a"
    command = shlex.split(lines[-1])
    assert command[:3] == [python, "-m", "distributed.cli.dask_worker"]
    wanted = dict(
        scheduler="tls://SCHEDULER:PORT", nthreads=1, interface="ib0", dashboard=False,
        dashboard_address="127.0.0.1:0", tls_ca_file=str(tls.ca), tls_key=str(tls.key),
    )  # fmt: skip
    understood = main.make_context("worker", command[3:]).params
    assert {key: understood[key] for key in wanted} == wanted


@pytest.fixture
def fake_slurm(tmp_path, monkeypatch):
    """An sbatch that runs the script here, and an scancel that ends it."""
    if sys.platform == "win32":
        pytest.skip("the stand-ins for a batch system are bash scripts")
    monkeypatch.chdir(tmp_path)

    def install(sbatch, **others):
        for name, text in {"sbatch": sbatch, "scancel": 'kill -KILL -- "-$1"', **others}.items():
            (tmp_path / name).write_text(f"#!/usr/bin/env bash\ncd {tmp_path}\n{text}\n")
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return install


def test_a_slurm_job_runs_over_tls_and_is_submitted_again_when_it_ends(
    fake_slurm, make_tls, tmp_path
):
    import dask

    def work(job):
        if not (tmp_path / "ended").exists():
            (tmp_path / "ended").touch()
            os.killpg(0, signal.SIGKILL)  # the job's time is up
        family = [psutil.Process(), psutil.Process().parent()]
        return {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"}

    fake_slurm(
        'set -m; bash -c "$(cat "$1")" >>log 2>&1 & echo "Submitted job $!" | tee -a jobs',
        squeue="tail -1 jobs | cut -d ' ' -f 3",
    )
    cluster, before = Cluster(1, None, Queue("slurm", "lo"), make_tls(), "auto"), listening()
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}),
        closing(run_jobs(work, {"a": 1}, cluster)) as results,
    ):
        assert next(results) == ("a", {"127.0.0.1"})
        assert {address.ip for address in listening(before)} == {"127.0.0.1"}
    assert len((tmp_path / "jobs").read_text().splitlines()) == 2


def test_a_refused_job_gives_slurms_reason_and_an_open_cluster_a_warning(fake_slurm):
    fake_slurm("echo invalid partition >&2; exit 1")
    with (
        pytest.warns(HcestWarning, match="run code as you"),
        pytest.raises(InputError, match=r"(?s)sbatch refused.*invalid partition"),
    ):
        list(run_jobs(abs, {"a": 1}, Cluster(1, queue=Queue("slurm", host="127.0.0.1"))))
    with pytest.raises(InputError, match="network interface 'ib99'"):
        list(run_jobs(abs, {"a": 1}, Cluster(1, queue=Queue("slurm", "ib99"))))


NUMBERED_JOBS = """echo >>jobs; n=$(wc -l <jobs); n=$((n + 100))
printf 'starting\\nNo module named distributed\\n' >slurm-$n.out; echo Submitted batch job $n"""


def test_jobs_that_die_before_they_connect_end_the_study_with_their_log(
    fake_slurm, make_tls, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("hcest.studies.cluster.queues.STATE_INTERVAL", 0)
    monkeypatch.setattr("hcest.studies.cluster.dispatch.POLL_INTERVAL", 0.01)
    monkeypatch.setattr("hcest.studies.cluster.dispatch.WAITING_INTERVAL", 0)
    # Neither a wait in the queue nor a controller that does not answer counts as a failure.
    squeue = """echo >>asked; case $(($(wc -l <asked))) in
        1) echo '101 PENDING (Resources)' ;;
        2) echo 'Unable to contact slurm controller' >&2; exit 1 ;;
        3) echo '101 FAILED (NonZeroExitCode)' ;;
        *) echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1 ;;
    esac"""
    fake_slurm(NUMBERED_JOBS, squeue=squeue, scancel="")
    cluster = Cluster(1, None, Queue("slurm", host="127.0.0.1"), make_tls())
    with pytest.raises(InputError, match=r"(?s)3 jobs in a row.*slurm-103.out.*No module named"):
        list(run_jobs(abs, {"a": 1}, cluster))
    assert [len((tmp_path / name).read_text()) for name in ("jobs", "asked")] == [3, 5]
    said = capsys.readouterr().err
    assert "1 PENDING (Resources)" in said and "unknown (Unable to contact" in said


def test_pbs_jobs_are_read_from_qstat(fake_slurm):
    table = """Job id  Name  User  Time Use S Queue
------  ----  ----  -------- - -----
11.head hcest me    0        Q workq
12.head hcest me    00:00:01 C workq"""
    fake_slurm("", qstat=f"echo '{table}'; echo 'qstat: Unknown Job Id 13.head' >&2; exit 153")
    assert unfinished_jobs("pbs", ["11", "12", "13"], None) == {"11": "queued"}
    fake_slurm("", qstat="echo 'cannot connect to server' >&2; exit 1")
    with pytest.raises(NoAnswer, match="cannot connect"):
        unfinished_jobs("pbs", ["11"], None)


JOBQUEUE_YAML = """jobqueue:
  slurm:
    name: mine
    cores: 8
    memory: 6GiB
    walltime: "00:30:00"
    queue: long
    interface: ib0
    python: $HOME/env/bin/python
    job_extra_directives: [--qos=low]
    job-script-prologue: [module load python]
    worker-extra-args: [--lifetime, 25m]
    local-directory: /scratch
    scheduler-options: {port: 8786, host: 127.0.0.1}
"""


def test_the_users_jobqueue_file_is_kept_and_our_own_file_wins(tmp_path, monkeypatch):
    import dask

    defaults = job_script(Queue("slurm", "ib0"), None)
    assert all(words in defaults for words in ("-J hcest\n", "-t 04:00:00\n", "--mem=4G\n"))
    (tmp_path / "jobqueue.yaml").write_text(JOBQUEUE_YAML)
    monkeypatch.setattr(dask.config, "collect", partial(dask.config.collect, [str(tmp_path)]))
    given = {
        f"jobqueue.slurm.{k}": v for k, v in dask.config.collect()["jobqueue"]["slurm"].items()
    }
    own = Queue("slurm", "eth0", walltime="01:00:00", directives=("--x=1",), prologue=("cd",))
    with dask.config.set(given), pytest.warns(HcestWarning, match="does not use cores from"):
        theirs, both = job_script(Queue("slurm"), None), job_script(own, None)
        options = queues._scheduler_options(Queue("slurm"))
    for words in (
        "-J mine\n", "--mem=6G\n", "-t 00:30:00\n", "-p long\n", "--qos=low\n",
        "module load python\n$HOME/env/bin/python -m", "--lifetime 25m", "--interface ib0",
        "--local-directory /scratch", "--cpus-per-task=1\n",
    ):  # fmt: skip
        assert words in theirs
    for words in (
        "-t 01:00:00\n",
        "--qos=low\n#SBATCH --x=1\n",
        "python\ncd\n",
        "--interface eth0",
    ):
        assert words in both
    assert (options["port"], options["host"], options["dashboard"]) == (8786, "127.0.0.1", False)


def test_a_scheduler_that_is_not_there_is_bad_input(monkeypatch):
    monkeypatch.setattr("hcest.studies.cluster.launch.CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot connect to a Dask scheduler at {address}"):
            list(run_jobs(abs, {"a": 1}, Cluster(scheduler=address)))


def test_files_that_are_no_certificates_are_refused(tmp_path):
    (path := tmp_path / "notes.pem").write_text("notes")
    with pytest.raises(InputError, match="not a PEM certificate"):
        list(run_jobs(abs, {"a": 1}, Cluster(1, tls=Tls(path, path, path))))


SLURM = 'workers = 2\nsystem = "slurm"\ninterface = "lo"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("wokers = 2", "Did you mean 'workers'"),
        ("", "no cluster"),
        ("format_version = 1", "no cluster"),
        ("workers = -1", "from 0"),
        ("workers = true", "whole number"),
        ("format_version = 2", "Upgrade"),
        ('queue = "short"', "needs system"),
        ('system = "slurm"\nworkers = 2', "Name the network"),
        ('system = "slurm"\ninterface = "lo"', "how many slurm jobs"),
        ('system = "slrum"', "Did you mean 'slurm'"),
        (SLURM + 'account = "a; touch b"', "account cannot be"),
        (SLURM + 'queue = "a\\ntouch b"', "queue cannot be"),
        (SLURM + 'memory = "4"', '"4GB"'),
        (SLURM + 'directives = ["--x\\ntouch b"]', "one line"),
        (SLURM + "prologue = [1]", "list of texts"),
        ('scheduler = "127.0.0.1"', "not an address"),
        ('scheduler = "tls://127.0.0.1:1"', "needs certificates"),
        ('scheduler = "127.0.0.1:1"\nworkers = 1', "its own workers"),
        ('scheduler = "127.0.0.1:1"\n[tls]\nca = "c.toml"\ncert = "c.toml"\nkey = "c.toml"', "tls://"),
        ('[tls]\nca = "c.toml"', "file name for cert"),
        ('[tls]\nca = "absent.pem"', "no file"),
    ],
)  # fmt: skip
def test_bad_settings_are_refused(text, words, tmp_path):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        Cluster(**read_cluster_file(tmp_path / "c.toml"))
