"""Tailored randomised-block Metropolis-Hastings. `sampler` runs the chains, `sweep` is one pass
over the blocks, and `tailoring` fits one block's proposal."""

from hcest.samplers.tarb.sampler import Tarb

__all__ = ["Tarb"]
