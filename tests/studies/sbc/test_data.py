"""The simulator's law, read off as a dense normal, against the likelihood that is to be checked."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from hcest.errors import InputError
from hcest.measurement import KINDS
from hcest.models.model import Model, Observables
from hcest.posterior.observed import checked_likelihood
from hcest.posterior.sample import Sample
from hcest.statespace.state_space import StateSpace
from hcest.studies.sbc.data import DataSimulator

SIGMA = np.array([[0.3, 0.1], [0.1, 0.2]])
LAG = np.array([[0.5, 0.3], [-0.2, 0.1]])
ERRORS = {
    "vecm": {
        "alpha_v": np.array([-0.3, 0.2]),
        "beta_v": np.array([1.0, -0.6]),
        "Gamma": LAG,
        "Sigma": SIGMA,
    },
    "var1": {"D": LAG, "Sigma": SIGMA},
    "white": {"Sigma": SIGMA},
    "none": {},
}
PLAIN = StateSpace(
    level=np.array([1.0, -2.0]),
    drift=np.array([0.1, 0.0]),
    Z=np.array([[1.0, 0.5], [-0.4, 1.0]]),
    T=np.array([[0.8, 0.0], [0.3, 1.0]]),
    R=np.array([[1.0], [0.2]]),
    mean=np.zeros(2),
    covariance=np.diag([1 / 0.36, 0.0]),  # the second state is a trend that starts at zero
)
NOISY = PLAIN._replace(H=SIGMA[::-1, ::-1] / 2)
DIFFUSE = NOISY._replace(diffuse=np.array([[0.0], [1.0]]))
WIDE = NOISY._replace(covariance=np.zeros((2, 2))).with_states(3 * np.eye(2), 0 * LAG, np.eye(2))
WIDE = WIDE._replace(T=WIDE.T + np.kron(np.eye(2, k=1), 3 * LAG))
SCALED = NOISY._replace(R=np.array([[1.0, 0.0], [0.2, 0.5]]), Q=SIGMA).with_shock_scale(
    *0.5 + 3 * np.random.default_rng(0).random((2, 8, 2))
)
# The likelihood is given the space, so the model only has to have two series.
OBSERVABLES = Observables(lambda past, now, p: {"a": now.x, "b": now.y})
MODEL = Model(
    "any", ["x", "y"], ["e", "u"],
    lambda past, now, nxt, eps, p: {"x": now.x - eps.e, "y": now.y - eps.u}, {},
)  # fmt: skip


def data(gaps):
    values = 3 + np.random.default_rng(0).standard_normal((8, 2)).cumsum(axis=0)
    if gaps:
        values[2, 0] = values[5] = np.nan
    return values


@pytest.mark.parametrize(
    ("space", "errors", "presample", "gaps"),
    [
        (PLAIN, "vecm", 2, False),
        (NOISY, "vecm", 4, True),
        (DIFFUSE, "vecm", 4, False),
        (PLAIN, "var1", 0, False),
        (WIDE, "white", 1, True),
        (DIFFUSE, "none", 1, False),
        (SCALED, "var1", 0, True),
    ],
)
def test_the_simulated_law_is_the_likelihood(space, errors, presample, gaps):
    observed = data(gaps)
    law = DataSimulator(
        jax.device_get(space),
        KINDS[errors](("a", "b")),
        ERRORS[errors],
        observed,
        presample,
    )
    mean = law.series(np.zeros(law.normal_count))
    loadings = np.array([law.series(unit) - mean for unit in np.eye(law.normal_count)])
    free = ~np.isnan(observed) & (np.arange(len(observed)) >= presample)[:, None]
    dense = multivariate_normal(mean[free], loadings[:, free].T @ loadings[:, free])

    simulated = law.simulate(np.random.default_rng(1))
    np.testing.assert_array_equal(simulated[~free], observed[~free])
    likelihood = checked_likelihood(
        MODEL, OBSERVABLES, Sample(pd.DataFrame(observed)), errors, presample
    )
    by_period = jax.jit(likelihood.by_period)
    for series in (observed, simulated):
        stated = by_period(space, ERRORS[errors], series).sum()
        assert dense.logpdf(series[free]) == pytest.approx(float(stated), abs=1e-8)


@pytest.mark.parametrize(("errors", "presample"), [("none", 0), ("vecm", 2)])
def test_a_diffuse_start_needs_a_presample_that_reveals_it(errors, presample):
    law = DataSimulator(
        jax.device_get(DIFFUSE),
        KINDS[errors](("a", "b")),
        ERRORS[errors],
        data(False),
        presample,
    )
    with pytest.raises(InputError, match="Raise --presample"):
        law.simulate(np.random.default_rng(0))
