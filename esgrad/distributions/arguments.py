"""Checks on arguments. Each returns the value in its working type, or raises InputError."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.distributions.base import Array
from esgrad.errors import InputError


def real(name: str, value: ArrayLike) -> Array:
    """A private float copy of a parameter, which must be finite and not empty."""
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError
        array = np.asarray(value, dtype=float).copy()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be a number or an array of them, got {value!r}.") from None
    if array.size == 0:
        raise InputError(f"{name} is empty: it needs at least one number.")
    return require(name, array, np.isfinite(array), "finite")


def positive(name: str, value: ArrayLike) -> Array:
    """As `real`, for a parameter that must be above 0."""
    array = real(name, value)
    return require(name, array, array > 0, "above 0")


def number(name: str, value: Any) -> float:
    """As `real`, for a single number."""
    array = real(name, value)
    if array.ndim:
        raise InputError(f"{name} must be a single number, got shape {array.shape}.")
    return float(array)


def require(name: str, array: Array, valid: Array, wanted: str) -> Array:
    """Return `array`, or name its first entry that is not `valid`."""
    if not np.all(valid):
        index = tuple(int(i) for i in np.argwhere(~np.asarray(valid))[0])
        where = f" at index {', '.join(map(str, index))}" if index else ""
        value = np.broadcast_to(array, np.shape(valid))[index]
        raise InputError(f"{name} must be {wanted}, got {value}{where}.")
    return array


def whole(name: str, value: Any, least: int, context: str = "") -> int:
    """An argument that must be a whole number, at least `least`. 1e5 counts as one."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or isinstance(value, bool) or value < least:
        raise InputError(
            f"{name} must be a whole number, at least {least}{context}, got {value!r}."
        )
    return int(value)


def flag(name: str, value: Any) -> bool:
    """An argument that must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def one_of(name: str, value: Any, choices: tuple[int, ...]) -> int:
    """An argument that must be one of a few whole numbers."""
    if not isinstance(value, Integral) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(str, choices))}, got {value!r}.")
    return int(value)
