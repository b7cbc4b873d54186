"""Feed the reader damaged files of every format. Each must give a table or an InputError, soon.

python scripts/validation/fuzz_reader.py [--cases 20000] [--seed 0] [MORE_FILES...]
"""

import argparse
import faulthandler
import io
import random
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np

from hcest.data import ReadOptions, bundled_data, read_table, select_sample, to_csv
from hcest.errors import InputError

ROOT = Path(__file__).resolve().parents[2]
HANG = 20  # seconds
PIECES = [
    *(bytes([byte]) for byte in b",;\t \"'\n\r.-#%:[]{}\x00\xff09"),
    *b"1964Q1 1964 0000 31/02/99 Q4 NaN 1e999 inf date value year null [] {} sep= Jan".split(),
    b"9" * 500,
    b"\n" * 300,
    b"," * 300,
    b"\xff\xff\xff\x7f",
]
OPTIONS = (  # noqa: SIM905
    "encoding=utf-16 encoding=ascii separator=space separator=comma decimal=comma dates=ymd "
    "earliest_year=2900 sheet=2 header=none header=1 header=3 header=40 layout=across layout=long "
    "layout=down period=none period=1 period=2 value=2 value=value by=1 by=3 frequency=annual "
    "frequency=quarterly frequency=daily aggregate=last start=1964Q1 names=a,b missing=1"
).split()


def samples(more):
    sys.path.insert(0, str(ROOT))
    from tests.data.test_agencies import EXPORTS
    from tests.data.writers import NEED_DATES, WRITERS, written

    dated = bundled_data().iloc[:9, :3]
    undated = dated.set_axis(range(1, 10)).rename_axis("period")
    found = [(name, written(dated, name)) for name in WRITERS]
    found += [(name, written(undated, name)) for name in WRITERS if name not in NEED_DATES]
    found += [("export.csv", content) for content, _, _ in EXPORTS.values()]
    found += [("script.m", "y = [1.5; 2.5; 3];\nc = [1, 2, 3]';\n")]
    files = [ROOT / "tests/data/samples/old_excel.xls", *more]
    found += [(path.name, path.read_bytes()[:20_000]) for path in files]
    return [(name, c if isinstance(c, bytes) else c.encode()) for name, c in found]


def damaged(content, rng):
    if content.startswith(b"PK") and rng.random() < 0.8:  # inside, or the checksum stops it
        archive, changed = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
        victim = rng.choice([name for name in archive.namelist() if "theme" not in name])
        with zipfile.ZipFile(changed, "w") as copy:
            for name in archive.namelist():
                member = archive.read(name)
                copy.writestr(name, damaged(member, rng) if name == victim else member)
        return changed.getvalue()
    for _ in range(rng.choice([0, 1, 1, 2, 3, 8])):
        at, lines = rng.randrange(len(content) + 1), content.split(b"\n")
        end, piece = at + rng.choice([1, 1, 2, 5, 30]), rng.choice(PIECES)
        content = rng.choice(
            [
                content[:at] + piece + content[at:],
                content[:at] + piece + content[at + len(piece) :],
                content[:at] + rng.randbytes(1) + content[at + 1 :],
                content[:at] + content[end:],
                content[:end] + content[at:],
                content[:at],
                content.replace(content[at:end] or b",", piece, 200),
                b"\n".join(rng.sample(lines, rng.randint(1, len(lines)))),
            ]
        )
    return content


def outcome(path, pairs):
    try:
        frame = read_table(path, ReadOptions.from_pairs(pairs))
        to_csv(frame)
        select_sample(frame, None)
    except InputError:
        return "refused"
    assert frame.size and (frame.dtypes == np.float64).all() and not np.isinf(frame).any(axis=None)
    assert frame.index.is_unique and frame.index.is_monotonic_increasing and frame.columns.is_unique
    return "read"


def main():
    parser = argparse.ArgumentParser(description="Fuzz the data reader.")
    parser.add_argument("more", nargs="*", type=Path, help="further files to start from")
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    faulthandler.enable()
    originals, rng = samples(arguments.more), random.Random(arguments.seed)
    counts, places, slowest = Counter(), set(), 0.0
    with tempfile.TemporaryDirectory(prefix="hcest-fuzz-") as folder:
        print(f"After a hang or a crash, the file that caused it is in {folder}", flush=True)
        for case in range(arguments.cases):
            name, content = rng.choice(originals)
            pairs = rng.sample(OPTIONS, rng.choice([0, 0, 0, 1, 2]))
            path = Path(folder) / name
            path.write_bytes(content := damaged(content, rng))
            faulthandler.dump_traceback_later(HANG, exit=True)
            start = time.process_time()
            try:
                counts[outcome(path, pairs)] += 1
            except Exception as error:
                counts["traceback"] += 1
                place = traceback.format_tb(error.__traceback__)[-3:]
                if place[-1] not in places:
                    places.add(place[-1])
                    print(
                        f"Case {case}: {name} {pairs} {content[:400]!r}\n{''.join(place)}{error!r}"
                    )
            slowest = max(slowest, time.process_time() - start)
            path.unlink()
    faulthandler.cancel_dump_traceback_later()
    print(f"{dict(counts)}; the slowest took {slowest:.2f} CPU seconds")
    sys.exit(counts["traceback"] > 0)


if __name__ == "__main__":
    main()
