"""`estimate`: check, sample, judge, and keep the result."""

import json
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hcest.analysis.bands import fevd_table, irf_table
from hcest.analysis.solved import HORIZON
from hcest.backend import single_threaded_blas
from hcest.errors import InputError
from hcest.files import to_json
from hcest.posterior.check import check_posterior
from hcest.posterior.posterior import Posterior
from hcest.runs.checkpoint import Checkpoint, DamagedStep, check_free, locked
from hcest.runs.evidence import estimate_evidence
from hcest.runs.first_release import correction, first_release_readings, sampler_as_begun
from hcest.runs.fit import Fit, thinned_points, write_fit
from hcest.runs.progress import Display
from hcest.runs.record import record_posterior
from hcest.runs.rounding import sample_despite_rounding
from hcest.runs.runner import CheckpointedRunner
from hcest.runs.sampled import COORDINATES_VERSION, as_sampled
from hcest.runs.samplers import make_sampler
from hcest.runs.settings import check_run
from hcest.runs.stored import FORMAT_VERSION, read_versioned_json
from hcest.runs.summary import describe_run, judge
from hcest.samplers.steps import SamplerError
from hcest.target import Target


def estimate(
    posterior: Posterior,
    sampler: str = "nuts",
    *,
    chains: int = 4,
    draws: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: bool | Display = True,
) -> Fit:
    """Samples a posterior, judges the convergence and estimates the marginal likelihood.

    Args:
        posterior: From `build_posterior`.
        sampler: `nuts`, `tarb` or `smc`.
        chains: The number of chains, or of SMC's groups.
        draws: The number kept of each chain. By default sampling goes on until the chains have
            converged or reach a cap.
        seed: The same seed gives the same draws.
        settings: The sampler's own settings, such as `{"warmup": 500}`.
        out: A new folder, in which the run keeps a checkpoint and saves the fit.
        resume: Whether to continue the run in `out`, or extend it to more draws.
        progress: Whether to show progress, on standard error or in the notebook.

    Returns:
        The fit. A run that has not converged returns one too, so always read `fit.converged`.

    Raises:
        InputError: If the model fails the checks of `check`, if a setting is unknown, or if `out`
            is in use or holds another run.

    Example:
        >>> short = hcest.estimate(posterior, chains=2, draws=50, progress=False)
        >>> short.parameters().index.tolist()
        ['rho']
    """
    began = time.monotonic()
    chosen = make_sampler(sampler, settings or {})
    check_run(posterior, chains, draws, seed)
    if resume and out is None:
        raise InputError("To resume a run, name its folder.")
    identity = {
        **record_posterior(posterior),
        "sampler": sampler,
        "settings": asdict(chosen),
        "chains": int(chains),
        "seed": int(seed),
    }
    label = f"{posterior.model.name} on {posterior.observables}"
    with single_threaded_blas(), ExitStack() as stack:
        if isinstance(progress, Display):
            display = progress
        else:
            display = stack.enter_context(Display(progress))
        stack.callback(display.finish, label)
        checkpoint, earlier_seconds, keep_coordinates = None, 0.0, False
        if out is not None:
            folder = Path(out)
            if not (resume and folder.is_dir()):
                check_free(folder, "Add --resume to continue that run, or choose another folder.")
            stack.enter_context(locked(folder))
            saved = _saved_identity(folder) if resume else {}
            chosen, identity["settings"] = sampler_as_begun(sampler, chosen, saved)
            fixed: dict[str, Any] = {} if chosen.extendable else {"particles": draws}
            # The first release sampled in the coordinates that a fit stores.
            keep_coordinates = bool(saved) and "coordinates" not in saved
            if not keep_coordinates:
                fixed["coordinates"] = COORDINATES_VERSION
            checkpoint = Checkpoint(folder, identity | fixed, resume)
            stack.push(checkpoint.discard_if_unused)
            earlier_seconds = _check_extends(folder, draws)
        runner = CheckpointedRunner(label, display, checkpoint)

        runner.stage("compiling and checking", 0)
        posterior = as_sampled(posterior, chosen, keep_coordinates)
        if checkpoint and resume:
            posterior = _as_it_was_begun(posterior, checkpoint, runner)
        # Each job compiles a program of its own.
        jobs: list[Any] = [(_probe, posterior.target), (check_posterior, posterior)]
        probe, check = runner.each(lambda job: job[0](job[1]), jobs)
        _refuse_changed_model(probe, runner)
        for warning in check.warnings:
            runner.note(warning)
        try:
            sampling, failures, steps = sample_despite_rounding(
                posterior, chosen, chains, draws, seed, runner
            )
        except SamplerError as error:
            raise InputError(f"{sampler} failed. {error}") from None

        posterior, kept = sampling.draws.posterior, sampling.draws.kept(sampling.count)
        evidence = estimate_evidence(sampling, seed, steps)
        points = thinned_points(posterior, kept.sampled["position"])
        likelihood = posterior.density.likelihood
        irf, fevd = irf_table(likelihood, points, HORIZON), fevd_table(likelihood, points)
        summary = {
            "format_version": FORMAT_VERSION,
            **identity,
            **judge(sampling, kept, evidence, check, runner.notes),
            **describe_run(sampling, runner, check),
            "fast_filter": failures._asdict(),
            "requested_draws": draws,
            "seconds": earlier_seconds + time.monotonic() - began,
        }
        stored = kept.in_stored_coordinates()
        whole = stored.posterior
        summary, tree = json.loads(to_json(summary)), stored.to_tree()
        fit = Fit(summary, tree, irf, fevd, lambda: whole, _band_points=points)
        if out is not None:
            write_fit(fit, Path(out))
    return fit


