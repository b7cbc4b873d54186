"""Damages .mod files at random. Each must be read or refused, quickly and without a traceback.

python scripts/validation/fuzz_mod_reader.py [--cases 5000] [--seed 0] [FILE.mod ...]
"""

import argparse
import random
import re
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import jax

from hcest.dynare import read_mod
from hcest.errors import InputError
from hcest.solver.first_order import solve_first_order

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = sorted((ROOT / "tests/dynare/files").glob("*.mod"))
WORDS = r"""
    ; , ( ) [ ] { } = # ' " $ % // /* */ @# @{ \\ ... ^ - + * / . : == && ! 0 1 -1 1e999 1e-999
    inf nan 99999999999999999999 (-1) (+300) (0) (1.5) end end; var varexo parameters model; shocks;
    corr stderr steady_state( EXPECTATION(-1)( diff( log( max( verbatim; if else for return load cd
    set_param_value( M_.params(1)= fzero(@(x) zeros(2,1) beta_pdf uniform_pdf varobs initval;
    estimation( nobs= first_obs= prefilter xls_range= prior_trunc= Sigma_e=[1]; 'text' [1,2] π
    eval( switch case while break global : .* .' (:) (end) {1} .( eye(3) inv( M_.param_names steady;
    data( set_time( last_obs= 1990Q1 learnt_in=2 overwrite skew _|_ shock_groups; mode_file=
""".split()  # noqa: SIM905
LINES = ["@#if 1", "@#else", "@#endif", "@#for i in 1:3", "@#endfor", "@#define f(x) = f(x)"]


def damaged(text: str, rng: random.Random) -> str:
    tokens = re.findall(r"\w+|\s+|.", text)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        i, j, kind = rng.randrange(len(tokens)), rng.randrange(len(tokens)), rng.randrange(7)
        new = [rng.choice(WORDS)] if kind < 2 else [tokens[j]] if kind < 4 else []
        if kind == 5:
            new = [f"\n{rng.choice(LINES)}\n"]
        elif kind == 6:
            new = tokens[j : j + rng.randrange(40)]
        tokens[i : i + rng.choice([0, 1, 1, 3])] = new or [""]
    return "".join(tokens)


def outcomes(samples: list[Path], cases: int, seed: int, trace_every: int) -> Iterator[str]:
    """ "read", "refused", or a description of the fault. Some models are also traced by JAX."""
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for case in range(cases):
            sample = rng.choice(samples)
            group = [sample, *sample.parent.glob(f"{sample.stem}_steadystate.m")]
            copies = [Path(shutil.copy(path, scratch)) for path in group]
            victim = rng.choice(copies)
            text = damaged(victim.read_text(encoding="latin-1"), rng)
            victim.write_text(text, encoding="utf-8")
            try:
                model = read_mod(copies[0], {"CASE": str(rng.randint(1, 8))})
                if case % trace_every == 0:
                    jax.eval_shape(lambda model=model: solve_first_order(model, {}))
                yield "read"
            except InputError as error:
                yield "refused" if sample.stem in str(error) else f"no file named: {error}"
            except Exception:
                yield f"case {case} of {sample.name}:\n{traceback.format_exc(limit=-4)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path, default=SAMPLES)
    parser.add_argument("--cases", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    counts, slowest, last = Counter(), 0.0, time.process_time()
    for outcome in outcomes(arguments.files, arguments.cases, arguments.seed, trace_every=50):
        slowest, last = max(slowest, time.process_time() - last), time.process_time()
        counts[outcome if outcome in ("read", "refused") else "faults"] += 1
        if outcome not in ("read", "refused"):
            print(outcome)
    print(f"{dict(counts)}; the slowest case took {slowest:.1f} CPU seconds")
    sys.exit(bool(counts["faults"]))


if __name__ == "__main__":
    main()
