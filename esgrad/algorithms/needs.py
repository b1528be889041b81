"""What an option needs of the others, if it is to have any effect."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple


class NoEffectWarning(UserWarning):
    """An option was given a value that changes nothing."""


class Need(NamedTuple):
    text: str
    """What is needed, as the user would type it: `optimizer=adam`."""
    is_met: Callable[[Any], Any]
    """Takes an object that has the options as attributes, and for a policy its `ActionHead`, as
    `head`."""


def warn_if_unmet(name: str, needs: Iterable[Need], values: Any, stacklevel: int = 1) -> None:
    if unmet := [need.text for need in needs if not need.is_met(values)]:
        message = f"{name} has no effect without {unmet[0]}"
        warnings.warn(message, NoEffectWarning, stacklevel=stacklevel + 1)


def unchecked() -> AbstractContextManager[None]:
    """Silences `NoEffectWarning`, where arguments come from a config or a file."""
    return warnings.catch_warnings(action="ignore", category=NoEffectWarning)
