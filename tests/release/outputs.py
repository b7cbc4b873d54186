"""The commands and calls whose outputs are recorded. They run in a copy of `inputs/`."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import jax
import pandas as pd

import hcest
from hcest.cli.main import main

ANALYSES = (
    "identification", "smooth", "decomposition", "forecast", "moments", "prior-predictive",
    "posterior-predictive", "residuals", "residual-tests",
)  # fmt: skip
SIMULATE = "simulate mean.mod --periods 20 --paths 3 --burn-in 5"
SHORT_FIT = "estimate mean.mod --config short.toml --chains 1"

# In this order, since the first makes the folder `fit`.
QUICK = {
    "estimate": f"{SHORT_FIT} --out fit --json",
    "compare": "compare fit fit --json",
    "check": "check mean.mod --json",
    "identify": "identify mean.mod --json",
    "loglik": "loglik mean.mod --json",
    "mode": "mode mean.mod --starts 1 --json",
    "solve": "solve mean.mod --json",
    "solve, second order": "solve mean.mod --order 2 --json",
    "simulate": f"{SIMULATE} --json",
    "simulate, table": f"{SIMULATE} --csv --out paths.csv",
    "data show": "data show --csv",
    "batch, dry run": "batch study.toml --workers 0 --dry-run --json",
    **{f"analyse {name}": f"analyse fit {name} --draws 8 --csv" for name in ANALYSES},
    "analyse forecast, given": "analyse fit forecast --given given.csv --draws 8 --csv",
    "estimate bvar": "estimate bvar --like mean.mod --lags 1 --draws 500 --out bvar --json",
    "evaluate": "evaluate fit bvar --from 1993Q1 --horizon 1 --out evaluation --json",
}
# Other tests produce these anyway, and check them with `assert_keeps_keys`. Each command is also
# given --json and, unless it is `doctor`, --out; its folder is recorded as "NAME, folder".
EXPENSIVE = {
    "doctor": "doctor",
    "batch": "batch study.toml --workers 0",
    "calibrate": "calibrate mean.mod --fits 10 --workers 0 --chains 1 --config short.toml",
    "estimate rbc": "estimate rbc --config short.toml --chains 1 --draws 30",
    "replicate restrepo-vazquez": "replicate restrepo-vazquez",
    "replicate maussner": "replicate maussner",
    "replicate canton": "replicate canton --quick",
    "replicate gong-greiner-semmler": "replicate gong-greiner-semmler --quick",
    "replicate ireland": "replicate ireland --quick --data ireland_ych.dat",
    "replicate smets-wouters": "replicate smets-wouters --quick --data smets_wouters.csv",
    "replicate malley-woitek": "replicate --quick",
}
# What those commands need from ../shared/data.
SHARED_DATA = ("ireland_ych.dat", "smets_wouters.csv")
# These are run for their exit codes alone.
FAILING = (
    "absent",
    "estimate --absent",
    *(
        f"{command} absent"
        for command in (
            "replicate", "estimate", "batch", "calibrate", "report", "analyse", "identify",
            "solve", "simulate", "loglik", "mode", "check", "data show", "compare absent",
            "doctor --device", "data fetch --capital-prices", "evaluate",
        )
    ),
    "estimate interrupting.py --out interrupted",
)  # fmt: skip


def run(command):
    """The exit code of a command, which runs in this process, and what it printed."""
    printed, errors = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with (
        patch.object(sys, "argv", ["hcest", *command.split()]),
        redirect_stdout(printed),
        redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    text = printed.buffer.getvalue().decode()
    if "--json" in command or "--csv" in command:
        assert text, f"hcest {command} printed nothing: {errors.getvalue()}"
        return code, json.loads(text) if "--json" in command else pd.read_csv(io.StringIO(text))
    return code, text


def quick_outputs():
    """The exit code of each cheap command, and every cheap output by its name."""
    codes, outputs = {command: run(command)[0] for command in FAILING}, {}
    for name, command in QUICK.items():
        codes[command], outputs[name] = run(command)
    outputs["estimate, folder"] = Path("fit").resolve()
    outputs["estimate bvar, folder"] = Path("bvar").resolve()
    outputs["evaluate, folder"] = Path("evaluation").resolve()
    outputs["summary.json"] = json.loads(Path("fit/summary.json").read_text())
    outputs["simulate, paths"] = Path("paths.csv").resolve()
    return codes, outputs | _python_outputs()


def expensive_outputs(name):
    if name == "doctor":
        return {name: run("doctor --json")[1]}
    folder = Path(name.replace(" ", "-")).resolve()
    printed = run(f"{EXPENSIVE[name]} --json --out {folder.name}")[1]
    if name == "batch":  # its other entries are named after the study's models
        return {name: printed, "batch, study.csv": folder / "study.csv"}
    return {name: printed, f"{name}, folder": folder}


def _python_outputs():
    fit = hcest.load("fit")
    posterior, comparison = fit.posterior, hcest.compare(fit, fit)
    solved = hcest.solve(posterior.model)
    simulation = hcest.simulate(posterior.model, periods=20, paths=3, burn_in=5)
    drawn = ("smooth", "decomposition", "forecast", "moments", "predictive_check", "residuals")
    exact = ("parameters", "evidence", "irf", "fevd", "predictive_scores")
    conditional = fit.conditional_forecast(pd.DataFrame({"y": [0.5]}), draws=8)
    return {
        **{f"Fit.{name}": getattr(fit, name)(draws=8) for name in (*drawn, "residual_tests")},
        **{f"Fit.{name}": getattr(fit, name)() for name in exact},
        "ConditionalForecast.table": conditional.table,
        "ConditionalForecast.shocks": conditional.shocks,
        "Mode.table": hcest.mode(posterior, starts=1).table,
        "Fit.observed": fit.observed,
        "Fit.idata": {name: fit.idata[name] for name in ("posterior", "sample_stats")},
        "Identification.parameters": fit.identification().parameters,
        "Posterior.observed": posterior.observed,
        "Posterior.source": posterior.source,
        "Posterior.initial_position": posterior.initial_position(jax.random.key(0)),
        "Comparison.table": comparison.table,
        "Comparison.running_difference": comparison.running_difference(),
        "Comparison.to_dict": comparison.to_dict(),
        "SolvedModel.steady_state": solved.steady_state,
        "SolvedModel.irf": solved.irf(),
        "SolvedModel.fevd": solved.fevd(),
        "Simulation.steady_state": simulation.steady_state,
        "Simulation.deviations": simulation.deviations,
        "Simulation.levels": simulation.levels(),
        "Simulation.moments": simulation.moments(),
    }
