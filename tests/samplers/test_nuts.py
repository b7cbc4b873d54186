from dataclasses import replace

import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size

from hcest.samplers.nuts import Nuts
from hcest.samplers.steps import StepRunner
from tests.samplers.known_targets import KNOWN


def start(target, warmup):
    return Nuts(warmup).start(target, 4, None, 0, StepRunner())


@pytest.mark.parametrize("name", KNOWN)
def test_recovers_known_moments(name):
    known = KNOWN[name]()
    draws = start(known.target, 400).advance_to(2000)
    centred = draws["position"] - known.mean
    for values, expected in ((centred, 0.0), (centred**2, np.diag(known.covariance))):
        error = values.std(axis=(0, 1)) / np.sqrt(effective_sample_size(values))
        assert (np.abs(values.mean(axis=(0, 1)) - expected) < 4 * error).all()
    assert effective_sample_size(centred).min() > 400
    some = draws["position"][0, :20]
    np.testing.assert_allclose(draws["lp"][0, :20], np.add(*known.target.terms_at(some)), atol=1e-8)


def test_chains_differ_and_do_not_depend_on_where_they_are_cut():
    target = next(iter(KNOWN.values()))().target
    first = start(target, 60)
    whole = replace(first).advance_to(130)["position"]
    first.advance_to(37)
    rest = first.advance_to(130)["position"]
    np.testing.assert_array_equal(whole, rest)
    assert len(np.unique(whole[:, -1, 0])) == 4
