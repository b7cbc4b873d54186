"""The likelihood of a sample, once it is known that the model can be fitted to it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from hcest.data import period_labels
from hcest.data.periods import row_numbers, span
from hcest.data.select import first_and_last
from hcest.errors import HcestWarning, InputError, unknown_name
from hcest.measurement import ErrorScales, MeasurementErrors, error_kind
from hcest.models.model import Model, Observables, Scale
from hcest.models.parameters import checked_parameters
from hcest.models.scales import parameters_of
from hcest.posterior.sample import Sample
from hcest.statespace.aggregation import Weights
from hcest.statespace.likelihood import Likelihood
from hcest.statespace.scales import FUTURE_PERIODS, Episode, Scales
from hcest.statespace.starts import unit_roots_of

FEWEST_PERIODS = 4


def checked_likelihood(
    model: Model,
    observables: Observables,
    sample: Sample,
    errors: str | None,
    presample: int | None = None,
    scales: ErrorScales | None = None,
) -> Likelihood:
    """`errors` and `presample` are the model's own where they are None."""
    observed = sample.observed
    kind = error_kind(errors or observables.errors)
    measurement = kind(tuple(observed.columns), scales or ErrorScales())
    least = measurement.presample
    if presample is None:
        presample = max(least, observables.presample)
    if presample < least:
        raise InputError(
            f"The presample must be at least {least}, not {presample}."
            + f" {kind.title} errors have unit roots, so they have no stationary start: the "
            f"likelihood conditions on the first {least} periods instead." * (least > 0)
        )
    if len(observed) < presample + FEWEST_PERIODS:
        raise InputError(
            f"The sample has {len(observed)} periods, and at least {presample + FEWEST_PERIODS} "
            "are needed. Choose a longer --sample."
        )
    _check_irregular_periods(sample, measurement, presample)
    _check_gaps(observed, measurement)
    checked_parameters(model)
    series, shocks = list(observed.columns), len(model.shocks)
    if not kind.parameters and observables.error_covariance is None and shocks < len(series):
        raise singularity(series, shocks)
    has_gaps = bool(observed.isna().any(axis=None))
    unit_roots = unit_roots_of(model, observables)
    has_errors = bool(kind.parameters or observables.error_covariance)
    episodes = tuple(_episode(scale, model, sample, has_errors) for scale in model.scales)
    return Likelihood(
        model,
        observables,
        measurement,
        presample,
        has_gaps,
        unit_roots,
        sample.trend_start,
        scales=Scales(episodes, len(observed)) if episodes else None,
        weights=_weights(sample),
        regular_periods=_regular_periods(observed, episodes, presample),
    )


def _regular_periods(observed: pd.DataFrame, episodes: tuple[Episode, ...], presample: int) -> int:
    """Those before the first gap or scale, or 0 if they are too few for a second filter to pay."""
    gaps = np.flatnonzero(observed.isna().any(axis=1))
    count = int(min([*gaps, *(each.spans[0][0] for each in episodes)], default=0))
    count = min(count, len(observed) - 1)
    return count if count > max(len(observed) / 2, presample + 2) else 0


def _weights(sample: Sample) -> Weights | None:
    """None if every value is of a single period, as an end-of-period value is."""
    rules, index = sample.aggregated, sample.observed.index
    weights = tuple(rules[x].weights(index) if x in rules else (1.0,) for x in sample.observed)
    return weights if any(len(each) > 1 for each in weights) else None


def _episode(scale: Scale, model: Model, sample: Sample, has_errors: bool) -> Episode:
    """The scale in the rows of this sample, and by the places of its shocks and series."""
    index, series = sample.observed.index, list(sample.observed.columns)
    if scale.errors and not has_errors:
        raise InputError(
            f"The scales of {scale.periods} cover measurement errors, but this fit has none. Add "
            "some with --errors, or take errors out of the scales."
        )
    for name in set(scale.errors) - set(series) if isinstance(scale.errors, tuple) else ():
        raise unknown_name("observed series", name, series, "the errors of the scales")
    counted = row_numbers(len(index)) + sample.rows_before if scale.in_rows else index

    def rows(periods: str) -> tuple[int, ...]:
        ends = first_and_last(periods, counted, "the periods of the scales")
        return tuple(
            default if end is None else _ordinal(end) - _ordinal(counted[0])
            for end, default in zip(ends, (0, len(index) + FUTURE_PERIODS), strict=True)
        )

    own = parameters_of(scale)
    known = scale.factor if scale.sd is None else scale.sd
    factors: dict[str, Any] = own.factors or {scale.periods: known}
    spans = tuple((rows(each)[0], rows(each)[1], factor) for each, factor in factors.items())
    if own.factors and (spans[0][0] >= len(index) or spans[-1][1] < 0):
        warnings.warn(
            f"The scales of {scale.periods} are outside the sample, {span(index)}, so the data "
            "say little or nothing about them. To take in more of the data, choose a --sample.",
            HcestWarning,
            stacklevel=2,
        )
    shocks, errors = (
        tuple(chosen if isinstance(chosen, bool) else name in chosen for name in names)
        for chosen, names in ((scale.shocks, model.shocks), (scale.errors, series))
    )
    return Episode(spans, shocks, errors, own.decay, scale.sd is not None)


def _ordinal(period: pd.Period | int) -> int:
    return int(period.ordinal if isinstance(period, pd.Period) else period)


def _check_irregular_periods(
    sample: Sample, measurement: MeasurementErrors, presample: int
) -> None:
    """Refuses exclusions and aggregated series that the likelihood cannot take."""
    index, least = sample.observed.index, measurement.presample
    excluded = np.zeros(len(index), bool)
    for periods in sample.excluded:
        first, last = first_and_last(periods, index, "the excluded periods")
        excluded[index.slice_indexer(first, last)] = True
    needs = f"With {measurement.title} errors the first {least} periods must be complete"
    if excluded[:least].any():
        raise InputError(
            f"{needs}, so they cannot be excluded. Start the --sample after the excluded periods."
        )
    if (left := int((~excluded[presample:]).sum())) < FEWEST_PERIODS:
        raise InputError(
            f"The exclusions leave {left} periods to score, and at least {FEWEST_PERIODS} are "
            "needed. Exclude fewer, or choose a longer --sample."
        )
    for name, rule in sample.aggregated.items() if least else ():
        raise InputError(
            f"{needs}, which they never are when {name} is {rule.frequency}. Use --errors var1 or "
            "white."
        )


def singularity(series: list[str], shocks: int) -> InputError:
    return InputError(
        f"Stochastic singularity: {len(series)} observables ({', '.join(series)}) are driven by "
        f"{shocks} effective shock{'s' * (shocks != 1)}, so the data have no density. Add "
        "measurement errors (--errors vecm, var1 or white), or observe fewer series."
    )


def _check_gaps(observed: pd.DataFrame, measurement: MeasurementErrors) -> None:
    labels = period_labels(observed.index)
    for name, values in observed.items():
        if values.isna().all():
            raise InputError(f"'{name}' has no values in the sample. Choose another --sample.")
        if np.isinf(values).any():
            period = labels[int(np.argmax(np.isinf(values)))]
            raise InputError(f"'{name}' is infinite in {period}. Correct or blank that value.")
        if values.iloc[: measurement.presample].isna().any():
            raise InputError(
                f"'{name}' is missing in {labels[int(np.argmax(values.isna()))]}, but with "
                f"{measurement.title} errors the likelihood conditions on the first "
                f"{measurement.presample} periods, which must be complete. Start the --sample "
                "later, or use --errors var1."
            )
