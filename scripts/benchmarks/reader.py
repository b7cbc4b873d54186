"""Check that a file ten times the size of FRED-QD reads in at most twelve times the time.

python scripts/benchmarks/reader.py fred_qd.csv
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from hcest.data import read_table, read_text

TIMES, ALLOWED, REPEATS = 10, 12, 3


def longer(head, rows):
    """The rows over and over, with dates that run on."""
    dates = (f"{3 * (n % 4 + 1)}/1/{1959 + n // 4}" for n in range(TIMES * len(rows)))
    return head + [[date, *row[1:]] for date, row in zip(dates, TIMES * rows, strict=True)]


def wider(head, rows):
    names = [f"{name}_{copy}" for copy in range(TIMES) for name in head[0][1:]]
    return [[head[0][0], *names]] + [[row[0], *row[1:] * TIMES] for row in head[1:] + rows]


def main():
    parser = argparse.ArgumentParser(description="Time the reader on FRED-QD and on ten times it.")
    parser.add_argument("file", type=Path)
    original = parser.parse_args().file
    lines = [line.split(",") for line in read_text(original).splitlines() if line.strip(",")]
    head, rows = [r for r in lines if "/" not in r[0]], [r for r in lines if "/" in r[0]]
    with tempfile.TemporaryDirectory() as folder:
        paths = {"original": original}
        for grow in (longer, wider):
            paths[grow.__name__] = path = Path(folder) / f"{grow.__name__}.csv"
            path.write_text("\n".join(map(",".join, grow(head, rows))))
        seconds, shapes = dict.fromkeys(paths, float("inf")), {}
        for name, path in REPEATS * list(paths.items()):
            start = time.process_time()
            shapes[name] = read_table(path).shape
            seconds[name] = min(seconds[name], time.process_time() - start)
    for name in paths:
        ratio = seconds[name] / seconds["original"]
        print(f"{name:9} {shapes[name]!s:12} {seconds[name]:6.2f} CPU seconds {ratio:5.1f} times")
    sys.exit(max(seconds.values()) > ALLOWED * seconds["original"])


if __name__ == "__main__":
    main()
