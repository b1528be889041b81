"""The two ways in which esgrad fails, and the wording that they share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An argument, key or file that cannot be used. Commands exit with status 2."""


class RunError(RuntimeError):
    """A failure while running. Commands exit with status 1."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt `name`: it gives the nearest valid one, and all if they are few."""
    names = {option.lower(): option for option in valid}
    message = f"unknown {kind} {name!r}."
    for nearest in difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.3):
        message += f" Did you mean {names[nearest]!r}?"
    if len(names) <= 24:
        message += f" Valid: {', '.join(names.values())}."
    return InputError(message)
