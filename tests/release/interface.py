"""The commands, Python names and settings of the hcest that is imported, as plain data."""

import inspect
from dataclasses import asdict, fields, is_dataclass
from operator import attrgetter
from typing import get_type_hints

import typer

import hcest
from hcest.cli.main import app

# Objects of these classes come from hcest's functions, so their constructors are not released.
MADE_BY = {
    "Posterior": "build_posterior",
    "Fit": "estimate",
    "SolvedModel": "solve",
    "Comparison": "compare",
    "Identification": "identification",
    "Simulation": "simulate",
    "Check": "check",
    "ConditionalForecast": "Fit.conditional_forecast",
    "Evaluation": "evaluate",
    "Mode": "mode",
    "Outcome": "replicate",
    "SbcResult": "calibrate",
}
# These names and their members serve the engine. No page of the manual or example uses them.
INTERNAL = (
    "Evaluation.common_names", "Evaluation.series_of", "Evaluation.stored", "Posterior.density",
    "Posterior.target", "SbcResult.content", "priors.Declaration", "priors.Prior.declaration",
    "priors.log_densities",
)  # fmt: skip


def commands(command=None, name="hcest"):
    """Each command's arguments, by position, and its flags, by every spelling."""
    command = command or typer.main.get_command(app)
    own = {}
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            position = 1 + sum(key.startswith("argument") for key in own)
            own[f"argument {position}"] = _parameter(parameter)
        else:
            spellings = (*parameter.opts, *parameter.secondary_opts)
            own |= dict.fromkeys(spellings, _parameter(parameter))
    found = {name: own}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def _parameter(parameter):
    return {
        "takes_value": not getattr(parameter, "is_flag", False),
        "repeats": parameter.multiple or parameter.nargs == -1,
        "required": parameter.required,
        "default": parameter.default,
    }


def python_names():
    """Each public name, with its signature if it can be called."""
    found = {}
    for name in hcest.__all__:
        value = getattr(hcest, name)
        if inspect.ismodule(value) and not callable(value):
            found[name] = "module"
            for inner, member in vars(value).items():
                if getattr(member, "__module__", "").startswith(value.__name__) and inner[0] != "_":
                    found |= _described(f"{name}.{inner}", member)
        else:
            found |= _described(name, value)
    for name, function in MADE_BY.items():
        found |= _described(name, get_type_hints(attrgetter(function)(hcest))["return"])
    internal = tuple(f"{name}." for name in INTERNAL)
    return {name: entry for name, entry in found.items() if not f"{name}.".startswith(internal)}


def _described(name, value):
    if not inspect.isclass(value):
        return {name: signature(value)}
    if issubclass(value, Exception):
        bases = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
        return {f"{name} is a {base}": "exception" for base in bases[:-2]}
    found = {name: "class" if name in MADE_BY else signature(value)}
    stored = [field.name for field in fields(value)] if is_dataclass(value) else []
    for member in (*stored, *dir(value)):
        if not member.startswith("_"):
            function = None if member in stored else getattr(value, member)
            is_method = inspect.isfunction(function)
            found[f"{name}.{member}"] = signature(function)[1:] if is_method else "attribute"
    return found


def signature(function):
    """The parameters as Python writes them, without annotations: ["a", "b=1", "*", "c=2"]."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        words.append(str(each.replace(annotation=each.empty)))
        if each.kind is each.POSITIONAL_ONLY:
            words = [*(word for word in words if word != "/"), "/"]
    return words


def broken_calls(released, today):
    """Why a call that suited the signature `released` might fail, or mean another thing, today."""
    if isinstance(released, str) or isinstance(today, str):
        return [] if released == today else [f"was {released} and is now {today}"]

    def name_of(word):
        return word.partition("=")[0]

    def positional(words):
        end = next((at for at, word in enumerate(words) if word[0] == "*"), len(words))
        rest = [word for word in words[end : end + 1] if word != "*"]
        return [name_of(word) for word in (*words[:end], *rest)]

    before, now = ({name_of(w): w for w in words if w != "*"} for words in (released, today))
    faults = [f"{name} is gone" for name in before if name not in now]
    for name, word in now.items():
        if name not in before and "=" not in word and word[0] != "*":
            faults.append(f"{name} is new and has no default")
        elif "=" in before.get(name, "") and word != before[name]:
            faults.append(f"{before[name]} is now {word}")
    if positional(today)[: len(positional(released))] != positional(released):
        faults.append(f"the positional order was {positional(released)}")
    return faults


def settings():
    """The keys of config, study and cluster files, and the names that users choose between.

    No public function lists these, so they are read from the tables that hcest checks input by.
    """
    from hcest.data.options import READ_KEYS
    from hcest.measurement import KINDS, ErrorScales
    from hcest.models.builtin import BUILT_IN
    from hcest.papers.request import PAPERS
    from hcest.report.analyses import ANALYSES
    from hcest.runs.config import CONFIG_KEYS
    from hcest.runs.samplers import SAMPLERS, make_sampler
    from hcest.studies.cluster import settings as cluster
    from hcest.studies.grid import study

    return {
        "config": list(CONFIG_KEYS),
        "samplers": {name: asdict(make_sampler(name, {})) for name in SAMPLERS},
        "error_prior": asdict(ErrorScales()),
        "read": list(READ_KEYS),
        "study": list(study._GRID_KEYS),
        "cluster": list(cluster._KINDS),
        "tls": [field.name for field in fields(cluster.Tls)],
        "errors": list(KINDS),
        "models": list(BUILT_IN),
        "papers": list(PAPERS),
        "analyses": list(ANALYSES),
    }
