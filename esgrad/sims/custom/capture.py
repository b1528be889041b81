"""Finds all that a user's functions depend on: their code, constants and helpers.

One walk serves both the cache key and the compiler, so neither sees anything that the other misses.
It reads the live objects and not their files, so it holds in a notebook too.
"""

import dis
import hashlib
import sys
from collections.abc import Callable, Iterator
from enum import Enum
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from esgrad.errors import InputError

# Numba has its own versions of these libraries' functions.
_LIBRARIES = sys.stdlib_module_names | {"numpy", "numba"}


def fingerprint(value: object) -> str | None:
    """A digest of `value` and all that it refers to. None if any of that is of an unknown kind."""
    walk = _Walk(lambda function: function)
    walk.copy(value, frozenset())
    return walk.digest.hexdigest() if walk.complete else None


def compiled(function: Callable[..., Any], compiler: Callable[[Any], Any]) -> Any:
    """A copy of `function` to which, as to each function that it calls, `compiler` is applied."""
    return _Walk(compiler).copy(function, frozenset())


class _Walk:
    def __init__(self, compiler: Callable[[Any], Any]) -> None:
        self.digest, self.complete = hashlib.sha256(), True
        self._compiler = compiler
        self._functions: dict[FunctionType, Any] = {}

    def copy(self, value: Any, names: frozenset[str]) -> Any:
        """`names` are the attributes that the code which refers to `value` may take of it."""
        if type(value).__module__.startswith("numba."):
            value = getattr(value, "py_func", value)
        if isinstance(value, ModuleType):
            return self._module(value, names)
        if isinstance(value, FunctionType) and not _from_library(value):
            return self._function(value)
        if isinstance(value, tuple):
            self._note(tuple, len(value), getattr(value, "_fields", None))
            items = [self.copy(item, names) for item in value]
            return getattr(type(value), "_make", tuple)(items)
        if isinstance(value, np.ndarray | np.generic):
            self._note(type(value), value.dtype, value.shape, value.tobytes())
            return value.copy()
        elif isinstance(value, CodeType):
            self._note(value.co_code, value.co_names, value.co_varnames, value.co_freevars)
            self._note(value.co_argcount, value.co_flags, value.co_exceptiontable)
            self.copy(value.co_consts, names)
        elif isinstance(value, frozenset):
            self._note(sorted(map(repr, value)))
        elif isinstance(value, Enum | int | float | complex | str | bytes | range | slice | None):
            self._note(value)
        elif isinstance(value, type) and issubclass(value, Enum):
            self._note(value.__members__)
        elif isinstance(value, type) and hasattr(value, "_field_defaults"):
            self.copy((value._fields, tuple(value._field_defaults.items())), names)  # type: ignore[attr-defined]
        elif callable(value) and hasattr(value, "__name__") and _from_library(value):
            self._note(getattr(value, "__module__", None), value.__name__)
        else:
            self.complete = False
        return value

    def _note(self, *facts: object) -> None:
        self.digest.update(repr(facts).encode())

    def _module(self, module: ModuleType, names: frozenset[str]) -> ModuleType:
        self._note(module.__name__)
        if module.__name__.partition(".")[0] in _LIBRARIES:
            return module
        copy = ModuleType(module.__name__)
        for name in sorted(names & vars(module).keys()):
            self._note(name)
            setattr(copy, name, self.copy(getattr(module, name), names - {name}))
        return copy

    def _function(self, function: FunctionType) -> Any:
        if function in self._functions:
            if self._functions[function] is None:
                raise InputError(f"{function.__name__} is recursive, so it cannot be compiled.")
            self._note("again", list(self._functions).index(function))
            return self._functions[function]
        self._functions[function] = None
        code, scope = function.__code__, function.__globals__
        self.copy(code, frozenset())
        steps = list(_instructions(code))
        names = frozenset(x.argval for x in steps if x.opname in ("LOAD_ATTR", "LOAD_METHOD"))
        used = sorted({x.argval for x in steps if x.opname == "LOAD_GLOBAL"} & scope.keys())
        self._note(used)
        copy = FunctionType(
            code,
            {"__name__": __name__} | {name: self.copy(scope[name], names) for name in used},
            function.__name__,
            self.copy(function.__defaults__, names),
            tuple(CellType(self.copy(x.cell_contents, names)) for x in function.__closure__ or ()),
        )
        copy.__kwdefaults__ = dict(self.copy(tuple((function.__kwdefaults__ or {}).items()), names))
        self._functions[function] = self._compiler(copy)
        return self._functions[function]


def _from_library(function: Any) -> bool:
    """A user's file may be named like a standard module, so the name must lead back to it."""
    if isinstance(function, np.ufunc):
        return getattr(np, function.__name__, None) is function
    home = getattr(function, "__module__", None) or ""
    found = getattr(sys.modules.get(home), function.__name__, None)
    return found is function and home.partition(".")[0] in _LIBRARIES


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
