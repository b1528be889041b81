"""How the functions that make up a kernel are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def inline(function: F) -> F:
    """Compiles a function into each of its callers. Only compiled code can call it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def routine(function: F) -> F:
    """As `inline`, for a large function with several callers: they may share one copy."""
    return numba.njit(**_OPTIONS)(function)
