"""What figures and sentences call a model's variables, shocks and parameters."""

from collections import Counter
from collections.abc import Mapping, Sequence

from hcest.report.typeset import symbol

Labels = Mapping[str, str]

# The long names of quantities that hcest adds to any model.
OWN_LABELS = {
    "trace_Sigma": "Summed variance of the measurement errors' innovations",
    "largest_root": "Largest stable root of the measurement errors",
}


def label_of(name: str, labels: Labels) -> str:
    """The long name if there is one. `y_level` takes that of `y`."""
    if name not in labels and name.endswith("_level"):
        return f"{label_of(name.removesuffix('_level'), labels)}, level"
    return labels.get(name) or name


def distinct_labels(names: Sequence[str], labels: Labels) -> dict[str, str]:
    """The labels for one figure. Where two are the same, each is followed by its name."""
    found = {name: label_of(name, labels) for name in names}
    uses = Counter(found.values())
    return {name: text if uses[text] == 1 else f"{text} ({name})" for name, text in found.items()}


def explained(name: str, labels: Labels) -> str:
    """For a sentence: the name, with its long name in brackets."""
    return f"{name} ({labels[name]})" if labels.get(name, name) != name else name


def variable_labels(labels: Labels, tex_names: Labels) -> dict[str, str]:
    """For figures of variables and shocks: the long name, or else the symbol."""
    symbols = {name: symbol(tex) for name, tex in tex_names.items() if name not in labels}
    return {**{name: text for name, text in symbols.items() if text}, **labels}


def parameter_labels(names: Sequence[str], labels: Labels, tex_names: Labels) -> dict[str, str]:
    """For figures of parameters: the symbol, or else the name, and then the long name."""
    short = {name: symbol(tex_names.get(name, "")) or name for name in names}
    return {
        name: f"{text}: {labels[name]}" if labels.get(name, name) != name else text
        for name, text in short.items()
    }
