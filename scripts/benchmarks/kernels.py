"""One log posterior, one gradient, a batch, and a longer sample."""

import math

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from hcest.posterior.point import log_likelihood_at
from hcest.statespace.assembly import with_errors
from hcest.statespace.kalman import kalman_filter

from . import work
from .work import SKIPPED, error_values, require_equal, seconds, simulated_posterior

BATCH = 1024
# What a doubling loop takes with roots near 0.99 to 0.999.
TYPICAL_DOUBLINGS = 13
ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "neg", "exp", "log", "pow", "sqrt", "square"}


def micro(time):
    return f"{time * 1e6:,.0f} µs"


def compiled(posterior):
    position = posterior.initial_position(jax.random.key(0))
    return position, jax.jit(jax.value_and_grad(posterior.log_density))


def statsmodels_seconds(posterior):
    """Its compiled filter alone, on the 9-state system, without freezing the gain."""
    likelihood, errors = posterior.density.likelihood, error_values("vecm1")

    def system():
        """From the third period on, given the first two."""
        space = with_errors(likelihood.solve({})[1], likelihood.measurement, errors)
        d = space.deviations(posterior.observed.to_numpy())
        early = kalman_filter(space, d[:2])
        space = space._replace(mean=early.next_mean, covariance=early.next_covariance)
        return space._replace(Q=space.state_noise()), d[2:]

    given, d = jax.tree.map(np.array, jax.jit(system)())
    peer = KalmanFilter(3, len(given.T), tolerance=0)
    peer.bind(np.ascontiguousarray(d))
    peer["design"], peer["transition"], peer["state_cov"] = given.Z, given.T, given.Q
    peer["selection"] = np.eye(len(given.T))
    peer.initialize_known(given.mean, given.covariance)
    ours = jax.jit(likelihood.evaluate)({}, errors, posterior.observed.to_numpy())[0]
    require_equal("hcest's and statsmodels' log-likelihoods", float(ours), peer.loglike())
    return seconds(peer.loglike, 100)


def dynare_seconds():
    """Its VECM likelihood has a diffuse start and ours none, so they are equal only for VAR(1)."""
    theirs = work.dynare("dynare hc_vecm -DVAR1=1 nolog", r"log-likelihood (\S+)")[0]
    posterior = simulated_posterior(errors="var1")
    ours = log_likelihood_at(
        posterior.density.likelihood, posterior.observed, {}, error_values("var1")
    )
    require_equal("hcest's and Dynare's log-likelihoods", ours, theirs, 1e-4)
    return work.dynare_speeds()[0]


def against_peers():
    posterior = simulated_posterior()
    position, gradient = compiled(posterior)
    value, batched = jax.jit(posterior.log_density), jax.jit(jax.vmap(posterior.log_density))
    points = position + 0.05 * np.random.default_rng(0).standard_normal((BATCH, len(position)))
    of_value, of_gradient = (
        seconds(lambda: value(position), 500),
        seconds(lambda: gradient(position), 300),
    )

    row = ("Log posterior, against Dynare", micro(of_value))
    if work.HAS_DYNARE:
        peer = dynare_seconds()
        yield (*row, micro(peer), f"{peer / of_value:.0f} times faster")
    else:
        yield row + SKIPPED
    peer = statsmodels_seconds(posterior)
    name = "against statsmodels' filter alone"
    yield (
        f"Value and gradient, {name}",
        micro(of_gradient),
        micro(peer),
        f"{peer / of_gradient:.1f} times faster",
    )
    looped = jax.jit(lambda points: jax.lax.map(gradient, points))
    in_loop = seconds(lambda: looped(points), 1) / BATCH
    yield (
        "The same inside a compiled loop, as in NUTS",
        micro(in_loop),
        micro(peer),
        f"{peer / in_loop:.1f} times faster",
    )
    of_batch = seconds(lambda: batched(points), 1) / BATCH
    yield (
        "A point in a batch of 1,024, against one alone",
        micro(of_batch),
        micro(of_value),
        f"{of_batch / of_value:.2f}",
    )

    operations = count_arithmetic(gradient.trace(position).jaxpr.jaxpr)
    square = np.ones((1000, 1000))
    peak, ours = 2e9 / seconds(lambda: square @ square, 1), operations / in_loop
    yield (
        f"About {operations / 1e3:.0f},000 operations a gradient, against a large matrix product",
        f"{ours / 1e9:.1f} Gflop/s",
        f"{peak / 1e9:.0f} Gflop/s",
        f"{ours / peak:.0%}",
    )


def count_arithmetic(program):
    total = 0
    for operation in program.eqns:
        name = operation.primitive.name
        if name in ARITHMETIC and operation.outvars[0].aval.dtype == float:
            total += math.prod(operation.outvars[0].aval.shape)
        elif name == "reduce_sum":
            total += math.prod(operation.invars[0].aval.shape)
        elif name == "custom_linear_solve":
            total += count_arithmetic(operation.params["jaxprs"].solve.jaxpr)
        else:
            inner = list(jaxprs_in_params(operation.params))
            # A loop around a doubling loop is a retry, which runs once.
            doubles = name == "while" and "while[" not in str(operation.params["body_jaxpr"])
            repeats = TYPICAL_DOUBLINGS if doubles else operation.params.get("length", 1)
            total += repeats * sum(map(count_arithmetic, inner))
    return total


def growth():
    times, sizes = [], []
    for repeats in (10, 1):
        position, gradient = compiled(simulated_posterior(repeats=repeats))
        program = gradient.lower(position).compile()
        looped = jax.jit(lambda points, gradient=gradient: jax.lax.map(gradient, points))
        points = jax.device_put(np.tile(position, (100, 1)))
        times.append(seconds(lambda looped=looped, points=points: looped(points), 1) / 100)
        sizes.append(program.memory_analysis().temp_size_in_bytes)
    yield (
        "A gradient on 1,800 quarters, against 180",
        *map(micro, times),
        f"{times[0] / times[1]:.1f}",
    )
    yield (
        "Its working memory",
        *(f"{size / 1e3:.0f} kB" for size in sizes),
        f"{sizes[0] / sizes[1]:.1f}",
    )
