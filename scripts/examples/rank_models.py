"""Fits the four quarterly real models to the same observables, and ranks them.

python scripts/examples/rank_models.py results/ranking [options of `hcest estimate`]

A model whose run in that folder is finished is not fitted again.
"""

import subprocess
import sys
from pathlib import Path

from hcest.cli.options import NOT_CONVERGED

MODELS = ("kpr", "uzawa-lucas", "rbc", "hc")


def hcest(*arguments: object) -> int:
    return subprocess.run([sys.executable, "-m", "hcest", *map(str, arguments)]).returncode


def main(folder: Path, options: list[str]) -> int:
    for model in MODELS:
        if not (folder / model / "summary.json").exists():
            code = hcest("estimate", model, "--out", folder / model, *options)
            # The comparison says so itself if a run has not converged.
            if code not in (0, NOT_CONVERGED):
                return code
    return hcest("compare", *(folder / model for model in MODELS))


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
