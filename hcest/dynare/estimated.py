"""`estimated_params` and its companion blocks, and the priors that they state."""

import math
import re
import warnings

from hcest.dynare import keywords
from hcest.dynare.calibration import Calibrator, checked_name
from hcest.dynare.contents import Contents, Estimand, Estimated
from hcest.dynare.expressions import Node
from hcest.dynare.source import Statement
from hcest.dynare.syntax import command, parse
from hcest.errors import InputError, unknown_name
from hcest.models import priors
from hcest.models.priors import Prior

_SHIFTED = {
    "gamma_pdf": priors.gamma,
    "inv_gamma_pdf": priors.inv_gamma1,
    "inv_gamma1_pdf": priors.inv_gamma1,
    "inv_gamma2_pdf": priors.inv_gamma2,
    "weibull_pdf": priors.weibull,
}
SHAPES = ("beta_pdf", "normal_pdf", "uniform_pdf", *_SHIFTED)
_FORM = (
    "a line is `NAME, INITIAL, LOWER, UPPER, SHAPE, MEAN, SD, THIRD, FOURTH, SCALE`, where the "
    "bounds, or the initial value and the bounds, and all after SD or after UPPER may be left out."
)


def read_estimated(
    contents: Contents,
    calibrator: Calibrator,
    block: str,
    head: Statement,
    statements: list[Statement],
) -> None:
    options = command(head)[0]
    contents.use_calibration |= "use_calibration" in options
    if "overwrite" in options:
        contents.estimated.clear()
    for statement in statements:
        if statement.text.lower().startswith("dsge_prior_weight"):
            contents.refusals.append(f"{statement.place}: hcest has no DSGE-VAR.")
            continue
        if re.match(r"skew\s+\w", statement.text, re.I):
            if block == "estimated_params":
                contents.refuse_estimation(statement.place, "skew", keywords.NORMAL_SHOCKS)
            continue
        estimand, fields = _estimand(contents, calibrator, statement)
        if block == "estimated_params":
            if estimand in contents.estimated:
                raise statement.place.error(f"{' '.join(estimand)} is estimated twice.")
            contents.estimated[estimand] = _entry(calibrator, fields, statement)
            continue
        entry = contents.estimated.get(estimand)
        values = [calibrator.known_value(field, statement) for field in fields]
        if entry is None:
            contents.warnings.append(
                f"{statement.place}: {' '.join(estimand)} is not estimated, so this line has no "
                "effect."
            )
        elif block == "estimated_params_init" and len(values) == 1:
            entry.initial = values[0]
        elif block == "estimated_params_bounds" and len(values) == 2:
            entry.lower, entry.upper = values
        elif block == "estimated_params_remove" and not values:
            del contents.estimated[estimand]
        else:
            raise statement.place.error(f"this line has the wrong number of values for {block}.")


def _estimand(
    contents: Contents, calibrator: Calibrator, statement: Statement
) -> tuple[Estimand, list[Node | None]]:
    first, second, *fields = parse(statement, "estimated")
    if second is None:
        return ("parameter", checked_name(contents, first, statement, "parameter")), fields
    if first.lower() not in ("stderr", "corr"):
        raise statement.at(second.start_pos).error("a comma is missing before this.")
    name = checked_name(contents, second, statement, "shock", "variable")
    if first.lower() == "stderr":
        return ("stderr", name), fields
    if not fields or fields[0] is None or fields[0].op != "name":
        raise statement.place.error("write `corr NAME, NAME, ...`.")
    partner = second.update(value=fields[0].value)
    partner.start_pos = fields[0].at
    other = checked_name(contents, partner, statement, "shock", "variable")
    return ("corr", *calibrator.pair([name, other], statement)), fields[1:]


def _entry(calibrator: Calibrator, fields: list[Node | None], statement: Statement) -> Estimated:
    shape, before, after = None, fields, []
    for i, field in enumerate(fields):
        if field is not None and field.op == "name" and field.value.lower().endswith("pdf"):
            shape, before, after = field.value.lower(), fields[:i], fields[i + 1 :]
            if shape not in SHAPES:
                raise statement.at(field.at).error(unknown_name("prior shape", field.value, SHAPES))
    if len(before) not in (0, 1, 3) or (shape and not 2 <= len(after) <= 5):
        raise statement.place.error(_FORM)
    initial, lower, upper, *settings = (
        calibrator.known_value(field, statement)
        for field in (*[*before, None, None, None][:3], *[*after, None, None, None, None][:4])
    )
    return Estimated(statement.place, initial, lower, upper, shape, tuple(settings))


def given(value: float, default: float) -> float:
    return default if math.isnan(value) else value


def prior_of(name: str, entry: Estimated, tail: float, notes: list[str]) -> Prior:
    """Truncated to the line's bounds, and by `tail` of its probability at each end."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            prior = _untruncated(str(entry.shape), *entry.settings)
            if tail:
                prior = prior.truncated(*(float(prior.quantile(q)) for q in (tail, 1 - tail)))
            prior = prior.truncated(given(entry.lower, -math.inf), given(entry.upper, math.inf))
    except InputError as error:
        raise entry.place.error(f"the prior of {name} is impossible. {error}") from None
    except (ArithmeticError, ValueError):
        raise entry.place.error(f"the prior of {name} has values that are too extreme.") from None
    notes += [f"{entry.place}, {name}: {warning.message}" for warning in caught]
    return prior


def _untruncated(shape: str, mean: float, sd: float, third: float, fourth: float) -> Prior:
    if shape == "uniform_pdf":
        half_width = math.sqrt(3) * sd
        return priors.uniform(given(third, mean - half_width), given(fourth, mean + half_width))
    if shape == "beta_pdf":
        return priors.beta(mean, sd, given(third, 0), given(fourth, 1))
    if shape == "normal_pdf":
        return priors.normal(mean, sd).truncated(given(third, -math.inf), given(fourth, math.inf))
    return _SHIFTED[shape](mean, sd, given(third, 0))
