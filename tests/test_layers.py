import ast
import subprocess
import sys
from pathlib import Path

import pytest

import hcest

PACKAGE = Path(hcest.__file__).parent
LAYERS = [
    "cli", "papers", "studies", "report", "runs", "analysis", "bvar", "evidence", "samplers",
    "posterior", "statespace", "measurement", "solver", "dynare", "models", "data",
]  # fmt: skip
MODEL_LAYERS = set(LAYERS[LAYERS.index("posterior") :])
# What a layer may not import, although it lies below.
KNOWS_NOTHING_OF = {
    "analysis": {"evidence", "samplers"},
    "bvar": MODEL_LAYERS - {"data"},
    "evidence": MODEL_LAYERS,
    "samplers": MODEL_LAYERS,
    "measurement": {"solver", "dynare", "models", "data"},
    "solver": {"dynare", "data"},
}


def imports(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


def test_every_package_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    barred = {*LAYERS[: LAYERS.index(layer)], *KNOWS_NOTHING_OF.get(layer, ())}
    prefixes = tuple(f"hcest.{name}." for name in barred)
    found = [(path.name, name) for path, name in imports(layer) if f"{name}.".startswith(prefixes)]
    # A fit draws and shows itself, by methods that import this one module when they are called.
    upwards = "hcest.report.notebook" if layer == "runs" else None
    assert [(file, name) for file, name in found if name != upwards] == []


@pytest.mark.parametrize("layer", LAYERS[2:-3])
def test_the_engine_knows_no_particular_model(layer):
    particular = ("hcest.models.hc.", "hcest.models.rbc.", "hcest.models.malley_woitek.")
    assert [name for _, name in imports(layer) if f"{name}.".startswith(particular)] == []


@pytest.mark.parametrize(
    ("module", "absent"),
    [("hcest.cli.main", {"jax", "numpy", "pandas", "matplotlib"}), ("hcest.data", {"jax"})],
)
def test_light_modules_import_nothing_heavy(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not absent & set(loaded.stdout.split())


def test_only_the_measurement_package_asks_which_kind_of_errors_it_has():
    """Models and papers name their own kind, and SBC states each prior again to check it."""
    asking = [
        path.relative_to(PACKAGE).as_posix()
        for layer in LAYERS
        if layer not in ("measurement", "models", "papers")
        for path in (PACKAGE / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Compare | ast.Dict)
        and any(getattr(part, "value", None) in ("vecm", "var1") for part in ast.walk(node))
    ]
    assert set(asking) == {"studies/sbc/truth.py"}


def test_every_public_name_exists():
    assert all(getattr(hcest, name) is not None for name in hcest.__all__)
