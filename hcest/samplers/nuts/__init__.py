"""The No-U-Turn sampler: `sampler` tunes and runs the chains, and `tree` is one transition."""

from hcest.samplers.nuts.sampler import Nuts

__all__ = ["Nuts"]
