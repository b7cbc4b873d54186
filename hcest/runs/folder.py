"""Opening a run folder. Nothing in it is executed."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hcest.data.export import unguarded
from hcest.errors import InputError
from hcest.models.builtin import BUILT_IN
from hcest.models.model import Model
from hcest.posterior.posterior import Posterior
from hcest.runs.bvar import METHOD, NAME, VarFit
from hcest.runs.fit import Fit, observed_in
from hcest.runs.record import restore_posterior, with_stored_likelihood
from hcest.runs.settings import MOST_STORED_NUMBERS
from hcest.runs.stored import read_versioned_json

_REQUIRED = (
    "model", "observables", "errors", "presample", "start", "data", "sampler", "chains", "draws",
    "converged", "warnings", "parameters", "log_marginal_likelihood", "priors", "source",
)  # fmt: skip


def is_run_folder(name: str | Path) -> bool:
    """Whether a user means a run folder, where a model could stand too. A built-in name wins over
    a folder of that name that holds no run."""
    is_built_in = str(name).lower() in (*BUILT_IN, NAME)
    return (Path(name) / "summary.json").is_file() or (Path(name).is_dir() and not is_built_in)


def load(path: str | Path, model: Model | str | Path | None = None) -> Fit:
    """Opens the fit in a run folder.

    Args:
        path: The folder.
        model: The model, if it is Python code or a file that has moved. The stored results need
            none, but any further analysis does.

    Returns:
        The fit, as `estimate` returned it.

    Raises:
        InputError: If the folder holds no finished run, or is damaged.

    Example:
        >>> hcest.load("run").summary["model"]
        'ar'
    """
    folder = Path(path)
    if not (folder / "summary.json").is_file():
        if (folder / "checkpoint").is_dir():
            raise InputError(f"The run in {folder} has not finished. Repeat it with --resume.")
        inside = sorted(str(found.parent) for found in folder.glob("*/summary.json"))
        hint = f"Name one of {', '.join(inside)}." if inside else "`hcest estimate` makes one."
        raise InputError(f"{folder} is not a run folder: it has no summary.json. {hint}")
    summary = read_versioned_json(folder / "summary.json")
    try:
        for key in _REQUIRED:
            if key not in summary:
                raise ValueError(f"summary.json has no '{key}'")
        tree = _read_draws(folder / "posterior.nc", summary)
        observed = observed_in(tree)
        if summary["sampler"] == METHOD:
            return _checked_var(VarFit.of(summary, tree))
        irf, fevd = (_read_table(folder / name) for name in ("irf.csv", "fevd.csv"))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The run folder {folder} is damaged ({error}). Repeat its command with --resume to "
            "write it again from the checkpoint."
        ) from None

    def make_posterior() -> Posterior:
        posterior = restore_posterior(summary, observed, model)
        terms = tree["log_likelihood"].dataset["observed"].values[0, 0]
        return with_stored_likelihood(posterior, fit.positions[0, 0], terms)

    fit = Fit(summary, tree, irf, fevd, make_posterior)
    fit.scenarios.folder = folder.resolve()
    return fit


def _checked_var(fit: VarFit) -> VarFit:
    if fit.draws.A.shape[1:3] != (fit.summary["lags"], fit.observed.shape[1]):
        raise ValueError("posterior.nc and summary.json differ in their number of lags")
    return fit


def _read_draws(path: Path, summary: dict[str, Any]) -> xr.DataTree:
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        if tree.nbytes > 8 * 4 * MOST_STORED_NUMBERS:
            raise ValueError("posterior.nc declares more numbers than a run can have")
        is_var = summary["sampler"] == METHOD
        shape = tree["posterior/A" if is_var else "unconstrained_posterior/position"].shape[:2]
        if shape != (summary["chains"], summary["draws"]):
            raise ValueError("posterior.nc and summary.json differ in their number of draws")
        return tree.load()


def _read_table(path: Path) -> pd.DataFrame:
    names = ("kind", "shock", "variable", "source")
    table = pd.read_csv(
        path,
        dtype=str,
        keep_default_na=False,
        na_values=[""],
    )
    for name in table.columns:
        # Python's own parser gives every number back to the last bit.
        table[name] = table[name].map(
            unguarded if name in names else int if name == "horizon" else float
        )
    return table
