"""`build_posterior`: every check that needs no compiling, then the posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hcest.data import ReadOptions, Recipe
from hcest.errors import InputError, unknown_name
from hcest.loading import load_model
from hcest.measurement import ErrorScales
from hcest.models.model import Model, Observables
from hcest.models.parameters import check_limits, checked_parameters
from hcest.models.priors import Prior
from hcest.models.scales import read_scales, with_scales
from hcest.posterior.baseline import (
    BaselineLikelihood,
    BaselineModel,
    check_has_errors,
    without_shocks,
)
from hcest.posterior.density import Density
from hcest.posterior.observed import checked_likelihood
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import DataSource, Sample, read_sample
from hcest.posterior.structural import StructuralPrior
from hcest.statespace.likelihood import Likelihood


def build_posterior(
    model: Model | str | Path,
    data: DataSource = None,
    sample: str | None = None,
    *,
    observables: str | None = None,
    errors: str | None = None,
    presample: int | None = None,
    priors: Mapping[str, Prior] | None = None,
    fixed: Mapping[str, float] | None = None,
    error_prior: Mapping[str, float] | None = None,
    read: Mapping[str, Any] | None = None,
    no_shocks: bool = False,
    exclude: str | Sequence[str] | None = None,
    scales: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    recipe: Mapping[str, Any] | None = None,
) -> Posterior:
    """The posterior of a model on data. What is left out takes the model's default.

    Args:
        model: A `Model`, the name of a built-in one, or the path of a `.py` or `.mod` file.
        data: A DataFrame or the path of a data file.
        sample: The periods to use, as in "1964Q1:2008Q4".
        observables: The name of one of the model's sets of observables.
        errors: The measurement errors: "vecm", "var1", "white" or "none".
        presample: The number of first periods that the likelihood conditions on.
        priors: Priors that replace the model's, by parameter.
        fixed: Values at which to hold some parameters.
        error_prior: The settings of the measurement errors' prior.
        read: Reading options, which settle what is ambiguous in a data file.
        no_shocks: Whether to take the model's baseline, in which every structural shock is zero
            and the measurement errors explain all that the steady state does not.
        exclude: Periods to treat as missing, as in "2020Q1:2020Q3", or a list of such spans.
        scales: Periods with other variances than the usual ones. It has the keys of a config
            file's `[scales]`, as in `{"periods": "2020Q1:2020Q3", "errors": True}`, or is a list
            of such tables.
        recipe: How to make the series from the data, with the keys of a config file's `[data]`.
            This is where a series of a lower frequency is declared. A file may be a DataFrame.

    Returns:
        The posterior, which `estimate` samples.

    Raises:
        InputError: If the model cannot be fitted to these data with these settings.

    Example:
        >>> posterior = hcest.build_posterior("ar.mod", "y.csv", "2001Q1:2009Q4")
        >>> posterior.observed.shape
        (36, 1)
    """
    stated = with_priors(
        with_scales(load_model(model), read_scales(scales or ())), priors or {}, fixed or {}
    )
    return read_posterior(
        without_shocks(stated) if no_shocks else stated,
        data,
        sample,
        ReadOptions.from_mapping(read or {}),
        None if recipe is None else Recipe.from_mapping(recipe, "."),
        exclude=checked_exclusions(exclude or ()),
        observables=observables,
        errors=errors,
        presample=presample,
        error_prior=error_prior or {},
        source={"model": described_source(model), "data": described_source(data)},
    )


def checked_exclusions(exclude: Any) -> list[str]:
    """The spans of periods that a user gave, as one text or as a list."""
    spans = list(exclude) if isinstance(exclude, list | tuple) else [exclude]
    if not all(isinstance(each, str) for each in spans):
        raise InputError(
            f'exclude must be text such as "2020Q1:2020Q3", or a list of such, not {exclude!r}.'
        )
    return spans


def read_posterior(
    model: Model,
    data: DataSource,
    sample: str | None,
    read: ReadOptions | None,
    recipe: Recipe | None = None,
    *,
    observables: str | None,
    errors: str | None,
    presample: int | None,
    error_prior: Mapping[str, float],
    source: dict[str, Any],
    exclude: Sequence[str] = (),
) -> Posterior:
    """For a model that has its scales and its priors already."""
    name, chosen = model.observables_named(observables)
    found = read_sample(model, chosen, data, sample, read, recipe, exclude)
    source = (
        source | {"sample": found.to_dict()} | ({"recipe": recipe.describe()} if recipe else {})
    )
    return posterior_of(model, name, found, errors, presample, error_prior, source)


def posterior_of(
    model: Model,
    observables: str,
    sample: Sample,
    errors: str | None,
    presample: int | None,
    error_prior: Mapping[str, float],
    source: dict[str, Any],
) -> Posterior:
    """From series that are already those that the model observes."""
    if missing := [name for name in model.bounds if name not in model.priors]:
        raise InputError(
            f"The model '{model.name}' estimates {', '.join(missing)} without a prior. Use "
            "`hcest mode` for maximum likelihood, or give each a prior or a fixed value."
        )
    chosen = model.observables_named(observables)[1]
    scales = ErrorScales.from_mapping(error_prior)
    likelihood = likelihood_of(model, chosen, sample, errors, presample, scales)
    density = Density(likelihood, StructuralPrior(model))
    if not density.names:
        raise InputError(f"No parameter of '{model.name}' has a prior: nothing to estimate.")
    return Posterior(density, observables, sample.observed, source, sample.means)


def likelihood_of(
    model: Model,
    observables: Observables,
    sample: Sample,
    errors: str | None,
    presample: int | None = None,
    scales: ErrorScales | None = None,
) -> Likelihood:
    """The checked likelihood of a model, or of a baseline that `without_shocks` made."""
    if not isinstance(model, BaselineModel):
        return checked_likelihood(model, observables, sample, errors, presample, scales)
    check_has_errors(observables, errors)
    likelihood = checked_likelihood(model, observables, sample, errors, presample, scales)
    return BaselineLikelihood(**vars(likelihood))


def described_source(source: object) -> str | None:
    """A built-in name or a full path; "object" for something that exists only in memory."""
    if source is None:
        return None
    if not isinstance(source, str | Path):
        return "object"
    return str(Path(source).resolve()) if Path(source).suffix else str(source)


def with_priors(model: Model, priors: Mapping[str, Prior], fixed: Mapping[str, float]) -> Model:
    """The model itself if nothing changes, so that its compiled code is found again."""
    priors = dict(priors)
    target = model.target
    if target and target.name in priors:
        window = priors.pop(target.name)
        if window.family != "uniform":
            raise InputError(
                f"{target.name} follows from {target.parameter}, so it has a window and no prior "
                "of its own. State the window as a uniform prior."
            )
        target = (
            target if window.support == target.window else replace(target, window=window.support)
        )
    for name, prior in priors.items():
        if name not in model.parameters:
            raise unknown_name("parameter", name, model.parameters, "the priors")
        if name in fixed:
            raise InputError(f"{name} is both fixed and given a prior. Choose one.")
        if not isinstance(prior, Prior):
            raise InputError(f"The prior of {name} must come from hcest.priors, not be {prior!r}.")
        for end in prior.support:
            try:
                check_limits(model, name, end)
            except InputError as error:
                raise InputError(
                    f"The prior {prior} reaches too far: {error} Give it narrower bounds."
                ) from None
    values = checked_parameters(model, fixed) if fixed else model.parameters
    merged = {name: p for name, p in {**model.priors, **priors}.items() if name not in fixed}
    if not fixed.keys() & model.bounds.keys() and (merged, values, target) == (
        model.priors,
        model.parameters,
        model.target,
    ):
        return model
    bounds = {name: ends for name, ends in model.bounds.items() if name not in fixed}
    initial = {name: value for name, value in model.initial.items() if name not in fixed}
    return replace(
        model, priors=merged, parameters=values, target=target, bounds=bounds, initial=initial
    )
