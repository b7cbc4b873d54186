"""Executes the notebooks and fails on any error.

    python scripts/validation/run_notebooks.py [--small] [--out DIR] [NOTEBOOK]...

`--out notebooks` renews the committed outputs. With `--small` the notebooks share one kernel, so
that each model is compiled once, but they share no variables.
"""

import argparse
import base64
import io
import os
import re
import time
from pathlib import Path

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.util import run_sync
from PIL import Image

NOTEBOOKS = Path(__file__).resolve().parents[2] / "notebooks"
# Python prints a warning after the place of its cause, and then repeats that line of code.
WARNING = re.compile(r"^\S+:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


def with_palette(png: str) -> str:
    """The same figure in 128 colours, which takes about a third of the space."""
    image, content = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    image.convert("RGB").quantize(128, dither=Image.Dither.NONE).save(content, "png", optimize=True)
    return base64.b64encode(content.getvalue()).decode()


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Makes the outputs small, and drops emptied progress bars and the paths in warnings."""
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [x for x in cell.outputs if "data" not in x or any(x.data.values())]
        # NumPyro imports tqdm, which asks for widgets that these notebooks do not use.
        cell.outputs = [x for x in cell.outputs if "IProgress not found" not in x.get("text", "")]
        # XLA remarks on a slow compilation if the machine is busy.
        cell.outputs = [x for x in cell.outputs if "slow_operation_alarm" not in x.get("text", "")]
        for output in cell.outputs:
            if output.output_type == "stream":
                output.text = WARNING.sub(r"\1", output.text)
            elif "image/png" in output.data:
                output.data["image/png"] = with_palette(output.data["image/png"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default all")
    parser.add_argument("--small", action="store_true", help="few draws: only a test that they run")
    parser.add_argument("--out", type=Path, help="a folder for the executed notebooks")
    arguments = parser.parse_args()
    if arguments.small and arguments.out and arguments.out.resolve() == NOTEBOOKS:
        parser.error("the results of --small mean nothing, so write them to another folder")
    os.environ["HCEST_SMALL"] = "1" if arguments.small else ""

    shared = AsyncKernelManager() if arguments.small else None
    try:
        for path in arguments.notebooks or sorted(NOTEBOOKS.glob("*.ipynb")):
            notebook, began = nbformat.read(path, as_version=4), time.monotonic()
            notebook.cells.append(nbformat.v4.new_code_cell("%reset -f"))
            client = NotebookClient(notebook, shared, timeout=None, record_timing=False)
            client.execute(cwd=str(NOTEBOOKS))
            notebook.cells.pop()
            if arguments.out:
                tidy(notebook)
                arguments.out.mkdir(parents=True, exist_ok=True)
                nbformat.write(notebook, arguments.out / path.name)
            print(f"{path.name} ran in {time.monotonic() - began:.0f} s", flush=True)
    finally:
        if shared and shared.has_kernel:
            run_sync(shared.shutdown_kernel)(now=True)


if __name__ == "__main__":
    main()
