"""Kills runs at random moments, resumes them, and compares their draws with an unbroken run's.

    python scripts/validation/check_resume.py [--kills 20] [--samplers nuts tarb smc] [--model rbc]

The kills are shared among the samplers, and alternate between kill -9 and Ctrl-C. Each comes at
a random moment after the run has saved a random number of new steps, so none is wasted on
start-up. Exits with 1 if any draw or any marginal likelihood differs.
"""

import argparse
import json
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

SMALL = """
chains = 2
draws = {draws}
[data]
sample = "1990Q1:2008Q4"
[nuts]
warmup = 200
[tarb]
warmup = 100
"""
DRAWS = {"nuts": 800, "tarb": 400, "smc": 64}


def start(model, sampler, out):
    config = out.parent / f"{sampler}.toml"
    config.write_text(SMALL.format(draws=DRAWS[sampler]))
    command = [sys.executable, "-m", "hcest", "estimate", model, "--sampler", sampler]
    command += ["--config", str(config), "--out", str(out), "--resume"]
    return subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        # A background job inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def finish(process, allowed=(0, 3)):
    said = process.communicate()[1]
    if process.returncode not in allowed or "Traceback" in said:
        sys.exit(f"A run ended with {process.returncode}:\n{said}")


def steps(out):
    return len(list(out.glob("checkpoint/[!.]*.npz")))


def result(out):
    with xr.open_dataset(out / "posterior.nc", group="unconstrained_posterior") as draws:
        positions = draws["position"].values.tobytes()
    return positions, json.loads((out / "summary.json").read_text())["log_marginal_likelihood"]


def check(model, sampler, kills, folder, rng):
    whole, broken = folder / f"{sampler}-whole", folder / f"{sampler}-broken"
    finish(start(model, sampler, whole))
    landed = 0
    for kill, after in enumerate(sorted(rng.sample(range(1, steps(whole)), kills))):
        process = start(model, sampler, broken)
        after = max(after, steps(broken) + 1)
        while process.poll() is None and steps(broken) < after:
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.05))
        landed += process.poll() is None
        process.send_signal(signal.SIGINT if kill % 2 else signal.SIGKILL)
        finish(process, (0, 3, 130, -signal.SIGKILL))
    finish(start(model, sampler, broken))
    same = result(whole) == result(broken)
    print(f"{sampler}: stopped {landed} times; {'identical' if same else 'DIFFERENT'}", flush=True)
    return same


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--samplers", nargs="+", default=list(DRAWS), choices=list(DRAWS))
    parser.add_argument("--model", default="rbc")
    options = parser.parse_args()
    rng, each = random.Random(0), -(-options.kills // len(options.samplers))
    with tempfile.TemporaryDirectory() as folder:
        same = [check(options.model, name, each, Path(folder), rng) for name in options.samplers]
    sys.exit(0 if all(same) else 1)


if __name__ == "__main__":
    main()
