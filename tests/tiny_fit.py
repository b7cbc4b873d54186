"""One autoregression and one fit of it, for the examples and the tests of the Python interface."""

import shutil
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import signal

import hcest
from hcest.dynare import read_mod

MOD = """
var y;
varexo e;
parameters rho;
rho = 0.6;
model(linear);
y = rho*y(-1) + e;
end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y;
estimation(datafile='y.csv');
"""
Y = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=40))
PERIODS = pd.period_range("2000Q1", periods=40, freq="Q", name="date")


@cache
def _made():
    holder = TemporaryDirectory()
    folder = Path(holder.name)
    (folder / "ar.mod").write_text(MOD)
    pd.DataFrame({"y": Y}, PERIODS).to_csv(folder / "y.csv")
    posterior = hcest.build_posterior(folder / "ar.mod")
    options = dict(chains=2, draws=200, settings={"warmup": 100}, progress=False)
    hcest.estimate(posterior, **options).save(folder / "run")
    return holder, posterior


def posterior():
    return _made()[1]


@contextmanager
def workspace(folder):
    """Puts ar.mod, y.csv and the run folder `run` there. Reading ar.mod gives the model that is
    already compiled."""
    shutil.copytree(_made()[0].name, folder, dirs_exist_ok=True)

    def read_once(path, defines=None):
        return posterior().model if Path(path).name == "ar.mod" else read_mod(path, defines)

    with patch("hcest.dynare.read_mod", read_once):
        yield folder


def exact_posterior(log_prior=None):
    """A grid of rho, and its posterior probabilities from the closed form of the likelihood."""
    rho = np.linspace(0, 1, 4001)[1:-1]
    if log_prior is None:
        log_prior = lambda rho: 1.625 * np.log(rho * (1 - rho))  # noqa: E731
    log_density = log_prior(rho) + log_likelihood(rho)
    weights = np.exp(log_density - log_density.max())
    return rho, weights / weights.sum()


def log_likelihood(rho):
    rho = np.asarray(rho)
    squares = (1 - rho**2) * Y[0] ** 2 + ((Y[1:] - rho[..., None] * Y[:-1]) ** 2).sum(axis=-1)
    return 0.5 * (np.log(1 - rho**2) - squares - len(Y) * np.log(2 * np.pi))
