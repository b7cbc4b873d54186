"""The working tree against the first release, on the same work in the same run.

    python -m scripts.benchmarks.release [WORK...] [--data smets_wouters.csv] [--release FOLDER]

It prints the first table of docs/performance.md. Run it on an idle Linux machine, with JAX 0.10,
since the first release runs on no later one. Times are CPU seconds of the whole process, which has
two cores. A cold cache is an empty folder. Each side makes the fit that `report` reads, so ask for
`smets-wouters` and `report` together to make it only once.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[2]
FIRST_RELEASE = "8be57e4"
CORES = sorted(os.sched_getaffinity(0))[:2]
SAMPLE = "1965Q1:2004Q4"
SERIES = {
    "dy": "output_growth", "dc": "consumption_growth", "dinve": "investment_growth",
    "dw": "wage_growth", "labobs": "hours", "pinfobs": "inflation", "robs": "interest_rate",
}  # fmt: skip
# Both sides name a checkpoint's files of draws in this way.
DRAWS = "checkpoint/*-chain*.npz"

# It runs on both sides. The arguments are those of `build_posterior`.
DENSITY = """
import json, sys, time
from hcest.backend import configure_process
configure_process()
import hcest, jax, numpy as np
from hcest.target import evaluate
posterior = hcest.build_posterior(*sys.argv[1:])
target = posterior.target
points = target.draw_starts(np.random.default_rng(0), 50)
began = time.process_time()
with_gradient = target.compiled() if hasattr(target, "compiled") else (
    lambda point: evaluate(target.log_terms, point))
found = {}
for name, function in {"gradient": with_gradient, "value": posterior.log_density}.items():
    points = [point for point in points if np.isfinite(np.asarray(function(point))).all()]
    found.setdefault("compile gradient", time.process_time() - began)
    rounds = []
    for _ in range(9):
        began = time.process_time()
        for point in points * 4:
            np.asarray(function(point))
        rounds.append((time.process_time() - began) / (4 * len(points)))
    found[name] = np.median(rounds)
