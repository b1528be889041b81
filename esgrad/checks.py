"""Checks of single values, shared by the library's arguments and the config's keys."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from esgrad.errors import InputError, unknown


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
        and math.isfinite(x := float(value))
        and (above is None or x > above)
        and (least is None or x >= least)
        and (below is None or x < below)
        and (most is None or x <= most)
    ):
        wanted = " and ".join(f"{word} {b:g}" for word, b in bounds.items() if b is not None)
        raise InputError(f"{name} must be a finite number {wanted}".strip() + f", got {value!r}")
    return x


def whole(name: str, value: Any, *, least: int = 0, most: int = 2**62) -> int:
    """`value` as an int within the bounds. A float such as 1e3 will do."""
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not exact or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    if value > most:
        raise InputError(f"{name} must be at most {most:,}, got {value!r}")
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


def _floats(name: str, value: Any) -> np.ndarray:
    try:
        return np.array(value, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
