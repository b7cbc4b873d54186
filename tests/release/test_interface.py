"""Today's commands, Python names and settings include those of every release."""

from importlib import import_module

import pytest

import hcest
from hcest.runs.samplers import SAMPLERS
from tests.release import interface
from tests.release.recorded import RELEASES, recorded, shortfalls

each_release = pytest.mark.parametrize("release", RELEASES)


def test_the_first_release_is_recorded():
    assert "0.1.0" in RELEASES


@each_release
def test_commands_keep_their_arguments_and_flags(release):
    released, today = recorded(release, "commands"), interface.commands()
    for command, parameters in released.items():
        for name, now in today.get(command, {}).items():
            assert not now["required"] or name in parameters, f"{command} now needs {name}"
        for parameter in parameters.values():
            if parameter["required"]:  # It is free to become optional.
                del parameter["required"], parameter["default"]
    assert shortfalls(released, today) == []


@each_release
def test_python_names_keep_their_signatures(release):
    released, today = recorded(release, "python"), interface.python_names()
    assert [name for name in released if name not in today] == []
    faults = {name: interface.broken_calls(released[name], today[name]) for name in released}
    assert {name: found for name, found in faults.items() if found} == {}


@each_release
def test_settings_keep_their_keys_and_defaults(release):
    """A sampler's tuning may get a new default if it keeps the old one for earlier runs."""
    today = interface.settings()
    if release == "0.1.0":
        for name, sampler in SAMPLERS.items():
            today["samplers"][name] |= sampler.first_defaults
    assert shortfalls(recorded(release, "settings"), today) == []


@each_release
def test_what_the_examples_import_is_there(release):
    for example, names in recorded(release, "examples")["uses"].items():
        for module, _, name in (each.partition(":") for each in names):
            assert hasattr(import_module(module), name), f"{example} uses {module}.{name}"


@each_release
def test_the_example_models_are_accepted(release):
    for example, lines in recorded(release, "examples")["models"].items():
        names = {}
        exec("\n".join(lines), names)
        assert isinstance(names["model"], hcest.Model), example


@pytest.mark.parametrize(
    ("today", "is_broken"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1, d=3, c=2, *more, e=4, **others: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1, *, c: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
    ],
)
def test_a_signature_may_grow_but_not_change(today, is_broken):
    released = ["a", "b=1", "*", "c=2"]
    assert bool(interface.broken_calls(released, interface.signature(today))) == is_broken
