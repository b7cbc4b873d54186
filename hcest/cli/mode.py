"""`hcest mode`."""

import warnings
from typing import Annotated

import typer

from hcest.cli import options as flags
from hcest.errors import HcestWarning


def mode(
    model: flags.ModelArgument,
    maximum_likelihood: Annotated[
        bool,
        typer.Option("--ml", help="Maximise the likelihood, as is done if there are no priors."),
    ] = False,
    at_mode_file: Annotated[
        bool,
        typer.Option("--at-mode-file", help="Describe a .mod file's mode_file, with no search."),
    ] = False,
    data: flags.DataFlag = None,
    sample: flags.SampleFlag = None,
    observables: flags.ObservablesFlag = None,
    errors: flags.ErrorsFlag = None,
    presample: flags.PresampleFlag = None,
    no_shocks: flags.NoShocksFlag = False,
    starts: Annotated[int, typer.Option(min=1, help="Points to search from.")] = 4,
    seed: Annotated[int, typer.Option(min=0, help="The random seed of the further starts.")] = 0,
    config: flags.ConfigFlag = None,
    read: flags.ReadFlag = None,
    define: flags.DefineFlag = None,
    as_json: flags.JsonFlag = False,
) -> None:
    """The posterior mode or the maximum-likelihood estimate, with standard errors."""
    from hcest.data import ReadOptions
    from hcest.files import to_json
    from hcest.loading import load_model
    from hcest.posterior.build import likelihood_of
    from hcest.posterior.sample import read_sample
    from hcest.report.tables import Table
    from hcest.runs import mode as search
    from hcest.runs.config import read_config

    settings = read_config(config).overridden(
        observables=observables, errors=errors, presample=presample, no_shocks=no_shocks or None
    )
    loaded = load_model(model, flags.parse_defines(define))
    options, reading = settings.options, ReadOptions.from_pairs(read)
    if maximum_likelihood or not (loaded.priors or settings.priors):
        stated = settings.stated(loaded)
        chosen = stated.observables_named(options.get("observables"))[1]
        used = read_sample(stated, chosen, data, sample, reading, settings.recipe)
        likelihood = likelihood_of(
            stated, chosen, used, options.get("errors"), options.get("presample")
        )
        found = search.maximum_likelihood(
            likelihood, used.observed, starts, seed, at_saved_mode=at_mode_file
        )
    else:
        posterior = settings.posterior(loaded, data, sample, reading)
        found = search.posterior_mode(posterior, starts, seed, at_mode_file)
    for message in found.warnings:
        warnings.warn(message, HcestWarning, stacklevel=1)

    if as_json:
        print(to_json(found.to_dict()), end="")
    else:
        title = "Maximum likelihood" if found.log_prior is None else "Posterior mode"
        title += ", as saved in the mode_file" if at_mode_file else ""
        table = Table(found.table.reset_index(), formats={"estimate": ".6g", "se": ".3g"})
        print(f"{title}\n{table.to_text()}\n\nlog-likelihood {found.log_likelihood:.4f}")
        if found.log_prior is not None:
            print(f"log prior {found.log_prior:.4f}")
        if found.laplace is not None:
            print(f"log marginal likelihood, by Laplace's approximation {found.laplace:.4f}")
    if not (found.converged or at_mode_file):
        raise typer.Exit(flags.NOT_CONVERGED)
