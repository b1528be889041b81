"""Whether an environment is still what its library's source says.

A simulator reproduces that source. A program may have changed the class, a constant of its module
or the object itself, in ways that a few steps need not show.
"""

import importlib.util
import sys
import warnings
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from esgrad.sims.errors import UnsupportedError


def check_code(env: Any) -> None:
    """Raises `UnsupportedError` if the unwrapped `env` runs other code than its source has."""
    kind = type(env)
    for name in vars(env):
        if isinstance(getattr(kind, name, None), FunctionType):
            raise UnsupportedError(f"this {kind.__name__} has a {name} of its own")
    for base in kind.__mro__:
        if base.__module__.startswith(("gymnasium.envs.", "esgrad.")):
            source = _as_written(base.__module__)
            _compare(base.__module__, vars(sys.modules[base.__module__]), source)
            _compare(base.__name__, vars(base), vars(source[base.__name__]))


def check_attributes(env: Any, stock: Any, read: tuple[str, ...]) -> None:
    """Raises unless `env` has the settings of a new `stock` one, but for those that are `read`."""
    expected = {name: getattr(stock, name) for name in {*vars(env), *vars(stock)} & {*dir(stock)}}
    for name in (*read, "render_mode", "state", "_np_random", "_np_random_seed", "spec"):
        expected.pop(name, None)
    found = {name: getattr(env, name, None) for name in expected}
    _compare(
        f"this {type(env).__name__}", found, {k: v for k, v in expected.items() if _is_data(v)}
    )


def _compare(owner: str, found: Any, expected: Any) -> None:
    for name, value in expected.items():
        if not name.startswith("__") and not _is_same(found.get(name), value):
            raise UnsupportedError(f"{owner} has had its {name} changed")


def _is_same(found: Any, expected: Any) -> bool:
    if isinstance(expected, property):
        return isinstance(found, property) and _is_same(found.fget, expected.fget)
    if isinstance(expected, FunctionType):
        return getattr(found, "__code__", None) == expected.__code__
    if _is_data(expected):
        return _is_data(found) and np.array_equal(
            np.array(found, object), np.array(expected, object)
        )
    return True  # Classes, modules and other objects are left to the comparison of steps.


def _is_data(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_data, value))
    return isinstance(value, int | float | str | np.number | np.ndarray)


@cache
def _as_written(name: str) -> dict[str, Any]:
    """The names of a module, from its source run once more. No one else sees this copy."""
    spec: Any = sys.modules[name].__spec__
    module = importlib.util.module_from_spec(spec)
    with warnings.catch_warnings(action="ignore"):
        spec.loader.exec_module(module)
    return vars(module)
