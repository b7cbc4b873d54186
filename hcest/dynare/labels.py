"""What a file says about showing its results: long names, TeX names and groups of shocks."""

import re

from hcest.dynare.contents import Contents, Estimand
from hcest.dynare.source import Statement
from hcest.dynare.syntax import command

_GROUP = re.compile(r"""(?:(\w+)|'([^']+)'|"([^"]+)")\s*=\s*(\w[\w\s,]*)""")
_MOMENTS = {"stderr": "Standard deviation", "corr": "Correlation", "cov": "Covariance"}


def long_names(contents: Contents, parameter_of: dict[Estimand, str]) -> dict[str, str]:
    """The declared long names, and those that follow from them for the shocks' moments."""
    labels = dict(contents.labels)
    for (moment, *names), parameter in parameter_of.items():
        if moment in _MOMENTS and any(name in contents.labels for name in names):
            subject = " and ".join(contents.labels.get(name, name) for name in names)
            if contents.kinds[names[0]] == "variable":
                subject = f"the measurement error{'s' * (len(names) > 1)} in {subject}"
            elif moment == "stderr" and not re.search("shock|innovation", subject, re.I):
                # A shock is often named after a variable, such as investment.
                subject = f"the {subject} shock"
            labels[parameter] = f"{_MOMENTS[moment]} of {subject}"
    return labels


def tex_names(contents: Contents, parameter_of: dict[Estimand, str]) -> dict[str, str]:
    """The declared TeX names, and those that follow from them for the shocks' moments."""
    symbols = dict(contents.tex_names)
    for (moment, *names), parameter in parameter_of.items():
        if moment in _MOMENTS and all(name in contents.tex_names for name in names):
            subject = ", ".join(contents.tex_names[name] for name in names)
            of_errors = r"^{\mathrm{ME}}" * (contents.kinds[names[0]] == "variable")
            if moment == "stderr":
                symbols[parameter] = rf"\sigma{of_errors}_{{{subject}}}"
            else:
                symbols[parameter] = rf"\mathrm{{{moment}}}{of_errors}({subject})"
    return symbols


def read_reported(contents: Contents, head: Statement) -> None:
    """Notes the variables that are listed after `stoch_simul` or `estimation`."""
    for name in command(head)[1]:
        if contents.kinds.get(name) == "variable":
            contents.reported += [name] * (name not in contents.reported)
        # Dynare also lets a file list the auxiliary variables that it adds.
        elif not name.startswith(("AUX_", "MULT_", "LOG_")):
            contents.warnings.append(f"{head.place}: '{name}' is not a variable, and is not shown.")


def read_shock_groups(contents: Contents, head: Statement, statements: list[Statement]) -> None:
    """Reads one `shock_groups` block. A shock stays in its first group, so that parts add up."""
    groups: dict[str, list[str]] = {}
    for statement in statements:
        if not (line := _GROUP.fullmatch(statement.text.strip())):
            raise statement.place.error("write `GROUP = SHOCK, SHOCK;` or `'A GROUP' = SHOCK;`.")
        group = line[1] or line[2] or line[3]
        for shock in re.findall(r"\w+", line[4]):
            if contents.kinds.get(shock) != "shock":
                problem = "is not a shock"
            elif any(shock in members for members in groups.values()):
                problem = "is in a group already"
            else:
                groups.setdefault(group, []).append(shock)
                continue
            contents.warnings.append(
                f"{statement.place}: '{shock}' {problem}, and is left out of '{group}'."
            )
    contents.shock_groups[command(head)[0].get("name", "default")] = groups


def chosen_shock_groups(contents: Contents) -> dict[str, tuple[str, ...]]:
    """The block that `use_shock_groups` last named, or else the unnamed one, or else the first."""
    blocks, asked = contents.shock_groups, contents.used_shock_groups
    name = (asked.text if asked else "") or "default"
    if asked and name not in blocks:
        contents.warnings.append(f"{asked.place}: there is no shock_groups block named '{name}'.")
    groups = blocks.get(name) or next(iter(blocks.values()), {})
    return {group: tuple(shocks) for group, shocks in groups.items()}
