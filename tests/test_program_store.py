import os
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from hcest import program_store as store
from hcest.linalg import symmetric
from hcest.loading import load_model
from hcest.models import rbc
from hcest.models.priors import uniform
from hcest.programs import program

MOD = "var x; varexo e; parameters a; a = 0.5; model; x = a*x(-1) + {}; end;"


@pytest.fixture
def kept(tmp_path, monkeypatch):
    """Lists the kept programs. JAX's own cache is off, since what that loads cannot be kept."""
    monkeypatch.setattr(store, "folder", lambda: tmp_path)
    jax.config.update("jax_enable_compilation_cache", False)
    reset_cache()
    yield lambda: list(tmp_path.glob(f"*{store.SUFFIX}"))
    jax.config.update("jax_enable_compilation_cache", True)
    reset_cache()


def test_the_key_follows_the_equations_the_settings_and_the_source(tmp_path, monkeypatch):
    def key(term):
        (tmp_path / "m.mod").write_text(MOD.format(term))
        return store.key_of(load_model(tmp_path / "m.mod"))

    keys = [key(term) for term in ("e", "2*e", "2.0000000001*e", "e/2", "a*e", "e*x")]
    assert key("e") == keys[0]
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    keys.append(key("e"))
    monkeypatch.setattr(store, "_hash_of", lambda _: "other source")
    keys.append(key("e"))
    keys += [store.key_of(rbc.model), store.key_of(replace(rbc.model, log_variables=()))]
    assert None not in keys and len(set(keys)) == len(keys)
    monkeypatch.setattr(store, "IMPORTED_AT", 0.0)
    assert key("e") is None


def test_a_users_own_code_has_no_key():
    assert store.key_of(replace(rbc.model, derived=lambda p: {})) is None


def test_a_program_is_loaded_without_tracing_and_a_damaged_one_is_made_again(kept):
    a, traced = np.array([[1.0, 2.0], [4.0, 3.0]]), []

    def listen(event, *_, **__):
        traced.append("jaxpr_to_mlir" in event)

    def run():
        np.testing.assert_array_equal(program(symmetric)(a), [[1, 3], [3, 3]])

    run()
    (path,) = kept()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        run()
        assert not any(traced)
        for damaged in (b"", path.read_bytes()[:-9] + bytes(9)):
            path.write_bytes(damaged)
            traced.clear()
            run()
            assert any(traced)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_the_longest_unused_programs_go_first(kept, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 300)
    a, b, c = (tmp_path / f"{name}{store.SUFFIX}" for name in "abc")
    for age, path in enumerate((a, b)):
        store.write(path, bytes(100))
        os.utime(path, (age, age))
    assert store.read(a) == bytes(100)
    store.write(c, bytes(100))
    assert set(kept()) == {a, c}


def test_a_new_process_runs_a_kept_program_that_calls_lapack(tmp_path, kept):
    compiled = jax.jit(jax.numpy.linalg.inv).lower(np.eye(2)).compile()
    store.write(tmp_path / "inverse", store.packed(compiled))
    code = (
        "import sys, pathlib, numpy, hcest.arrays, hcest.program_store as s;"
        "print(s.unpacked(s.read(pathlib.Path(sys.argv[1])))(4 * numpy.eye(2))[0, 0])"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "inverse"], capture_output=True)
    assert done.stdout.strip() == b"0.25", done.stderr


def test_a_kept_vector_is_read_again_and_follows_its_arguments(kept):
    probabilities = np.array([0.1, 0.7])
    for high in (1.0, 1.0, 3.0):
        found = store.kept_vector(uniform(0, high).quantile, probabilities)
        np.testing.assert_allclose(found, high * probabilities)
    assert len(kept()) == 2
    for path in kept():
        store.write(path, np.array([7.0]).tobytes())
    assert store.kept_vector(uniform(0, 1.0).quantile, probabilities).tolist() == [7.0]
