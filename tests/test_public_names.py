"""Every public name has a type that an editor can see, and a docstring whose example runs."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hcest
from hcest.analysis.solved import SolvedModel
from hcest.models.priors import Prior
from hcest.posterior.posterior import Posterior
from tests import tiny_fit

FAMILIES = ("uniform", "normal", "beta", "gamma", "inv_gamma1", "inv_gamma2", "weibull")


def documented():
    found = {name: getattr(hcest, name) for name in hcest.__all__}
    found |= {f"priors.{name}": getattr(hcest.priors, name) for name in FAMILIES}
    found |= {"Posterior": Posterior, "Prior.truncated": Prior.truncated}
    for owner in (hcest.Fit, Posterior, SolvedModel):
        for name, member in vars(owner).items():
            # `describe` serves the layers above, and returns their types.
            if inspect.isfunction(member) and name[0] != "_" and name != "describe":
                found[f"{owner.__name__}.{name}"] = member
    return found


DOCUMENTED = documented()


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_names_every_argument(name):
    thing = DOCUMENTED[name]
    if not callable(thing) or inspect.isclass(thing):
        return
    text, signature = inspect.getdoc(thing), inspect.signature(thing)
    section = re.search(r"^Args:\n((?: .*\n)+)", text, re.MULTILINE)
    listed = re.findall(r"^    \**(\w+):", section[1], re.MULTILINE) if section else []
    assert sorted(listed) == sorted(set(signature.parameters) - {"self"})
    assert "\nReturns:\n" in text or signature.return_annotation is None


@pytest.mark.filterwarnings("ignore::hcest.errors.HcestWarning")
@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.setattr("hcest.report.style.DOTS_PER_INCH", 30)
    with tiny_fit.workspace(tmp_path):
        monkeypatch.chdir(tmp_path)
        names = {"hcest": hcest, "np": np, "pd": pd, "Path": Path}
        names |= {"posterior": tiny_fit.posterior(), "fit": hcest.load("run")}
        text = inspect.getdoc(DOCUMENTED[name])
        failures = []
        example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
        result = doctest.DocTestRunner(verbose=False).run(example, out=failures.append)
    assert result.attempted and not result.failed, "".join(failures)


def test_an_editor_sees_the_names_that_python_finds():
    package = Path(hcest.__file__).parent
    tree = ast.parse((package / "__init__.py").read_text())
    block = next(node for node in tree.body if isinstance(node, ast.If))
    seen = {}
    exec(compile(ast.Module(block.body, []), "imports", "exec"), seen)
    del seen["__builtins__"]
    found = {name: getattr(hcest, name) for name in hcest.__all__}
    assert seen == found | {"report": hcest.report.__wrapped__}
    assert (package / "py.typed").is_file()
