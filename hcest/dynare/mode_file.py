"""The mode that Dynare saved earlier, in the file that the option `mode_file` names."""

import re
from pathlib import Path

import numpy as np

from hcest.dynare.contents import Contents, Estimand
from hcest.dynare.matlab.files import read_mat_file
from hcest.dynare.source import existing_file
from hcest.errors import InputError


def saved_mode(contents: Contents, parameter_of: dict[Estimand, str]) -> dict[str, float]:
    """The saved values of the estimated parameters. A file that cannot be used is a warning."""
    option = contents.options.get("mode_file")
    if option is None or not option.text or not contents.estimated:
        return {}
    try:
        path = _find(contents, option.text)
        saved = _read(contents, path)
    except InputError as error:
        contents.warnings.append(f"{option.place}: mode_file is not used: {error}.")
        return {}
    if lacking := [parameter_of[each] for each in contents.estimated if each not in saved]:
        contents.warnings.append(
            f"{option.place}: '{path.name}' is from another version of the model. It has no value "
            f"for {', '.join(lacking)}."
        )
    if others := [
        " ".join(each).removeprefix("parameter ")
        for each in saved
        if each not in contents.estimated
    ]:
        contents.warnings.append(
            f"{option.place}: '{path.name}' also holds {', '.join(others)}, which this file does "
            "not estimate. Those values are not used."
        )
    return {parameter_of[each]: saved[each] for each in contents.estimated if each in saved}


def _find(contents: Contents, name: str) -> Path:
    """Dynare wrote the mode beside the model until version 4.6, and in NAME/Output since then."""
    home, bare = contents.path.parent, re.split(r"[/\\]", name)[-1]
    folders = [home, *contents.search_path]
    owners = (contents.path.stem, re.sub(r"(_mh)?_mode(\.mat)?$", "", bare))
    path = existing_file(folders, f"{name}.mat", name, any_case=True) or existing_file(
        [home, *(home / owner / "Output" for owner in owners)], f"{bare}.mat", bare, any_case=True
    )
    if path is None:
        raise InputError(f"there is no file '{name.removesuffix('.mat')}.mat'")
    return path


def _read(contents: Contents, path: Path) -> dict[Estimand, float]:
    variables = read_mat_file(path)
    values = variables.get("xparam1")
    if type(values) is not np.ndarray or values.dtype.kind not in "fiu":
        raise InputError(f"'{path.name}' holds no vector xparam1")
    if not np.isfinite(values).all():
        raise InputError(f"'{path.name}' holds values that are not finite")
    if "parameter_names" in variables:
        texts = (str(np.squeeze(name)) for name in np.ravel(variables["parameter_names"]))
        estimands = [_estimand(contents, text) for text in texts]
    else:
        estimands = sorted(contents.estimated, key=lambda each: _rank(contents, each))
    if len(estimands) != values.size:
        raise InputError(
            f"'{path.name}' holds {values.size} values for {len(estimands)} parameters"
        )
    if contents.estimated.keys().isdisjoint(estimands):
        raise InputError(f"'{path.name}' holds none of the estimated parameters")
    return dict(zip(estimands, map(float, values.ravel()), strict=True))


def _estimand(contents: Contents, text: str) -> Estimand:
    """Dynare calls a standard deviation "e", "stderr e" or "SE_e"; a correlation is "corr e, u"."""
    kinds, words = contents.kinds, re.findall(r"\w+", text) or [text]
    if len(words) == 3 and words[0] == "corr" and set(words[1:]) <= kinds.keys():
        return ("corr", *sorted(words[1:], key=list(kinds).index))
    if len(words) > 1:
        return tuple(words)
    name = words[0] if words[0] in kinds else re.sub(r"^SE_(EOBS_)?", "", words[0])
    return ("stderr" if kinds.get(name) in ("shock", "variable") else "parameter", name)


def _rank(contents: Contents, estimand: Estimand) -> tuple[int, bool]:
    """Dynare's order: standard deviations, correlations and parameters; shocks before errors."""
    of_errors = contents.kinds[estimand[1]] == "variable"
    return ("stderr", "corr", "parameter").index(estimand[0]), of_errors
