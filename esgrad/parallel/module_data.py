"""The data that a function reads from the user's own modules.

A function of the script travels with its globals. One that was imported travels by name, and a
worker would see its module as it was on import. So the numbers and arrays that it names there are
sent beside it.
"""

import gc
import importlib
import inspect
import numbers
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from functools import cache, partial
from itertools import islice
from pathlib import Path
from types import CodeType, FrameType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

_MOST_HELD, _MOST_ENTRIES = 20_000, 256
"""The limits of `held_by`: in all, and of one container, whose other entries are likely alike."""


class Global(NamedTuple):
    module: str
    name: str

    def assign(self, value: Any, in_place: bool) -> None:
        """In a worker. Writing in place keeps the views that the module has made of an array."""
        module = importlib.import_module(self.module)
        old = getattr(module, self.name, None) if in_place else None
        # A copy, or a later write would change what the receiver keeps under a digest.
        setattr(module, self.name, _overwritten(old, deepcopy(value)))


def module_data(function: Any) -> dict[Global, Any]:
    """The plain data that `function`, or whatever it calls, names in the user's modules."""
    found: dict[Global, Any] = {}
    waiting, seen = [function], {}
    while waiting:
        value = waiting.pop()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        waiting += _parts(value)
        if isinstance(value, FunctionType):
            for place, named in _named_by(value):
                if not _is_plain(named):
                    waiting.append(named)
                elif place is not None:
                    found[place] = named
    return found


def held_by(*roots: Any) -> Iterator[Any]:
    """The objects that `roots` hold, or name in the user's modules, the nearest first."""
    waiting, seen = deque(roots), {id(root): root for root in roots}
    while waiting:
        yield (holder := waiting.popleft())
        for value in _contents(holder) if len(seen) < _MOST_HELD else ():
            if type(value) not in (bool, int, float, str) and id(value) not in seen:
                seen[id(value)] = value
                waiting.append(value)


def _contents(holder: Any) -> list[Any]:
    kind = type(holder)  # A proxy would run code of its own for `isinstance`.
    if kind is FunctionType:
        own = holder.__closure__, holder.__defaults__, holder.__kwdefaults__, vars(holder)
        return [*own, *(value for _, value in _named_by(holder))]
    if issubclass(kind, type):
        return _parts(holder)
    if kind in (dict, list, tuple, set, deque):
        return list(islice(holder.values() if kind is dict else holder, _MOST_ENTRIES))
    return [] if issubclass(kind, ModuleType | FrameType) else gc.get_referents(holder)


def _parts(value: Any) -> list[Any]:
    """What calling `value` may call."""
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, type):
        return [
            v for kind in value.__mro__ if _is_users(kind.__module__) for v in vars(kind).values()
        ]
    parts = [inspect.getattr_static(value, "__wrapped__", None), type(value)]
    for cell in (isinstance(value, FunctionType) and value.__closure__) or ():
        with suppress(ValueError):  # It is empty.
            parts.append(cell.cell_contents)
    return parts


def _named_by(function: FunctionType) -> Iterator[tuple[Global | None, Any]]:
    """Its globals, and those of modules among them. Any that travel with it have no place."""
    home = function.__globals__.get("__name__", "")
    if not _is_users(home):
        return
    names = _names(function.__code__)
    by_name = home != "__main__" and "<" not in function.__qualname__
    for name in names & function.__globals__.keys():
        value = function.__globals__[name]
        yield Global(home, name) if by_name else None, value
        if isinstance(value, ModuleType) and _is_users(value.__name__):
            for attribute in names & vars(value).keys():
                yield Global(value.__name__, attribute), vars(value)[attribute]


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


@cache
def _is_users(module: str) -> bool:
    """Whether it is the script, or a module that was not installed."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if module == "__main__" or file is None:
        return module == "__main__"
    library = (sysconfig.get_path("stdlib"), f"{Path(__file__).parents[1]}/")
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not (installed or file.startswith(library))


def _is_plain(value: Any, depth: int = 8) -> bool:
    """Whether it is a number, a string, an array or a tensor, or a container of such."""
    if type(value) in (list, tuple, dict):
        entries = value.values() if isinstance(value, dict) else value
        return depth > 0 and all(_is_plain(entry, depth - 1) for entry in entries)
    return value is None or isinstance(value, numbers.Number | str | bytes) or _is_array(value)


def _is_array(value: Any) -> bool:
    """One that is only data. Mapped files and a model's weights are left to each process."""
    if isinstance(value, np.ndarray):
        is_mapped = isinstance(value, np.memmap) or isinstance(value.base, np.memmap)
        return not (is_mapped or value.dtype.hasobject)
    is_tensor = type(value).__module__.startswith(("torch", "jax")) and hasattr(value, "__array__")
    return (is_tensor and not getattr(value, "requires_grad", False)) or isinstance(
        value, np.generic
    )


def _overwritten(old: Any, new: Any) -> Any:
    """`old` with the contents of `new`, where it can hold them, or else `new`."""
    if type(old) is not type(new) or old is new:
        return new
    if isinstance(new, dict):
        entries = {key: _overwritten(old.get(key), entry) for key, entry in new.items()}
        old.clear()
        old.update(entries)
        return old
    if isinstance(new, list | tuple) and len(old) == len(new):
        if isinstance(new, tuple):
            return tuple(map(_overwritten, old, new))
        old[:] = map(_overwritten, old, new)
        return old
    if hasattr(new, "dtype") and (old.shape, old.dtype) == (new.shape, new.dtype):
        with suppress(TypeError, ValueError):  # It cannot be written to.
            old[...] = new
            return old
    return new
