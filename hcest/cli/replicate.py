"""`hcest replicate`."""

from pathlib import Path
from typing import Annotated

import typer

from hcest.backend import use_device
from hcest.cli import options as flags
from hcest.files import to_json
from hcest.papers.request import PAPERS


def replicate(
    paper: Annotated[str, typer.Argument(help=f"One of {', '.join(PAPERS)}.")] = "malley-woitek",
    data: flags.DataFlag = None,
    sample: flags.SampleFlag = None,
    quick: Annotated[bool, typer.Option("--quick", help="A short, rough run.")] = False,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The random seed.")] = 0,
    as_published: Annotated[
        bool,
        typer.Option(
            "--as-published",
            help="The paper's own procedure, faults and all. smets-wouters always follows it.",
        ),
    ] = False,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Also fit variants of the priors or the model.")
    ] = False,
    enrolment: Annotated[
        Path | None, typer.Option(metavar="FILE", help="College enrolment by year, for Table 4.")
    ] = None,
    config: flags.ConfigFlag = None,
    read: flags.ReadFlag = None,
    device: flags.DeviceFlag = "auto",
    out: flags.OutFlag = None,
    resume: flags.ResumeFlag = False,
    as_json: flags.JsonFlag = False,
) -> None:
    """Recompute a paper; by default Malley and Woitek's HC against RBC."""
    use_device(device)

    from hcest.papers.replicate import replicate as replicate_paper

    name = paper + "-as-published" * as_published + "-quick" * quick
    folder = out or flags.default_folder(name, resume)
    with flags.resumable(folder):
        outcome = replicate_paper(
            paper,
            folder,
            quick=quick,
            seed=seed,
            data=data,
            sample=sample,
            read=read or (),
            config=config,
            resume=resume,
            as_published=as_published,
            sensitivity=sensitivity,
            enrolment=enrolment,
        )
    print(to_json(outcome.json) if as_json else outcome.text.rstrip() + "\n", end="")
    # A quick run is rough on purpose, and says so.
    if not (outcome.converged or quick):
        raise typer.Exit(flags.NOT_CONVERGED)
