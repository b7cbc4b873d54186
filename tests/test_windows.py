"""What Windows does differently, simulated. None of this replaces a run on Windows itself."""

import _thread
import ctypes
import errno
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from hcest import files, shell
from hcest.cli import main as cli
from hcest.errors import HcestWarning, InputError
from hcest.runs import checkpoint
from hcest.runs.runner import in_threads

ROOT = Path(__file__).parents[1]


@pytest.fixture
def on_windows(monkeypatch):
    """Makes one of our modules, and no other, believe that it runs on Windows."""

    def pretend(module):
        monkeypatch.setattr(module, "sys", SimpleNamespace(**vars(sys) | {"platform": "win32"}))

    return pretend


def test_ctrl_c_stops_threads_although_it_cannot_break_a_wait():
    stopping, stopped_in_time = threading.Event(), []

    def work(_):
        stopping.wait(0.05)
        # Like Ctrl-C on Windows, this sets a flag and wakes nobody.
        _thread.interrupt_main()
        stopped_in_time.append(stopping.wait(30))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            in_threads(work, [1, 2], stopping, 1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert stopped_in_time == [True]


def test_workers_start_with_ctrl_c_switched_off(on_windows, monkeypatch):
    from hcest.studies.cluster import launch

    calls = []
    kernel = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, off: calls.append(off))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    on_windows(launch)
    with launch._ctrl_c_blocked():
        assert calls == [True]
    assert calls == [True, False]


@pytest.mark.parametrize(
    ("chosen", "name"), [("", "модель".encode()), ("cp1252", b"\\u043c\\u043e")]
)
def test_compare_prints_any_name_under_a_western_code_page(chosen, name, tmp_path, monkeypatch):
    folders = [tmp_path / "модель", tmp_path / "b"]
    for folder in folders:
        shutil.copytree(ROOT / "tests/runs/samples/run_format_1", folder)
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    monkeypatch.setattr(sys, "stdout", output)
    monkeypatch.setattr(sys, "argv", ["hcest", "compare", *map(str, folders)])
    with pytest.raises(SystemExit) as stop:
        cli.main()
    assert stop.value.code in (0, 3) and name in output.buffer.getvalue()


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"results\hc-2", r"results\hc-2"),
        (r"C:\My runs\it's", '"C:\\My runs\\it\'s"'),
        ("R&D", '"R&D"'),
        ("a b\\", '"a b\\\\"'),
        ('X="a"', '"X=""a"""'),
        ("", '""'),
    ],
)
def test_commands_are_quoted_for_windows_shells(word, quoted, on_windows):
    on_windows(shell)
    assert shell.command_line(["--out", word]) == f"--out {quoted}"


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_file_that_another_program_holds_is_waited_for(
    refusals, on_windows, tmp_path, monkeypatch
):
    (path := tmp_path / "irf.csv").write_text("old")
    tries, replace = [], Path.replace

    def held(source, target):
        if len(tries) <= refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    on_windows(files)
    monkeypatch.setattr(files, "sleep", tries.append)
    monkeypatch.setattr(Path, "replace", held)
    if refusals > len(files.RENAME_WAITS):
        with pytest.raises(PermissionError, match=r"open in another program.*irf\.csv"):
            files.write_text(path, "new\n")
    else:
        files.write_text(path, "new\n")
    assert path.read_bytes() == (b"new\n" if refusals == 2 else b"old")
    assert list(tmp_path.iterdir()) == [path]


def test_the_lock_of_windows_keeps_a_second_run_out_and_is_given_back(
    on_windows, tmp_path, monkeypatch
):
    held = set()

    def locking(descriptor, mode, size):
        region = (os.fstat(descriptor).st_ino, os.lseek(descriptor, 0, os.SEEK_CUR), size)
        if mode == "unlock":
            held.remove(region)
        elif region in held:
            raise PermissionError(errno.EACCES, "Permission denied")
        else:
            held.add(region)

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK="lock", LK_UNLCK="unlock")
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    on_windows(checkpoint)
    with checkpoint.locked(tmp_path):
        with pytest.raises(InputError, match="Another run"), checkpoint.locked(tmp_path):
            pass
        assert held
    assert not held


def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def unsupported(_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(checkpoint, "_system_lock", unsupported)
    with pytest.warns(HcestWarning, match="has no locks"), checkpoint.locked(tmp_path):
        pass


def test_a_file_managers_own_files_leave_a_folder_free(tmp_path):
    for name in ("desktop.ini", ".DS_Store"):
        (tmp_path / name).touch()
    checkpoint.check_free(tmp_path)
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match="not empty"):
        checkpoint.check_free(tmp_path)


def test_a_path_that_is_too_long_is_named_as_such(on_windows):
    on_windows(cli)
    assert "too long" in cli._explain(FileNotFoundError(errno.ENOENT, "No such file", "a/" * 130))
    assert "too long" not in cli._explain(FileNotFoundError(errno.ENOENT, "No such file", "/a"))


def test_no_text_file_is_opened_in_the_systems_encoding():
    rule = ["--preview", "--select", "unspecified-encoding", "--output-format", "concise"]
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", *rule, "hcest"]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert found.returncode == 0, found.stdout + found.stderr


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a clone")
def test_the_repository_can_be_checked_out_on_windows():
    listed = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, encoding="utf-8")
    paths = listed.strip("\0").split("\0")
    forbidden = re.compile(
        r'[<>:"\\|?*]|[. ](/|$)|(^|/)(con|prn|aux|nul|com\d|lpt\d)(\.|/|$)', re.I
    )
    assert [path for path in paths if forbidden.search(path) or len(path) > 150] == []
    assert len({path.casefold() for path in paths}) == len(paths)
