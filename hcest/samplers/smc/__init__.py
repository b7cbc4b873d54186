"""Sequential Monte Carlo. `sampler` tempers, `weights` reweights, and `mutation` moves."""

from hcest.samplers.smc.sampler import Smc, Tempering

__all__ = ["Smc", "Tempering"]
