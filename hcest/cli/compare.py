"""`hcest compare`."""

from pathlib import Path
from typing import Annotated

import typer

from hcest.cli import options as flags


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Two or more runs.")],
    as_json: flags.JsonFlag = False,
) -> None:
    """Rank fits to the same data by their marginal likelihoods."""
    from hcest.files import to_json
    from hcest.runs.compare import compare as rank

    comparison = rank(*folders)
    if as_json:
        print(to_json(comparison.to_dict()), end="")
    else:
        from hcest.report.terminal import comparison_text

        print(comparison_text(comparison))
    if not comparison.reliable:
        raise typer.Exit(flags.NOT_CONVERGED)
