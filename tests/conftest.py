import os
from pathlib import Path

import pytest
from hypothesis import settings

from hcest.backend import configure_process

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
# These files take longest. They start first, so that neither core waits for the other at the end.
SLOWEST = (
    "tests/runs/test_estimate.py",
    "tests/cli/test_commands.py",
    "tests/statespace/test_likelihood.py",
    "tests/samplers/test_nuts.py",
    "tests/samplers/test_tarb.py",
    "tests/cli/test_batch.py",
    "tests/posterior/test_posterior.py",
    "tests/test_devices.py",
    "tests/dynare/test_against_dynare.py",
    "tests/evidence/test_estimators.py",
    "tests/solver/test_repeated_roots.py",
    "tests/studies/sbc/test_run.py",
    "tests/studies/test_cluster.py",
)

# These are set before JAX is imported, and they reach the commands that tests start.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".pytest_cache" / "compiled"))
# Most tests compile much and run little, so they are faster without the machine code's optimiser.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
configure_process()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    rank = {path: place for place, path in enumerate(SLOWEST)}
    items.sort(key=lambda item: rank.get(item.nodeid.partition("::")[0], len(rank)))


@pytest.fixture
def optimised():
    """Compiles as for a user. This is for a test that runs its compiled code for a long time."""
    import jax

    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    # An earlier test may have left the same programs in memory, compiled without the optimiser.
    jax.clear_caches()
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data, which may not be shipped."""
    if not (SHARED / "data").is_dir():
        give_up = pytest.fail if os.environ.get("HCEST_REQUIRE_SHARED") else pytest.skip
        give_up("needs the third-party data in ../shared")
    return SHARED
