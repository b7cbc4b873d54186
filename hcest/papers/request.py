"""What `hcest replicate` asks of a paper's module, and what it gets back.

Each module named in `PAPERS` has `replicate(request: Request) -> Outcome`, and `ACCEPTS`, the
optional fields of the request that it uses; asking it for any other is refused.
"""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from hcest.shell import command_line

PAPERS = {
    "malley-woitek": "malley_woitek",
    "ireland": "ireland",
    "smets-wouters": "smets_wouters",
    "canton": "canton",
    "maussner": "maussner",
    "restrepo-vazquez": "restrepo_vazquez",
    "gong-greiner-semmler": "gong_greiner_semmler",
}


@dataclass(frozen=True)
class Request:
    """The flags of `hcest replicate`.

    The folder `out` may not exist yet. A paper creates it only once its input has been checked.
    """

    out: Path
    quick: bool = False
    seed: int = 0
    # Optional fields.
    data: Path | None = None
    read: tuple[str, ...] = ()
    sample: str | None = None
    config: Path | None = None
    resume: bool = False
    as_published: bool = False
    sensitivity: bool = False
    enrolment: Path | None = None

    def command(self, *paper: str) -> str:
        """The shell command that repeats this request in a new folder."""
        words = ["hcest", "replicate", *paper]
        for name in (each.name for each in fields(self) if each.name not in ("out", "resume")):
            given = getattr(self, name)
            for value in filter(None, given if isinstance(given, tuple) else [given]):
                words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        return command_line(words)


@dataclass(frozen=True)
class Outcome:
    """What the command prints: `text`, or `json` with --json. It exits with 3 if not converged."""

    text: str
    json: dict[str, Any] = field(default_factory=dict)
    converged: bool = True
