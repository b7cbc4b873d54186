"""All that the driver in `hcest.runs` knows of a sampler."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from hcest.samplers.modes import Modes
from hcest.samplers.steps import Arrays, StepRunner
from hcest.target import Target

if TYPE_CHECKING:
    from hcest.samplers.smc import Tempering
    from hcest.samplers.tarb import Tarb


class Retuning(NamedTuple):
    """Why the first draws of each chain were discarded, and the acceptance tuned to afterwards.
    `efficiency` is their smallest effective sample size as a share of their number."""

    reason: str
    discarded_draws: int
    divergent_share: float
    efficiency: float
    target_acceptance: float


@dataclass(kw_only=True)
class Run:
    """A sampler's work on one target. This base class is a run that cannot go any further.

    Attributes:
        draws: `position`, its log density `lp`, and the sampler's statistics. Each has chains and
            draws on its first two axes.
        first_length, max_length: The draws to keep of each chain, at first and at most, if the
            user names no number.
        later_checks: The lengths besides the first at which the run is asked to `retune`.
        growth, margin: Chains are made longer by the first factor until they pass the verdict's
            rules with that margin.
        failure: Why the draws are not from the posterior, if they are not.
        retunings: Each time that the draws so far became more warm-up.
        modes, tempering, block_sampler: What estimators of the evidence can use besides the draws.
    """

    draws: Arrays = field(default_factory=dict)
    first_length: int = 1_000
    max_length: int = 10_000
    later_checks: tuple[int, ...] = ()
    growth: float = 1.4
    margin: float = 0.0
    failure: str | None = None
    retunings: tuple[Retuning, ...] = ()
    modes: Modes | None = None
    tempering: "Tempering | None" = None
    block_sampler: "Tarb | None" = None

    @property
    def length(self) -> int:
        return self.draws["lp"].shape[1] if self.draws else 0

    def extend(self, length: float) -> bool:
        """Continues each chain to at least `length` draws, and says whether it could."""
        return False

    def retune(self, efficiency: Callable[[], float], is_late: bool = False) -> bool:
        """May discard the draws so far as more warm-up, and says whether it did. `efficiency`
        computes their smallest effective sample size as a share of their number."""
        return False


class Sampler(Protocol):
    """A frozen dataclass whose fields are the user's settings."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    # Whether a finished run can be resumed with more draws.
    extendable: ClassVar[bool] = True

    # The defaults of the first release, where they differ from today's.
    first_defaults: ClassVar[dict[str, Any]] = {}

    def adopt(self, target: Target) -> Target:
        """The same target. It may be evaluated by the sampler's own program, to compile less."""
        return target

    def start(
        self, target: Target, chains: int, draws: int | None, seed: int, runner: StepRunner
    ) -> Run:
        """Warms up, or does the whole run if the number of `draws` cannot grow later."""
