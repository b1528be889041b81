"""MuJoCo's warnings about a model, shown once in a process.

Left alone, MuJoCo repeats them for every copy of an environment, and appends them to a file in the
working folder.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any

from esgrad.sims import MujocoTask


def prepare(entry_point: Any) -> None:
    """Import MuJoCo if this entry point or task will, so that its first model is covered."""
    is_stock = isinstance(entry_point, str) and entry_point.startswith("gymnasium.envs.mujoco.")
    if is_stock or (isinstance(entry_point, type) and issubclass(entry_point, MujocoTask)):
        with suppress(Exception):  # Making the environment reports it.
            import_module("mujoco")


@contextmanager
def without_repeats() -> Iterator[None]:
    """A handler of the user's own stays in place."""
    mujoco: Any = sys.modules.get("mujoco")
    if not hasattr(mujoco, "get_mju_user_warning") or mujoco.get_mju_user_warning():
        yield
        return
    mujoco.set_mju_user_warning(_show_once)
    try:
        yield
    finally:
        if mujoco.get_mju_user_warning() is _show_once:
            mujoco.set_mju_user_warning(None)


@cache
def _show_once(message: str) -> None:
    print(f"MuJoCo warns: {message}", file=sys.stderr, flush=True)
