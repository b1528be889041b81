"""Checks of the library's arguments and the config's keys.

Each returns the value in its working type, or raises an `InputError` that names it.
"""

import math
import os
import sys
import warnings
from collections.abc import Collection
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.errors import InputError, brief, unknown

_MAX_NAME_BYTES = 255


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
) -> float:
    """`value` as a finite float within the bounds."""
    bounds = {"above": above, "at least": least, "below": below, "at most": most}
    if not (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and math.isfinite(x := _float(value))
        and (above is None or x > above)
        and (least is None or x >= least)
        and (below is None or x < below)
        and (most is None or x <= most)
    ):
        wanted = " and ".join(f"{word} {b:g}" for word, b in bounds.items() if b is not None)
        raise InputError(
            f"{name} must be a finite number {wanted}".strip() + f", got {brief(value)}"
        )
    return x


def scalar(name: str, value: Any, **bounds: float) -> float:
    """As `number`, for whatever NumPy reads as one, such as a tensor with no axes."""
    array = real(name, value)
    if array.ndim:
        raise InputError(f"{name} must be a single number, got shape {array.shape}.")
    return number(name, float(array), **bounds)


def whole(name: str, value: Any, *, least: int = 0, most: int = 2**62, why: str = "") -> int:
    """`value` as an int within the bounds. A float such as 1e3 will do. `why` explains `least`."""
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not exact or isinstance(value, bool) or value < least:
        wanted = f"a whole number of at least {least} {why}".strip()
        raise InputError(f"{name} must be {wanted}, got {brief(value)}")
    if value > most:
        raise InputError(f"{name} must be at most {most:,}, got {brief(value)}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """`value` as True or False, which it must be."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def precision(name: str, value: Any) -> np.dtype:
    """`value` as NumPy's float32 or float64, in any way that NumPy spells them."""
    with suppress(TypeError, ValueError, SyntaxError):
        if value is not None and (dtype := np.dtype(value)) in (np.float32, np.float64):
            return dtype
    raise InputError(f"{name} must be float32 or float64, got {brief(value)}")


def sizes(name: str, value: Any) -> tuple[int, ...]:
    """`value` as layer sizes. One number is one layer."""
    items = value if isinstance(value, list | tuple | np.ndarray) else [value]
    return tuple(whole(f"each size in {name}", item, least=1) for item in items)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """The option that `value` names, in any letter case and with - for _."""
    key = str(value).strip().lower().replace("-", "_")
    if key not in options:
        raise unknown(name, value, options)
    return key


def path(name: str, value: Any) -> Path:
    """`value` with ~ expanded. Nothing need be there, but the system must be able to look."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, got {brief(value)}")
    try:
        found = Path(value).expanduser()
        if any(len(os.fsencode(part)) > _MAX_NAME_BYTES for part in found.parts):
            raise ValueError(f"a name in it is over {_MAX_NAME_BYTES} bytes long")
        found.stat()
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{name} cannot be {brief(str(value))}: {cause}") from None
    return found


def real(name: str, value: ArrayLike) -> np.ndarray:
    """`value` as a new array of finite floats, of any shape that is not empty."""
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError
        array = np.asarray(unmasked(value), dtype=float).copy()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"{name} must be a number or an array of them, got {brief(value)}."
        ) from None
    if array.size == 0:
        raise InputError(f"{name} is empty: it needs at least one number.")
    return require(name, array, np.isfinite(array), "finite")


def positive(name: str, value: ArrayLike) -> np.ndarray:
    """As `real`, for numbers that must be above 0."""
    array = real(name, value)
    return require(name, array, array > 0, "above 0")


def require(name: str, array: np.ndarray, valid: np.ndarray, wanted: str) -> np.ndarray:
    """Return `array`, or name its first entry that is not `valid`."""
    if not np.all(valid):
        index = tuple(int(i) for i in np.argwhere(~np.asarray(valid))[0])
        where = f" at index {', '.join(map(str, index))}" if index else ""
        value = np.broadcast_to(array, np.shape(valid))[index]
        raise InputError(f"{name} must be {wanted}, got {value}{where}.")
    return array


def vector(name: str, value: Any) -> np.ndarray:
    """`value` as a new `(D,)` array of finite floats. A single number is a vector of one."""
    array = np.atleast_1d(_floats(name, value))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must be a flat list of numbers, got the shape {array.shape}")
    return require(name, array, np.isfinite(array), "finite")


def values(name: str, value: Any, count: int, hint: str = "") -> np.ndarray:
    """`value` as a new `(count,)` array of floats, finite or not."""
    array = _floats(name, value)
    if array.shape not in ((count,), (count, 1)):
        raise InputError(
            f"{name} must have one number for each of {count} points, "
            f"got the shape {array.shape}.{hint}"
        )
    return array.reshape(count)


def unmasked(value: Any) -> Any:
    """`value` with NaN for its masked entries, where NumPy would read what lies under the mask."""
    if (ma := sys.modules.get("numpy.ma")) is None:  # NumPy loads it only when it is used.
        return value
    if isinstance(value, ma.MaskedArray):
        return np.where(value.mask, np.nan, value.data) if ma.is_masked(value) else value.data
    if type(value) in (list, tuple) and not set(map(type, value)) <= {float, int, np.float64}:
        return type(value)(map(unmasked, value))
    if type(value) is dict:
        return {key: unmasked(entry) for key, entry in value.items()}
    return value


def warn_caller(message: str) -> None:
    """A `RuntimeWarning` at the user's own line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("esgrad."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def _float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _floats(name: str, value: Any) -> np.ndarray:
    try:
        return np.array(unmasked(value), float)
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
