"""The filters whose derivatives are written by hand, against JAX's derivative of the plain one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hcest.statespace.kalman import kalman_filter
from hcest.statespace.score import log_likelihood_between
from hcest.statespace.state_space import StateSpace

PERIODS, STATES, SERIES = 9, 3, 2


def _space(x, scaled):
    """Covariances are products, so that every change of `x` keeps them symmetric."""
    H = x["errors"] @ x["errors"].T + x["common"] @ x["common"].T
    first = x["first"] @ x["first"].T
    space = StateSpace(jnp.zeros(2), jnp.zeros(2), x["Z"], x["T"], x["R"], x["mean"], first, H=H)
    if scaled:
        return space.with_shock_scale(jnp.exp(x["of shocks"]), jnp.exp(x["of errors"]))
    return space._replace(cross=x["R"] @ x["common"].T)


@pytest.mark.parametrize(("scaled", "start"), [(False, 0), (True, 2)])
def test_the_smoother_gives_the_gradient_of_the_filter(scaled, start):
    shapes = {"Z": (SERIES, STATES), "T": (STATES, STATES), "R": (STATES, 2), "mean": (STATES,)}
    shapes |= {"first": (STATES, STATES), "errors": (SERIES, SERIES), "common": (SERIES, 2)}
    shapes |= dict.fromkeys(["d", "of shocks", "of errors"], (PERIODS, 2))

    def plain(x, stop, seen):
        terms = kalman_filter(_space(x, scaled), x["d"], seen).terms
        return jnp.where(np.arange(PERIODS) < stop, terms, 0.0)[start:].sum()

    def quick(x, stop, seen):
        return log_likelihood_between(_space(x, scaled), x["d"], start, stop, seen)

    plain, quick = (jax.jit(jax.value_and_grad(each)) for each in (plain, quick))
    rng = np.random.default_rng(0)
    for stop in (start, 3, 5, PERIODS, PERIODS):
        x = {name: 0.5 * rng.standard_normal(shape) for name, shape in shapes.items()}
        seen = rng.random((PERIODS, SERIES)) > 0.3
        (value, gradient), (expected, slopes) = quick(x, stop, seen), plain(x, stop, seen)
        assert float(value) == pytest.approx(float(expected), abs=1e-10)
        for name in shapes:
            np.testing.assert_allclose(gradient[name], slopes[name], atol=1e-8, err_msg=name)
