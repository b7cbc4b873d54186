from importlib import import_module

import pytest


@pytest.mark.parametrize("name", ["commands", "kernels", "samplers", "scale", "against_geconpy"])
def test_a_benchmark_finds_what_it_imports(name):
    pytest.importorskip("statsmodels")
    assert import_module(f"scripts.benchmarks.{name}").__doc__
