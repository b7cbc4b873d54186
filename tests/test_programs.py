import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np

from hcest import programs
from hcest.programs import compiler_options, program


def test_a_program_runs_alone_and_under_any_transformation():
    power = program(lambda n, x: jnp.sum(x**n), static_argnums=0)
    x = np.array([1.0, 2.0])
    assert power(3, x) == jax.jit(power, static_argnums=0)(3, x) == 9
    assert program(lambda x: power(2, x), brief=True)(x) == 5
    np.testing.assert_array_equal(jax.grad(power, 1)(2, x), 2 * x)
    np.testing.assert_array_equal(jax.vmap(lambda row: power(2, row))(x), x**2)


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch, optimised):
    known = compiler_options(1)
    assert "xla_backend_optimization_level" in known
    monkeypatch.setitem(programs.CPU_OPTIONS, "xla_cpu_no_such_option", True)
    monkeypatch.setitem(programs.CPU_OPTIONS, "xla_cpu_scheduler_type", "no such value")
    assert compiler_options(1) == known
    assert program(lambda x: x + 2)(1.0) == 3


def test_the_users_own_flag_wins(monkeypatch, optimised):
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=2")
    assert "xla_backend_optimization_level" not in compiler_options(1)


def test_the_command_leaves_the_environment_alone_and_takes_flags_from_a_file(tmp_path):
    code = """
import os, sys
import jax  # JAX sets variables of its own.
before = dict(os.environ)
from hcest.cli.main import main
from hcest.data.formats.matlab import mat_grids
try:
    mat_grids(b"")  # This imports SciPy's reader.
except Exception:
    assert "scipy.io" in sys.modules
sys.argv = ["hcest", "doctor"]
try:
    main()
finally:
    assert os.environ == before, dict(os.environ.items() - before.items())
    from threadpoolctl import threadpool_info
    assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
"""
    (tmp_path / "flags").write_text("--xla_cpu_enable_fast_min_max=false")
    environment = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    environment["XLA_FLAGS"] = str(tmp_path / "flags")
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment
    )
    assert result.returncode == 0, result.stderr
