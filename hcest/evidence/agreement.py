"""Whether the estimators that should agree do."""

from collections.abc import Iterable, Mapping
from itertools import combinations, product
from math import hypot, isfinite

from hcest.evidence.estimate import Estimate

SOUND_METHODS = ("bridge", "smc", "chib_jeliazkov")
# Standard errors are themselves estimates, some from only a few groups, hence more than three.
ALLOWED_ERRORS = 4.0
NEGLIGIBLE_GAP = 0.1  # log points: a tenth of a Bayes factor

# An estimate's name, value and standard error.
_Named = tuple[str, float, float]


def disagreement(estimates: Mapping[str, Estimate]) -> str | None:
    """A warning if two sound estimates differ by more than their errors allow, or one is NaN."""
    sound = _sound(estimates)
    faults = [
        f"{method} gives {value} with standard error {se}"
        for method, value, se in sound
        if not isfinite(value + se)
    ]
    return _warning(faults + _gaps(combinations(sound, 2)))


def disagreement_between(runs: Mapping[str, Mapping[str, Estimate]]) -> str | None:
    """A warning if runs on one posterior differ, by the same method or by different ones.

    Args:
        runs: Each run's estimates by method, under the run's name.
    """
    sound = [
        [(f"{method} for {name}", value, se) for method, value, se in _sound(estimates)]
        for name, estimates in runs.items()
    ]
    return _warning(_gaps(pair for two in combinations(sound, 2) for pair in product(*two)))


def _sound(estimates: Mapping[str, Estimate]) -> list[_Named]:
    return [
        (method, estimate.value, estimate.se or 0.0)
        for method, estimate in estimates.items()
        if method in SOUND_METHODS and estimate.value is not None
    ]


def _gaps(pairs: Iterable[tuple[_Named, ...]]) -> list[str]:
    return [
        f"{one} gives {a:.2f} (s.e. {a_se:.2f}) but {other} {b:.2f} (s.e. {b_se:.2f})"
        for (one, a, a_se), (other, b, b_se) in pairs
        if abs(a - b) > max(ALLOWED_ERRORS * hypot(a_se, b_se), NEGLIGIBLE_GAP)
    ]


def _warning(faults: list[str]) -> str | None:
    if not faults:
        return None
    return (
        "The log marginal likelihoods differ by more than their numerical errors allow: "
        f"{'; '.join(faults)}. Take more draws, or check with another sampler."
    )
