"""Progress: bars on a terminal or in a notebook, and a line now and then in a log."""

import sys
import threading
import time
from dataclasses import dataclass, field
from html import escape
from types import TracebackType
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn

LOG_INTERVAL = 20.0  # seconds
NOTEBOOK_INTERVAL = 0.5


@dataclass
class _Stage:
    label: str
    total: float
    done: float = 0.0
    # Time left is judged by the steps that were computed, not by those read from a checkpoint.
    computed: float = 0.0
    began: float = field(default_factory=time.monotonic)
    logged: float = field(default_factory=time.monotonic)

    def status(self) -> str:
        if not self.total:
            return ""
        text = f"{min(self.done / self.total, 1):4.0%}"
        if self.computed and self.done < self.total:
            left = round((time.monotonic() - self.began) * (self.total - self.done) / self.computed)
            text += f", about {left // 60}:{left % 60:02d} left"
        return text


class _NotebookBars:
    """One output of the running cell, which is redrawn in place. It needs no widgets."""

    def __init__(self) -> None:
        from IPython.display import display

        self._handle: Any = display({"text/plain": ""}, raw=True, display_id=True)
        self.drawn = time.monotonic()

    def draw(self, stages: dict[str, _Stage]) -> None:
        rows = []
        for run, stage in stages.items():
            value = f' max="{stage.total}" value="{stage.done}"' if stage.total else ""
            text = escape(f"{run}: {stage.label} {stage.status()}")
            rows.append(f"<div><progress{value}></progress> {text}</div>")
        self._handle.update({"text/plain": "", "text/html": "".join(rows)}, raw=True)
        self.drawn = time.monotonic()


def _in_notebook() -> bool:
    """Only a notebook's shell has a kernel. IPython is not imported unless it is running."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Display:
    """One line for each run that is under way; runs in several threads may share it."""

    def __init__(self, visible: bool = True) -> None:
        self._console = Console(
            stderr=True, quiet=not visible, markup=False, highlight=False, force_jupyter=False
        )
        self._in_notebook = visible and _in_notebook()
        self._notebook: _NotebookBars | None = None
        # A kernel may claim to be a terminal, so that programs write in colour.
        self._live = visible and self._console.is_terminal and not self._in_notebook
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(20),
            TextColumn("{task.fields[status]}", markup=False),
            console=self._console,
            transient=True,
            refresh_per_second=2,
            redirect_stdout=False,
        )
        self._stages: dict[str, tuple[_Stage, TaskID]] = {}
        self._lock = threading.RLock()
        # Set to make every run that shares the display stop after its current step.
        self.stopping = threading.Event()

    def __enter__(self) -> "Display":
        if self._live:
            self._bars.start()
        if self._in_notebook:
            self._notebook = _NotebookBars()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if self._live:
            self._bars.stop()
        if self._notebook:
            self._notebook.draw({})
            self._notebook = None

    def say(self, run: str, message: str) -> None:
        self._console.print(f"{run}: {message}", soft_wrap=True)

    def stage(self, run: str, label: str, total: float) -> None:
        with self._lock:
            self.finish(run)
            task = self._bars.add_task(f"{run}: {label}", total=total or None, status="")
            self._stages[run] = (_Stage(label, total), task)
            self._redraw()
        if not (self._live or self._notebook):
            self.say(run, label)

    def advance(self, run: str, units: float, computed: bool) -> None:
        with self._lock:
            if run not in self._stages:
                return
            stage, task = self._stages[run]
            stage.done += units
            stage.computed += units * computed
            self._bars.update(task, completed=stage.done, status=stage.status())
            if self._notebook:
                if time.monotonic() - self._notebook.drawn > NOTEBOOK_INTERVAL:
                    self._redraw()
            elif not self._live and units and time.monotonic() - stage.logged > LOG_INTERVAL:
                stage.logged = time.monotonic()
                self.say(run, f"{stage.label} {stage.status()}")

    def finish(self, run: str) -> None:
        with self._lock:
            if run in self._stages:
                self._bars.remove_task(self._stages.pop(run)[1])
                self._redraw()

    def _redraw(self) -> None:
        if self._notebook:
            self._notebook.draw({run: stage for run, (stage, _) in self._stages.items()})
