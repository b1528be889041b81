"""The wrappers that a config names."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from esgrad import imports
from esgrad.errors import unknown

WrapperName = str | dict[str, dict[str, Any]]
"""A name, or one name with its arguments."""


def named_wrappers(names: Sequence[WrapperName]) -> list[Callable[[Any], Any]]:
    """Each as a function from an environment to the wrapped one."""
    found: list[Callable[[Any], Any]] = []
    for entry in names:
        [(name, arguments)] = ({entry: {}} if isinstance(entry, str) else entry).items()
        found.append(partial(_wrapper(name), **arguments))
    return found


def named_limits(names: Sequence[WrapperName]) -> list[int]:
    """Those of the `TimeLimit`s among them."""
    calls = (call for entry in names if not isinstance(entry, str) for call in entry.items())
    return [given["max_episode_steps"] for name, given in calls if name.lower() == "timelimit"]


def _wrapper(name: str) -> Any:
    from gymnasium import wrappers

    from esgrad.rollout.flatten_action import FlattenAction
    from esgrad.rollout.old_gym import FromGym

    if imports.is_reference(name):
        return imports.import_object(name)
    own = {kind.__name__: kind for kind in (FlattenAction, FromGym)}
    names = [*own, *(each for each in wrappers.__all__ if each[0].isupper())]
    for each in names:
        if each.lower() == name.lower():
            return own.get(each) or getattr(wrappers, each)
    raise unknown("wrapper", name, names)
