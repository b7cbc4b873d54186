"""The errors and warnings that are meant for the user."""

import difflib
import unicodedata
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; commands exit with code 2.

    Examples:
        >>> try:
        ...     hcest.priors.uniform(1, 0)
        ... except hcest.InputError as error:
        ...     print(error)
        A uniform prior needs finite bounds, the lower first; got 1 and 0.
    """


class HcestWarning(UserWarning):
    """The work goes on, but the user should know."""


def unknown_name(kind: str, name: str, known: Iterable[str], where: str = "") -> InputError:
    """The error for a misspelt name, with the nearest right one.

    A name can look right and still hold an invisible character. The message then says so.
    """
    name, choices = str(name), list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    meant = next(
        (choice for choice in choices if _as_seen(choice) == _as_seen(name)),
        by_lower_case[nearest[0]] if nearest else None,
    )
    hint = "" if meant is None else f" Did you mean '{_spelled_out(meant)}'?"
    if found := invisible_character(name):
        hint = f" It holds {found}, which cannot be seen: type the name again.{hint}"
    elif found := invisible_character(meant or ""):
        hint += f" That name holds {found}, which cannot be seen: type it again where it is set."
    elif name != name.strip():
        hint = f" It starts or ends with a space.{hint}"
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    place = f" in {where}" if where else ""
    return InputError(
        f"Unknown {kind} '{_spelled_out(name)}'{place}.{hint} Known: {listed or 'none'}."
    )


def invisible_character(text: str) -> str | None:
    """Names the first character that looks like a space or like nothing, but is neither.

    Such characters come with text that is copied from a web page, a PDF or a word processor. The
    result reads like "a no-break space (U+00A0)".
    """
    for character in filter(_is_invisible, text):
        name = unicodedata.name(character, "control character").lower()
        return f"{'an' if name[0] in 'aeiou' else 'a'} {name} (U+{ord(character):04X})"
    return None


def _is_invisible(character: str) -> bool:
    category = unicodedata.category(character)
    return category in ("Zs", "Zl", "Zp", "Cf", "Cc") and character not in " \t\r\n"


def _as_seen(name: str) -> str:
    return "".join(c for c in name if not (c.isspace() or _is_invisible(c)))


def _spelled_out(name: str) -> str:
    return "".join(f"<U+{ord(c):04X}>" if _is_invisible(c) else c for c in name)
