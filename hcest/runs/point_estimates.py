"""`mode` and `log_likelihood`, which serve models without priors too."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

from hcest.data import ReadOptions
from hcest.errors import HcestWarning, InputError, unknown_name
from hcest.loading import load_model, mode_file_values
from hcest.models.model import Model
from hcest.models.scales import with_scales
from hcest.posterior.build import checked_exclusions
from hcest.posterior.named import split_named
from hcest.posterior.point import errors_meant, log_likelihood_at
from hcest.posterior.posterior import Posterior
from hcest.posterior.sample import DataSource
from hcest.runs import mode as search
from hcest.runs.config import Config, read_config
from hcest.runs.mode import STARTS, Mode


class SampleOptions(TypedDict, total=False):
    """The flags that say how a model is fitted to data. None stands for a flag not given."""

    observables: str | None
    errors: str | None
    presample: int | None
    no_shocks: bool | None
    exclude: str | Sequence[str] | None
    fixed: Mapping[str, float] | None
    read: Mapping[str, Any] | None
    config: str | Path | None
    defines: Mapping[str, str] | None


def mode(
    posterior: Posterior | Model | str | Path,
    data: DataSource = None,
    sample: str | None = None,
    *,
    maximum_likelihood: bool = False,
    starts: int = STARTS,
    seed: int = 0,
    at_mode_file: bool = False,
    **options: Unpack[SampleOptions],
) -> Mode:
    """Finds the posterior mode, or the maximum of the likelihood, with standard errors.

    Args:
        posterior: From `build_posterior`. A model, or its name or file, will do too. That is the
            way for a model without priors, whose likelihood is then maximised.
        data: With a model, a DataFrame or the path of a data file.
        sample: With a model, the periods to use.
        maximum_likelihood: Whether to leave the priors out, but for their bounds.
        starts: The number of points to search from.
        seed: For all the starts but the first.
        at_mode_file: Whether to describe the point in a .mod file's `mode_file`, with no search.
        **options: With a model, `observables`, `errors`, `presample`, `no_shocks`, `exclude`,
            `fixed` and `read`, as for `build_posterior`; a `config` file; and the `defines` of a
            .mod file's macro variables.

    Returns:
        The estimates as `table` and as `values`, with the `log_likelihood` there. A search that
        has not `converged` warns, and returns where it stopped.

    Raises:
        InputError: If the model has no likelihood at its initial values.

    Examples:
        >>> found = hcest.mode(posterior, starts=1)
        >>> found.converged, list(found.values)
        (True, ['rho'])
    """
    if isinstance(posterior, Posterior):
        if data is not None or sample or options:
            raise InputError("A posterior has its data and options. Give those to build_posterior.")
        likelihood, observed = posterior.density.likelihood, posterior.observed
    else:
        settings, read = stated_options(options)
        model = load_model(posterior, options.get("defines"))
        has_priors = model.priors or settings.priors
        if has_priors and not maximum_likelihood:
            posterior = settings.posterior(model, data, sample, read)
        else:
            likelihood, used = settings.likelihood(model, data, sample, read)
            observed = used.observed
    if isinstance(posterior, Posterior) and not maximum_likelihood:
        found = search.posterior_mode(posterior, starts, seed, at_mode_file)
    else:
        found = search.maximum_likelihood(
            likelihood, observed, starts, seed, at_saved_mode=at_mode_file
        )
    for message in found.warnings:
        warnings.warn(message, HcestWarning, stacklevel=2)
    return found


def log_likelihood(
    model: Model | str | Path,
    data: DataSource = None,
    sample: str | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    at_mode_file: bool = False,
    **options: Unpack[SampleOptions],
) -> float:
    """The log-likelihood of a model, which needs no priors, at given parameter values.

    For many values, `log_likelihood_at` of a posterior is faster, since it reads nothing again.

    Args:
        model: A `Model`, the name of a built-in one, or the path of a `.py` or `.mod` file.
        data: A DataFrame or the path of a data file.
        sample: The periods to use, as in "1964Q1:2008Q4".
        parameters: Values that replace the model's defaults, and the parameters of any measurement
            errors, whose names say which kind is meant.
        at_mode_file: Whether the defaults are the values in a .mod file's `mode_file`.
        **options: As for `mode`.

    Returns:
        The log-likelihood, with every constant.

    Raises:
        InputError: If the model has no likelihood at these values. It says why.

    Examples:
        >>> value = hcest.log_likelihood("ar.mod", "y.csv", parameters={"rho": 0.7})
        >>> value == posterior.log_likelihood_at({"rho": 0.7})
        True
    """
    settings, read = stated_options(options)
    loaded = with_scales(load_model(model, options.get("defines")), settings.scales)
    values, of_errors = split_named(loaded, {} if parameters is None else parameters)
    values = {**settings.fixed, **values}
    if at_mode_file:
        values = mode_file_values(loaded, values)
    kind = settings.options.get("errors") or errors_meant(of_errors)
    # Priors play no part here, and the fixed values are among those given.
    settings = replace(settings, priors={}, fixed={}).overridden(errors=kind)
    likelihood, used = settings.likelihood(loaded, data, sample, read)
    return log_likelihood_at(likelihood, used.observed, values, of_errors)


def stated_options(options: SampleOptions) -> tuple[Config, ReadOptions]:
    """The config file with the other options on top, and the reading options."""
    for name in options:
        if name not in SampleOptions.__annotations__:
            raise unknown_name("option", name, SampleOptions.__annotations__)
    config, exclude = options.get("config"), options.get("exclude")
    settings = read_config(Path(config) if config else None).overridden(
        observables=options.get("observables"),
        errors=options.get("errors"),
        presample=options.get("presample"),
        no_shocks=options.get("no_shocks") or None,
        exclude=checked_exclusions(exclude) if exclude else None,
    )
    settings = replace(settings, fixed={**settings.fixed, **(options.get("fixed") or {})})
    return settings, ReadOptions.from_mapping(options.get("read") or {})
