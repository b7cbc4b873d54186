"""How the Bayes factor moves with the prior on the errors, Table 1's box and the error model."""

import math
import sys
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import jax
import pandas as pd

from hcest.errors import InputError
from hcest.measurement import ErrorScales
from hcest.measurement.vecm import VecmErrors
from hcest.models.priors import Prior, uniform
from hcest.papers.fitting import fit_all
from hcest.papers.malley_woitek.fits import MODELS, posterior_for
from hcest.papers.request import Request
from hcest.posterior.posterior import Posterior
from hcest.report.tables import Table
from hcest.runs.config import Config
from hcest.runs.fit import Fit

# The data that the paper gives to HC, and on which HC does better.
OBSERVABLES = "per_capital"
WIDE_BOX = {
    "beta": uniform(0.97, 0.999),
    "delta_k": uniform(0.0125, 0.05),
    "delta_h": uniform(0.005, 0.025),
}
SMALL_SHOCKS = dict.fromkeys(["sigma_a", "sigma_b"], uniform(0.001, 0.01))
SCALES = ("sd_scale", "lag_scale", "cointegration_scale")

# By the name of their folders.
VARIANTS = {
    "baseline": "Default",
    "errors-halved": "Error prior: scales halved",
    "errors-doubled": "Error prior: scales doubled",
    "wide-box": "Box: widened to hold Table 3",
    "small-shocks": "Box: widened, and smaller shocks",
    "var1": "Errors: VAR(1)",
    "white": "Errors: white noise",
}


def varied(config: Config, variant: str) -> Config:
    """The user's configuration, with one change."""

    def scaled(factor: float) -> Config:
        scales = asdict(ErrorScales.from_mapping(config.error_prior))
        return replace(
            config, error_prior=scales | {name: factor * scales[name] for name in SCALES}
        )

    def boxed(box: Mapping[str, Prior]) -> Config:
        free = {name: prior for name, prior in box.items() if name not in config.fixed}
        return replace(config, priors=config.priors | free)

    if variant in ("var1", "white"):
        presample = config.options.get("presample", VecmErrors.presample)
        return config.overridden(errors=variant, presample=presample)
    return {
        "errors-halved": scaled(0.5),
        "errors-doubled": scaled(2),
        "wide-box": boxed(WIDE_BOX),
        "small-shocks": boxed(WIDE_BOX | SMALL_SHOCKS),
    }[variant]


def variants(config: Config, request: Request) -> dict[str, dict[str, Posterior]]:
    """The posteriors of both models under each variant but the baseline."""
    if config.options.get("errors", "vecm") != "vecm":
        raise InputError("--sensitivity varies the errors itself. Remove `errors` from the config.")
    return {
        name: {m: posterior_for(m, OBSERVABLES, varied(config, name), request) for m in MODELS}
        for name in list(VARIANTS)[1:]
    }


def fit_variants(
    baseline: Mapping[tuple[str, str], Fit],
    posteriors: Mapping[str, Mapping[str, Posterior]],
    options: dict[str, Any],
    request: Request,
) -> pd.DataFrame:
    """A row for each variant, whose fits are saved under sensitivity/."""
    rows = [_result("baseline", *(baseline[model, OBSERVABLES] for model in MODELS))]
    for name, pair in posteriors.items():
        print(f"Sensitivity, {len(rows)} of {len(posteriors)}. {VARIANTS[name]}", file=sys.stderr)
        folder = request.out / "sensitivity" / name
        fits = fit_all(pair, options, folder, request.resume)
        rows.append(_result(name, **fits))
        # Each variant compiles programs of its own, which would add up to gigabytes.
        jax.clear_caches()
    return pd.DataFrame(rows)


def _result(variant: str, hc: Fit, rbc: Fit) -> dict[str, object]:
    first, second = (fit.evidence().loc["bridge"] for fit in (hc, rbc))
    return {
        "variant": variant,
        "hc": first["value"],
        "rbc": second["value"],
        "hc_less_rbc": first["value"] - second["value"],
        "se": math.hypot(first["se"], second["se"]),
        "sampler": hc.summary["sampler"],
        "converged": hc.converged and rbc.converged,
        "hc_on_bounds": ", ".join(hc.summary["pressed_bounds"]),
        "bridge_warns": any(pd.notna(each["warning"]) for each in (first, second)),
    }


def verdict(results: pd.DataFrame) -> str:
    gaps = results["hc_less_rbc"]
    won = [VARIANTS[name] for name in results.loc[gaps > 0, "variant"]]
    winners = f"HC wins under: {'; '.join(won)}." if won else "HC wins in none."
    rough = (~results["converged"]).sum()
    doubt = (
        f" In {rough} of them a fit has not converged, and the figure is rough." if rough else ""
    )
    if warned := [VARIANTS[name] for name in results.query("bridge_warns & converged")["variant"]]:
        doubt += (
            f" Bridge sampling warns that its value or standard error is rough under: "
            f"{'; '.join(warned)}."
        )
    return (
        f"Over {len(results)} settings on {OBSERVABLES}, the log Bayes factor of HC against RBC "
        f"runs from {gaps.min():.1f} to {gaps.max():.1f}. {winners}{doubt}"
    )


def sensitivity_table(results: pd.DataFrame) -> Table:
    names = {"hc": "HC", "rbc": "RBC", "hc_less_rbc": "HC less RBC", "se": "s.e."}
    shown = results.assign(variant=results["variant"].map(VARIANTS)).drop(columns="bridge_warns")
    box = ", ".join(f"{name} to {prior.support}" for name, prior in WIDE_BOX.items())
    note = (
        f"The box is widened for {box}; smaller shocks have an sd from "
        f"{SMALL_SHOCKS['sigma_a'].support[0]:g}. Every fit conditions on the same first quarters, "
        "so any two log marginal likelihoods here can be compared."
    )
    columns = names | {"hc_on_bounds": "HC presses on the bounds of"}
    caption = f"Log marginal likelihoods on {OBSERVABLES}, under other priors and errors"
    return Table(shown.rename(columns=columns), caption, note, default_format=".2f")
