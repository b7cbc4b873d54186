from dataclasses import dataclass

import numpy as np
import pytest

from hcest.runs.samplers import sample
from hcest.samplers.nuts.sampler import LATE_EFFICIENCY
from hcest.samplers.protocol import Run, Sampler
from hcest.samplers.steps import StepRunner
from tests.runs import conjugate


@dataclass(kw_only=True)
class Sticking(Run):
    """Until it is tuned again, one chain sticks far away from its draw 20 on."""

    asked: tuple = ()

    def extend(self, length):
        x = np.random.default_rng(0).standard_normal((4, 2000, 3))[:, : int(length)]
        x[0, 20:] += 0 if self.retunings else 5
        self.draws = {"position": x, "lp": np.zeros(x.shape[:2])}
        return True

    def retune(self, efficiency, is_late=False):
        self.asked += (self.length,)
        if is_late and efficiency() < LATE_EFFICIENCY:
            self.retunings, self.draws = ("slow mixing",), {}
        return not self.draws


@dataclass(frozen=True)
class LateSticker(Sampler):
    def start(self, target, chains, draws, seed, runner):
        return Sticking(first_length=20, later_checks=(200,), max_length=1000)


@pytest.mark.parametrize("count", [None, 300])
def test_chains_that_stick_after_the_first_check_are_tuned_again(count):
    sampling = sample(conjugate.posterior(), LateSticker(), 4, count, 0, StepRunner())
    assert sampling.run.asked[:3] == (20, 200, 20) and len(sampling.run.retunings) == 1
    assert sampling.count == (count or sampling.count) < 1000
    assert abs(sampling.draws.sampled["position"].mean()) < 0.1
