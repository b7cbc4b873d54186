"""`replicate`: from a paper's name to its module."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from hcest.errors import InputError, unknown_name
from hcest.papers.request import PAPERS, Outcome, Request
from hcest.runs.checkpoint import check_free


def replicate(
    paper: str,
    out: str | Path,
    *,
    quick: bool = False,
    seed: int = 0,
    data: str | Path | None = None,
    sample: str | None = None,
    read: Sequence[str] = (),
    config: str | Path | None = None,
    resume: bool = False,
    as_published: bool = False,
    sensitivity: bool = False,
    enrolment: str | Path | None = None,
) -> Outcome:
    """Recomputes a paper, and sets its published figures beside ours.

    Args:
        paper: `malley-woitek`, `ireland`, `smets-wouters`, `canton`, `maussner`,
            `restrepo-vazquez` or `gong-greiner-semmler`.
        out: A new folder, for the page, the tables and the figures.
        quick: Whether to make a short, rough run.
        seed: The random seed.
        data: A data file.
        sample: The periods to use.
        read: Reading options for the data file, as in `["decimal=comma"]`.
        config: A TOML file with a data recipe, priors and settings.
        resume: Whether to continue the run in `out`.
        as_published: Whether to follow the paper's own procedure, faults and all.
        sensitivity: Whether to fit variants of the priors or the model too.
        enrolment: A file of college enrolment by year, for Malley and Woitek's Table 4.

    Returns:
        The summary as `text` and as `json`, and whether every fit has `converged`.

    Raises:
        InputError: If an argument does not apply to the paper, or if `out` is in use.

    Examples:
        >>> outcome = hcest.replicate("gong-greiner-semmler", "paper", quick=True)  # doctest: +SKIP
        >>> hcest.replicate("canton", "paper", sample="1964Q1:2008Q4")
        Traceback (most recent call last):
        hcest.errors.InputError: --sample does not apply to canton; leave it out.
    """
    if paper not in PAPERS:
        raise unknown_name("paper", paper, PAPERS)
    module, folder = import_module(f"hcest.papers.{PAPERS[paper]}"), Path(out)
    files = {"data": data, "config": config, "enrolment": enrolment}
    optional: dict[str, Any] = {
        **{name: None if path is None else Path(path) for name, path in files.items()},
        "read": tuple(read),
        "sample": sample,
        "resume": resume,
        "as_published": as_published,
        "sensitivity": sensitivity,
    }
    for name, value in optional.items():
        if value and name not in module.ACCEPTS:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {paper}; leave it out.")
    if not (resume and folder.is_dir()):
        hint = "Add --resume to continue it, or choose" if "resume" in module.ACCEPTS else "Choose"
        check_free(folder, f"{hint} another --out.")
    return module.replicate(Request(folder, quick, seed, **optional))
