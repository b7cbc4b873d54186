"""The marginal likelihood that SMC gives directly: the product of its stages' mean weights."""

import numpy as np

from hcest.evidence.averages import log_mean
from hcest.evidence.estimate import Estimate
from hcest.samplers.smc import Tempering

# Beyond this spread the best group dominates the mean, whose log is then biased downwards.
LARGEST_SOUND_SPREAD = 2.0


def smc_evidence(tempering: Tempering) -> Estimate:
    """The log of the groups' mean evidence, since each is unbiased in levels and not in logs."""
    by_group, particles_per_group, temperatures, effective_shares, stalled = tempering
    if stalled:
        return Estimate(None, warning=stalled)
    value, _ = log_mean(by_group[None])
    details = {"by_group": by_group.tolist(), "stages": len(temperatures)}
    if len(by_group) < 2:
        return Estimate(value, None, "One group gives no standard error. Use more chains.", details)

    spread = float(by_group.std(ddof=1))
    # A few groups may agree by chance, but not better than independent particles would allow.
    least_variance = np.sum(1 / np.array(effective_shares) - 1) / particles_per_group
    se = float(np.sqrt(max(spread**2, least_variance) / len(by_group)))
    warning = None
    if spread > LARGEST_SOUND_SPREAD:
        warning = (
            f"The groups' values have a standard deviation of {spread:.1f}, so their mean is "
            "probably too low. Use more particles or more moves."
        )
    return Estimate(value, se, warning, details)
