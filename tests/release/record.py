"""Records a release into tests/release/VERSION/, for the tests beside this file.

Copy the release, without its tests, to a folder of its own. Then run this from the repository:

    PYTHONPATH=RELEASE:. python -P -m tests.release.record VERSION [PART...]

`hcest` then comes from the release and the recorder from here. Nothing that has been recorded is
ever replaced, so repeating the command adds only what is missing. The data of Ireland and of Smets
and Wouters must be in ../shared/data, or under the folder that HCEST_SHARED names.
"""

import ast
import json
import os
import re
import shutil
import sys
import tempfile
from contextlib import chdir, nullcontext
from pathlib import Path
from unittest.mock import patch

from hcest.backend import configure_process

configure_process()

import numpy as np  # noqa: E402

import hcest  # noqa: E402
from tests.release import densities, interface, outputs  # noqa: E402
from tests.release.recorded import FOLDER, INPUTS, RELEASES, outline, recorded  # noqa: E402

RELEASE = Path(hcest.__file__).resolve().parents[1]
SHARED = Path(os.environ.get("HCEST_SHARED", FOLDER.parents[2] / "shared")).resolve()
EXAMPLES = ("estimate_cpu.py", "estimate_gpu.py", "rank_models.py", "models/*.py")

SMC = "estimate root.mod --sampler smc --chains 2 --draws 128"
TARB = f"{outputs.SHORT_FIT} --sampler tarb"
# The command of each stored run and, if it is interrupted, the last step that it saves.
RUNS = {
    "nuts": (outputs.SHORT_FIT, None),
    "nuts_interrupted": (outputs.SHORT_FIT, "run0-chain0-0-100"),
    "nuts_interrupted_in_warmup": (outputs.SHORT_FIT, "pilot1"),
    "tarb": (TARB, None),
    "tarb_interrupted": (TARB, "run0-chain0-0-100"),
    "smc": (SMC, None),
    "smc_interrupted": (SMC, "smc-stage1"),
}


def add(path, entries):
    """Adds to a JSON file those entries that it lacks. Short lists and tables take one line."""
    known = json.loads(path.read_text()) if path.exists() else {}
    text = json.dumps(known | {k: v for k, v in entries.items() if k not in known}, indent=1)

    def joined(match):
        line = re.sub(r"\n *", " ", match[0])
        return line[0] + line[2:-2] + line[-1] if len(line) < 90 else match[0]

    path.write_text(re.sub(r"[\[{]\n[^\[\]{}]*\n *[\]}]", joined, text) + "\n")


def record_interface(folder):
    add(folder / "commands.json", interface.commands())
    add(folder / "python.json", interface.python_names())
    add(folder / "settings.json", interface.settings())


def record_examples(folder):
    """What each example imports from hcest, and the whole text of those that define a model."""
    scripts = [path for pattern in EXAMPLES for path in (RELEASE / "scripts").glob(pattern)]
    sources = {path: [path.read_text()] for path in scripts}
    for path in sorted(RELEASE.glob("notebooks/*.ipynb")):
        cells = json.loads(path.read_text())["cells"]
        sources[path] = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    for path in (RELEASE / "README.md", *sorted(RELEASE.glob("docs/*.md"))):
        sources[path] = re.findall(r"```python\n(.*?)```", path.read_text(), re.DOTALL)
    uses, models = {}, {}
    for path, texts in sources.items():
        name = path.relative_to(RELEASE).as_posix()
        if used := sorted({used for text in texts for used in _names_used(text)}):
            uses[name] = used
        for text in texts:
            if "model = Model(" in text:
                models[name] = text.splitlines()
    add(folder / "examples.json", {"uses": uses, "models": models})


def _names_used(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "hcest":
            yield from (f"{node.module}:{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "hcest":
            yield f"hcest:{node.attr}"


def record_quick_outputs(folder):
    codes, found = outputs.quick_outputs()
    add(folder / "exit_codes.json", codes)
    add(folder / "outputs.json", {name: outline(output) for name, output in found.items()})


def record_expensive_outputs(folder):
    for file in outputs.SHARED_DATA:
        shutil.copy(SHARED / "data" / file, ".")
    path = folder / "outputs.json"
    for name in outputs.EXPENSIVE:
        if not path.exists() or name not in json.loads(path.read_text()):
            add(path, {key: outline(x) for key, x in outputs.expensive_outputs(name).items()})


def record_densities(folder):
    """Only the new cases, since the tests hold every release to the earlier ones."""
    others = (each for each in RELEASES if each != folder.name)
    earlier = {case for each in others for case in recorded(each, "densities")}
    for case in (each for each in densities.CASES if each not in earlier):
        posterior = densities.posterior_of(case, Path())
        starts = posterior.target.draw_starts(np.random.default_rng(0), 2)
        # At the starts many of the errors' coordinates are near zero, where constants would hide.
        moved = starts + 0.2 * np.random.default_rng(1).standard_normal(starts.shape)
        points = densities.evaluated(posterior, np.round([starts[0], *moved], 3))
        assert all(np.isfinite(point["log_density"]) for point in points), case
        entry = {"coordinates": list(posterior.target.names), "points": points}
        add(folder / "densities.json", {case: entry})


def record_runs(folder):
    """The folders are stored without figures, and name their files by relative paths."""
    for name, (command, last_step) in RUNS.items():
        if (folder / "runs" / name).exists():
            continue
        with _interrupted_after(last_step) if last_step else nullcontext():
            code, _ = outputs.run(f"{command} --out {name}")
        assert code in ((130,) if last_step else (0, 3)), (name, code)
        for path in Path(name).rglob("*.json"):
            path.write_text(path.read_text().replace(f"{Path.cwd()}/", ""))
        ignored = shutil.ignore_patterns("*.png", "*.pdf", ".lock")
        shutil.copytree(name, folder / "runs" / name, ignore=ignored)
        add(folder / "runs.json", {name: f"hcest {command}"})


def _interrupted_after(last_step):
    from hcest.runs.checkpoint import Checkpoint

    write = Checkpoint.write

    def write_and_stop(checkpoint, name, record):
        write(checkpoint, name, record)
        if name.startswith(last_step):
            raise KeyboardInterrupt

    return patch.object(Checkpoint, "write", write_and_stop)


PARTS = {
    "interface": record_interface,
    "examples": record_examples,
    "quick": record_quick_outputs,
    "runs": record_runs,
    "densities": record_densities,
    "expensive": record_expensive_outputs,
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or FOLDER.is_relative_to(RELEASE):
        sys.exit(__doc__)
    (destination := FOLDER / sys.argv[1]).mkdir(exist_ok=True)
    for part in sys.argv[2:] or PARTS:
        print(f"Recording {part} from {RELEASE}", flush=True)
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            shutil.copytree(INPUTS, ".", dirs_exist_ok=True)
            PARTS[part](destination)
