from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from hcest.runs.draws import Draws
from hcest.runs.evidence import estimate_evidence
from hcest.runs.samplers import Sampling
from hcest.samplers.protocol import Run
from hcest.samplers.steps import StepRunner
from tests.samplers.known_targets import correlated_normal


def test_the_evidence_is_that_of_the_prior_restricted_to_stable_errors():
    """Here the errors count as stable if x0 < 2.9, where x0 is N(0, 16) before the data and
    N(1, 1) after them. The restriction raises the log evidence by 0.24."""
    known, limit = correlated_normal(), 2.9
    prior_share, share = norm.cdf(limit, 0, 4), norm.cdf(limit, 1, 1)
    errors = SimpleNamespace(covers_unstable=True, stable_share=lambda: (prior_share, 0.0))
    density = SimpleNamespace(likelihood=SimpleNamespace(measurement=errors))
    positions, lp = known.chains(np.random.default_rng(0))
    sampled = {"position": positions, "lp": lp}
    values = {"largest_root": positions[..., 0] / limit, "log_likelihood": lp[..., None]}
    draws = Draws(SimpleNamespace(target=known.target, density=density), sampled, values)
    found = estimate_evidence(Sampling(Run(draws=sampled), draws, 900), 0, StepRunner())["bridge"]
    expected = known.log_evidence + np.log(share / prior_share)
    assert found.value == pytest.approx(expected, abs=0.012)
    assert found.details["by_half"] == pytest.approx([expected] * 2, abs=0.02)
    assert found.se > np.sqrt((1 - share) / share / lp.size) * 0.8
