"""The medium-scale model, and the cost of a log posterior as the number of states grows."""

import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np

import hcest
from hcest.loading import load_model
from hcest.posterior.point import log_likelihood_at
from scripts.examples.simulate_examples import FOLDER, simulate
from scripts.validation.compare_with_dynare import prepare

from . import work

MEDIUM = FOLDER / "medium_scale.mod"
SERIES = 5
STATES = (5, 10, 20, 40, 70, 100)

# A ring of sectors, each with one state and one forward-looking price.
RING = """
@#define S = 1:STATES
@#for s in S
var x@{s} p@{s};
@#endfor
@#for j in 1:SERIES
var y@{j}; varexo e@{j};
@#endfor
parameters rho link beta kappa;
rho = 0.6; link = 0.25; beta = 0.9; kappa = 0.2;
model(linear);
@#for s in S
  x@{s} = rho*x@{s}(-1) + link*x@{mod(s, STATES) + 1}(-1) - 0.1*kappa*p@{s}
          + @{1/s^0.5}*e@{mod(s - 1, SERIES) + 1};
  p@{s} = beta*p@{s}(+1) + kappa*x@{s};
@#endfor
@#for j in 1:SERIES
  y@{j} = p@{j};
@#endfor
end;
steady_state_model; end;
estimated_params;
  rho, beta_pdf, 0.6, 0.05; link, beta_pdf, 0.25, 0.02; beta, beta_pdf, 0.9, 0.02;
  kappa, gamma_pdf, 0.2, 0.05;
@#for j in 1:SERIES
  stderr e@{j}, inv_gamma_pdf, 1, 0.5;
@#endfor
end;
varobs
@#for j in 1:SERIES
  y@{j}
@#endfor
;
"""

DYNARE_TIMING = """function recursive = dynare_estimation(names, varargin)
  global M_ options_ oo_ estim_params_ bayestopt_
  recursive = {}; options_.plot_priors = 0; options_.order = 1;
  [data, info, x, ~, M, options, oo, estimated, priors, bounds] = ...
    dynare_estimation_init(names, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
  for round = 1:5
    start = cputime;
    for k = 1:40, dsge_likelihood(x, data, info, options, M, estimated, priors, bounds, oo); end
    seconds(round) = (cputime - start)/40;
  end
  minus = dsge_likelihood(x, data, info, options, M, estimated, priors, bounds, oo);
  fprintf('SECONDS %g LOG POSTERIOR %.10f\\n', median(seconds), -minus);
end
"""


def costs(posterior):
    """Seconds for a value, for a gradient, and to trace and compile the gradient."""
    structural, initial = posterior.density.structural, posterior.model.initial
    z = jax.device_put(structural.unconstrain(np.array([initial[k] for k in structural.sampled])))
    began = time.perf_counter()
    gradient = jax.jit(jax.value_and_grad(posterior.log_density))
    if not np.isfinite(np.hstack(gradient(z))).all():
        sys.exit(f"{posterior.model.name} has no likelihood at its initial values")
    compiling = time.perf_counter() - began
    value = jax.jit(posterior.log_density)
    # In turns, so that a spell in which the machine is slow falls on both.
    turns = [[work.seconds(partial(f, z), 2) for f in (value, gradient)] for _ in range(9)]
    return *np.median(turns, axis=0), compiling


def ring(states, folder):
    path = folder / "ring.mod"
    path.write_text(RING)
    model = load_model(path, {"STATES": str(states), "SERIES": str(SERIES)})
    return hcest.build_posterior(model, simulate(model))


def dynare_seconds(posterior, folder):
    prepare(MEDIUM, folder)
    (folder / "dynare_estimation.m").write_text(DYNARE_TIMING)
    script = f"addpath {work.DYNARE}; dynare {MEDIUM.name} nolog"
    done = subprocess.run(
        ["octave-cli", "--quiet", "--eval", script], cwd=folder, capture_output=True, text=True
    )
    if not (found := re.search(r"SECONDS (\S+) LOG POSTERIOR (\S+)", done.stdout)):
        sys.exit(f"Dynare failed:\n{done.stdout[-1000:]}{done.stderr[-1000:]}")
    model = posterior.model
    ours = log_likelihood_at(posterior.density.likelihood, posterior.observed, model.initial, {})
    for name, prior in model.priors.items():
        ours += float(prior.log_density(model.initial[name])) + np.log(prior.mass)
    # Dynare freezes the gain by default, and does not rescale a truncated prior.
    work.require_equal("hcest's and Dynare's log posteriors", ours, float(found[2]), 1e-2)
    return float(found[1])


def milli(seconds):
    return f"{seconds * 1e3:.3g} ms"


def against_dynare():
    jax.config.update("jax_enable_compilation_cache", False)
    posterior = hcest.build_posterior(MEDIUM)
    value, gradient, compiling = costs(posterior)
    with tempfile.TemporaryDirectory() as name:
        row = ("Medium scale: log posterior, against Dynare", milli(value))
        if work.HAS_DYNARE:
            peer = dynare_seconds(posterior, Path(name, "dynare"))
            yield (*row, milli(peer), f"{peer / value:.0f} times faster")
        else:
            yield row + work.SKIPPED
        yield gradient_row("Medium scale", value, gradient, compiling)
        for states in STATES:
            yield gradient_row(f"{states} states", *costs(ring(states, Path(name))))


def gradient_row(model, value, gradient, compiling):
    name = f"{model}: gradient (compiled in {compiling:.0f} s), against the value"
    return name, milli(gradient), milli(value), f"{gradient / value:.1f}"
