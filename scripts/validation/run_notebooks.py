"""Executes the notebooks and fails on any error; the files are left as they are.

    python scripts/validation/run_notebooks.py [--small] [--out DIR]

They share one kernel, so that each model is compiled once, but no variables.
"""

import argparse
import os
from pathlib import Path

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.util import run_sync

NOTEBOOKS = Path(__file__).resolve().parents[2] / "notebooks"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="few draws: only a test that they run")
    parser.add_argument("--out", type=Path, help="a folder for the executed copies")
    arguments = parser.parse_args()
    os.environ["HCEST_SMALL"] = "1" if arguments.small else ""

    kernel = AsyncKernelManager()
    try:
        for path in sorted(NOTEBOOKS.glob("*.ipynb")):
            notebook = nbformat.read(path, as_version=4)
            notebook.cells.append(nbformat.v4.new_code_cell("%reset -f"))
            NotebookClient(notebook, km=kernel, timeout=None).execute()
            notebook.cells.pop()
            if arguments.out:
                arguments.out.mkdir(parents=True, exist_ok=True)
                nbformat.write(notebook, arguments.out / path.name)
            print(f"{path.name} ran", flush=True)
    finally:
        if kernel.has_kernel:
            run_sync(kernel.shutdown_kernel)(now=True)


if __name__ == "__main__":
    main()
