"""The size of a run, checked against its limits."""

from numbers import Integral

from hcest.errors import InputError
from hcest.posterior.posterior import Posterior
from hcest.runs.diagnostics import FEWEST_DRAWS
from hcest.runs.draws import RESERVED, reported_parameters

MOST_CHAINS = 256
# This limit on chains times draws times (coordinates + periods) is 4 GB of float64.
MOST_STORED_NUMBERS = 500_000_000


def check_run(posterior: Posterior, chains: int, draws: int | None, seed: int) -> None:
    check_whole("chains", chains, 1, MOST_CHAINS)
    check_whole("seed", seed, 0, 2**32 - 1)
    if draws is not None:
        width = len(posterior.density.names) + len(posterior.observed)
        check_whole("draws", draws, FEWEST_DRAWS, MOST_STORED_NUMBERS // (chains * width))
    taken = (*RESERVED, *posterior.density.likelihood.measurement.parameters, "log_likelihood")
    for name in reported_parameters(posterior):
        if name in taken:
            raise InputError(f"A fit uses the name '{name}' itself. Rename that parameter.")


def check_whole(name: str, value: object, least: int, most: int) -> None:
    """Refuses a setting that is not a whole number within its limits."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
