"""Checks of single values, shared by the library's arguments and the config's keys."""

import math
import os
from collections.abc import Collection
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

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


def whole(name: str, value: Any, *, least: int = 0, most: int = 2**62) -> int:
    """`value` as an int within the bounds. A float such as 1e3 will do."""
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not exact or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {brief(value)}")
    if value > most:
        raise InputError(f"{name} must be at most {most:,}, got {brief(value)}")
    return int(value)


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


def vector(name: str, value: Any) -> np.ndarray:
    """`value` as a new `(D,)` array of finite floats. A single number is a vector of one."""
    array = np.atleast_1d(_floats(name, value))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must be a flat list of numbers, got the shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, got {array[~np.isfinite(array)][0]} in it")
    return array


def values(name: str, value: Any, count: int, hint: str = "") -> np.ndarray:
    """`value` as a new `(count,)` array of floats, finite or not."""
    array = _floats(name, value)
    if array.shape not in ((count,), (count, 1)):
        raise InputError(
            f"{name} must have one number for each of {count} points, "
            f"got the shape {array.shape}.{hint}"
        )
    return array.reshape(count)


def _float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _floats(name: str, value: Any) -> np.ndarray:
    try:
        return np.array(value, float)
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
