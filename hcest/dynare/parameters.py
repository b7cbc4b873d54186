"""A file's parameters: their values, their priors, and what to tell a user about them."""

import difflib
import math
from dataclasses import dataclass, field

from hcest.dynare.contents import Calibration, Contents, Estimand, Estimated
from hcest.dynare.estimated import given, prior_of
from hcest.dynare.expressions import Node
from hcest.dynare.options import number_option
from hcest.dynare.shocks import second_moments
from hcest.models.priors import Prior

_NATURAL_BOUNDS = {"stderr": (0.0, math.inf), "corr": (-1.0, 1.0)}
# A smaller change of the log prior is not worth a warning.
NOTABLE_TRUNCATION = 0.01


@dataclass
class Parameters:
    """The `Model`'s fields of the same names, and the name of each estimand."""

    names: dict[Estimand, str] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    priors: dict[str, Prior] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    initial: dict[str, float] = field(default_factory=dict)
    cautions: dict[str, str] = field(default_factory=dict)


def collect_parameters(
    contents: Contents, calibration: Calibration, used: set[str], computed: set[str]
) -> Parameters:
    """`used` are the parameters that the model reads, and `computed` those that it sets itself."""
    found = Parameters()
    calibrated: dict[Estimand, Node | None] = {
        ("parameter", name): calibration.parameters.get(name)
        for name in contents.named("parameter")
    }
    for estimand, node in (calibrated | second_moments(contents, calibration)).items():
        is_declared = estimand[0] == "parameter"
        name = estimand[1] if is_declared else "_".join(estimand)
        while not is_declared and (name in contents.kinds or name in found.values):
            name += "_"
        found.names[estimand] = name
        value = node.value if node is not None and node.op == "number" else math.nan
        entry = contents.estimated.get(estimand)
        if name in computed:
            found.cautions[name] = f"{name} is set by the steady state; another value is not used."
            if entry:
                contents.refusals.append(
                    f"{entry.place}: {name} cannot be estimated, since the steady state sets it."
                )
            continue
        if entry:
            _add_estimated(found, contents, estimand, entry, value)
            value = given(value, found.initial.get(name, math.nan))
        elif estimand[0] in _NATURAL_BOUNDS:
            found.limits[name] = _NATURAL_BOUNDS[estimand[0]]
        if math.isnan(value) and is_declared and name not in used and not entry:
            found.cautions[name] = f"The model does not use {name}."
            continue
        if math.isnan(value):
            found.cautions[name] = _no_value(name, node, calibration)
        found.values[name] = value
    _check_priors(contents, found)
    _warn_of_fixed_assignments(contents, calibration, found, used - computed)
    return found


def _add_estimated(
    found: Parameters, contents: Contents, estimand: Estimand, entry: Estimated, calibrated: float
) -> None:
    name = found.names[estimand]
    starts = [entry.initial, calibrated if contents.use_calibration else math.nan]
    if entry.shape:
        tail = number_option(contents, "prior_trunc", 0, 0.49) or 0.0
        prior = found.priors[name] = prior_of(name, entry, tail, contents.warnings)
        low, high = prior.support
        starts += [entry.settings[0], float(prior.quantile(0.5))]
    else:
        low, high = _NATURAL_BOUNDS.get(estimand[0], (-math.inf, math.inf))
        low, high = max(given(entry.lower, low), low), min(given(entry.upper, high), high)
        if not low < high:
            raise entry.place.error(f"the bounds of {name} leave no room between them.")
        found.bounds[name] = (low, high)
        starts += [calibrated]
    if not math.isnan(entry.initial) and not low <= entry.initial <= high:
        contents.warnings.append(
            f"{entry.place}: the initial value of {name} is outside {low:g} to {high:g}, and is "
            "not used."
        )
    if inside := [start for start in starts if low <= start <= high and math.isfinite(start)]:
        found.initial[name] = inside[0]


def _no_value(name: str, node: Node | None, calibration: Calibration) -> str:
    reason = node.value if node is not None and node.op == "unknown" else ""
    strays = [other for other in calibration.origins if other not in calibration.parameters]
    nearest = difflib.get_close_matches(name, strays, n=1, cutoff=0.75)
    if nearest and nearest[0] != name:
        reason += f" The file assigns '{nearest[0]}', which is not declared: is that a typo?"
    return f"The file gives {name} no value: {reason} Assign one, there or with --params."


def _check_priors(contents: Contents, found: Parameters) -> None:
    if found.priors and found.bounds:
        entry = next(entry for entry in contents.estimated.values() if not entry.shape)
        raise entry.place.error("this line has no prior, but others do. Give all a prior, or none.")
    gain = {name: -math.log(prior.mass) for name, prior in found.priors.items()}
    if notable := [name for name in gain if gain[name] > NOTABLE_TRUNCATION]:
        contents.warnings.append(
            f"Bounds truncate the prior of {', '.join(notable)}. hcest rescales each prior to "
            "integrate to one and Dynare does not, so the log prior is higher than Dynare's by "
            f"{sum(gain.values()):.6f}, as is the log marginal likelihood."
        )


def _warn_of_fixed_assignments(
    contents: Contents, calibration: Calibration, found: Parameters, used: set[str]
) -> None:
    """Warns of parameters that were assigned from others once, and do not move with them."""
    estimated = {found.names[estimand] for estimand in contents.estimated}
    followers: dict[str, list[str]] = {}
    for name in found.values:
        if (name in used or name not in contents.kinds) and name not in estimated:
            for origin in sorted(calibration.origins.get(name, frozenset()) - {name}):
                followers.setdefault(origin, []).append(name)
    for origin, names in followers.items():
        if origin in found.values:
            remedy = (
                "To follow it, move the formula into the model block, after a #, or into "
                "steady_state_model."
                if names[0] in contents.kinds
                else f"Set or estimate {names[0]} itself."
            )
            message = (
                f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} assigned from {origin} "
                f"once, as in Dynare, and will not follow when {origin} changes. {remedy}"
            )
            entry = contents.estimated.get(("parameter", origin))
            if entry and origin not in used and names[0] not in contents.kinds:
                place = entry.place
                contents.refusals.append(
                    f"{place}: {origin} is used only in a shocks block, which is evaluated once. "
                    f"Estimate `{names[0].replace('_', ' ', 1)}`, or scale the shock in the model."
                )
            elif origin in estimated:
                contents.warnings.append(message)
            else:
                found.cautions.setdefault(origin, message)