print(json.dumps(found | {"check": float(posterior.log_density(points[0]))}))
"""


@dataclass(frozen=True)
class Usage:
    """CPU seconds in all and until the last draw was saved, and the peak memory in gigabytes."""

    seconds: float
    until_last_draw: float
    peak: float


@dataclass(frozen=True)
class Side:
    """A checkout of hcest, and a folder for what it writes."""

    source: Path
    scratch: Path

    def start(self, arguments, cache_name, stdout=subprocess.DEVNULL):
        settings = {
            "PYTHONPATH": self.source,
            "XDG_CACHE_HOME": self.scratch / f"{cache_name}.cache",
        }
        inherited = {n: v for n, v in os.environ.items() if not n.startswith(("JAX_", "XLA_"))}
        self.scratch.mkdir(exist_ok=True)
        with (self.scratch / "errors.txt").open("w") as errors:
            return subprocess.Popen(
                [sys.executable, "-P", *map(str, arguments)],
                env=inherited | {name: str(value) for name, value in settings.items()},
                cwd=self.scratch,
                stdout=stdout,
                stderr=errors,
            )

    def fail(self, arguments):
        errors = (self.scratch / "errors.txt").read_text()[-2000:]
        sys.exit(f"In {self.source}, {arguments} failed or did not converge:\n{errors}")

    def command(self, arguments, name, cache_name=None, until_first_draw=False):
        """Runs hcest with the output folder `name`, which by default names its cache too."""
        out = self.scratch / name
        child = self.start(["-m", "hcest", *arguments, "--out", out], cache_name or name)
        process, saved, until_last_draw = psutil.Process(child.pid), 0, 0.0
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            if (count := sum(not file.name.startswith(".") for file in out.glob(DRAWS))) > saved:
                saved, until_last_draw = count, sum(process.cpu_times()[:4])
                if until_first_draw:
                    child.kill()
                    child.wait()
                    return Usage(until_last_draw, until_last_draw, float("nan"))
            time.sleep(0.05)
        _, status, usage = ended
        if status or until_first_draw:
            self.fail(arguments)
        return Usage(usage.ru_utime + usage.ru_stime, until_last_draw, usage.ru_maxrss / 1e6)

    def density(self, *arguments):
        child = self.start(
            ["-c", DENSITY, *arguments], f"density-{len(arguments)}", subprocess.PIPE
        )
        output = child.communicate()[0]
        return self.fail(arguments) if child.returncode else json.loads(output)


def row(work, then, now, form):
    return f"| {work} | {form.format(then)} | {form.format(now)} | {then / now:.2f} |"


@cache
def fitted(side, name, *arguments):
    usage = side.command(["estimate", *arguments], name)
    diagnostics = json.loads((side.scratch / name / "summary.json").read_text())["diagnostics"]
    return usage, min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"])


def fit_rows(sides, title, name, *arguments):
    usages, sizes = zip(*(fitted(side, name, *arguments) for side in sides), strict=True)
    yield row(
        f"{title}: a converged, saved fit, cold cache", *(u.seconds for u in usages), "{:.0f} s"
    )
    costs = (1000 * usage.seconds / size for usage, size in zip(usages, sizes, strict=True))
    yield row("Its time for 1,000 effective draws of the worst parameter", *costs, "{:.0f} s")
    shares = (1 - usage.until_last_draw / usage.seconds for usage in usages)
    yield row("Its share after the last draw", *shares, "{:.0%}")
    yield row("Its peak memory", *(usage.peak for usage in usages), "{:.2f} GB")


def density_rows(sides, title, *arguments):
    then, now = (side.density(*arguments) for side in sides)
    if not abs(then["check"] - now["check"]) < 1e-6:
        sys.exit(f"{title}: the log posteriors differ, {then['check']} and {now['check']}")
    for key, work in {"value": "log posterior", "gradient": "with its gradient"}.items():
        yield row(f"{title}: {work}", 1e3 * then[key], 1e3 * now[key], "{:.2f} ms")
    key = "compile gradient"
    yield row(f"{title}: compiling that gradient", then[key], now[key], "{:.0f} s")


def first_draw_rows(sides):
    for state in ("cold", "warm"):
        usages = (side.command(["estimate", "hc"], state, "first-draw", True) for side in sides)
        work = f"`estimate hc`: the first draws on disk, {state} cache"
        yield row(work, *(usage.seconds for usage in usages), "{:.1f} s")


def replicate_rows(sides):
    usages = [side.command(["replicate"], "replicate") for side in sides]
    yield row("`replicate`, cold cache", *(usage.seconds for usage in usages), "{:.0f} s")
    yield row("Its peak memory", *(usage.peak for usage in usages), "{:.2f} GB")


def report_rows(sides, fit_arguments):
    """The cache holds first what the fit compiled, and then what the report compiled as well."""
    for side in sides:
        fitted(side, "smets-wouters", *fit_arguments)
    for turn in ("first", "second"):
        arguments = ["report", "smets-wouters"]
        usages = (side.command(arguments, f"{turn}.html", "smets-wouters") for side in sides)
        work = f"`report` of Smets-Wouters, the {turn} time"
        yield row(work, *(usage.seconds for usage in usages), "{:.0f} s")


def with_our_names(data, path):
    header, _, body = data.read_text().partition("\n")
    path.write_text(",".join(SERIES.get(name, name) for name in header.split(",")) + "\n" + body)


def checked_out(folder):
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def main():
    with_data = ("smets-wouters", "report", "density-smets-wouters")
    names = ("hc", "first-draw", "density-hc", "replicate", *with_data)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", help=f"of {', '.join(names)}; by default all")
    parser.add_argument("--data", type=Path, help="Smets and Wouters's series, as a CSV file")
    parser.add_argument("--release", type=Path, help="a checkout; by default one is made with git")
    options = parser.parse_args()
    chosen = options.work or names
    if unknown := set(chosen) - set(names):
        parser.error(f"unknown work: {', '.join(unknown)}")
    if set(chosen) & set(with_data) and not (options.data and options.data.is_file()):
        parser.error("Smets-Wouters needs --data, with the path of its series")
    os.sched_setaffinity(0, CORES)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        release = options.release.resolve() if options.release else checked_out(scratch / "source")
        sides = Side(release, scratch / "release"), Side(ROOT, scratch / "tree")
        # Both sides read the release's file, so that they estimate the same model.
        model, data = release / "scripts/models/medium_scale.mod", scratch / "us.csv"
        if options.data:
            with_our_names(options.data, data)
        fit_arguments = (model, "--data", data, "--sample", SAMPLE)
        rows = {
            "hc": fit_rows(sides, "`estimate hc`", "hc", "hc"),
            "first-draw": first_draw_rows(sides),
            "density-hc": density_rows(sides, "HC", "hc"),
            "replicate": replicate_rows(sides),
            "smets-wouters": fit_rows(sides, "Smets-Wouters", "smets-wouters", *fit_arguments),
            "report": report_rows(sides, fit_arguments),
            "density-smets-wouters": density_rows(sides, "Smets-Wouters", model, data, SAMPLE),
        }
        print("| Work | First release | Now | Ratio |\n|---|--:|--:|--:|", flush=True)
        for work in chosen:
            for line in rows[work]:
                print(line, flush=True)


if __name__ == "__main__":
    main()
