"""The two ways in which esgrad fails, and the wording that they share."""

import difflib
import re
import traceback
from collections.abc import Iterable


class InputError(ValueError):
    """An argument, key or file that cannot be used. Commands exit with status 2."""


class RunError(RuntimeError):
    """A failure while running. Commands exit with status 1."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt `name`: it gives the nearest valid one, and all if they are few."""
    names = {option.lower(): option for option in valid}
    message, word = f"unknown {kind} {brief(name)}.", str(name).lower()[:100]
    initials = "".join(part[:1] for part in re.split("[ _-]", word))  # learning_rate is lr.
    nearest = difflib.get_close_matches(word, names, n=1, cutoff=0.3)
    if len(initials) > 1 and initials in names:
        nearest = [initials]
    if nearest:
        message += f" Did you mean {names[nearest[0]]!r}?"
    if 0 < len(names) <= 24:
        message += f" Valid: {', '.join(names.values())}."
    return InputError(message)


def brief(value: object, most: int = 120) -> str:
    """`repr(value)`, cut to fit in a message."""
    shown = repr(value)
    return shown if len(shown) <= most else f"{shown[: most - 3]}..."


def summary(error: BaseException) -> str:
    """An error in someone else's code, with the line that raised it in place of a traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    place = ""
    if len(frames) > 1 and not frames[-1].filename.startswith("<"):
        place = f" ({frames[-1].filename}, line {frames[-1].lineno})"
    return f"{type(error).__name__}: {error}{place}"
