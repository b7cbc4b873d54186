"""`hcest mode`."""

from typing import Annotated

import typer

from hcest.cli import options as flags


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
    exclude: flags.ExcludeFlag = None,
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
    from hcest.report.tables import Table
    from hcest.runs import point_estimates

    found = point_estimates.mode(
        model,
        data,
        sample,
        maximum_likelihood=maximum_likelihood,
        starts=starts,
        seed=seed,
        at_mode_file=at_mode_file,
        observables=observables,
        errors=errors,
        presample=presample,
        no_shocks=no_shocks,
        exclude=exclude,
        read=ReadOptions.from_pairs(read).given(),
        config=config,
        defines=flags.parse_defines(define),
    )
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
