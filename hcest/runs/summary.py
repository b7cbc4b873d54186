"""The results in summary.json: statistics, the verdict, and what the user should be told."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any
from warnings import warn

import jax

from hcest.analysis.outliers import find_outliers, outlier_warning
from hcest.devices import works_in_batches
from hcest.errors import HcestWarning
from hcest.evidence.agreement import SOUND_METHODS, disagreement
from hcest.evidence.estimate import Estimate
from hcest.models.model import Model
from hcest.posterior.check import Check
from hcest.runs.diagnostics import Statistics, divergence_fault, mixing_faults, statistics
from hcest.runs.doctor import versions
from hcest.runs.draws import Draws
from hcest.runs.edges import in_parameters, leaned_on
from hcest.runs.runner import CheckpointedRunner
from hcest.runs.samplers import Sampling

# A posterior presses against a bound if its mean is within this many standard deviations of it.
# The distance is 1.32 for a half normal and 1 for an exponential, which peak at the bound, and
# 1.73 for a uniform, which does not.
PRESSING = 1.4


def judge(
    sampling: Sampling, kept: Draws, evidence: dict[str, Estimate], check: Check, notes: list[str]
) -> dict[str, Any]:
    """The posterior's statistics, whether the run has converged, and the warnings about it."""
    table = statistics(kept.diagnosed())
    faults = [sampling.failure] if sampling.failure else []
    faults += mixing_faults(table) + divergence_fault(sampling.draws.sampled)
    warnings = []
    if faults:
        warnings.append(
            f"NOT CONVERGED: {'; '.join(faults)}. Treat every figure as rough. More --draws or "
            "another --sampler may help."
        )
        doubt = "The run has not converged, so this value cannot be trusted."
        evidence = {
            method: replace(each, warning=f"{doubt} {each.warning or ''}".strip())
            for method, each in evidence.items()
        }
    else:
        warnings += [e.warning for m, e in evidence.items() if e.warning and m in SOUND_METHODS]
        warnings += filter(None, [disagreement(evidence)])
    positions, terms = kept.sampled["position"], kept.values["log_likelihood"].mean(axis=(0, 1))
    flat = positions.reshape(-1, positions.shape[-1])
    outliers = [] if sampling.failure else find_outliers(kept.posterior, flat, terms)
    if outliers:
        warnings.append(outlier_warning(outliers, kept.posterior.observed.index))
        warn(warnings[-1], HcestWarning, stacklevel=3)
    pressed, labels = _pressed_bounds(kept, table), kept.posterior.model.labels
    if pressed:
        listed = listed_bounds(pressed, labels)
        warnings.append(
            f"The posterior presses against the prior's bounds in {listed}, so the estimates and "
            "the evidence depend on those bounds."
        )
    edges = [] if sampling.failure else leaned_on(kept.posterior, sampling.surroundings)
    for edge in edges:
        warnings.append(
            f"The posterior leans on the edge of {edge.name}"
            f"{in_parameters(edge.parameters, labels)}. Points beyond it have zero density, "
            "so the estimates and the evidence hold only given that restriction."
        )
    if edges and "laplace" in evidence and evidence["laplace"].value is not None:
        doubt = f"The Laplace value ignores the edge of {edges[0].name}, so it is unreliable."
        warning = f"{doubt} {evidence['laplace'].warning or ''}".strip()
        evidence = evidence | {"laplace": replace(evidence["laplace"], warning=warning)}
    for name in check.uninformed:
        meaning = f" ({labels[name]})" if name in labels else ""
        warnings.append(f"The data say nothing about {name}{meaning}: its posterior is its prior.")
    return {
        "draws": sampling.count,
        "converged": not faults,
        "warnings": warnings + notes,
        "parameters": {name: table[name] for name in kept.scalars()},
        "error_matrices": {name: table[name] for name in kept.error_entries()},
        "log_likelihood": table["log_likelihood"],
        "log_marginal_likelihood": {method: asdict(each) for method, each in evidence.items()},
        "pressed_bounds": pressed,
        "edges": {edge.name: edge.parameters for edge in edges},
        **({"outliers": [each._asdict() for each in outliers]} if outliers else {}),
        "diagnostics": _diagnostics(sampling, table),
    }


def listed_bounds(pressed: Mapping[str, str], labels: Mapping[str, str]) -> str:
    """Parameters with the bound that each presses against: "mu (Weight of leisure; upper)"."""
    return ", ".join(
        f"{name} ({labels[name]}; {side})" if name in labels else f"{name} ({side})"
        for name, side in pressed.items()
    )


def _pressed_bounds(kept: Draws, table: Statistics) -> dict[str, str]:
    pressed = {}
    for name, prior in kept.posterior.density.structural.sampled.items():
        # Only a truncation counts. The user did not choose the end of a family's support.
        for side, end, cut in zip(("lower", "upper"), prior.support, prior.window, strict=True):
            near = abs(table[name]["mean"] - end) < PRESSING * table[name]["sd"]
            if near and math.isclose(end, cut):
                pressed[name] = side
    return pressed


def _diagnostics(sampling: Sampling, table: Statistics) -> dict[str, Any]:
    sampled = sampling.draws.sampled
    rows = table.values()
    skipped = ("position", "gradient", "lp", "energy", "diverging")
    return {
        "max_r_hat": max(row["r_hat"] for row in rows),
        "min_ess_bulk": min(row["ess_bulk"] for row in rows),
        "min_ess_tail": min(row["ess_tail"] for row in rows),
        "sampled_draws": sampled["lp"].size,
        "divergences": int(sampled["diverging"].sum()) if "diverging" in sampled else None,
        "reflections": int(sampled["reflections"].sum()) if "reflections" in sampled else None,
        "retunings": [each._asdict() for each in sampling.run.retunings],
        "share_stable": sampling.draws.stable.mean(),
        "mean_per_draw": {name: x.mean() for name, x in sampled.items() if name not in skipped},
    }


def presentation(model: Model) -> dict[str, Any]:
    """What figures need to know of a model, so that a run folder can be drawn without it."""
    return {
        "labels": dict(model.labels),
        "tex_names": dict(model.tex_names),
        "reported": list(model.reported),
        "log_variables": list(model.log_variables),
        "trending": list(model.trending),
    }


def describe_run(sampling: Sampling, runner: CheckpointedRunner, check: Check) -> dict[str, Any]:
    """How the run was made: its modes, the model's names, the machine and the versions."""
    posterior = sampling.draws.posterior
    apart = "threads" if runner.threads > 1 else "sequential"
    return {
        "modes": sampling.run.modes and sampling.run.modes.lp,
        "prior_shares": {
            "admissible": posterior.density.structural.admissible_share(),
            "stable_errors": posterior.density.measurement.stable_share()[0],
        },
        "check": {"statuses": check.statuses, "series": check.series},
        "uninformed": check.uninformed,
        **presentation(posterior.model),
        "source": posterior.source,
        "execution": {
            "device": jax.default_backend(),
            "devices": jax.device_count(),
            "chain_method": "batched" if works_in_batches() else apart,
            "threads": runner.threads,
        },
        "versions": versions(),
    }
