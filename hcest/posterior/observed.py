"""The likelihood of a sample, once it is known that the model can be fitted to it."""

import numpy as np
import pandas as pd

from hcest.data import period_labels
from hcest.errors import InputError
from hcest.measurement import ErrorScales, MeasurementErrors, error_kind
from hcest.models.model import Model, Observables
from hcest.models.parameters import checked_parameters
from hcest.posterior.sample import Sample
from hcest.statespace.likelihood import Likelihood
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
    _check_gaps(observed, measurement)
    checked_parameters(model)
    series, shocks = list(observed.columns), len(model.shocks)
    if not kind.parameters and observables.error_covariance is None and shocks < len(series):
        raise singularity(series, shocks)
    has_gaps = bool(observed.isna().any(axis=None))
    unit_roots = unit_roots_of(model, observables)
    return Likelihood(
        model, observables, measurement, presample, has_gaps, unit_roots, sample.trend_start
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
