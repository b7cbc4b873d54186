"""Uses an installed hcest through each library that it depends on, and checks the answers.

`check_wheel --newest` and `--oldest` run this in an empty folder, where it writes its files.
"""

import json
import os
import pkgutil
import platform
import subprocess
import sys
import warnings
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import linalg, stats

ROOT = Path(__file__).resolve().parents[2]
MODEL = """var x y; varexo e; parameters m;
m = 0;
model(linear); x = 0.5 * x(-1) + e; y = m + x; end;
steady_state_model; x = 0; y = m; end;
shocks; var e; stderr 1; end;
estimated_params; m, normal_pdf, 0, 2; end;
varobs y;
"""


def command(*words: str, code: int = 0) -> str:
    program = Path(sys.executable).with_name("hcest")
    done = subprocess.run([program, *words], capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stdout + done.stderr


def check_every_module_imports(hcest) -> None:
    package = Path(hcest.__file__).parent
    assert package != ROOT / "hcest", "This is the checkout, and not an installed package."
    assert (package / "py.typed").is_file()
    for module in pkgutil.walk_packages([str(package)], "hcest."):
        if module.name != "hcest.__main__":
            import_module(module.name)


def check_rbc_against_the_first_release(hcest) -> None:
    recorded = json.loads((ROOT / "tests/release/0.1.0/densities.json").read_text("utf-8"))
    point = recorded["rbc, vecm, per_capital"]["points"][0]
    density = jax.jit(jax.value_and_grad(hcest.build_posterior("rbc").log_density))
    value, gradient = density(np.array(point["position"]))
    np.testing.assert_allclose(value, point["log_density"], rtol=1e-10)
    largest = np.abs(point["gradient"]).max()
    np.testing.assert_allclose(gradient, point["gradient"], rtol=0, atol=1e-10 * largest)


def check_a_fit_against_its_closed_form(hcest) -> None:
    """y is an unknown mean with a normal prior, plus an AR(1), so the posterior is normal."""
    import arviz
    from numpyro.infer import MCMC, NUTS

    y = 1 + np.random.default_rng(0).normal(size=30)
    quarters = pd.period_range("1990Q1", periods=len(y), freq="Q").astype(str)
    pd.DataFrame({"period": quarters, "y": y}).to_excel("y.xlsx", index=False)
    Path("mean.mod").write_text(MODEL, "utf-8")
    noise = linalg.toeplitz(0.5 ** np.arange(len(y))) / (1 - 0.5**2)
    weights = np.linalg.solve(noise, np.ones(len(y)))
    variance = 1 / (weights.sum() + 1 / 2**2)
    mean, tolerance = variance * weights @ y, 0.25 * variance**0.5

    posterior = hcest.build_posterior("mean.mod", "y.xlsx")
    hcest.estimate(posterior, chains=2, draws=600, settings={"warmup": 100}, out="run")
    fit = hcest.load("run")
    evidence = stats.multivariate_normal.logpdf(y, cov=noise + 2**2)
    assert abs(fit.evidence()["value"]["bridge"] - evidence) < 0.05
    for draws in (fit.idata, arviz.from_netcdf("run/posterior.nc")):
        assert abs(float(arviz.summary(draws)["mean"]["m"]) - mean) < tolerance
    hcest.report(fit, out="report.html")
    assert "<img" in Path("report.html").read_text("utf-8")

    chain = MCMC(
        NUTS(posterior.numpyro_model), num_warmup=200, num_samples=1000, progress_bar=False
    )
    chain.run(jax.random.key(0))
    assert abs(chain.get_samples()["m"].mean() - mean) < tolerance


def check_a_worker_starts() -> None:
    from hcest.studies.cluster.jobs import run_jobs
    from hcest.studies.cluster.settings import Cluster

    assert dict(run_jobs(abs, {"job": -1}, Cluster(1, device="auto"))) == {"job": 1}


def main() -> None:
    shown = ("jax", "numpyro", "arviz", "numpy", "scipy", "pandas", "xarray", "matplotlib")
    print(f"Python {platform.python_version()},", ", ".join(f"{n} {version(n)}" for n in shown))
    # A user may have used JAX before importing hcest.
    jax.numpy.ones(3).sum()
    # SciPy's readers set KMP_DUPLICATE_LIB_OK, whichever library is the first to import them.
    import_module("scipy.io")
    environment = dict(os.environ)
    import hcest
    from hcest.errors import HcestWarning

    # One such warning says that XLA no longer takes the options that make hcest fast.
    warnings.simplefilter("error", HcestWarning)
    check_rbc_against_the_first_release(hcest)
    check_a_fit_against_its_closed_form(hcest)
    assert dict(os.environ) == environment, set(os.environ.items()) ^ set(environment.items())
    check_every_module_imports(hcest)
    assert "--sampler" in command("estimate", "--help")
    assert "Missing argument" in command("estimate", code=2)
    assert "30 quarterly periods" in command("data", "show", "y.xlsx")
    check_a_worker_starts()


if __name__ == "__main__":
    main()
