"""The manual names only what the product has. `mkdocs build --strict` checks its links."""

import re
from pathlib import Path

import pytest
import typer.main

import hcest
from hcest.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# A command stands in backquotes, or at the start of a line in a block of code.
COMMAND = re.compile(r"(?:`|^    +|^(?=hcest [a-z]+ .*--)|scripts/)hcest ([a-z]+)([^`#\n]*)", re.M)


def unknown_words(text):
    commands = typer.main.get_command(app).commands
    for name, rest in COMMAND.findall(text):
        if name not in commands:
            yield name
            continue
        parts = getattr(commands[name], "commands", {name: commands[name]}).values()
        known = {flag for part in parts for each in part.params for flag in each.opts}
        yield from set(re.findall(r" (--[a-z-]+)", rest)) - known - {"--help"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_flags_exist(page):
    assert list(unknown_words(page.read_text("utf-8"))) == []


def test_a_wrong_command_or_flag_would_be_noticed():
    assert list(unknown_words("`hcest fit` or\nhcest solve hc --ordre 2")) == ["fit", "--ordre"]


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert set(hcest.__all__) <= set(listed)


def test_the_citation_has_the_projects_version():
    version = re.search(r'^version = "(.*)"', (ROOT / "pyproject.toml").read_text("utf-8"), re.M)[1]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