def _saved_identity(folder: Path) -> dict[str, Any]:
    path = folder / "checkpoint" / "run.json"
    return read_versioned_json(path)["run"] if path.exists() else {}


def _check_extends(folder: Path, draws: int | None) -> float:
    """Refuses to shorten a finished run; returns the seconds that it took."""
    try:
        finished = read_versioned_json(folder / "summary.json")
    except InputError:
        return 0.0
    asked = finished.get("requested_draws")
    if draws != asked and (draws is None or draws < finished.get("draws", 0)):
        raise InputError(
            f"The run in {folder} has finished with {finished.get('draws')} draws a chain. To "
            "extend it, ask for more with --draws."
        )
    return float(finished.get("seconds", 0.0))


def _probe(target: Target) -> Any:
    """The log density at fixed points, which changes if the model's equations do."""
    return np.add(*target.terms_at(target.draw_starts(np.random.default_rng(0), 16)))


def _is_same_density(saved: Any, probe: Any) -> bool:
    return bool(np.allclose(saved, probe, rtol=1e-8, atol=1e-6))


def _as_it_was_begun(
    posterior: Posterior, checkpoint: Checkpoint, runner: CheckpointedRunner
) -> Posterior:
    """The posterior itself, unless the first release began the run with a fault since corrected."""
    with suppress(DamagedStep):
        saved = checkpoint.read("probe")
        if saved and not _is_same_density(saved["lp"], _probe(posterior.target)):
            for reading in first_release_readings(posterior):
                fault = correction(reading.density.likelihood, posterior.density.likelihood)
                if fault and _is_same_density(saved["lp"], _probe(reading.target)):
                    runner.note(fault)
                    return reading
    return posterior


def _refuse_changed_model(probe: Any, runner: CheckpointedRunner) -> None:
    if not _is_same_density(runner.step("probe", lambda: {"lp": probe})["lp"], probe):
        raise InputError(
            "Cannot resume, because the model's equations or values have changed: the density at "
            "the same points is another. Restore the model, or start a new run in another folder."
        )
